"""The check that a pass rests on a search that could have found a reason to fail.

The search is weak with few samples, or where the event lies in most directions. Its power is
measured as the share of half-spaces, in random directions, that contain a point known to be safe.
From 1,000 calls, a probability or a quantile passes `search-power` only if that power is at least
90% against a half-space as large as the gap to the limit, and calls are spent to reach it. Other
answers keep their verdict, and have the warning `weak-search` if a half-space as large as the
answer could be missed more than one time in ten.
"""

from collections.abc import Iterator

from ..core.check import Check
from ..core.digits import short
from ..core.sample import WeightedSample
from ..search.power import REQUIRED_POWER, gap_to_limit, measure_power
from ..search.region_search import RegionSearch

NAME = "search-power"
REMEDY = "Raise the budget, or ask about each group of failure modes in a separate question."


def check(sample: WeightedSample, search: RegionSearch) -> Iterator[Check]:
    """Measure the power against the smallest half-space that would turn a pass into a fail.

    The check does not apply if the answer would not pass, or if the budget is too small for it.
    """
    gap = gap_to_limit(search, sample)
    if gap is None:
        return
    power = measure_power(search, sample, gap)
    finding = (
        f"A further failure region with a probability of {short(gap.probability, 2)} would take "
        f"the answer over its limit. If it had a flat boundary in a random direction, the search "
        f"would have found it {int(100 * power)}% of the time; a pass needs {REQUIRED_POWER:.0%}."
    )
    yield Check(NAME, power >= REQUIRED_POWER, finding, "weak-search", REMEDY)
