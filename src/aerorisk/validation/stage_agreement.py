"""Did the method see more on its way to the event than its final sample holds?"""

import math
from collections.abc import Iterator

import numpy as np

from ..core.check import Check
from ..core.problem import Problem
from ..core.sample import WeightedSample
from ..search.exploration import SHORT_OF
from ..search.region_mass import integral
from ..search.regions import FailureRegion

# In half-widths of the earlier sample: 3.5σ, or one false alarm in about 4,000 runs.
DISAGREEMENT = 1.8
# A stage whose particles share one ancestor shows no error, but is seldom this many times too high.
MOST_FACTOR = 15
# It may also put the probability of many like modes into the one that it kept.
LOST_FACTOR = 200
# A few dozen points that all lie in the event show no error either.
LEAST_ERROR = 0.1


def check(
    problem: Problem, sample: WeightedSample, regions: list[FailureRegion]
) -> Iterator[Check]:
    """Importance sampling errs by finding too little, so only a fall is suspect."""
    if (body := sample.body) is None or not (integrands := problem.goal.integrands(sample)):
        return
    earlier, final = (integral(each, integrands[0]) for each in (body, sample))
    if not (earlier.value and final.value):
        return
    error = min(DISAGREEMENT * earlier.relative_half_width + LEAST_ERROR, math.log(MOST_FACTOR))
    passed = earlier.value * math.exp(-error) <= final.high
    ratio, allows = earlier.value / final.value, "allows" if passed else "cannot explain"
    found = f"{ratio:.3g} times as much as its final sample, which its own error {allows}"
    found = found if ratio > 1 else "no more than its final sample"
    # What the search added would hide the loss of a part that the first stage did find.
    seen = body.batch.points[integrands[0].values(body.batch) > 0]
    added = [each for each in regions if not each.contains(seen, SHORT_OF).any()]
    outside = ~np.any([each.contains(sample.batch.points, SHORT_OF) for each in added], axis=0)
    if added and integral(sample, integrands[0], outside).value < earlier.value / LOST_FACTOR:
        passed, found = False, "a part of the event that its final sample lacks"
    finding = f"The method's first, rougher stage found {found}."
    remedy = (
        'Part of the event may have been missed. Raise the budget, or try method = "splitting".'
    )
    yield Check("agreement-of-stages", passed, finding, "stages-disagree", remedy)
