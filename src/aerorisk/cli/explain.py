"""The commands that describe things and estimate nothing."""

import inspect
import json
from pathlib import Path
from typing import Any

import click
import numpy as np

from .. import terminal
from ..core.digits import short
from ..core.evaluator import call
from ..core.model import Outputs
from ..core.results import Notice, plain
from ..reading.errors import InputError, ModelError, located
from ..reading.settings import Settings
from ..scenario.epistemic_parameters import dotted
from ..scenario.load import Overrides, Scenario, load
from ..scenario.registry import registry
from ..scenario.schema import schema as scenario_schema
from . import common

# Points this many standard deviations from the median, all of which must work.
NEARBY, TRIES = 1e-3, 8


@click.command()
@click.argument("file", type=common.FILE)
@terminal.set_option
@common.json_option
@common.no_code_option
def check(file: Path, keys: dict[str, Any], as_json: bool, allow_code: bool) -> None:
    """Validate a scenario, and run its model once at the median inputs."""
    with common.results_only():
        scenario = load(file, Overrides(keys=keys), allow_code)
        model, x = scenario.model, scenario.model.inputs.median()
        with located(file):
            called = call(model, x)
            if reason := _failure(called, scenario.invalid):
                _try_nearby(scenario, reason)
            for task in scenario.tasks:
                task.question.goal(model).score(called)
    inputs, outputs = model.inputs.describe(x[0]), {k: float(v[0]) for k, v in called.items()}
    if as_json:
        warnings = [{"code": each.code, "message": each.message} for each in scenario.notices]
        terminal.print_json(
            {"inputs": inputs, "outputs": outputs, "details": model.details, "warnings": warnings}
        )
        return
    words = model.inputs.glossary
    terminal.say(f"{scenario.title}: the scenario is valid.\n", bold=True)
    terminal.table(("Input", "Median"), [(words.axis(k), _numbers(v)) for k, v in inputs.items()])
    terminal.say()
    terminal.table(
        ("Output", "At the median"), [(words.axis(k), short(v)) for k, v in outputs.items()]
    )
    terminal.say()
    rows = [(t.question.name, t.question.kind, t.method, f"{t.budget:,}") for t in scenario.tasks]
    terminal.table(("Question", "Kind", "Method", "Budget"), rows)
    unknowns = scenario.unknowns
    for line in [
        *model.details.get("notes", ()),
        *(f"{dotted(each.path)} is at the middle of its range." for each in unknowns.ranges),
        *(f"{m.key} is fitted to {m.fit.count:,} values." for m in unknowns.fits.values()),
        *(f"Warning: {n.message}" for n in scenario.notices),
    ]:
        terminal.say(line)


def _failure(called: Outputs, invalid: str) -> str | None:
    undefined = [name for name, values in called.items() if np.isnan(values).any()]
    if undefined and invalid == "stop" and not called.failures:
        return f"{undefined[0]} is NaN"
    return next(iter(called.failures.values()), None)


def _try_nearby(scenario: Scenario, reason: str) -> None:
    """A fault at the median alone, such as 0/0, has no probability."""
    inputs = scenario.model.inputs
    u = NEARBY * np.random.default_rng(scenario.seed).standard_normal((TRIES, inputs.dimension))
    if _failure(call(scenario.model, inputs.from_normal(u)), scenario.invalid):
        raise ModelError(f"the model fails at the median inputs: {reason}")
    message = f"The model fails exactly at the median inputs ({reason}), but not beside them."
    scenario.remarks.append(Notice("singular-median", message))


def _numbers(value: float | list[float]) -> str:
    if not isinstance(value, list):
        return short(value)
    return ", ".join(map(short, value[:6])) + f", ... ({len(value)} in all)" * (len(value) > 6)


@click.command()
@common.json_option
def plugins(as_json: bool) -> None:
    """List the installed plugins, with their models, methods, distributions and options."""
    registry().refuse_clashes()
    listing: list[dict[str, Any]] = [
        {"name": plugin.name, "package": plugin.package, "status": plugin.status}
        | {what: {k: _about(v) for k, v in kinds.items()} for what, kinds in plugin.offers.items()}
        for plugin in registry().plugins
    ]
    if as_json:
        terminal.print_json(listing)
        return
    for plugin in listing:
        terminal.say(f"{plugin['name']} ({plugin['package']}): {plugin['status']}", bold=True)
        for what in ("models", "estimators", "questions", "distributions"):
            for name, about in plugin.get(what, {}).items():
                summary = f": {about['summary']}" * (what != "distributions")
                terminal.say(f"  {what[:-1]} {name}{summary}")
                if about["keys"]:
                    terminal.say(f"      {', '.join(about['keys'])}", dim=True)


def _about(kind: type[Settings]) -> dict[str, Any]:
    keys = [
        f"{name}={field.default}" if isinstance(field.default, int | float | str) else name
        for name, field in kind.model_fields.items()
    ]
    return {"summary": inspect.cleandoc(kind.__doc__ or "").partition("\n")[0], "keys": keys}


def _kinds(ctx: click.Context, param: click.Parameter, typed: str) -> list[str]:
    return [name for name in registry().offered("models") if name.startswith(typed)]


@click.command()
@click.argument("kind", shell_complete=_kinds)
def new(kind: str) -> None:
    """Print a commented scenario for a kind of model. It runs as written."""
    template = registry().find("models", kind, "kind of model").template
    if template is None:
        raise InputError(f"the {kind} model has no template; `risk plugins` lists its keys")
    click.echo(template.read_bytes(), nl=False)


@click.command()
def schema() -> None:
    """Print the JSON Schema of a scenario, for editors."""
    click.echo(json.dumps(plain(scenario_schema()), indent=1))
