"""Does the sample reach far enough to bound each quantile on both sides?"""

import math
from collections.abc import Iterator

from ..core.check import Check
from ..core.digits import short
from ..core.problem import Problem
from ..core.sample import WeightedSample
from ..reading.remarks import RAISE_BUDGET


def check(problem: Problem, sample: WeightedSample) -> Iterator[Check]:
    if not (exceedances := problem.goal.exceedances):
        return
    levels = zip(exceedances, problem.goal.estimates(sample), strict=True)
    beyond = [short(p) for p, each in levels if not math.isfinite(each.high - each.low)]
    finding = (
        f"The sample does not reach far enough for the exceedance {', '.join(beyond)}."
        if beyond
        else f"The sample bounds every level on both sides, down to {short(min(exceedances))}."
    )
    if beyond and (sample.scores == math.inf).any():
        finding += " Some calls failed or gave infinity, so the level may be infinite."
    yield Check("quantile-reach", not beyond, finding, "level-out-of-reach", RAISE_BUDGET)
