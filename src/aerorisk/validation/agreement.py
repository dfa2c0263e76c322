"""Did the method see more on its way to the event than its final sample holds?"""

import math
from collections.abc import Iterator

import numpy as np

from ..core.problem import Problem, Region
from ..core.sample import WeightedSample
from .check import Check
from .far_draws import SHORT_OF
from .weighing import integral

# In half-widths of the earlier sample: 3.5σ, or one false alarm in about 4,000 runs.
DISAGREEMENT = 1.8
# A stage whose particles share one ancestor shows no error, but is seldom this many times too high.
MOST_FACTOR = 15
# A few dozen points that all lie in the event show no error either.
LEAST_ERROR = 0.1


def check(problem: Problem, sample: WeightedSample, regions: list[Region]) -> Iterator[Check]:
    """Importance sampling errs by finding too little, so only a fall is suspect.

    The search's `regions` that the first stage never came near are left out, since what they add
    would hide the loss of a part that it did find.
    """
    if (body := sample.body) is None or not (integrands := problem.goal.integrands(sample)):
        return
    seen = body.batch.points[integrands[0].values(body.batch) > 0]
    outside = np.ones(len(sample), bool)
    for region in regions:
        if not region.holds(seen, SHORT_OF).any():
            outside &= ~region.holds(sample.batch.points, SHORT_OF)
    earlier, final = integral(body, integrands[0]), integral(sample, integrands[0], outside)
    if not (earlier.value and integral(sample, integrands[0]).value):
        return
    error = min(DISAGREEMENT * earlier.relative_half_width + LEAST_ERROR, math.log(MOST_FACTOR))
    passed = earlier.value * math.exp(-error) <= final.high
    found = "no more than its final sample"
    if final.value < earlier.value / MOST_FACTOR**2:
        found = "a part of the event that its final sample lacks"
    elif (ratio := earlier.value / final.value) > 1:
        allows = "allows" if passed else "cannot explain"
        found = f"{ratio:.3g} times as much as its final sample, which its own error {allows}"
    finding = f"The method's first, rougher stage found {found}."
    remedy = (
        'Part of the event may have been missed. Raise the budget, or try method = "splitting".'
    )
    yield Check("agreement-of-stages", passed, finding, "stages-disagree", remedy)
