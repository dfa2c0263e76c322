"""From a file or a mapping to a checked scenario with its model, questions and methods."""

import hashlib
import math
import os
import unicodedata
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from ..core.calls import Calls, unscored
from ..core.inputs import Inputs, Variable
from ..core.model import Context, Model, Policy
from ..core.problem import DEFAULT_BUDGET, Estimator
from ..core.scipy_laws import ScipyDistribution
from ..execution.executors import Executor
from ..execution.journal import Journal
from ..execution.pace import Pace
from ..execution.runner import BatchRunner
from ..execution.watched import Watched
from ..questions import KINDS, Question
from ..reading.errors import InputError, brief, listing, located, unknown
from ..reading.files import read_bytes
from ..reading.remarks import Notice, remark, remarks
from ..reading.settings import Settings
from ..validation import leaves_enough
from .document import MAX_SCENARIO_BYTES, Document, Overrides, parse
from .earlier import read_calls
from .memory import affordable
from .registry import registry

Source = str | os.PathLike[str] | Mapping[str, Any]

__all__ = ["Overrides", "Scenario", "Source", "Task", "load", "plan"]


class ModelKeys(Settings):
    """The keys of `[model]` that every kind has."""

    kind: str
    invalid: Policy = "stop"
    earlier_calls: str | None = None


class InputKeys(Settings):
    """The keys of an input that every distribution has."""

    distribution: str
    size: int | None = Field(None, ge=1)


@dataclass(frozen=True)
class Task:
    """A question with the method that will answer it."""

    question: Question
    method: str
    estimator: Estimator
    budget: int


@dataclass(frozen=True)
class Scenario:
    title: str
    seed: int
    model: Model
    invalid: Policy
    tasks: list[Task]
    path: Path | None
    document: Document
    overrides: Overrides
    watched: Watched
    digest: str | None
    """SHA-256 of the scenario file itself."""
    calls: Calls
    inputs_read: dict[str, str]
    """SHA-256 of the files that are read for the run but are no part of the model."""
    notices: list[Notice]
    """The model's, and the remarks that were made while its files were read."""

    def runner(self, executor: Executor, journal: Journal | None = None) -> BatchRunner:
        pace = Pace(sum(task.budget for task in self.tasks)) if self.model.runs_code else None
        return BatchRunner(executor, journal, self.invalid == "stop", self.watched, pace)


def in_file(path: Path | None) -> AbstractContextManager[None]:
    return located(path) if path else nullcontext()


def load(source: Source, overrides: Overrides | None = None, allow_code: bool = True) -> Scenario:
    overrides, path, digest = overrides or Overrides(), None, None
    if not isinstance(source, Mapping):
        path = Path(source)
        with located(path):
            data = read_bytes(path, MAX_SCENARIO_BYTES)
            source, digest = parse(path, data), hashlib.sha256(data).hexdigest()
    with in_file(path), remarks() as notices:
        document = Document.parse(overrides.document(source))
        keys = ModelKeys.parse(_split(document.model, ModelKeys)[0], "model")
        invalid = keys.invalid
        folder = path.parent if path else Path()
        pairs = [(*each.between, each.value) for each in document.correlation]
        inputs = Inputs(_entries(document), pairs if document.inputs else ())
        context = Context(folder, inputs, variable, build_model, invalid, allow_code, pairs)
        model = build_model(document.model, context)
        if pairs and not model.inputs.correlations:
            raise InputError("correlation: this model's inputs cannot be correlated; remove it")
        _account_for_inputs(document, model, source.get("inputs", {}))
        aside, table = (
            replace(context, files={}),
            unscored(np.empty((0, model.inputs.dimension)), {}),
        )
        if keys.earlier_calls is not None and model.inputs.dimension:
            table = aside.read(keys.earlier_calls, partial(read_calls, model=model))
        tasks = _tasks(document, model, overrides, keys.earlier_calls is not None)
    title = document.title or (path.stem if path else "Scenario")
    return Scenario(
        title,
        document.seed,
        model,
        invalid,
        tasks,
        path,
        document,
        overrides,
        Watched(folder.absolute(), context.files, context.awaited),
        digest,
        Calls(table),
        aside.files,
        [*model.notices, *notices],
    )


