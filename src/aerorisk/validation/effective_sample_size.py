"""The check that an answer rests on enough points and independent groups to measure its error."""

from collections.abc import Iterator

import numpy as np

from ..core.check import Check
from ..core.numerics import effective_size
from ..core.problem import AMPLE_EFFECTIVE, FEWEST_EFFECTIVE, Problem
from ..core.sample import WeightedSample
from ..reading.remarks import RAISE_BUDGET

NAME = "effective-points"
# With fewer effective groups than this, skewed group totals make Student's interval unreliable.
MIN_GROUPS = 6
# A method that makes only a few groups by design passes if they contribute about equally, so that
# their effective number is at least this share of their actual number.
EVEN_GROUPS_SHARE = 0.75
# The effective sample size must be this share of the sample's size. The requirement is never below
# the minimum effective size, nor above the size that is considered ample.
MIN_EFFICIENCY = 0.05


def check(problem: Problem, sample: WeightedSample) -> Iterator[Check]:
    """Compare the effective numbers of points and of groups with the numbers that are needed.

    The check does not apply if no point contributes, or if the interval comes from a known
    sampling distribution, which is never the case for a mean.
    """
    contributions = problem.goal.contributions(sample)
    if not contributions.any():
        return
    if sample.known_law and problem.goal.terms(sample.batch) is None:
        return
    points = effective_size(contributions)
    groups = effective_size(np.bincount(sample.groups, contributions))
    needed_points = np.clip(MIN_EFFICIENCY * len(sample), FEWEST_EFFECTIVE, AMPLE_EFFECTIVE)
    needed_groups = min(MIN_GROUPS, EVEN_GROUPS_SHARE * sample.group_count)
    passed = points >= needed_points and groups >= needed_groups

    finding = (
        "The effective sample size, which is the equivalent number of equally weighted samples, "
        f"is {points:,.0f}; at least {needed_points:.0f} are needed to measure the answer's error. "
        f"The effective number of independent groups of samples is {groups:,.0f}; at least "
        f"{needed_groups:.0f} are needed."
    )
    if not passed:
        finding += " With so few, the confidence interval may be too narrow."
    code = "degenerate-weights" if points < needed_points else "few-families"
    yield Check(NAME, passed, finding, code, RAISE_BUDGET)
