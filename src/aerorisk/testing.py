"""Conformance checks for plugin authors. Each raises an AssertionError that states the cause."""

import json
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from .core.evaluator import Evaluator, call_model
from .core.goal import Goal
from .core.problem import Estimator, Problem
from .core.results import Result
from .core.vectors import scalar_columns
from .questions import Question
from .reading.errors import RiskError
from .scenario.build import BuiltScenario
from .scenario.load import Scenario, Source, Task, load, plan
from .studies.run import run

__all__ = ["check_estimator", "check_model", "check_question"]

# A correct plugin fails a statistical test with about this probability.
FALSE_ALARM = 1e-4
# The share of 95% intervals that may miss the true value, allowing for their own approximation.
MAX_MISS_RATE = 0.06
# A plugin whose answers are all unreliable is never wrong, but it is of no use either.
MIN_RELIABLE_SHARE = 0.5
# An approximation that claims no interval must instead come this close to the true value.
APPROXIMATION_TOLERANCE = 0.1
# The bias test assumes normal errors, so it is skipped above this relative standard deviation.
MAX_SPREAD_FOR_BIAS_TEST = 0.3


def _standard_case(expression: str, size: int, **event: float) -> dict[str, Any]:
    return {
        "title": f"{expression} {' '.join(f'{side} {value}' for side, value in event.items())}",
        "model": {"kind": "expression", "expression": expression},
        "inputs": {"x": {"distribution": "normal", "mean": 0, "std": 1, "size": size}},
        "question": [event],
    }


_CASES = (
    (_standard_case("x[0] + x[1]", 2, below=-2), float(stats.norm.cdf(-(2**0.5)))),
    (_standard_case("x[0] * x[1]", 3, above=3), 9.819299e-3),
    (_standard_case("norm(x)", 4, above=5), float(stats.chi.sf(5, 4))),
)


@dataclass
class _Trial:
    """The runs of one case, whose true value is known."""

    name: str
    truth: float
    results: list[Result]

    def __str__(self) -> str:
        text = f"{self.name} has the true value {self.truth:.4g}"
        if not self.results:
            return text
        estimates = ", ".join(
            f"{result.estimate:.4g} ({result.interval[0]:.4g} to {result.interval[1]:.4g})"
            for result in self.results[:3]
        )
        return f"{text} and the estimates {estimates}"

    def require(self, condition: object, failure: str) -> None:
        _require(condition, f"{failure}; {self}")

    def useful_share(self) -> float:
        """Return the share of answers that are reliable, or are close approximations."""
        tolerance = APPROXIMATION_TOLERANCE * abs(self.truth)
        useful = [
            result.reliable
            or (result.interval == (0, 1) and abs(result.estimate - self.truth) <= tolerance)
            for result in self.results
        ]
        return float(np.mean(useful))

    def first_warning(self) -> str:
        warnings = [warning for result in self.results for warning in result.warnings]
        return f", with the warning {warnings[0].code}: {warnings[0].message}" if warnings else ""


def check_model(scenario: Source, samples: int = 24) -> None:
    """Check that a model gives the same well-shaped outputs in any batch, order and process."""
    model = load(scenario).model
    rng = np.random.default_rng(0)
    x = model.inputs.from_normal(rng.standard_normal((samples, model.inputs.dimension)))
    for name, variable in model.inputs.variables.items():
        distribution = variable.distribution
        if distribution.ordered and not distribution.joint_size:
            values = distribution.from_normal(np.linspace(-5, 5, samples))
            _require(np.all(np.diff(values) >= 0), f"from_normal of {name} is not increasing")
    order = rng.permutation(samples)
    argument = x.copy()
    try:
        expected = call_model(model, argument)
    except RiskError as error:
        raise AssertionError(str(error)) from None
    _require(np.array_equal(argument, x), "the model changed the array that it was given")
    _require(
        expected and set(model.outputs or expected) == set(expected),
        f"the model gives {list(expected)}, not the outputs that it lists",
    )

    expected_columns = scalar_columns(expected)
    variations = {
        "in another order": (model, order),
        "alone": (model, order[:1]),
        "in a smaller batch": (model, order[3:10]),
    }
    if model.parallel:
        from joblib.externals.loky.backend.reduction import dumps

        variations["once sent to a worker"] = pickle.loads(dumps(model)), order
    for variation, (copy, rows) in variations.items():
        varied = scalar_columns(call_model(copy, x[rows]))
        if np.isnan(list(varied.values())).all():
            # Calls that all failed need not know the names and the lengths of the outputs.
            varied = {name: np.full(len(rows), np.nan) for name in expected_columns}
        _require(
            varied.keys() == expected_columns.keys(),
            f"the names or the lengths of the outputs differ {variation}",
        )
        for name, values in varied.items():
            before = expected_columns[name][rows]
            same = np.isclose(values, before, rtol=1e-12, atol=0, equal_nan=True)
            row = int(np.argmin(same))
            _require(
                same.all(),
                f"a sample's {name} differs {variation}: at {model.inputs.describe(x[rows][row])} "
                f"it was {before[row]:.12g} and is {values[row]:.12g}",
            )


