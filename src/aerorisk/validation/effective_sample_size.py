"""Do enough points, and enough independent groups of them, carry the answer to show its error?"""

from collections.abc import Iterator

import numpy as np

from ..core.check import Check
from ..core.numerics import effective_size
from ..core.problem import AMPLE_EFFECTIVE, FEWEST_EFFECTIVE, Problem
from ..core.sample import WeightedSample
from ..reading.remarks import RAISE_BUDGET

# Student's interval over fewer groups than this is at the mercy of their skew.
FEWEST_GROUPS = 6
# A method that makes only a few groups on purpose passes if they are about even.
EVEN_SHARE = 0.75
# Between the two counts of effective points, this share of the sample is asked for.
LEAST_EFFICIENCY = 0.05


def check(problem: Problem, sample: WeightedSample) -> Iterator[Check]:
    terms = problem.goal.contributions(sample)
    if not terms.any() or (sample.known_law and problem.goal.terms(sample.batch) is None):
        return
    points, groups = effective_size(terms), effective_size(np.bincount(sample.groups, terms))
    enough = np.clip(LEAST_EFFICIENCY * len(sample), FEWEST_EFFECTIVE, AMPLE_EFFECTIVE)
    needed = min(FEWEST_GROUPS, EVEN_SHARE * sample.group_count)
    finding = (
        f"The answer's effective sample size is {points:,.0f}, where {enough:.0f} are needed to "
        f"measure its error. It comes from {groups:,.0f} effectively independent groups, where "
        f"{needed:.0f} are needed."
    )
    code = "degenerate-weights" if points < enough else "few-families"
    yield Check(
        "effective-points", points >= enough and groups >= needed, finding, code, RAISE_BUDGET
    )
