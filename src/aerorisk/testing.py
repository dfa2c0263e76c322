"""Conformance checks for plugin authors. Each raises AssertionError with the cause."""

import pickle
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from .core.evaluator import Evaluator, call
from .core.problem import Estimator, Problem
from .core.results import Result
from .reading.errors import RiskError
from .scenario.load import Source, load
from .studies.run import run

__all__ = ["check_estimator", "check_model"]

# A sound plugin fails a statistical check about this rarely.
FALSE_ALARM = 1e-4
# A method that doubts every answer is never wrong, and of no use.
LEAST_RELIABLE = 0.5
# An approximation, which claims no interval, must instead come this close.
CLOSE = 0.1


def _require(holds: object, message: str) -> None:
    if not holds:
        raise AssertionError(message)


def check_model(scenario: Source, samples: int = 24) -> None:
    """Check a scenario's model: its shapes, and one answer in any batching, order and process."""
    model, rng = load(scenario).model, np.random.default_rng(0)
    x = model.inputs.from_normal(rng.standard_normal((samples, model.inputs.dimension)))
    given, order = x.copy(), rng.permutation(samples)
    try:
        whole = call(model, given)
    except RiskError as error:
        raise AssertionError(str(error)) from None
    _require(np.array_equal(given, x), "the model changed the array that it was given")
    _require(
        whole and set(model.outputs or whole) == set(whole),
        f"it gives {list(whole)}, not the outputs that it lists",
    )
    trials = {
        "in another order": (model, order),
        "alone": (model, order[:1]),
        "in a smaller batch": (model, order[3:10]),
    }
    if model.parallel:
        from joblib.externals.loky.backend.reduction import dumps

        trials["once sent to a worker"] = pickle.loads(dumps(model)), order
    for how, (copy, rows) in trials.items():
        for name, values in call(copy, x[rows]).items():
            same = np.allclose(values, whole[name][rows], rtol=1e-12, atol=0, equal_nan=True)
            _require(same, f"a sample's {name} differs {how}")


def _known(text: str, size: int, **event: float) -> dict[str, Any]:
    inputs = {"x": {"distribution": "normal", "mean": 0, "std": 1, "size": size}}
    return {
        "model": {"kind": "expression", "expression": text},
        "inputs": inputs,
        "question": [event],
    }


_CASES = (
    (_known("x[0] + x[1]", 2, below=-2), float(stats.norm.cdf(-(2**0.5)))),
    (_known("x[0] * x[1]", 3, above=3), 9.819299e-3),
    (_known("norm(x)", 4, above=5), float(stats.chi.sf(5, 4))),
)


def check_estimator(
    estimator: Estimator,
    cases: Sequence[tuple[Source, float]] = _CASES,
    budget: int = 8000,
    seeds: int = 20,
) -> None:
    """Check a method's budget, seeding, coverage and bias on scenarios with known answers.

    On some case half of its answers must be reliable, or, if it gives no interval but 0 to 1,
    within 10% of the truth. Give `cases` if it needs a protocol.
    """
    shares, doubted = [], ""
    for index, (source, truth) in enumerate(cases):
        scenario, case = load(source), f"case {index}"
        task = replace(scenario.tasks[0], estimator=estimator, budget=budget)
        obstacle = estimator.obstacle(scenario.model, goal := task.question.goal(scenario.model))
        _require(not obstacle, f"{case}: the method {obstacle}; give cases that it can answer")
        try:
            # Without validation, whose calls would hide one too many.
            alone = Problem(Evaluator(scenario.model, budget, scenario.invalid), goal)
            estimator.run(alone, np.random.default_rng(0))
            *results, again = (
                run(replace(scenario, tasks=[task], seed=seed)).results[0]
                for seed in [*range(seeds), 0]
            )
        except RiskError as error:
            raise AssertionError(f"{case}: {error}") from None
        _require(
            again.to_dict() == results[0].to_dict(),
            f"{case}: one seed gave two results; use only the generator given",
        )
        _require(
            all(result.calls for result in results) or estimator.guarantee(scenario.model, goal),
            f"{case}: it made no call through the problem, so none was counted in the budget",
        )
        _check_honesty(case, results, truth)
        shares.append(np.mean([_useful(result, truth) for result in results]))
        estimates = ", ".join(f"{result.estimate:.3g}" for result in results[:3])
        codes = sorted({warning.code for result in results for warning in result.warnings})
        doubted += f"; {case} has the truth {truth:.3g}, estimates {estimates} and warnings {codes}"
    _require(
        max(shares, default=1) >= LEAST_RELIABLE,
        f"on no case are half of the answers reliable{doubted}",
    )


def _useful(result: Result, truth: float) -> bool:
    close = abs(result.estimate - truth) <= CLOSE * abs(truth)
    return result.reliable or (result.interval == (0, 1) and close)


def _check_honesty(case: str, results: list[Result], truth: float) -> None:
    trusted = [result for result in results if result.reliable]
    misses = sum(not result.interval[0] <= truth <= result.interval[1] for result in trusted)
    chance = stats.binom.sf(misses - 1, len(trusted), 0.06)
    _require(
        chance > FALSE_ALARM,
        f"{case}: {misses} of {len(trusted)} reliable intervals miss the truth",
    )
    estimates = np.array([result.estimate for result in trusted])
    # Leaving runs out would itself bias the rest, and a skewed spread hides its own size.
    if len(trusted) == len(results) and 1e-9 * abs(truth) < estimates.std() < 0.3 * abs(truth):
        bias = estimates.mean() / truth - 1
        _require(
            stats.ttest_1samp(estimates, truth).pvalue > FALSE_ALARM,
            f"{case}: the estimates are biased by {bias:+.1%}",
        )