def check_estimator(
    estimator: Estimator,
    cases: Sequence[tuple[Source, float]] = _CASES,
    budget: int = 8000,
    seeds: int = 20,
) -> None:
    """Check a method's budget, seeding, coverage and bias on scenarios with known answers.

    On at least one case, half of its answers must be reliable; or, if it gives no interval but 0
    to 1, within 10% of the true value. Give `cases` if the method needs a particular model.
    """
    trials = []
    for index, (source, truth) in enumerate(cases):
        scenario = load(source)
        trial = _Trial(_case_name(index, source, scenario), truth, [])
        task = replace(scenario.tasks[0], estimator=estimator, budget=budget)
        goal = task.question.goal(scenario.model)
        obstacle = estimator.obstacle(scenario.model, goal)
        trial.require(not obstacle, f"the method {obstacle}, so give cases that it can answer")
        try:
            # In a validated run, the calls that are set aside would hide one call too many.
            alone = Problem(Evaluator(scenario.model, budget, scenario.invalid), goal)
            estimator.run(alone, np.random.default_rng(0))
        except RiskError as error:
            raise AssertionError(f"{error}; {trial}") from None

        _run_trial(trial, replace(scenario, tasks=[task]), seeds)
        is_exact = estimator.guarantee(scenario.model, goal)
        trial.require(
            is_exact or all(result.calls for result in trial.results),
            "the method made no call through the problem, so none was counted in the budget",
        )
        trials.append(trial)
    _require_useful(trials)


def check_question(
    question: Question,
    cases: Sequence[tuple[Source, float]],
    budget: int = 20_000,
    seeds: int = 20,
) -> None:
    """Check a question's goal, budget, seeding, coverage and bias on cases with known answers.

    Each case is a scenario and the true answer to `question` for that scenario's model. The
    scenario's own questions are ignored. On at least one case, half of the answers must be
    reliable.
    """
    _require(cases, "give at least one case: a scenario and the true answer to the question")
    question = question.model_copy(update={"budget": question.budget or budget})
    trials = []
    for index, (source, truth) in enumerate(cases):
        scenario = load(source)
        trial = _Trial(_case_name(index, source, scenario), truth, [])
        try:
            goal = question.goal(scenario.model)
            trial.require(isinstance(goal, Goal), "goal() must return an aerorisk.Goal")
            subject = question.subject(scenario.model)
            trial.require(isinstance(subject, str) and subject, "subject() must return some text")
            task = plan(question, scenario.model)
        except RiskError as error:
            raise AssertionError(f"{error}; {trial}") from None
        _run_trial(trial, _asking(scenario, task), seeds)
        trials.append(trial)
    _require_useful(trials)


def _asking(scenario: Scenario, task: Task) -> Scenario:
    """Return the scenario with one task in place of its own, at all of its parameter values."""

    def rebuild(table: Mapping[str, Any]) -> BuiltScenario:
        return replace(scenario.rebuild(table), questions=[task.question])

    built = replace(scenario.built, questions=[task.question])
    return replace(scenario, tasks=[task], built=built, rebuild=rebuild)


def _case_name(index: int, source: Source, scenario: Scenario) -> str:
    if isinstance(source, Mapping) and "title" not in source:
        return f"case {index}"
    return f"case {index} ({scenario.title})"


def _run_trial(trial: _Trial, scenario: Scenario, seeds: int) -> None:
    """Answer the case with each seed, and check repeatability, coverage and bias."""
    try:
        trial.results = [run(replace(scenario, seed=seed)).results[0] for seed in range(seeds)]
        repeated = run(replace(scenario, seed=0)).results[0]
    except RiskError as error:
        raise AssertionError(f"{error}; {trial}") from None
    trial.require(
        json.dumps(repeated.to_dict()) == json.dumps(trial.results[0].to_dict()),
        f"one seed gave two results, the second with the estimate {repeated.estimate:.4g}, so use "
        "only the generator that is given",
    )

    # Wrong weights are the plugin's fault even when validation has noticed them.
    reliable = [
        result
        for result in trial.results
        if result.reliable or any(warning.code == "wrong-weights" for warning in result.warnings)
    ]
    misses = sum(not each.interval[0] <= trial.truth <= each.interval[1] for each in reliable)
    trial.require(
        stats.binom.sf(misses - 1, len(reliable), MAX_MISS_RATE) > FALSE_ALARM,
        f"{misses} of {len(reliable)} reliable intervals miss the truth",
    )

    # Leaving out unreliable runs would itself bias the rest.
    estimates = np.array([result.estimate for result in trial.results])
    if len(reliable) == len(estimates) and trial.truth:
        spread = estimates.std() / abs(trial.truth)
        if 1e-9 < spread < MAX_SPREAD_FOR_BIAS_TEST:
            trial.require(
                stats.ttest_1samp(estimates, trial.truth).pvalue > FALSE_ALARM,
                f"the estimates are biased by {estimates.mean() / trial.truth - 1:+.1%}",
            )


def _require_useful(trials: list[_Trial]) -> None:
    described = "; ".join(f"{trial}{trial.first_warning()}" for trial in trials)
    _require(
        max((trial.useful_share() for trial in trials), default=1) >= MIN_RELIABLE_SHARE,
        f"on no case are half of the answers reliable; {described}",
    )


def _require(condition: object, message: str) -> None:
    if not condition:
        raise AssertionError(message)
