"""Generate docs/reference from the docstrings. Run `make reference` after changing one."""

import ast
import importlib
import inspect
import json
import pkgutil
import textwrap
from collections.abc import Iterator
from dataclasses import is_dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click

import aerorisk
import aerorisk_conjunction
from aerorisk import Settings, sampling, terminal, testing, validation
from aerorisk.cli import risk
from aerorisk.scenario import hooks
from aerorisk.scenario.build import InputKeys, ModelKeys
from aerorisk.scenario.document import Document
from aerorisk.scenario.fitted_inputs import DataKeys
from aerorisk.scenario.registry import registry
from aerorisk.studies.review.plan import ReviewKeys

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
NOTICE = "<!-- This page is generated from the code by `make reference`. -->"
# The keys of any model or input, which are listed once.
COMMON = {"Every model": ModelKeys, "Every input": InputKeys, "A fitted input": DataKeys}
# The modules whose docstrings explain how something works to users, by the title of its section.
TOPICS = {
    "Sensitivity": "aerorisk.scenario.sensitivity",
    "Drivers and failure modes": "aerorisk.questions.diagnostics",
    "The exceedance curve": "aerorisk.questions.exceedance_curve",
    "Components and histories": "aerorisk.questions.components",
    "Confidence levels": "aerorisk.core.confidence",
    "The worst case": "aerorisk.studies.worst_case",
    "Regions over ranges": "aerorisk.studies.worst_case.envelope",
    "Uncertainty of fits": "aerorisk.studies.worst_case.fit_limits",
    "Column titles": "aerorisk.reading.columns",
    "The store of calls": "aerorisk.execution.call_store",
    "Output folders": "aerorisk.report.folder",
    "Locks": "aerorisk.execution.locking",
    "Clusters": "aerorisk.execution.cluster",
    "Hazard notices": "aerorisk_fallout.report.notam",
}
TERMINAL_FUNCTIONS = [
    "cells",
    "complain",
    "print_json",
    "progress_bar",
    "say",
    "set_option",
    "table",
]


def definition(item: Any) -> Any:
    """Return the syntax tree of a class or a function."""
    return ast.parse(textwrap.dedent(inspect.getsource(item))).body[0]


def attribute_docs(kind: type) -> dict[str, str]:
    """Return the docstrings that follow the attributes of a class and of its base classes."""
    found = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("aerorisk"):
            for first, second in pairwise(definition(base).body):
                if isinstance(first, ast.AnnAssign) and isinstance(second, ast.Expr):
                    text = ast.literal_eval(second.value)
                    found[ast.unparse(first.target)] = " ".join(text.split())
    return found


def parts_of(annotation: Any) -> Iterator[Any]:
    """Yield the tables and the fixed choices that a type allows."""
    if get_origin(annotation) is Literal:
        yield from get_args(annotation)
    elif isinstance(annotation, type) and issubclass(annotation, Settings):
        yield annotation
    else:
        for inner in get_args(annotation):
            yield from parts_of(inner)


def key_tables(title: str, kind: type[Settings], seen: set[type]) -> Iterator[str]:
    """Yield the section on one table of a scenario, and those on the new tables inside it."""
    yield f"### {title}\n\n{inspect.getdoc(kind)}"
    docs, rows, inner = attribute_docs(kind), [], []
    is_question = issubclass(kind, aerorisk.Question) and kind is not aerorisk.Question
    for name, field in kind.model_fields.items():
        if is_question and name in aerorisk.Question.model_fields:
            continue
        parts = list(parts_of(field.annotation))
        choices = ", ".join(f"`{json.dumps(each)}`" for each in parts if isinstance(each, str))
        default = "required" if field.is_required() else ""
        if isinstance(field.default, int | float | str) and field.default != "":
            default = f"`{json.dumps(field.default)}`"
        meaning = docs.get(name, "") + (f" Choices: {choices}." if choices else "")
        rows.append(f"| `{name}` | {default} | {meaning.strip()} |")
        inner += [(name, each) for each in parts if isinstance(each, type)]
    if rows:
        yield "\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows])
    for name, each in inner:
        if each not in seen:
            seen.add(each)
            yield from key_tables(f"{title}: `{name}`", each, seen)


