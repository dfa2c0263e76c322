"""Loading a file or a mapping as a checked scenario, with its model, questions and methods."""

import hashlib
import os
import tomllib
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.calls import CallRecord, unscored_batch
from ..core.correlation import HermiteExpansion
from ..core.derived import innermost
from ..core.goal import Goal
from ..core.inputs import Inputs
from ..core.model import Context, Model, Policy
from ..core.problem import DEFAULT_BUDGET, Estimator
from ..execution.call_log import CallLog
from ..execution.call_store import CallStore
from ..execution.executors import Executor
from ..execution.runner import BatchRunner
from ..execution.runtime_estimate import RuntimeEstimate
from ..execution.watched import WatchedFiles
from ..models.runs import RunsModel
from ..questions import Question
from ..reading.errors import InputError, join_names, located, unknown_name_error
from ..reading.files import decode, read_bytes
from ..reading.remarks import Notice, remark, remarks
from ..search.regions import FailureRegion
from .build import BuiltScenario, build, build_model, parse_input
from .document import MAX_SCENARIO_BYTES, Document, Overrides, parse
from .earlier_calls import EarlierCalls, read_calls
from .epistemic_parameters import EpistemicParameters
from .fit_independence import check_independence
from .memory import affordable_budget
from .registry import registry, warn_skipped
from .shared_campaign import Campaign
from .solver import leaves_enough

Source = str | os.PathLike[str] | Mapping[str, Any]

__all__ = ["Overrides", "Scenario", "Source", "Task", "load", "plan"]

# No warning is given if Pearson's correlation is within this distance of the copula's.
CORRELATION_TOLERANCE = 0.02
# The fitness of a method that can use the scenario's earlier calls is multiplied by this.
EARLIER_CALLS_ADVANTAGE = 2


@dataclass(frozen=True)
class Task:
    """A question with the method that will answer it."""

    question: Question
    method: str
    estimator: Estimator
    budget: int
    known_regions: Sequence[FailureRegion] = ()
    """Failure regions that were found before the run, and that its answer must include."""

    @property
    def least_budget(self) -> int:
        """The fewest calls with which the method can make all of the question's runs."""
        return self.estimator.least_budget * self.question._method_runs


@dataclass(frozen=True)
class Scenario:
    """A scenario that has been read and checked, and is ready to run."""

    title: str
    seed: int
    built: BuiltScenario
    """The model and questions, with ranges at their midpoints and inputs at their best fits."""
    tasks: list[Task]
    path: Path | None
    overrides: Overrides
    watched: WatchedFiles
    """The files on which the model depends."""
    digest: str | None
    """The SHA-256 of the scenario file itself."""
    earlier: EarlierCalls
    """The table that `earlier_calls` names, which is empty if there is none."""
    calls: CallRecord
    """The model calls from `earlier_calls`, and those that this run has recorded."""
    data_files: dict[str, str]
    """The SHA-256 of each file that is read for the run but is not part of the model."""
    remarks: list[Notice]
    """The warnings that apply at all parameter values."""
    epistemic: EpistemicParameters
    rebuild: Callable[[Mapping[str, Any]], BuiltScenario]
    """Builds the scenario from a table in which the parameters have other values."""
    log: CallLog = field(default_factory=CallLog)
    """Every call of the latest run, in all of its cases."""
    campaign: Campaign | None = None
    """The calls that the Monte Carlo questions share, while several of them are being answered."""

    @property
    def model(self) -> Model:
        return self.built.model

    @property
    def document(self) -> Document:
        return self.built.document

    @property
    def invalid(self) -> Policy:
        """How a failed model call is treated."""
        return self.built.keys.invalid

    @property
    def notices(self) -> list[Notice]:
        return [*self.built.notices, *self.remarks]

    def built_at(self, range_values: Mapping[str, float]) -> BuiltScenario:
        """Return the scenario with its ranges at these values, and its inputs as fitted."""
        return self.rebuild(self.epistemic.with_ranges_at(range_values))

    def runner(self, executor: Executor, store: CallStore | None = None) -> BatchRunner:
        """Return a runner that makes this scenario's model calls on `executor`."""
        pace = (
            RuntimeEstimate(sum(task.budget for task in self.tasks))
            if self.model.runs_code
            else None
        )
        return BatchRunner(executor, store, self.invalid == "stop", self.watched, pace, self.log)


def in_file(path: Path | None) -> AbstractContextManager[None]:
    """Return a context that puts the path, if there is one, in front of error messages."""
    return located(path) if path else nullcontext()