def _split(table: Mapping[str, Any], keys: type[Settings]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The entries of `table` that `keys` knows, and the others."""
    shared = {key: value for key, value in table.items() if key in keys.model_fields}
    return shared, {key: value for key, value in table.items() if key not in shared}


def _parse_rest(kind: Any, rest: Mapping[str, Any], shared: type[Settings], where: str) -> Any:
    for key in rest.keys() - kind.model_fields.keys():
        with located(where):
            raise unknown("key", key, [*kind.model_fields, *shared.model_fields])
    return kind.parse(rest, where)


def build_model(table: Mapping[str, Any], context: Context) -> Model:
    shared, rest = _split(table, ModelKeys)
    with located("model.kind"):
        kind = registry().find("models", shared["kind"], "kind of model")
    model: Model = _parse_rest(kind, rest, ModelKeys, "model").build(context)
    return model


def variable(entry: object, where: str) -> Variable | float | list[float]:
    """A distribution's table, a scipy distribution, a number or a list of numbers as an input."""
    if hasattr(entry, "ppf"):
        name = getattr(getattr(entry, "dist", entry), "name", type(entry).__name__)
        source = {"distribution": f"scipy.{name}", **getattr(entry, "kwds", {})}
        source |= {"arguments": list(given)} if (given := getattr(entry, "args", ())) else {}
        return Variable(ScipyDistribution.parse({"law": entry}, where), None, source)
    if not isinstance(entry, Mapping):
        return _constant(entry, where)
    shared, rest = _split(entry, InputKeys)
    if "distribution" not in shared:
        raise InputError(f'{where}.distribution is missing; add one, such as "normal"')
    keys = InputKeys.parse(shared, where)
    if keys.distribution.startswith("scipy."):
        with located(where):
            law = ScipyDistribution.named(keys.distribution.removeprefix("scipy."), rest)
    else:
        with located(f"{where}.distribution"):
            kind = registry().find("distributions", keys.distribution, "distribution")
        law = _parse_rest(kind, rest, InputKeys, where)
    if law.joint_size and keys.size not in (None, law.joint_size):
        raise InputError(f"{where}.size must be {law.joint_size}, the length of its mean")
    return Variable(law, law.joint_size or keys.size, entry)


def _constant(entry: Any, where: str) -> float | list[float]:
    numbers = entry if isinstance(entry, list) else [entry]
    real = all(type(number) in (int, float) and abs(number) < 1e308 for number in numbers)
    if not (numbers and real and all(map(math.isfinite, numbers))):
        raise InputError(
            f"{where} must be a number, a list of numbers or a table with a distribution "
            f"(got {brief(entry)})"
        )
    return [float(number) for number in entry] if isinstance(entry, list) else float(entry)


def _entries(document: Document) -> dict[str, Variable | float | list[float]]:
    spelt = [unicodedata.normalize("NFKC", name) for name in document.inputs]
    entries = {}
    for (name, entry), spelling in zip(document.inputs.items(), spelt, strict=True):
        if not name.isidentifier():
            raise InputError(f"inputs: name {brief(name)} with letters, digits and _ only")
        if name != spelling and spelt.count(spelling) > 1:
            raise InputError(f"inputs: two names read as {spelling!r}; change one")
        parsed = variable(entry, f"inputs.{name}")
        # A constant stays as it was written, since a program may need 40 and not 40.0.
        entries[name] = parsed if isinstance(parsed, Variable) else entry
    return entries


def _account_for_inputs(document: Document, model: Model, written: Collection[str]) -> None:
    """An input that the model cannot use is reported; one that --set added is a mistake."""
    if model.used_inputs is None:
        if added := [name for name in document.inputs if name not in written]:
            message = f"--set adds inputs that the model may not know: {listing(added)}."
            remark("added-inputs", message)
        return
    unused = [name for name in document.inputs if name not in model.used_inputs]
    for name in unused:
        if name not in written:
            raise InputError(f"--set inputs.{name}: {unknown('input', name, written)}")
    if unused:
        remark("unused-inputs", f"The model does not use these inputs: {listing(unused)}.")


def _tasks(document: Document, model: Model, overrides: Overrides, earlier: bool) -> list[Task]:
    tables = document.question or model.questions
    tasks: list[Task] = []
    for index, table in enumerate(tables):
        where, kind = f"question[{index}]", table.get("kind", "probability")
        if not isinstance(kind, str) or kind not in KINDS:
            raise InputError(f"{where}.kind: {unknown('kind of question', kind, KINDS)}")
        name = kind if len(tables) == 1 else f"{kind}-{index + 1}"
        question = KINDS[kind].parse({"name": name} | overrides.question(table), where)
        if any(task.question.name == question.name for task in tasks):
            raise InputError(f"{where}.name {question.name!r} is taken; give each its own name")
        with located(where):
            tasks.append(plan(question, model, earlier=earlier))
    if earlier and not any(task.estimator.uses_earlier_calls for task in tasks):
        remark("unused-key", 'Only method = "kriging" uses earlier_calls, and no question has it.')
    return tasks


def plan(
    question: Question, model: Model, refuted: Collection[type] = (), earlier: bool = False
) -> Task:
    """The question with its method, which rests on none of the `refuted` protocols.

    With `earlier` calls to start from, a method that uses them is in the running at any budget.
    """
    goal, method = question.goal(model), question.method
    if model.methods and method == "auto":
        method = model.methods[0]
    if model.methods and method not in model.methods:
        raise InputError(
            f"only the method {' or '.join(model.methods)} can be right for this model"
        )
    if method == "auto":
        able = {
            name: kind.fitness(model, goal)
            for name, kind in registry().offered("estimators").items()
            if not kind.obstacle(model, goal)
            and kind.structure(model, goal) not in refuted
            and (earlier or (question.budget or DEFAULT_BUDGET) <= kind.most_budget)
            and leaves_enough(kind, model, goal, question.budget or kind.default_budget)
        }
        method = max(able, key=able.__getitem__)
    kind = registry().find("estimators", method, "method")
    if obstacle := kind.obstacle(model, goal):
        raise InputError(f'method {method!r} {obstacle}; method = "auto" picks one that can')
    if (protocol := kind.structure(model, goal)) and protocol in refuted:
        raise InputError(
            f"method {method!r} needs a {protocol.__name__} model, and this one's outputs are not "
            'what that protocol says; use method = "auto"'
        )
    budget = question.budget or kind.default_budget
    if budget < kind.least_budget:
        raise InputError(f"method {method!r} needs a budget of at least {kind.least_budget:,}")
    budget = affordable(kind, model, budget, flexible=question.precision is not None)
    return Task(question, method, kind.parse(question.options, "options"), budget)
