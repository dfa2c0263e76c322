"""The check that the sample reaches far enough to bound each quantile on both sides.

`quantile-reach` fails if a level of a quantile or a zone has no bound on one side
(`level-out-of-reach`). A plateau bounds it only if enough points tie there to rule out more beyond
it.
"""

import math
from collections.abc import Iterator

from ..core import confidence
from ..core.check import Check
from ..core.digits import short
from ..core.problem import Problem
from ..core.sample import WeightedSample
from ..reading.remarks import RAISE_BUDGET

NAME = "quantile-reach"


def check(problem: Problem, sample: WeightedSample) -> Iterator[Check]:
    """Check that every quantile has a finite interval, if the goal has any quantiles."""
    exceedances = problem.goal.exceedances
    if not exceedances:
        return
    with confidence.computing_at(confidence.requested()):
        estimates = problem.goal.estimates(sample)
    unbounded = [
        short(exceedance)
        for exceedance, estimate in zip(exceedances, estimates, strict=True)
        if not math.isfinite(estimate.high - estimate.low)
    ]
    if unbounded:
        finding = (
            "The sample does not reach far enough into the tail to give both a lower and an upper "
            f"bound for the level at an exceedance probability of {' or '.join(unbounded)}."
        )
        if (sample.scores == math.inf).any():
            finding += " Some calls failed or returned infinity, so the level may be infinite."
    else:
        finding = (
            "The sample reaches far enough into the tail to give a lower and an upper bound for "
            f"every level, down to an exceedance probability of {short(min(exceedances))}."
        )
    remedy = "Make more runs." if problem.model._is_table else RAISE_BUDGET
    yield Check(NAME, not unbounded, finding, "level-out-of-reach", remedy)
