"""The check that an answer rests on enough points and independent groups to measure its error.

`effective-points` fails if the effective sample size is below 30, or below both 100 and a twentieth
of the sample (`degenerate-weights`). For a probability or a quantile from a method that searched
for the regions itself, 12 is enough, and 6 if it has also measured what its sample could not reach.
The check also fails if fewer than 6 independent groups carry the answer (`few-families`).
"""

import math
from collections.abc import Iterator

import numpy as np

from ..core.check import Check
from ..core.numerics import Array, effective_size
from ..core.problem import AMPLE_EFFECTIVE_SIZE, MIN_EFFECTIVE_SIZE, Problem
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
# A method that has searched for the failure regions itself does not owe uneven weights to having
# lost one. The interval's allowance for heavy weights then holds down to this effective size.
MIN_SIZE_AFTER_SEARCH = 12


def check(problem: Problem, sample: WeightedSample, has_searched: bool = False) -> Iterator[Check]:
    """Compare the effective numbers of points and of groups with the numbers that are needed.

    The check does not apply if no point contributes, or if the interval comes from a known
    sampling distribution, which is never the case for a mean.
    """
    contributions = problem.goal.contributions(sample)
    if not contributions.any():
        return
    if sample.known_law and problem.goal.terms(sample.batch) is None:
        return
    if has_searched and problem.goal.terms(sample.batch) is None:
        needed = MIN_SIZE_AFTER_SEARCH if sample.unreached is None else MIN_GROUPS
        yield _compare(contributions, sample.groups, sample.group_count, needed)
    else:
        yield check_effective_size(contributions, sample.groups, sample.group_count)


def check_effective_size(terms: Array, groups: Array, group_count: int) -> Check:
    """Check that enough points, and enough independent groups of them, make up a sum of terms."""
    needed = np.clip(MIN_EFFICIENCY * len(terms), MIN_EFFECTIVE_SIZE, AMPLE_EFFECTIVE_SIZE)
    return _compare(terms, groups, group_count, float(needed))


def _compare(terms: Array, groups: Array, group_count: int, needed_points: float) -> Check:
    points = effective_size(terms)
    effective_groups = effective_size(np.bincount(groups, terms))
    needed_groups = min(MIN_GROUPS, EVEN_GROUPS_SHARE * group_count)
    passed = points >= needed_points and effective_groups >= needed_groups

    # Rounding down keeps a count that is just too small from reading as large enough.
    finding = (
        "The effective sample size, which is the equivalent number of equally weighted samples, "
        f"is {math.floor(points + 1e-6):,}; at least {math.ceil(needed_points)} are needed to "
        "measure the answer's error. The samples are made in independent batches, and the "
        "effective number of batches that carry the answer is "
        f"{math.floor(10 * effective_groups + 1e-6) / 10:,g}; at least {needed_groups:g} are "
        "needed."
    )
    if not passed:
        finding += " With so few, the confidence interval may be too narrow."
    code = "degenerate-weights" if points < needed_points else "few-families"
    return Check(NAME, passed, finding, code, RAISE_BUDGET)