def as_path(source: object) -> Path:
    """Return the path of a scenario that is not a mapping."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"scenario must be a path or a mapping, not a {type(source).__name__}. A function goes "
            'in the mapping, as "model": {"kind": "python", "function": f}'
        )
    return Path(source)


def load(source: Source, overrides: Overrides | None = None, allow_code: bool = True) -> Scenario:
    """Read a scenario, build its model, and choose a method for each of its questions."""
    overrides = overrides or Overrides()
    path = None
    digest = None
    if not isinstance(source, Mapping):
        path = as_path(source)
        with located(path):
            data = read_bytes(path, MAX_SCENARIO_BYTES)
            source = parse(path, data)
        digest = hashlib.sha256(data).hexdigest()
    folder = path.parent if path else Path()
    builder = partial(build, folder=folder, overrides=overrides, allow_code=allow_code)
    # Data files are read through a separate context, because they are not part of the model.
    data_context = Context(folder, Inputs({}), parse_input, build_model)
    with in_file(path), remarks() as notices:
        epistemic = EpistemicParameters.of(overrides.document(source), data_context)
        epistemic = epistemic.validate(builder)
        built = builder(epistemic.document(np.zeros(epistemic.size)))
        model = built.model
        _check_unused_inputs(built.document, model, source.get("inputs", {}))
        _check_correlation_measures(built.document, model.inputs)
        check_independence(epistemic.fits.values(), model.inputs.correlations)
        settings = epistemic.call_settings(np.zeros(epistemic.size))
        earlier = _earlier_calls(built, data_context, settings)
        tasks = _plan_tasks(built)
    # A plugin wrote the questions for a file in its own format, and so it chose their limits.
    is_from_plugin = path is not None and path.suffix.lower() != ".toml" and not _is_toml(data)
    sets_limit = any(key.endswith(("limit", "question")) for key in overrides.given())
    for task in tasks if is_from_plugin and not sets_limit else ():
        task.question._has_default_limit = True
    return Scenario(
        title=built.document.title or (path.stem if path else "Scenario"),
        seed=built.document.seed,
        built=built,
        tasks=tasks,
        path=path,
        overrides=overrides,
        watched=WatchedFiles(folder.absolute(), built.context.files, built.context.awaited),
        digest=digest,
        earlier=earlier,
        calls=CallRecord(earlier.matching(settings)),
        data_files=data_context.files,
        remarks=notices,
        epistemic=epistemic,
        rebuild=partial(builder, nominal=model, parsed_inputs={}),
    )


def _is_toml(data: bytes) -> bool:
    try:
        tomllib.loads(decode(data))
    except (ValueError, RecursionError):
        return False
    return True


def _earlier_calls(built: BuiltScenario, context: Context, ranged: Collection[str]) -> EarlierCalls:
    """Return the calls in the file that `earlier_calls` names, or an empty table."""
    model, name = built.model, built.keys.earlier_calls
    if name is None or not model.inputs.dimension:
        return EarlierCalls(unscored_batch(np.empty((0, model.inputs.dimension)), {}), {})
    return context.read(name, partial(read_calls, model=model, ranged=ranged))


def _check_unused_inputs(document: Document, model: Model, in_source: Collection[str]) -> None:
    """Warn of inputs that the model does not use. If --set added one of them, raise an error."""
    if model.used_inputs is None:
        added = [name for name in document.inputs if name not in in_source]
        if added:
            message = f"--set adds inputs that the model may not use: {join_names(added)}."
            remark("added-inputs", message)
        return
    unused = [name for name in document.inputs if name not in model.used_inputs]
    for name in unused:
        if name not in in_source:
            raise InputError(f"--set inputs.{name}: {unknown_name_error('input', name, in_source)}")
    if unused:
        remark("unused-inputs", f"The model does not use these inputs: {join_names(unused)}.")


def _check_correlation_measures(document: Document, inputs: Inputs) -> None:
    """Warn of the first correlation without a `measure` for which the measure matters.

    Most people who give a correlation mean Pearson's, which is not the default.
    """
    unstated = [
        entry
        for entry in document.correlation
        if "measure" not in entry.model_fields_set and entry.copula == "gaussian"
    ]
    for first, second, value in (pair for entry in unstated for pair in entry.pairs()):
        marginals = inputs.law(first), inputs.law(second)
        if all(marginal.gaussian for marginal in marginals) or not value:
            continue
        one, other = (HermiteExpansion.of(marginal, ranks=False) for marginal in marginals)
        if not (one and other):
            continue
        pearson = one.correlation(other, value)
        if abs(pearson - value) > CORRELATION_TOLERANCE:
            remark(
                "correlation-measure",
                f"The correlation of {value:g} between {first} and {second} is taken as that of "
                f"the Gaussian copula, which makes Pearson's {pearson:.2f}. Say which is meant, "
                'with measure = "copula" or "pearson".',
            )
            return


def _plan_tasks(built: BuiltScenario) -> list[Task]:
    """Choose the method and the budget of every question."""
    has_earlier_calls = built.keys.earlier_calls is not None
    tasks = []
    for index, question in enumerate(built.questions):
        with located(f"question[{index}]"):
            tasks.append(plan(question, built.model, has_earlier_calls=has_earlier_calls))
    return tasks


def plan(
    question: Question,
    model: Model,
    refuted: Collection[type] = (),
    has_earlier_calls: bool = False,
    is_stochastic: bool = False,
) -> Task:
    """Choose or check the method and the budget for a question.

    The method must not rely on any of the `refuted` protocols. If there are earlier calls to start
    from, a method that uses them is a candidate at any budget. If the model `is_stochastic`, or has
    a seed, `auto` passes over the methods that need a deterministic one.
    """
    goal = question.goal(model)
    has_seed = bool(model.inputs.unordered.any())
    method = question.method
    if model.methods and method == "auto":
        kinds = {name: registry().find("estimators", name, "method") for name in model.methods}
        usable = [name for name, kind in kinds.items() if not kind.obstacle(model, goal)]
        method = (usable or model.methods)[0]
    if model.methods and method not in model.methods:
        raise InputError(f"only the method {' or '.join(model.methods)} is valid for this model")
    if method == "auto":
        method = _choose_method(
            question, model, goal, refuted, has_earlier_calls, is_stochastic or has_seed
        )

    given = question._estimator
    kind = type(given) if given else registry().find("estimators", method, "method")
    if obstacle := kind.obstacle(model, goal):
        raise InputError(f'method {method!r} {obstacle}; method = "auto" picks one that can')
    if has_seed and kind.needs_deterministic_model:
        raise InputError(
            f"method {method!r} needs a deterministic model, and this one has a seed input; "
            'use method = "auto"'
        )
    protocol = kind.structure(model, goal)
    if protocol and protocol in refuted:
        raise InputError(
            f"method {method!r} needs a {protocol.__name__} model, and this model's outputs do not "
            'agree with that protocol; use method = "auto"'
        )
    if isinstance(table := innermost(model), RunsModel):
        return Task(question, method, given or kind.parse(question.options, "options"), len(table))
    budget = question.budget or kind.default_budget
    least_budget = kind.least_budget_for(model) * question._method_runs
    if budget < least_budget:
        raise InputError(f"method {method!r} needs a budget of at least {least_budget:,}")
    budget = affordable_budget(kind, model, budget, flexible=question.precision is not None)
    return Task(question, method, given or kind.parse(question.options, "options"), budget)


def _choose_method(
    question: Question,
    model: Model,
    goal: Goal,
    refuted: Collection[type],
    has_earlier_calls: bool,
    is_stochastic: bool,
) -> str:
    """Return the name of the applicable method with the highest fitness.

    A method that raises an error here, or that could not start, is skipped with a warning.
    """
    methods = registry().offered("estimators")
    fitness = {}
    for name, kind in methods.items():
        try:
            if (
                _is_applicable(kind, model, goal, question, has_earlier_calls)
                and not (is_stochastic and kind.needs_deterministic_model)
                and kind.structure(model, goal) not in refuted
            ):
                fitness[name] = float(kind.fitness(model, goal))
                if has_earlier_calls and kind.uses_earlier_calls:
                    fitness[name] *= EARLIER_CALLS_ADVANTAGE
        except (Exception, SystemExit) as error:
            warn_skipped(f"method {name}", error)
    if question._suits_plain_sampling and "monte-carlo" in fitness:
        fitness.pop("mixture", None)
    while True:
        name = max(fitness, key=fitness.__getitem__)
        kind = methods[name]
        try:
            kind.memory(kind.prepared(model), question.budget or kind.default_budget)
            # An error in options that the user gave is for the user to fix, and is raised later.
            if not question.options:
                kind.parse({}, "options")
        except (Exception, SystemExit) as error:
            warn_skipped(f"method {name}", error)
            del fitness[name]
        else:
            return name


def _is_applicable(
    kind: type[Estimator], model: Model, goal: Goal, question: Question, has_earlier_calls: bool
) -> bool:
    """Return whether a method suits the model, the goal and the question's budget."""
    uses_earlier_calls = has_earlier_calls and kind.uses_earlier_calls
    calls_per_run = (question.budget or kind.default_budget) // question._method_runs
    return (
        not kind.obstacle(model, goal)
        and (uses_earlier_calls or (question.budget or DEFAULT_BUDGET) <= kind.most_budget)
        and leaves_enough(kind, model, goal, calls_per_run)
    )
