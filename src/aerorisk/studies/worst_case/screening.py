"""First-order estimate of the probability at other parameter values, from a few model calls."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtri

from ...core.numerics import Array, log_sum_exp, resample
from .cases import CaseKey, CaseRun, CaseRunner

# The smallest and the largest number of screening points.
MIN_SCREENING_POINTS = 3
MAX_SCREENING_POINTS = 24
# The slope at a screening point is a difference over this share of its distance from the median.
RADIAL_STEP = 0.1
# If the score does not rise outwards at more than this share of the screening points, the event is
# not a tail and cannot be screened.
MAX_IRREGULAR_SHARE = 1 / 8
# An event with at least this probability has no outward direction. The standard deviation of the
# scores is then used as the slope.
COMMON_PROBABILITY = 0.1
# The reliability index to assume if the event did not occur. Any value gives the same ranking.
DEFAULT_RELIABILITY_INDEX = 3.0
# The log-probability keeps rising with this slope where the event is certain, so that such cases
# can still be ranked.
SLOPE_BEYOND_CERTAINTY = 0.01


@dataclass(frozen=True)
class Screening:
    """Predicts how the probability changes between one run's parameter values and any others.

    Each screening point represents an equal share of the event, as a half-space that moves with
    the score at that point. This is exact to first order, and it also ranks distant cases. The
    prediction only proposes a case; a run of the method in that case decides.
    """

    cases: CaseRunner
    run: CaseRun
    samples: Array
    """The screening points, in standard normal space."""
    margins: Array
    """How far the score of each screening point exceeds the threshold in the run's case."""
    slopes: Array
    """The rise of the score at each screening point, per standard deviation."""
    reliability_index: float
    log_ratios: dict[CaseKey, float]
    """The predictions so far: the log of each case's probability over that of the run."""

    @classmethod
    def of(cls, cases: CaseRunner, run: CaseRun, count: int) -> Self | None:
        """Choose `count` screening points from a run's sample, and measure their slopes.

        Return None if screening does not apply: for a mean, a method that gives no sample, an
        output that changes in steps, or a thin event.
        """
        sample = run.answered.sample
        goal = run.answered.goal
        if not (sample and (goal.event or goal.exceedances) and math.isfinite(run.threshold)):
            return None
        probability = run.tail_probability
        failures = sample[(sample.scores > run.threshold) & (sample.weights > 0)]
        event_occurred = len(failures) > 0 and probability > 0
        if event_occurred:
            failures = failures[failures.batch.order()]
            samples = failures.batch.points[resample(failures.weights, count, cases.rng)]
            index = float(-ndtri(min(probability, 1 - 1e-9)))
        else:
            samples = sample.batch.points[sample.batch.order()[-count:]]
            index = DEFAULT_RELIABILITY_INDEX

        margins = cases.margins(run.point, samples, run, np.inf)
        with np.errstate(invalid="ignore"):
            if event_occurred and probability < COMMON_PROBABILITY:
                farther = cases.margins(run.point, (1 + RADIAL_STEP) * samples, run, np.inf)
                slopes = (farther - margins) / RADIAL_STEP / (index + 1 / index)
            else:
                scores = (sample.body or sample).scores
                finite = scores[np.isfinite(scores)]
                slopes = np.full(len(samples), finite.std() if len(finite) else 0.0)
            regular = np.isfinite(margins + slopes) & (slopes > 0)
        if 1 - regular.mean() > MAX_IRREGULAR_SHARE:
            return None
        log_ratios = {cases.key(run.point): 0.0}
        return cls(
            cases, run, samples[regular], margins[regular], slopes[regular], index, log_ratios
        )

    def gain(self, side: float, point: Array) -> float:
        """Return `side` times the log of the factor by which the probability rises at `point`."""
        key = self.cases.key(point)
        if key not in self.log_ratios:
            # A failed call scores infinity, because a case in which the model fails at such likely
            # samples must be run and not skipped.
            margins = self.cases.margins(point, self.samples, self.run, np.inf)
            shifts = np.clip((margins - self.margins) / self.slopes, -1e6, 1e6)
            shifted = _log_probability(shifts - self.reliability_index)
            log_mean = log_sum_exp(shifted) - math.log(len(shifts))
            log_ratio = float(log_mean - _log_probability(-self.reliability_index))
            # The parameters may also change how many outcomes a sample stands for.
            outcomes_ratio = self.cases.outcomes[key] / (self.run.answered.model.outcomes or 1e-300)
            self.log_ratios[key] = log_ratio + math.log(max(outcomes_ratio, 1e-300))
        return side * self.log_ratios[key]


def _log_probability(z: Array | float) -> Array:
    """Return the log of the standard normal CDF, modified to keep rising slowly for large `z`."""
    return log_ndtr(z) + SLOPE_BEYOND_CERTAINTY * np.maximum(z, 0)