def keys_page() -> Iterator[str]:
    seen: set[type] = set()
    yield "# Keys\n\n## Files"
    general: dict[str, Any] = {"A scenario": Document, "A review": ReviewKeys, **COMMON}
    for title, kind in (general | {"Every question": aerorisk.Question}).items():
        yield from key_tables(title, kind, seen)
    for category in ("models", "questions"):
        yield f"## {category.capitalize()}"
        for name, offered in sorted(registry().offered(category).items()):
            yield from key_tables(f"`{name}`", offered, seen)
    yield "## Distributions"
    for name, offered in sorted(registry().offered("distributions").items()):
        yield f"### `{name}`\n\n{inspect.getdoc(offered)}"


def methods_page() -> Iterator[str]:
    yield "# Methods and their options\n\n## Methods"
    for name, kind in sorted(registry().offered("estimators").items()):
        yield from key_tables(f"`{name}`", kind, set())


def checks_page() -> Iterator[str]:
    yield f"# Checks\n\n{validation.__doc__}".strip()
    for each in pkgutil.iter_modules(validation.__path__):
        module = importlib.import_module(f"{validation.__name__}.{each.name}")
        yield f"## {each.name.replace('_', ' ').capitalize()}\n\n{inspect.getdoc(module)}"


def details_page() -> Iterator[str]:
    yield "# How things work"
    for title, name in TOPICS.items():
        yield f"## {title}\n\n{inspect.getdoc(importlib.import_module(name))}"


def commands_page() -> Iterator[str]:
    yield "# Commands"
    for name, command in sorted((dict(risk.commands) | registry().commands()).items()):
        context = click.Context(command, info_name=f"risk {name}", terminal_width=100)
        yield f"## `{name}`"
        flags = [each for each in command.params if isinstance(each, click.Option)]
        options = [each.get_help_record(context) for each in flags]
        rows = [f"| `{option[0]}` | {option[1]} |" for option in options if option]
        usage = " ".join(["risk", name, *command.collect_usage_pieces(context)]).strip()
        yield f"`{usage}`\n\n{inspect.cleandoc(command.help or '')}"
        if rows:
            yield "\n".join(["| Option | Meaning |", "|---|---|", *rows])


def signature(function: Any) -> str:
    tree = definition(function)
    arguments = ast.unparse(tree.args).removeprefix("self").removeprefix("cls").lstrip(", ")
    returned = f" -> {ast.unparse(tree.returns)}" if tree.returns else ""
    return f"{tree.name}({arguments}){returned}"


def members(kind: type) -> Iterator[str]:
    """Yield a list entry for each field, documented attribute and method that a class defines."""
    own = dict(vars(kind))
    docs = attribute_docs(kind)
    for name in inspect.get_annotations(kind):
        if not name.startswith("_") and (name in docs or is_dataclass(kind)):
            yield f"- `{name}`: {docs[name]}" if name in docs else f"- `{name}`"
    for name, member in own.items():
        function = getattr(member, "fget", getattr(member, "__func__", member))
        is_ours = inspect.isfunction(function) and function.__module__.startswith("aerorisk")
        if is_ours and function.__doc__ and (name == "__call__" or not name.startswith("_")):
            shown = name if isinstance(member, property) else signature(function)
            yield f"- `{shown}`: {' '.join(function.__doc__.split())}"


def functions_page() -> Iterator[str]:
    yield "# Functions and classes"
    packages = (aerorisk, aerorisk_conjunction, sampling)
    modules = [
        *((f"`{each.__name__}`", each, each.__all__) for each in packages),
        ("`aerorisk.terminal`", terminal, TERMINAL_FUNCTIONS),
        ("`aerorisk.testing`", testing, ["check_estimator", "check_model", "check_question"]),
        ("Hooks", hooks, [name for name in vars(hooks) if name.startswith("risk_")]),
    ]
    for title, module, names in modules:
        yield f"## {title}"
        for name in sorted(names, key=lambda name: (name[0].isupper(), name)):
            item = getattr(module, name)
            if inspect.isfunction(item):
                yield f"### `{name}`\n\n`{signature(item)}`\n\n{inspect.getdoc(item)}"
            elif inspect.isclass(item) and item.__module__.startswith("aerorisk"):
                yield f"### `{name}`\n\n{inspect.getdoc(item)}"
                yield "\n".join(members(item))


def pages() -> dict[str, str]:
    """Return the text of each generated page, by its file name."""
    makers = {
        "keys.md": keys_page,
        "methods.md": methods_page,
        "checks.md": checks_page,
        "details.md": details_page,
        "commands.md": commands_page,
        "functions.md": functions_page,
    }
    return {
        name: "\n\n".join(filter(None, [NOTICE, *make()])) + "\n" for name, make in makers.items()
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for file_name, page in pages().items():
        (FOLDER / file_name).write_text(page, encoding="utf-8")
