"""The stage between a method and a question, at which an answer earns `reliable`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from numpy.random import Generator

from ..core.audited_sample import AuditedSample
from ..core.check import Check
from ..core.goal import Goal
from ..core.model import Model
from ..core.problem import Estimator, Problem, Region
from ..core.results import Answer
from ..core.sample import WeightedSample
from ..search.budget import MOST_SHARE, Allotment
from ..search.region_search import Search
from . import bounded_regions as bounded_parts
from . import effective_sample_size as effective_points
from . import failed_calls, finite_values, missed_regions
from . import light_tails as tails
from . import quantile_bounds as reach
from . import stage_agreement as agreement
from . import surrogate_audit as audits
from .loan import Loan
from .structure import confirm_structure

__all__ = ["Validated", "confirm_structure", "leaves_enough"]


@dataclass(frozen=True)
class Validated:
    """A method, run on the calls that the checks leave it, and then checked."""

    estimator: Estimator
    limit: float | None = None
    earlier: Sequence[Check] = ()
    regions: list[Region] = field(default_factory=list)
    """What the search found for the question's earlier stages, such as a zone's survey."""

    def __call__(self, problem: Problem, rng: Generator) -> WeightedSample | Answer:
        guarantee = self.estimator.guarantee(problem.model, problem.goal)
        spare = problem.remaining - self.estimator.least_budget
        calls = Allotment.of(problem.remaining, problem.dimension, 0 if guarantee else spare)
        search = Search(problem, calls, self.limit, rng.spawn(1)[0], self.regions)
        problem.evaluator.reserved = max(calls.reserve, min(failed_calls.reserve(problem), spare))
        found = self.estimator.run(
            replace(problem, search=search.lend, lender=Loan(search, Validated)), rng
        )
        problem.evaluator.reserved = 0
        enumerated = self.estimator.enumerates_parts
        checks = [*self.earlier, *_checks(problem, found, guarantee, enumerated, search)]
        self.regions[:] = search.regions
        failures = [check.notice() for check in checks if not check.passed]
        failures += [check.caution for check in checks if check.caution]
        records = [*(check.record() for check in checks), *found.details.get("checks", ())]
        details = {**found.details, "checks": records}
        if isinstance(found, WeightedSample):
            details["effective_size"] = effective_points.count(problem, found)
        return replace(found, notices=[*found.notices, *failures], details=details)


def leaves_enough(kind: type[Estimator], model: Model, goal: Goal, budget: int) -> bool:
    """Whether a method has its least budget after validation has taken its share."""
    return (
        kind.least_budget <= budget * (1 if kind.guarantee(model, goal) else 1 - MOST_SHARE)
        or kind.least_budget == 1
    )


def _checks(
    problem: Problem,
    found: WeightedSample | Answer,
    guarantee: str | None,
    enumerated: bool,
    search: Search,
) -> Iterator[Check]:
    """Those that apply to this question and this kind of answer."""
    if isinstance(found, Answer) and found.confidence == 1:
        guarantee = guarantee or "The method states that its bounds are certain."
    yield from failed_calls.check(problem, found, search.rng)
    if isinstance(found, AuditedSample):
        yield from audits.check(problem, found, search)
        if found.audit.bounded and found.audit.passed:
            yield from bounded_parts.check(problem, found, search, bounded=True)
        yield from reach.check(problem, found)
        return
    if guarantee:
        yield Check(missed_regions.NAME, True, guarantee)
    elif isinstance(found, Answer):
        yield from missed_regions.check_answer(problem, found, search)
    else:
        yield from missed_regions.check(problem, found, search)
    if isinstance(found, WeightedSample):
        if not guarantee:
            yield from effective_points.check(problem, found)
            yield from agreement.check(problem, found, search.regions)
            # A method that borrowed the search has restarted for itself.
            if search.hints is None:
                yield from bounded_parts.check(problem, found, search, enumerated=enumerated)
        yield from reach.check(problem, found)
        yield from finite_values.check(problem, found)
        yield from tails.check(problem, found)
