"""Moving a predicted peak to the true one, by following the failure points of a run there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.numerics import Array
from .cases import CaseRun, CaseRunner
from .history import NEGLIGIBLE_GAIN, History
from .optimiser import adjust, coordinate_search, with_coordinate
from .rays import Rays, rays_through_failures
from .small_runs import RUNS_PER_AXIS
from .survey import PREDICTION_TOLERANCE, Survey

# A smaller predicted gain in the logarithm of a probability is taken without another pilot run.
TRUSTED_GAIN = 0.05
# The position of a peak is corrected by at most this many runs.
MAX_CORRECTIONS = 6
# A correction begins with steps of this share of a scan's. Where an input moves a peak, each
# failure point sees a narrower peak than the probability has.
CORRECTION_SPACING = 0.25

# The other end of a range is run too if its prediction is within this many standard errors.
RIVAL_SIGMAS = 2.5

# One correction takes this share of the remaining calls.
CORRECTION_SHARE = 0.25
# The numbers of failure points for a correction, and the largest for a peak inside a range.
FAILURE_POINT_RANGE = (2, 96)
MAX_INTERIOR_FAILURE_POINTS = 300


@dataclass(frozen=True)
class Peak:
    """A local optimum, the last run near it, and the gain that is predicted over that run."""

    point: Array
    run: CaseRun
    gain: float = 0.0
    rival: Array | None = None
    """A case at the other end of one range, which the prediction could not tell from this one, or
    a higher predicted peak whose run did not see the event."""


def failure_point_count(cases: CaseRunner, axis_count: int, interior_axes: int = 0) -> int:
    """Return how many failure points a correction can afford."""
    case_count = 2 + 2 * axis_count + RUNS_PER_AXIS * min(interior_axes, 2)
    affordable = CORRECTION_SHARE * cases.remaining / (2 * case_count)
    least, most = FAILURE_POINT_RANGE
    return int(np.clip(affordable, least, MAX_INTERIOR_FAILURE_POINTS if interior_axes else most))


@dataclass
class Corrections:
    """The corrections of one survey's peaks. Their runs join the search's history."""

    history: History
    survey: Survey
    axes: Sequence[int]
    is_thorough: bool
    converged: bool = True

    def __post_init__(self) -> None:
        self.cases = self.history.cases

    def of_rivals(self, runs: list[CaseRun]) -> list[Peak]:
        """Correct each of the runs that may be the best. Return no peak if a correction fails."""
        rivals = list(filter(self.history.is_close_to_best, runs))
        peaks = [self._correct(run) for run in rivals or [self.history.best]]
        return [peak for peak in peaks if peak] if all(peaks) else []

    def _correct(self, run: CaseRun) -> Peak | None:
        """Follow the runs' own failure points to a peak. Return None if they cannot predict it."""
        if run.answered.missed_the_event and not any(
            each.result.estimate for each in self.history.runs
        ):
            return Peak(run.point, run)
        for _ in range(MAX_CORRECTIONS):
            interior_axes = int(np.sum(np.abs(run.point[list(self.axes)]) < 1))
            count = failure_point_count(self.cases, len(self.axes), interior_axes)
            rays = rays_through_failures(self.cases, run, count)
            if rays is None:
                return Peak(run.point, run) if self._was_predicted(run) else None
            peak = self._predicted_peak(run, rays)
            # A step to a corner is complete, but one inside a range may fall short of the peak.
            is_inside = np.any((peak.point != run.point) & (np.abs(peak.point) < 1))
            if peak.gain < (NEGLIGIBLE_GAIN if run.final or is_inside else TRUSTED_GAIN):
                return peak
            new = self.history.run(peak.point, self.cases.pilot_calls)
            if self.history.objective(new) < self.history.objective(run) - new.noise - run.noise:
                # The step was too long, so the peak lies before its end.
                halfway = self.history.run((run.point + new.point) / 2, self.cases.pilot_calls)
                best = max(run, halfway, key=self.history.objective)
                return Peak(best.point, best) if peak.gain < math.log(2) else None
            run = new
        self.converged = False
        return Peak(run.point, run)

    def _was_predicted(self, run: CaseRun) -> bool:
        """Return whether the survey's tangent planes gave a run's probability closely."""
        rays = self.survey.rays
        if not (rays and rays.origins is None and run.answered.goal.event):
            return False
        predicted = min(rays.log_total(run.point), 0)
        return abs(predicted - run.rank) < NEGLIGIBLE_GAIN + min(2 * run.noise, TRUSTED_GAIN)

    def _predicted_peak(self, run: CaseRun, rays: Rays) -> Peak:

        def prediction(point: Array) -> float:
            gain, error = rays.log_ratio(point)
            return self.history.tail_side * gain - error

        point, ends = run.point, {}
        if self.is_thorough and self.survey.rays and len(self.survey.rays.indices) > 1:
            # Several modes can make both ends of a range peaks, and planes may rank them wrongly.
            ends = {axis: (-1.0, 1.0) for axis in self.survey.range_axes if abs(point[axis]) == 1}
            point = coordinate_search(prediction, point, ends, None, NEGLIGIBLE_GAIN).point
        rivals = [with_coordinate(point, axis, -point[axis]) for axis in ends]
        bounds = [
            np.dot(rays.log_ratio(each), (self.history.tail_side, RIVAL_SIGMAS)) for each in rivals
        ]
        has_rival = max(bounds, default=-math.inf) > prediction(point) + NEGLIGIBLE_GAIN
        # The axes of a fit are coupled, so they take more than one pass.
        for _ in range(1 + len(self.axes) - len(self.survey.range_axes)):
            before = prediction(point)
            spacings = self.survey.spacings(point, self.axes)
            spacings = {axis: CORRECTION_SPACING * each for axis, each in spacings.items()}
            point = adjust(prediction, point, spacings, PREDICTION_TOLERANCE)
            if prediction(point) < before + NEGLIGIBLE_GAIN:
                break
        rival = None
        if has_rival:
            axis = list(ends)[np.argmax(bounds)]
            rival = with_coordinate(point, axis, -point[axis])
        return Peak(point, run, self.history.tail_side * rays.log_ratio(point)[0], rival)
