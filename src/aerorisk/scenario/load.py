"""From a file or a mapping to a checked scenario with its model, questions and methods."""

import hashlib
import os
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.calls import Calls, unscored
from ..core.correlation import HermiteExpansion
from ..core.goal import Goal
from ..core.inputs import Inputs
from ..core.model import Context, Model, Policy
from ..core.problem import DEFAULT_BUDGET, Estimator
from ..core.results import Result
from ..execution.executors import Executor
from ..execution.journal import Journal
from ..execution.runner import BatchRunner
from ..execution.runtime_estimate import Pace
from ..execution.watched import Watched
from ..questions import Question
from ..reading.errors import InputError, listing, located, unknown
from ..reading.files import read_bytes
from ..reading.remarks import Notice, remark, remarks
from .build import BuiltScenario, build, build_model, parse_input
from .document import MAX_SCENARIO_BYTES, Document, Overrides, parse
from .earlier_calls import read_calls
from .epistemic_parameters import EpistemicParameters
from .fitted_inputs import check_independence
from .memory import affordable_budget
from .registry import registry, skip
from .solver import leaves_enough

Source = str | os.PathLike[str] | Mapping[str, Any]

__all__ = ["Overrides", "Scenario", "Source", "Task", "load", "plan"]

# Measures of a correlation that differ by less than this are not worth a warning.
SAME_CORRELATION = 0.02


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
    built: BuiltScenario
    """With ranges at their middle, and inputs as fitted."""
    tasks: list[Task]
    path: Path | None
    overrides: Overrides
    watched: Watched
    digest: str | None
    """SHA-256 of the scenario file itself."""
    calls: Calls
    inputs_read: dict[str, str]
    """SHA-256 of the files that are read for the run but are no part of the model."""
    remarks: list[Notice]
    """Warnings that hold for every case."""
    unknowns: EpistemicParameters
    rebuild: Callable[[Mapping[str, Any]], BuiltScenario]

    @property
    def model(self) -> Model:
        return self.built.model

    @property
    def document(self) -> Document:
        return self.built.document

    @property
    def invalid(self) -> Policy:
        return self.built.keys.invalid

    @property
    def notices(self) -> list[Notice]:
        return [*self.built.notices, *self.remarks]

    def judged(self, result: Result) -> BuiltScenario:
        """The case that a result's estimate is of."""
        worst = result.details.get("worst_case") if self.unknowns.ranges else None
        if not worst or result.kind == "zone":
            return self.built
        return self.rebuild(self.unknowns.with_ranges_at(worst["parameters"]))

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
    folder = path.parent if path else Path()
    builder = partial(build, folder=folder, overrides=overrides, allow_code=allow_code)
    aside = Context(folder, Inputs({}), parse_input, build_model)
    with in_file(path), remarks() as notices:
        unknowns = EpistemicParameters.of(overrides.document(source), aside)
        unknowns = unknowns.validate(builder)
        built = builder(unknowns.document(np.zeros(unknowns.size)))
        model, earlier = built.model, built.keys.earlier_calls
        _account_for_inputs(built.document, model, source.get("inputs", {}))
        _account_for_measures(built.document, model.inputs)
        check_independence(unknowns.fits.values(), model.inputs.correlations)
        table = unscored(np.empty((0, model.inputs.dimension)), {})
        if earlier is not None and model.inputs.dimension:
            table = aside.read(earlier, partial(read_calls, model=model))
        tasks = _tasks(built, earlier is not None)
    return Scenario(
        built.document.title or (path.stem if path else "Scenario"),
        built.document.seed,
        built,
        tasks,
        path,
        overrides,
        Watched(folder.absolute(), built.context.files, built.context.awaited),
        digest,
        Calls(table),
        aside.files,
        notices,
        unknowns,
        partial(builder, nominal=model),
    )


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


def _account_for_measures(document: Document, inputs: Inputs) -> None:
    """Most people who say correlation mean Pearson's, which is not the default."""
    unstated = [each for each in document.correlation if "measure" not in each.model_fields_set]
    for first, second, value in (pair for each in unstated for pair in each.pairs()):
        laws = inputs.law(first), inputs.law(second)
        if all(law.gaussian for law in laws) or not value:
            continue
        one, other = (HermiteExpansion.of(law, ranks=False) for law in laws)
        if one and other and abs((own := one.correlation(other, value)) - value) > SAME_CORRELATION:
            remark(
                "correlation-measure",
                f"The correlation of {value:g} between {first} and {second} is taken as the "
                f"Gaussian copula's, which makes Pearson's {own:.2f}. Say which is meant, with "
                'measure = "copula" or "pearson".',
            )
            return


def _tasks(built: BuiltScenario, earlier: bool) -> list[Task]:
    tasks = []
    for index, question in enumerate(built.questions):
        with located(f"question[{index}]"):
            tasks.append(plan(question, built.model, earlier=earlier))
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
        method = _highest_bidder(question, model, goal, refuted, earlier)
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
    budget = affordable_budget(kind, model, budget, flexible=question.precision is not None)
    return Task(question, method, kind.parse(question.options, "options"), budget)


def _highest_bidder(
    question: Question, model: Model, goal: Goal, refuted: Collection[type], earlier: bool
) -> str:
    """A method that fails to bid, or could not start, is named and passed over."""
    offered, bids = registry().offered("estimators"), {}
    for name, kind in offered.items():
        try:
            if (
                _is_able(kind, model, goal, question.budget, earlier)
                and kind.structure(model, goal) not in refuted
            ):
                bids[name] = float(kind.fitness(model, goal))
        except (Exception, SystemExit) as error:
            skip(f"method {name}", error)
    while True:
        kind = offered[name := max(bids, key=bids.__getitem__)]
        try:
            kind.memory(kind.prepared(model), question.budget or kind.default_budget)
            # Any options are the user's to mend.
            if not question.options:
                kind.parse({}, "options")
        except (Exception, SystemExit) as error:
            skip(f"method {name}", error)
            del bids[name]
        else:
            return name


def _is_able(
    kind: type[Estimator], model: Model, goal: Goal, budget: int | None, earlier: bool
) -> bool:
    return (
        not kind.obstacle(model, goal)
        and (earlier or (budget or DEFAULT_BUDGET) <= kind.most_budget)
        and leaves_enough(kind, model, goal, budget or kind.default_budget)
    )
