"""The stage between a method and a question, at which an answer earns `reliable`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from numpy.random import Generator

from ..core.problem import Estimator, Problem
from ..core.results import Answer
from ..core.sample import WeightedSample
from . import (
    agreement,
    bounded_parts,
    effective_points,
    failed_calls,
    finite_values,
    missed_regions,
    reach,
    tails,
)
from .check import Check
from .search import Search
from .structure import confirm_structure

__all__ = ["Validated", "confirm_structure"]


@dataclass(frozen=True)
class Validated:
    """A method, run on the calls that the checks leave it, and then checked."""

    estimator: Estimator
    limit: float | None = None
    earlier: Sequence[Check] = ()

    def __call__(self, problem: Problem, rng: Generator) -> WeightedSample | Answer:
        guarantee = self.estimator.guarantee(problem.model, problem.goal)
        spare = problem.remaining - self.estimator.least_budget
        search = Search(problem, self.limit, 0 if guarantee else spare, rng.spawn(1)[0])
        problem.evaluator.reserved = max(search.reserve, min(failed_calls.reserve(problem), spare))
        found = self.estimator.run(replace(problem, search=search.regions), rng)
        problem.evaluator.reserved = 0
        checks = [*self.earlier, *_checks(problem, found, guarantee, search)]
        failures = [check.notice() for check in checks if not check.passed]
        details = {**found.details, "checks": [check.record() for check in checks]}
        if isinstance(found, WeightedSample):
            details["effective_size"] = effective_points.count(problem, found)
        return replace(found, notices=[*found.notices, *failures], details=details)


def _checks(
    problem: Problem, found: WeightedSample | Answer, guarantee: str | None, search: Search
) -> Iterator[Check]:
    """Those that apply to this question and this kind of answer."""
    if isinstance(found, Answer) and found.confidence == 1:
        guarantee = guarantee or "The method states that its bounds are certain."
    yield from failed_calls.check(problem, found, search.rng)
    if guarantee:
        yield Check(missed_regions.NAME, True, guarantee)
    elif isinstance(found, Answer):
        yield from missed_regions.check_answer(problem, found, search)
    else:
        yield from missed_regions.check(problem, found, search)
    if isinstance(found, WeightedSample):
        if not guarantee:
            yield from effective_points.check(problem, found)
            yield from agreement.check(problem, found)
            # A method that borrowed the search has restarted for itself.
            yield from () if search.lent else bounded_parts.check(problem, found, search.rng)
        yield from reach.check(problem, found)
        yield from finite_values.check(problem, found)
        yield from tails.check(problem, found)
