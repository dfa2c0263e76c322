"""The check that a pass rests on a search that could have found a reason to fail."""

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
