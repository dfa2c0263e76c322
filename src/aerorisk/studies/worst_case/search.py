"""The search for the parameter values that give the highest answer, or the lowest.

A prediction that costs a few calls ranks the cases. A survey maximises it over the whole box, for
each failure mode alone and for their sum. The method is run at the best peaks, and each run's own
failure points correct the position of its peak until they predict no further gain. Where there is
no such prediction, `screening` scans the ranges, or else `small_runs` ranks the cases.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.numerics import Array
from ...distributions.faults import Faults
from ...distributions.states import discrete_states
from ...questions.expectation import Mean
from ...search.descents import calls_per_descent
from .cases import CaseRun, CaseRunner, OutOfCallsError
from .corrections import FAILURE_POINT_RANGE, TRUSTED_GAIN, Corrections, Peak, failure_point_count
from .history import NEGLIGIBLE_GAIN, History
from .mode_rays import ModeRay
from .modes import Modes
from .optimiser import Optimum, with_coordinate
from .outweighed_modes import run_outweighed_modes
from .rays import is_rare_tail, rays_through_failures
from .screened_runs import screen
from .screening import Resolution, screened_axes
from .small_runs import SmallRuns
from .survey import Survey

# The next two constants are differences in the logarithm of a probability.
# Peaks that are predicted within this distance of the best run are run, up to the number of peaks.
PREDICTION_ERROR = math.log(10)
# A prediction that exceeds every run by this much is refuted. Its peaks may hide the real ones.
REFUTING_ERROR = math.log(1000)
MAX_PEAKS = 4
# The shares of the remaining calls for a survey by prediction, and for small runs.
SURVEY_SHARE = 0.6
SMALL_RUNS_SHARE = 0.9
# Up to this many failure points that no plane explains are followed, with this share of the calls.
MAX_STRAYS = 5
STRAY_SHARE = 0.03
# A survey follows at most this many failure points.
SURVEY_FAILURE_POINTS = 12
# This share of the final run's budget is kept back for it, whatever the search needs.
RESERVED_SHARE = 0.25
# If other searches follow, the final run takes at most this share of the remaining calls.
MAX_FINAL_SHARE = 0.7


@dataclass
class Search:
    """One search for the case with the highest or the lowest answer."""

    cases: CaseRunner
    start: CaseRun
    side: int
    """1 to find the highest answer, and -1 to find the lowest."""
    axes: Sequence[int]
    """The coordinates that the search may change."""
    final_calls: int
    """The budget of the final run."""
    is_thorough: bool = True
    """Whether to scan densely and look for other failure modes, as a pass requires."""
    converged: bool = True
    survey: Survey | None = None
    """The survey whose resolution holds for the result."""
    screening: Resolution | None = None
    """The resolution of the screening, if the ranges were screened."""
    skipped_gain: float = 0.0
    """A predicted gain over the final run that no run checked. It widens the interval."""
    superseded: list[CaseRun] = field(default_factory=list)
    """The runs that led to a peak at which a final run was then made."""

    def __post_init__(self) -> None:
        self.history = History(self.cases, self.start, self.side)
        self._outweighed: list[CaseRun] = []
        # The predicted peaks whose runs were too small to see the event.
        self._unseen_peaks: list[Optimum] = []

    def run(self) -> CaseRun:
        """Search, and return the final run."""
        cases = self.cases
        for_later = cases.reserved
        cases.reserved += self._least_final_calls
        try:
            peaks = self._find_peaks()
        except OutOfCallsError:
            self.converged = False
            peaks = [Peak(self.history.best.point, self.history.best)]
            if self.survey and self.survey.peaks and self.history.best is self.start:
                peaks = [Peak(self.survey.peaks[0].point, self.start, math.inf)]
        cases.reserved = for_later
        final = self._final_run(peaks)
        if final.result.estimate and (unseen := self._highest_unseen_peak(final)):
            # No pilot run has confirmed the height of that peak or corrected its position.
            gain = min(unseen.value, 0) - math.log(final.estimate.high)
            self.skipped_gain = max(self.skipped_gain, gain)
        return final

    @property
    def intervals(self) -> int:
        """The number of steps along each range that the scans can vouch for."""
        intervals = self.survey.intervals if self.survey else 2
        if not (self.screening and self.screening.is_useful):
            return intervals
        is_by_runs = self.survey and self.survey.rays is None
        return max(self.screening.intervals, intervals if is_by_runs else 2)

    @property
    def _least_final_calls(self) -> int:
        return max(int(RESERVED_SHARE * self.final_calls), self.cases.min_calls)

    def _find_peaks(self) -> list[Peak]:
        if self.is_thorough and self.start.answered.goal.exceedances:
            # A quantile is ranked at its own value, which should first be near the worst.
            self._run_peaks(self._survey_by_prediction(is_thorough=False)[:1], may_be_final=False)
        # A prediction stays in the states of the failure points that it began with, and cannot show
        # that a fault is dangerous in another part of a range.
        needs_runs = self.is_thorough and self._has_ranges and _has_states(self.start)
        if needs_runs and len(axes := self._screened_axes()) == len(self.axes):
            return self._screen(axes)
        optima = self._survey_by_prediction(self.is_thorough and not needs_runs)
        needs_runs |= self.is_thorough and bool(optima) and self._is_blind(optima[0].point)
        may_be_final = not needs_runs
        if self.is_thorough and self._has_ranges and self.survey and self.survey.modes:
            self._outweighed = run_outweighed_modes(self.history, self.survey.modes, optima[0])
        if self._outweighed:
            may_be_final &= self._log_probability_reached() < optima[0].value - math.log(2)
        runs = [*self._run_peaks(optima, may_be_final), *self._outweighed]
        peaks = self._correct_rivals(runs) if runs else []
        # No prediction follows the inputs at which the model fails, where those count as the event.
        misses_failures = self.is_thorough and self._has_ranges and self.cases.failures_count()
        if peaks and not (needs_runs or misses_failures or self._is_refuted(optima[0])):
            return peaks
        if axes := self._screened_axes():
            return self._screen(axes)
        has_step = bool(self.survey and self.survey.modes and self.survey.modes.has_step)
        calls = SMALL_RUNS_SHARE * self.cases.remaining
        small_runs = SmallRuns(self.history, self.axes, self.is_thorough, calls)
        self.survey = small_runs.survey
        self.converged &= small_runs.rank()
        # Only the runs can measure a mode that is a step, so none of them may have missed a mode.
        self.converged &= not (has_step and any(run.may_lack_a_mode for run in self.history.runs))
        best = self.history.best
        return (needs_runs and self._correct_rivals([best])) or [Peak(best.point, best)]

    def _screened_axes(self) -> list[int]:
        if not self.is_thorough or self.history.tail_side < 0:
            return []
        return screened_axes(self.cases, self.history.best, self.axes)

    def _screen(self, axes: list[int]) -> list[Peak]:
        outcome = screen(self.history, axes, self.axes)
        self.screening, self.survey = outcome.resolution, outcome.survey
        self.converged &= outcome.converged
        self._unseen_peaks += outcome.least_peaks
        return [Peak(run.point, run) for run in outcome.runs]

    def _is_blind(self, point: Array) -> bool:
        """Return whether there is a sign of a failure mode that the prediction does not follow.

        One sign is a step in the score, and another a failure point that no plane explains. The
        last is a parameter with no effect on the prediction, which may act only with a fault.
        """
        assert self.survey and self.survey.rays
        if self.survey.modes:
            return self.survey.modes.has_step or self._strays_matter(self.survey.modes, point)
        prediction = self.survey.rays.log_total
        return _has_states(self.start) and any(
            prediction(with_coordinate(point, axis, -1))
            == prediction(with_coordinate(point, axis, 1))
            for axis in self.axes
        )

    def _strays_matter(self, modes: Modes, peak: Array) -> bool:
        """Return whether a stray point leads to a mode that is far likelier than predicted."""
        if not self._has_ranges:
            return False
        prediction = modes.rays(modes.known).log_total
        faults = Faults.of(modes.reference.answered.model.inputs)
        affordable = STRAY_SHARE * self.cases.remaining / calls_per_descent(len(faults.usual))
        strays = sorted(modes.strays, key=lambda stray: -stray.surprise)
        for _, point, sample in strays[: int(min(affordable, MAX_STRAYS))]:
            ray = ModeRay.descended(self.cases, modes.reference, faults, point, sample)
            least = max(prediction(point) + PREDICTION_ERROR, prediction(peak) - REFUTING_ERROR)
            if ray.least_log_probability(point) > least:
                return True
        return False

    @property
    def _has_ranges(self) -> bool:
        return any(axis < len(self.cases.scenario.epistemic.ranges) for axis in self.axes)

    def _correct_rivals(self, runs: list[CaseRun]) -> list[Peak]:
        assert self.survey
        corrections = Corrections(self.history, self.survey, self.axes, self.is_thorough)
        peaks = corrections.of_rivals(runs)
        self.converged &= corrections.converged
        return peaks

    def _survey_by_prediction(self, is_thorough: bool) -> list[Optimum]:
        """Return the predicted peaks, the highest first, or none if nothing predicts them."""
        cases, run = self.cases, self.history.best
        calls = SURVEY_SHARE * cases.remaining
        count = min(failure_point_count(cases, len(self.axes)), SURVEY_FAILURE_POINTS)
        rays = rays_through_failures(cases, run, count)
        self.survey = survey = Survey(cases, run.point, self.axes, calls, is_thorough)
        is_regular = rays or not is_rare_tail(run)
        modes = None
        if is_regular and (is_thorough or not rays) and self._may_have_modes(run):
            modes = survey.discover_modes(Modes(cases, run, 0))
        if modes:
            optima = survey.of_modes(modes)
        else:
            optima = survey.of_rays(rays, self.history.tail_side) if rays else []
        return optima[: MAX_PEAKS if is_thorough else 1]

    def _log_probability_reached(self) -> float:
        """Return what the best run gives for the log-probability that the survey predicts."""
        assert self.survey and self.survey.rays
        probability = self.history.best.probability_above(self.survey.rays.reference.threshold)
        return math.log(probability) if probability > 0 else -math.inf

    def _is_refuted(self, highest: Optimum) -> bool:
        """Return whether runs that saw the event fall far short of the highest predicted peak."""
        if not (self.is_thorough and self.history.tail_side > 0):
            return False
        return -math.inf < self._log_probability_reached() < min(highest.value, 0) - REFUTING_ERROR

    def _may_have_modes(self, run: CaseRun) -> bool:
        """Return whether the answer grows with the tail of a score that may have gradients."""
        goal = run.answered.goal
        has_tail = goal.event or goal.exceedances or (isinstance(goal, Mean) and not goal.region)
        if not (has_tail and run.answered.sample and math.isfinite(run.threshold)):
            return False
        return (
            self.history.tail_side > 0
            and not _has_states(run)
            and self.cases.samples_carry_over(run)
        )

    def _run_peaks(self, optima: list[Optimum], may_be_final: bool) -> list[CaseRun]:
        """Run the method at each peak that may be the highest, in view of the runs before it."""
        runs: list[CaseRun] = []
        for optimum in optima:
            if runs:
                reached = (
                    self._log_probability_reached() if self.history.tail_side > 0 else math.inf
                )
                if optimum.value < min(reached, optima[0].value) - PREDICTION_ERROR:
                    break
            is_alone = all(other.value < optimum.value - PREDICTION_ERROR for other in optima[1:])
            runs.append(self._run_peak(optimum.point, may_be_final and is_alone and not runs))
            if self.is_thorough and runs[-1].answered.missed_the_event:
                self._unseen_peaks.append(optimum)
        return runs

    def _run_peak(self, point: Array, may_be_final: bool) -> CaseRun:
        """Make a pilot run at a peak, or at once a final run if the peak is at a corner."""
        cases = self.cases
        is_corner = np.isin(point[list(self.axes)], [-1, 0, 1]).all()
        if may_be_final and is_corner and is_rare_tail(self.history.best):
            reserve = self._least_final_calls
            for_correction = 2 * FAILURE_POINT_RANGE[0] * (len(self.axes) + 2)
            calls = min(self.final_calls, cases.remaining + reserve - for_correction)
            if calls >= cases.min_calls:
                cases.reserved -= reserve
                return self.history.run(point, calls, final=True)
        return self.history.run(point, cases.pilot_calls)

    def _final_run(self, peaks: list[Peak]) -> CaseRun:
        """Make a final run at the highest peak, and at a second one that is as high."""
        cases = self.cases
        self.converged &= self.survey is not None and self.survey.converged

        def height(peak: Peak) -> float:
            return self.history.objective(peak.run) + (
                peak.gain if peak.run.answered.goal.event else 0
            )

        first, *others = sorted(peaks, key=height, reverse=True)
        if (unseen := self._highest_unseen_peak(first.run)) and first.run.result.estimate:
            first = replace(first, rival=unseen.point)
        calls = min(self.final_calls, cases.remaining)
        if cases.reserved:
            calls = min(calls, max(int(MAX_FINAL_SHARE * cases.remaining), cases.min_calls))
        is_done = first.run.final and first.gain < NEGLIGIBLE_GAIN and calls <= 2 * first.run.budget
        if is_done or calls < cases.min_calls:
            self.skipped_gain = min(first.gain, TRUSTED_GAIN)
            if first.rival is None or calls < cases.min_calls:
                return first.run
            return max(
                first.run, cases.run(first.rival, calls, final=True), key=self.history.objective
            )
        ties = [peak for peak in others[:1] if height(peak) + peak.run.noise > height(first)]
        tied = [first, *ties] if calls >= 2 * cases.pilot_calls else [first]
        points = [peak.point for peak in tied]
        # A correction that led away from the best pilot run may have gone the wrong way.
        best = self.history.best
        is_higher = (
            self.history.objective(best) > self.history.objective(first.run) + NEGLIGIBLE_GAIN
        )
        has_left_best = self.is_thorough and (best is first.run or is_higher)
        for rival in (best.point if has_left_best else None, first.rival):
            is_new = rival is not None and cases.key(rival) not in map(cases.key, points)
            if rival is not None and is_new and calls >= (len(points) + 1) * cases.pilot_calls:
                points.append(rival)
        if self.converged and self.survey and (self.survey.rays or self.screening):
            rivals = [peak.run for peak in others[len(tied) - 1 :]]
            # Nothing else bounds the modes that were run for being outweighed, and not followed.
            rivals += [run for run in self._outweighed if not self.history.is_close_to_best(run)]
            self.superseded = [
                run for run in self.history.runs if not any(run is each for each in rivals)
            ]
        if self.is_thorough and len(points) > 1:
            # The verdict rests on these runs, so later searches keep only their reserve.
            calls = min(self.final_calls, cases.remaining)
        runs = [cases.run(point, calls // len(points), final=True) for point in points]
        return max(runs, key=self.history.objective)

    def _highest_unseen_peak(self, run: CaseRun) -> Optimum | None:
        """Return the highest of the unseen peaks that are predicted above a run."""
        if not (run.answered.goal.event and self.side > 0):
            return None
        reached = math.log(max(run.estimate.high, 1e-300)) if run.result.estimate else -math.inf
        higher = [peak for peak in self._unseen_peaks if min(peak.value, 0) > reached]
        return max(higher, key=lambda peak: peak.value, default=None)


def _has_states(run: CaseRun) -> bool:
    """Return whether some input is discrete or has no order, so that the score has no gradient."""
    inputs = run.answered.model.inputs
    return bool(inputs.unordered.any() or discrete_states(inputs))
