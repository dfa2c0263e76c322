"""Did the method see more on its way to the event than its final sample holds?"""

import math
from collections.abc import Iterator

from ..core.problem import Problem
from ..core.sample import WeightedSample
from .check import Check
from .weighing import integral

# In half-widths of the earlier sample: 3.5σ, or one false alarm in about 4,000 runs.
DISAGREEMENT = 1.8
# A stage whose particles share one ancestor shows no error, but is seldom this many times too high.
MOST_FACTOR = 15
# A few dozen points that all lie in the event show no error either.
LEAST_ERROR = 0.1


def check(problem: Problem, sample: WeightedSample) -> Iterator[Check]:
    """Importance sampling errs by finding too little, so only a fall is suspect."""
    if sample.body is None or not (integrands := problem.goal.integrands(sample)):
        return
    earlier, final = (integral(each, integrands[0]) for each in (sample.body, sample))
    if not (earlier.value and final.value):
        return
    error = min(DISAGREEMENT * earlier.relative_half_width + LEAST_ERROR, math.log(MOST_FACTOR))
    passed = earlier.value * math.exp(-error) <= final.high
    ratio, allows = earlier.value / final.value, "allows" if passed else "cannot explain"
    found = f"{ratio:.3g} times as much as its final sample, which its own error {allows}"
    found = found if ratio > 1 else "no more than its final sample"
    finding = f"The method's first, rougher stage found {found}."
    remedy = (
        'Part of the event may have been missed. Raise the budget, or try method = "splitting".'
    )
    yield Check("agreement-of-stages", passed, finding, "stages-disagree", remedy)
