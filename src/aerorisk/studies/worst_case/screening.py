"""What a few of a run's own points say of the answer in other cases."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtri

from ...core.numerics import Array, log_sum, resample
from .cases import Cases, Key, Run, level

# A point's slope is taken over this share of its distance from the median.
STEP = 0.1
# With more points than this share at which the event does not go on outwards, it is no tail.
IRREGULAR = 1 / 8
# A likelier event has no outward direction, and the spread of the scores stands for the slope.
COMMON = 0.1
# Where the event was not reached, any reliability index ranks the cases alike.
UNSEEN_INDEX = 3.0
PAST_CERTAIN = 0.01


@dataclass(frozen=True)
class Outlook:
    """Each point stands for an equal part of the event, a half-space that moves with its score.

    That is exact to first order, and ranks cases far away. It proposes a case and never decides.
    """

    cases: Cases
    run: Run
    points: Array
    margins: Array
    slopes: Array
    """Of the score, for each standard deviation."""
    index: float
    gains: dict[Key, float]

    @classmethod
    def of(cls, cases: Cases, run: Run, count: int) -> Self | None:
        """None for a mean, a method with no sample, an output with steps, or a thin event."""
        sample, goal = run.answered.sample, run.answered.goal
        if not (sample and (goal.event or goal.exceedances) and math.isfinite(level(run))):
            return None
        chance = run.result.estimate if goal.event else min(goal.exceedances)
        inside = sample[(sample.scores > level(run)) & (sample.weights > 0)]
        if seen := len(inside) > 0 and chance > 0:
            inside = inside[inside.batch.order()]
            points = inside.batch.points[resample(inside.weights, count, cases.rng)]
        else:
            points = sample.batch.points[sample.batch.order()[-count:]]
        index = float(-ndtri(min(chance, 1 - 1e-9))) if seen else UNSEEN_INDEX
        margins = cases.margins(run.point, points, run, np.inf)
        with np.errstate(invalid="ignore"):
            if seen and chance < COMMON:
                farther = cases.margins(run.point, (1 + STEP) * points, run, np.inf)
                slopes = (farther - margins) / STEP / (index + 1 / index)
            else:
                scores = (sample.body or sample).scores
                finite = scores[np.isfinite(scores)]
                slopes = np.full(len(points), finite.std() if len(finite) else 0.0)
            regular = np.isfinite(margins + slopes) & (slopes > 0)
        if 1 - regular.mean() > IRREGULAR:
            return None
        own = {cases.key(run.point): 0.0}
        return cls(cases, run, points[regular], margins[regular], slopes[regular], index, own)

    def gain(self, side: float, point: Array) -> float:
        """`side` times the log of the factor by which the event or tail is likelier in a case."""
        if (key := self.cases.key(point)) not in self.gains:
            # A model that fails at such likely points must be run there, and not passed over.
            margins = self.cases.margins(point, self.points, self.run, np.inf)
            shifts = np.clip((margins - self.margins) / self.slopes, -1e6, 1e6)
            moved = log_sum(_log_chance(shifts - self.index)) - math.log(len(shifts))
            self.gains[key] = float(moved - _log_chance(-self.index))
        return side * self.gains[key]


def _log_chance(depth: Array | float) -> Array:
    """It goes on rising slowly where the event is certain, so that such cases are still ranked."""
    return log_ndtr(depth) + PAST_CERTAIN * np.maximum(depth, 0)
