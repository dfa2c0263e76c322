"""Answering a question from a table of finished runs, and saying how many more would settle it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from ..core import intervals
from ..core.check import Check
from ..core.derived import innermost
from ..core.digits import short
from ..core.goal import Event, select
from ..core.numerics import Array
from ..core.problem import MIN_EFFECTIVE_SIZE, Problem
from ..core.results import Answer, Estimate, Notice
from ..core.sample import WeightedSample
from ..core.verdict import Requirement
from ..estimators.variance_shares import indices_from_runs
from ..models.runs import RunsModel
from ..questions import Expectation, Probability, Quantile, Question
from ..questions.base import output_name
from ..questions.conditional import JointEvent
from ..questions.sobol import Sobol
from ..questions.zone import Zone
from ..reading.remarks import RAISE_BUDGET
from .solver import ValidatedSolver

MAX_LISTED_RUNS = 100
# A mean's interval needs this many runs for each unit of the squared skewness (Cochran's rule).
RUNS_PER_SQUARED_SKEWNESS = 25
MAX_RUNS = 10**13


def answer_from_runs(
    question: Question, problem: Problem, solver: ValidatedSolver, rng: Generator
) -> Answer:
    """Answer as for any model where that is exact, and add what is particular to a table."""
    model = innermost(problem.model)
    assert isinstance(model, RunsModel)
    if isinstance(question, Sobol):
        rows = solver(problem, rng)
        assert isinstance(rows, WeightedSample)
        return indices_from_runs(rows, model.dispersed, question.output, rng)
    if isinstance(question, Zone):
        return _without_advice(question._answer_from_rows(problem, solver, rng))
    if isinstance(question, Probability):
        found, counted = _probability(problem, solver, rng)
    else:
        found = _without_advice(question.answer(problem, solver, rng))
    sample = solver.sample
    if sample is None or not isinstance(question, Probability | Quantile | Expectation):
        return found

    if isinstance(question, Expectation):
        return _with_support_of_mean(found, question, problem, sample)
    if isinstance(question, Quantile):
        counted = np.ones(len(sample), bool)
        sign = problem.goal.sign or 1
        edge = sign * (found.estimate.value if question.limit is None else question.limit)
        # Under a floor on an upper quantile, the runs beyond the limit must be common enough.
        allowed = Requirement(min(problem.goal.exceedances), question.limit_is_floor == (sign > 0))
    else:
        assert problem.goal.threshold is not None
        edge, allowed = problem.goal.threshold, Requirement(question.limit, question.limit_is_floor)
    is_failure = sample.scores > edge
    event = problem.goal.event
    output = event.bounds[0].output if event else question.output
    record = {"output": output_name(problem.model, output), "allowed": allowed.limit}
    details = {**found.details, "runs": _describe_runs(problem, sample, is_failure, edge) | record}
    failures = int(is_failure.sum())
    if isinstance(question, Quantile) and question.limit is None:
        if math.isfinite(found.estimate.high - found.estimate.low):
            return replace(found, details=details)
        failures = 0
    return _with_runs_needed(replace(found, details=details), failures, int(counted.sum()), allowed)


def _probability(problem: Problem, solver: ValidatedSolver, rng: Generator) -> tuple[Answer, Array]:
    """Return the share of the runs in the event, and a mask of the runs that count."""
    sample = solver(problem, rng)
    assert isinstance(sample, WeightedSample)
    goal = problem.goal
    counted = np.ones(len(sample), bool)
    is_event = goal.importance(sample) > 0
    if isinstance(goal, JointEvent):
        counted = is_event | (goal.given.margin(sample.batch.outputs) > 0)
    if not counted.any():
        message = "The given condition holds in no run, so the answer is undefined."
        return Answer(Estimate(math.nan, 0, 1), [Notice("no-given", message, True)]), counted
    return Answer(intervals.binomial(int(is_event.sum()), int(counted.sum()))), counted


def _without_advice(found: Answer) -> Answer:
    """Replace the advice that applies only to a model that can be called again."""
    notices = [
        replace(notice, message=notice.message.replace(RAISE_BUDGET, "Make more runs."))
        for notice in found.notices
    ]
    return replace(found, notices=notices)


def _with_support_of_mean(
    found: Answer, question: Expectation, problem: Problem, sample: WeightedSample
) -> Answer:
    """Check that there are enough runs for the mean's error to be nearly normal."""
    terms = problem.goal.terms(sample.batch)
    assert terms is not None
    values = terms[0][terms[1]]
    if len(values) < 2 or not np.ptp(values):
        return found
    skewness = float(np.mean(((values - values.mean()) / values.std()) ** 3))
    needed = max(MIN_EFFECTIVE_SIZE, math.ceil(RUNS_PER_SQUARED_SKEWNESS * skewness**2))
    finding = (
        f"The mean is of {len(values):,} runs. With a skewness of {skewness:.2g}, its interval "
        f"needs at least {needed:,}."
    )
    check = Check("enough-runs", len(values) >= needed, finding, "more-runs", "Make more runs.")
    found = replace(found, checks=[*found.checks, check])
    estimate, limit = found.estimate, question.limit
    if not math.isfinite(estimate.high - estimate.low):
        return found
    if limit is None or limit == estimate.value or not estimate.low < limit < estimate.high:
        return found
    growth = ((estimate.high - estimate.low) / 2 / (limit - estimate.value)) ** 2
    more = math.ceil(len(sample) * (growth - 1))
    return _with_advice(found, more, f"About {more:,} more runs would settle it if the mean holds.")


