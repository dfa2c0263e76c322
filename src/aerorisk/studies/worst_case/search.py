"""The search for the parameter values that give the highest answer, or the lowest.

1. Screening from the latest run proposes a case, and a run in that case decides.
2. An axis on which screening finds an interior peak, or proves wrong, is searched directly, with
   one pilot run for each value.
3. Exploration samples in scattered cases look for a failure mode that the runs so far do not have.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...core.numerics import Array
from ...questions import Expectation, Quantile
from .cases import CaseKey, CaseRun, CaseRunner, OutOfCallsError
from .exploration import MAX_SCATTERED_CASES, Exploration, scattered_points
from .local_search import SearchOptions, coordinate_search
from .screening import MAX_SCREENING_POINTS, MIN_SCREENING_POINTS, Screening

# One screening may take this share of the budget.
SCREENING_SHARE = 0.04
# One pass over the axes screens at most this many cases.
MAX_SCREENED_CASES = 64
# With fitted inputs, screening makes this many passes, with at most this many intervals per axis.
PASSES_WITH_FITS = 3
MAX_INTERVALS_WITH_FITS = 8
# Screening refines the peak of an axis at most this many times.
SCREENING_REFINEMENTS = 48
# Screening and a run in the proposed case alternate at most this many times.
MAX_SCREENING_STEPS = 5

# The next four constants are differences in the logarithm of a probability.
# A peak is smooth if its neighbours are at most this much lower, in screening and direct search.
SCREENING_SMOOTH_DROP = 0.2
DIRECT_SMOOTH_DROP = 1.0
# A smaller gain than this is not worth a run in another case.
NEGLIGIBLE_GAIN = 0.005
# A smaller gain than this from moving only fitted parameters is accepted without a pilot run.
TRUSTED_GAIN = 0.2

# A direct search takes this share of the remaining calls.
DIRECT_SHARE = 0.5
# Each of its runs aims at this relative half-width.
DIRECT_HALF_WIDTH = 0.03
# Each of its runs has at least this many calls, unless a pilot run has fewer.
MIN_DIRECT_CALLS = 500
# It divides an axis into at most this many intervals, and fewer if it was scanned before.
MAX_DIRECT_INTERVALS = 16
MAX_RESCAN_INTERVALS = 4
# Its budget allows for this many refinements of a peak.
DIRECT_REFINEMENTS = 4
# It makes at most this many passes over the axes.
MAX_DIRECT_PASSES = 4
# With more than one axis, it also starts from up to this many corners.
DIRECT_CORNERS = 8

# The search continues from at most this many of the cases in which exploration found new failures.
MAX_RESTARTS = 3
# If other searches follow, the final run takes at most this share of the remaining calls.
MAX_FINAL_SHARE = 0.6
# The log-probability by which a run is ranked if the event did not occur in it.
NO_EVENT_LOG_PROBABILITY = -1000.0


@dataclass
class Search:
    """One search for the case with the highest or the lowest answer."""

    cases: CaseRunner
    best: CaseRun
    """The run with the largest objective so far. The search starts from it."""
    side: int
    """1 to find the highest answer, and -1 to find the lowest."""
    axes: Sequence[int]
    """The coordinates that the search may change."""
    final_calls: int
    """The budget of the final run."""
    screenings: dict[CaseKey, Screening | None] = field(default_factory=dict)
    """The screening from the run in each case. All searches for one question share them."""
    converged: bool = True
    intervals: int = 0
    """The number of intervals into which each range was divided, or 0 before any scan."""
    _must_resolve_peaks: bool = field(default=False, init=False)
    """Whether a direct search must resolve peaks itself, because no valid screening has."""
    exploration: Exploration | None = None
    skipped_gains: dict[CaseKey, float] = field(default_factory=dict)
    """For the case of a final run, a predicted gain that was too small to justify another run."""
    _reserved_for_later: int = 0
    """The calls that are set aside for the searches after this one."""
    _adjusted_points: dict[CaseKey, Array] = field(default_factory=dict)
    """For a case that was run, a slightly better point at which to make the final run."""

    def __post_init__(self) -> None:
        self.start = self.best

    def run(self, explore: bool) -> CaseRun:
        """Search, with exploration if `explore` is set, and return the final run."""
        self._reserved_for_later = self.cases.reserved
        try:
            self._reserve_final_run()
            run, uncertain_axes = self._screen(self.best, skip_first_pilot=not self._has_fits)
            self._search_directly(run, uncertain_axes)
            if explore:
                self._explore()
        except OutOfCallsError:
            self.converged = False
        self.cases.reserved = self._reserved_for_later
        return self._final_run()

    def objective(self, run: CaseRun) -> float:
        """Return the value to maximise: `side` times the answer, or the log of a probability.

        A case that has no answer is ranked as the highest, and never as the lowest.
        """
        value = run.result.estimate
        if math.isnan(value):
            return self.side * math.inf
        event = run.answered.goal.event
        if not event:
            return self.side * value
        if value:
            return self.side * math.log(value)
        # Runs in which the event did not occur are ranked by how near they came to it.
        sample = run.answered.sample
        margin = sample.scores.max() - event.threshold if sample else 0.0
        return self.side * (NO_EVENT_LOG_PROBABILITY + float(np.arcsinh(np.clip(margin, -1e9, 0))))

    @property
    def _range_count(self) -> int:
        return len(self.cases.scenario.epistemic.ranges)

    @property
    def _has_fits(self) -> bool:
        return max(self.axes) >= self._range_count

    def _run_case(self, point: Array, calls: int, final: bool = False) -> CaseRun:
        """Run one case, and record it if it is the best so far."""
        run = self.cases.run(point, calls, final)
        self.best = max(self.best, run, key=self.objective)
        self._reserve_final_run()
        return run

    def _reserve_final_run(self) -> None:
        """Set calls aside for a final run, unless this search has made one in the best case."""
        self.cases.reserved = self._reserved_for_later
        if not self.best.final or self.best is self.start:
            self.cases.reserved += max(self.final_calls // 3, self.cases.min_calls)

    def _final_run(self) -> CaseRun:
        """Make the final run, unless the best run is good enough or too few calls remain."""
        cases = self.cases
        best = self.best
        point = self._adjusted_points.get(cases.key(best.point), best.point)
        calls = min(self.final_calls, cases.remaining)
        if cases.reserved:
            calls = min(calls, max(int(MAX_FINAL_SHARE * cases.remaining), cases.min_calls))
        is_good_enough = point is best.point and best.final and calls <= 2 * best.budget
        if is_good_enough or calls < cases.min_calls:
            return best
        return cases.run(point, calls, final=True)

    def _screen(self, run: CaseRun, skip_first_pilot: bool = False) -> tuple[CaseRun, set[int]]:
        """Alternate screening with runs. Return the last run, and the axes that remain uncertain.

        The first proposal is usually right. With `skip_first_pilot`, it gets a final run at once.
        """
        cases = self.cases
        starts, options, point_count = self._plan_screening()
        for step in range(MAX_SCREENING_STEPS):
            screening = self._screening_from(run, point_count)
            if screening is None:
                # If the event turns out not to be a tail, earlier scans did not locate its peak.
                self._must_resolve_peaks = self.intervals > 0
                return run, set(self.axes)
            goal = run.answered.goal
            # A likelier lower tail means a lower quantile.
            side = self.side if goal.event else self.side * (goal.sign or 1)
            predict_gain = partial(screening.gain, side)
            optimum = coordinate_search(predict_gain, [run.point, *starts], self.axes, options)
            self.intervals = options.intervals
            if not optimum.resolved:
                self.converged = False

            key = cases.key(run.point)
            gain = predict_gain(optimum.point)
            interior = {axis for axis in optimum.interior_axes if axis < self._range_count}
            moved = set(np.flatnonzero(optimum.point != run.point).tolist())
            if gain < NEGLIGIBLE_GAIN:
                if run.final:
                    self.skipped_gains[key] = gain
                elif gain > 0 and not interior:
                    self._adjusted_points[key] = optimum.point
                return run, interior
            if gain < TRUSTED_GAIN and min(moved) >= self._range_count and not interior:
                self._adjusted_points[key] = optimum.point
                return run, set()

            may_skip_pilot = skip_first_pilot and step == 0 and not interior
            final = may_skip_pilot and cases.remaining > self.final_calls
            calls = self.final_calls if final else cases.pilot_calls
            new = self._run_case(optimum.point, calls, final)
            if self.objective(new) < self.objective(run) - _noise(new) - _noise(run):
                return run, interior | moved
            still_rising = self.objective(new) > self.objective(run) + _noise(new) + _noise(run)
            run = new
        if still_rising:
            self.converged = False
        return run, interior | moved

    def _plan_screening(self) -> tuple[list[Array], SearchOptions, int]:
        """Return the starts, options and number of screening points that the budget allows."""
        passes = PASSES_WITH_FITS if self._has_fits else 1
        max_intervals = MAX_INTERVALS_WITH_FITS if self._has_fits else MAX_SCREENED_CASES
        calls = SCREENING_SHARE * self.cases.task.budget
        affordable_cases = min(calls / MIN_SCREENING_POINTS, 2 * MAX_SCREENED_CASES * passes)
        start_count = min(int(affordable_cases / 4), MAX_SCATTERED_CASES)
        starts = scattered_points(self.cases, self.start.point, self.axes, start_count)

        cases_per_pass = min((affordable_cases - len(starts)) / passes, MAX_SCREENED_CASES)
        cases_per_axis = max(cases_per_pass / len(self.axes), 2)
        intervals = min(_round_to_even(cases_per_axis), max_intervals)
        options = SearchOptions(
            intervals, SCREENING_REFINEMENTS, passes, NEGLIGIBLE_GAIN / 5, SCREENING_SMOOTH_DROP
        )
        case_count = len(starts) + passes * intervals * len(self.axes)
        point_count = int(np.clip(calls / case_count, MIN_SCREENING_POINTS, MAX_SCREENING_POINTS))
        return starts, options, point_count

    def _screening_from(self, run: CaseRun, point_count: int) -> Screening | None:
        """Return the cached screening from a run, or None if screening does not apply to it."""
        key = self.cases.key(run.point)
        if key not in self.screenings:
            applies = self.cases.has_same_inputs(run)
            self.screenings[key] = Screening.of(self.cases, run, point_count) if applies else None
        return self.screenings[key]

    def _search_directly(self, run: CaseRun, uncertain_axes: set[int]) -> None:
        """Search the uncertain axes with a pilot run in each case."""
        if not uncertain_axes:
            return
        axes = sorted(uncertain_axes)
        run = max(run, self.best, key=self.objective)
        corner_count = DIRECT_CORNERS if len(axes) > 1 else 0
        corners = scattered_points(self.cases, run.point, axes, corner_count, corners_only=True)
        was_scanned = self.intervals > 0 and not self._must_resolve_peaks
        calls, options = self._plan_direct_search(run, len(axes), len(corners), was_scanned)
        if not was_scanned:
            self.intervals = min(self.intervals or options.intervals, options.intervals)
            self._must_resolve_peaks = True

        def run_objective(point: Array) -> float:
            return self.objective(self._run_case(point, calls))

        optimum = coordinate_search(run_objective, [run.point, *corners], axes, options)
        if not (optimum.converged and (was_scanned or optimum.resolved)):
            self.converged = False

    def _plan_direct_search(
        self, run: CaseRun, axis_count: int, corner_count: int, was_scanned: bool
    ) -> tuple[int, SearchOptions]:
        """Return the calls for each run of a direct search, and the options that they allow."""
        cases = self.cases
        allowance = DIRECT_SHARE * cases.remaining
        scan_count = min(axis_count, 2) * axis_count
        min_runs = corner_count + scan_count * 2 + DIRECT_REFINEMENTS
        # The half-width is inversely proportional to the square root of the number of calls.
        wanted = run.budget * (run.estimate.relative_half_width / DIRECT_HALF_WIDTH) ** 2
        min_direct_calls = MIN_DIRECT_CALLS * cases.task.question._method_runs
        min_calls = min(max(min_direct_calls, cases.task.least_budget), cases.pilot_calls)
        calls = int(max(min(wanted, cases.pilot_calls, allowance / min_runs), min_calls))

        runs_per_scan = (allowance / calls - corner_count) / scan_count - DIRECT_REFINEMENTS
        max_intervals = MAX_RESCAN_INTERVALS if was_scanned else MAX_DIRECT_INTERVALS
        intervals = int(np.clip(_round_to_even(runs_per_scan), 2, max_intervals))
        # After screening, a peak that is too sharp for a parabola has already been narrowed down.
        refinements = DIRECT_REFINEMENTS // 2 if was_scanned else 4 * DIRECT_REFINEMENTS
        # The objective of a probability is a logarithm, so its differences are already relative.
        scale = 1 if run.answered.goal.event else _answer_scale(run)
        tolerance = max(NEGLIGIBLE_GAIN * scale, min(_noise(run) / 2, TRUSTED_GAIN * scale))
        return calls, SearchOptions(
            intervals, refinements, MAX_DIRECT_PASSES, tolerance, DIRECT_SMOOTH_DROP * scale
        )

    def _explore(self) -> None:
        """Look for other failure modes in scattered cases, and restart the search from those."""
        reference = self.best
        goal = reference.answered.goal
        has_quantile = goal.exceedances and math.isfinite(reference.result.estimate)
        if not ((goal.event or has_quantile) and self.cases.has_same_inputs(reference)):
            return
        self.exploration = Exploration.of(self.cases, reference, self.start.point, self.axes)
        for _ in range(MAX_RESTARTS):
            point = self.exploration.take_most_promising()
            if point is None:
                return
            run, uncertain_axes = self._screen(self._run_case(point, self.cases.pilot_calls))
            if self.objective(run) > self.objective(reference) + _noise(run) and run is self.best:
                self._search_directly(run, uncertain_axes)
            self.exploration.discard_explained_by(run.point)


def _round_to_even(value: float) -> int:
    """Round towards zero to an even number. A grid of that many intervals includes the middle."""
    return 2 * int(value / 2)


def _answer_scale(run: CaseRun) -> float:
    """Return the size of change that matters in an answer that is not a small probability.

    A plugin's answer may be nearly constant, as a reliability close to 1 is. Its distance from the
    limit is then a better measure than its own size.
    """
    scale = float(np.nan_to_num(abs(run.result.estimate)))
    limit = run.result.limit
    if limit is None or isinstance(run.answered.question, Quantile | Expectation):
        return scale
    return min(scale, max(abs(run.result.estimate - limit), _noise(run) / NEGLIGIBLE_GAIN))


def _noise(run: CaseRun) -> float:
    """Return the half-width of a run's objective, or zero if the run has no interval."""
    estimate = run.estimate
    if run.answered.goal.event:
        half_width = estimate.relative_half_width
    else:
        half_width = (estimate.high - estimate.low) / 2
    has_interval = math.isfinite(half_width) and (estimate.low, estimate.high) != (0, 1)
    return half_width if has_interval else 0.0