def _with_runs_needed(found: Answer, failures: int, count: int, allowed: Requirement) -> Answer:
    """Say how many more runs would bring the binomial bounds to one side of the allowed share."""

    def verdict(failures: float, count: int) -> str | None:
        return allowed.compare(intervals.binomial(failures, count))

    if not count or verdict(failures, count) != "inconclusive":
        return found
    best_share = 1.0 if allowed.is_floor else 0.0
    at_best = _least(lambda more: verdict(failures + best_share * more, count + more) == "pass")
    at_this_rate = _least(
        lambda more: verdict(failures * (1 + more / count), count + more) != "inconclusive"
    )
    if at_best is None:
        return found
    message = f"It needs at least {at_best:,} more run(s), if every one of them is favourable."
    if at_this_rate and at_this_rate != at_best:
        total = count + at_this_rate
        outcome = verdict(failures * total / count, total)
        message += f" At the present rate, {at_this_rate:,} more would give a {outcome}."
    return _with_advice(found, at_best, message)


def _with_advice(found: Answer, more: int, advice: str) -> Answer:
    notice = Notice("more-runs", f"The table is too short to settle the answer. {advice}")
    details = {**found.details, "runs_needed": more}
    return replace(found, notices=[notice, *found.notices], details=details)


def _least(suffices: Callable[[int], bool]) -> int | None:
    """Return the least positive number that suffices, or None if even a huge one does not."""
    low, high = 0, MAX_RUNS
    if not suffices(high):
        return None
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high


def _describe_runs(
    problem: Problem, sample: WeightedSample, is_failure: Array, edge: float
) -> dict[str, Any]:
    """List the failing runs, the worst first, and rank the inputs that set them apart."""
    model = innermost(problem.model)
    assert isinstance(model, RunsModel)
    goal, outputs = problem.goal, sample.batch.outputs
    sign = goal.sign or 1
    rows = np.flatnonzero(is_failure)
    rows = rows[np.argsort(-sample.scores[rows], kind="stable")[:MAX_LISTED_RUNS]]
    finite = np.sort(sample.scores[np.isfinite(sample.scores)])[::-1]
    ranks = np.unique(np.geomspace(1, max(len(finite), 1), 200).astype(int))[: len(finite)]
    crashed = int(np.sum(sample.scores == math.inf))
    return {
        "count": len(sample),
        "failures": int(is_failure.sum()),
        "is_margin": isinstance(goal, Event) and goal.sign is None,
        "threshold": sign * edge,
        "side": "above" if sign > 0 else "below",
        "values": sign * finite[ranks - 1],
        "shares": (ranks + crashed) / len(sample),
        "failing": [
            {
                "line": int(sample.batch.points[row, 0]),
                "value": sign * sample.scores[row],
                "inputs": {name: outputs[name][row] for name in model.dispersed},
            }
            for row in rows
        ],
        "separation": sorted(
            filter(
                None,
                (_separation(name, select(outputs, name), is_failure) for name in model.dispersed),
            ),
            key=lambda entry: -entry["statistic"],
        ),
    }


def _separation(name: str, values: Array, is_failure: Array) -> dict[str, Any] | None:
    """Compare an input in the failing runs with the others, by Kolmogorov and Smirnov's test."""
    from scipy.stats import ks_2samp

    is_known = np.isfinite(values)
    failing, others = values[is_failure & is_known], values[~is_failure & is_known]
    if not (len(failing) and len(others)):
        return None
    test = ks_2samp(failing, others, method="asymp")
    return {
        "input": name,
        "statistic": float(test.statistic),
        "p_value": float(short(np.nan_to_num(test.pvalue, nan=1.0), 3)),
        "failing_median": float(np.median(failing)),
        "other_median": float(np.median(others)),
    }
