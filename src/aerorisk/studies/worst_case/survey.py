"""Maximising a prediction of the answer over the whole box of parameter values."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...core.numerics import Array
from .cases import CaseRun, CaseRunner
from .modes import Mode, Modes
from .optimiser import (
    COARSE_NODES,
    Objective,
    Optimum,
    coordinate_search,
    follow_ridge,
    highest_peak,
    with_coordinate,
)
from .rays import Rays

# A smaller gain than this in the logarithm of a predicted probability is ignored.
PREDICTION_TOLERANCE = 1e-3
# A scan divides each range into the first number of intervals. If there are few ranges, they share
# the second number.
SCAN_INTERVALS = 100
SHARED_INTERVALS = 400
# The scans are repeated through each better peak that they find, up to this number of times. Each
# time takes at most this share of the calls that are left.
MAX_SCANS = 5
SCAN_SHARE = 0.55
# The searches along single axes start from the best of up to this many scattered cases.
MAX_SCATTERED_CASES = 48
MAX_STARTS = 3
# Such a search takes about this many cases for each axis.
CASES_PER_AXIS = 6
# The shares of the calls for the scattered cases, the exploration samples in them, and gradients.
SCATTERED_SHARE = 0.15
EXPLORATION_SHARE = 0.12
GRADIENT_SHARE = 0.15
# A mode on its own takes this many calls in each case.
CALLS_PER_MODE = 3
# The scans follow at most this many failure modes.
MAX_SCANNED_MODES = 8
# The first step of a local search along a coordinate of a fit's error.
FIT_SPACING = 0.1
# A mode and its worst case are updated in turn at most this many times.
MAX_MODE_UPDATES = 4


@dataclass
class Survey:
    """Searches along single axes from scattered starts, with dense scans through the best peak."""

    cases: CaseRunner
    base: Array
    """The point from which the survey starts, which also fixes the axes that it does not search."""
    axes: Sequence[int]
    calls: float
    """The number of calls for which the survey is planned."""
    is_thorough: bool
    converged: bool = False
    intervals: int = 2
    """The number of intervals into which a scan divides each range."""
    scanned: Array | None = None
    """The point through which the last scans went."""
    rays: Rays | None = None
    """The prediction that they scanned, or None if they ran the method."""
    modes: Modes | None = None
    """The failure modes of that prediction, each in its own worst case, if it is made of modes."""
    peaks: list[Optimum] = field(default_factory=list)
    """The peaks that have been found so far, the highest first."""
    _nodes: dict[int, list[float]] = field(init=False)
    _first_call: int = field(init=False)
    _is_smooth: bool = field(default=True, init=False)

    def __post_init__(self) -> None:
        self._nodes = {axis: list(COARSE_NODES) for axis in self.axes}
        self._first_call = self.cases.calls

    def discover_modes(self, modes: Modes) -> Modes | None:
        """Fill `modes` by exploring scattered cases, and return it unless there is none."""
        scattered = self.scattered(CALLS_PER_MODE)
        modes.gradient_calls = GRADIENT_SHARE * self.calls
        modes.discover(
            scattered, max(int(EXPLORATION_SHARE * self.calls / (len(scattered) + 1)), 2)
        )
        return modes if modes.known else None

    def of_modes(self, modes: Modes) -> list[Optimum]:
        """Find each mode's own worst case, and from there the peaks of the sum over the modes."""
        self.modes = modes
        per_mode = CALLS_PER_MODE * (
            len(self.scattered(CALLS_PER_MODE)) + MAX_STARTS * CASES_PER_AXIS * len(self.axes)
        )
        modes.keep_distinct(modes.known, max(int(self._calls_left / 3 / per_mode), 1))

        def find_peaks() -> list[Optimum]:
            updated = [self._worst_case_of(modes, mode) for mode in modes.known]
            modes.keep_distinct(updated, MAX_SCANNED_MODES)
            rays = modes.rays(modes.known)
            updated.sort(key=lambda mode: mode.index)
            points = [mode.point for mode in updated[:MAX_SCANNED_MODES]]
            starts = [_filled_from(point, points) for point in points]
            peaks = self._peaks(rays.log_total, starts, PREDICTION_TOLERANCE)
            self.rays = modes.rays_for_scan(peaks[0].point)
            return peaks

        def objectives() -> tuple[list[Objective], int]:
            rays = self.rays
            assert rays
            each_mode = [partial(_term, rays, row) for row in range(len(rays.indices))]
            return list(each_mode), rays.calls_per_case

        return self._alternate(find_peaks, objectives, PREDICTION_TOLERANCE)

    def of_rays(self, rays: Rays, side: float) -> list[Optimum]:
        """Find the peaks of `side` times the prediction from a run's own failure points."""
        self.rays = rays
        return self._of(
            lambda point: side * rays.log_total(point), rays.calls_per_case, PREDICTION_TOLERANCE
        )

    def of_runs(self, objective: Objective, cost: int, tolerance: float) -> list[Optimum]:
        """Find the peaks of an objective that runs the method, with `cost` calls in each case."""
        self._is_smooth = False
        return self._of(objective, cost, tolerance)

    def grid(self, axis: int) -> Array:
        """Return the coordinates at which an axis is scanned."""
        ranges = self.cases.scenario.epistemic.ranges
        return ranges[axis].grid(self.intervals)

    def profile(self, axis: int, final: CaseRun) -> tuple[Array, Array]:
        """Return the coordinates of the last scan of an axis, and the answers there."""
        assert self.scanned is not None
        grid = np.union1d(self.grid(axis), self.scanned[axis])
        points = [with_coordinate(self.scanned, axis, t) for t in grid]
        if self.rays:
            return grid, self.rays.answers(points, self.scanned, final)
        runs = [self.cases.earlier_run(point) for point in points]
        return grid, np.array([run.result.estimate if run else np.nan for run in runs])

    @property
    def range_axes(self) -> list[int]:
        return [axis for axis in self.axes if axis < len(self.cases.scenario.epistemic.ranges)]

    @property
    def _calls_left(self) -> float:
        return self.calls - (self.cases.calls - self._first_call)

    def scattered(self, cost: int) -> list[Array]:
        """Return as many cases spread over the box as the survey affords at `cost` calls each."""
        count = min(SCATTERED_SHARE * self.calls / max(cost, 1e-9), MAX_SCATTERED_CASES)
        if not self.is_thorough:
            count = min(count, MAX_SCATTERED_CASES / 6)
        return self.cases.scattered_points(self.base, self.axes, int(count))

    def _starts(self, objective: Objective, point: Array, cost: int) -> list[Array]:
        """Return the best of `point` and the scattered cases, as many as the calls allow."""
        affordable = self.calls / 4 / max(cost * CASES_PER_AXIS * len(self.axes), 1e-9)
        count = int(np.clip(affordable, 1, MAX_STARTS if self.is_thorough else 1))
        return sorted([point, *self.scattered(cost)], key=objective, reverse=True)[:count]

    def _of(self, objective: Objective, cost: int, tolerance: float) -> list[Optimum]:
        starts = self._starts(objective, self.base, cost)

        def find_peaks() -> list[Optimum]:
            peaks = self._peaks(objective, starts, tolerance)
            starts[:] = [peak.point for peak in peaks]
            return peaks

        return self._alternate(find_peaks, lambda: ([objective], cost), tolerance)

    def _alternate(
        self,
        find_peaks: Callable[[], list[Optimum]],
        objectives: Callable[[], tuple[list[Objective], int]],
        tolerance: float,
    ) -> list[Optimum]:
        """Scan through the highest peak, until the scans lead to no other."""
        self.peaks = find_peaks()
        if not self._awaits_scan:
            self.converged = self.peaks[0].converged
            return self.peaks
        for _ in range(MAX_SCANS):
            scanned, cost = objectives()
            self._plan_scan(cost)
            rays, before = self.rays, self.peaks[0]
            self.scanned = before.point
            for axis, objective in itertools.product(self.range_axes, scanned):
                self._add_node(
                    axis, highest_peak(objective, before.point, axis, self.grid(axis), tolerance)
                )
            self.peaks = find_peaks()
            after = self.peaks[0]
            # The scan of a single axis has covered every case, so another would only sharpen it.
            is_complete = len(self.axes) == 1 and self._calls_left < self.intervals * cost
            has_moved = not self._is_near(after.point, before.point)
            if is_complete or not has_moved or after.value - before.value <= tolerance:
                self.rays, self.converged = rays, after.converged
                break
        return self.peaks

    @property
    def _awaits_scan(self) -> bool:
        return self.is_thorough and bool(self.range_axes) and self.scanned is None

    def _add_node(self, axis: int, t: float) -> None:
        """Have the searches try a peak that a scan found, in place of any that is close to it."""
        if t not in COARSE_NODES:
            fine = self._nodes[axis][len(COARSE_NODES) :]
            distant = [other for other in fine if abs(other - t) > self._spacing(axis, t) / 2]
            self._nodes[axis] = [*COARSE_NODES, *distant, t]

    def _plan_scan(self, cost: int) -> None:
        """Choose the finest grid that leaves calls for the searches and any scans after it."""
        ranges = self.cases.scenario.epistemic.ranges
        # A range that is also scanned in equal ratios has nearly twice the points.
        lines = sum(1 + ranges[axis].spans_decades for axis in self.range_axes)
        if self.scanned is not None and len(self.range_axes) == 1:
            return
        share = SCAN_SHARE if len(self.range_axes) > 1 else 1
        case_count = self._calls_left / max(cost, 1e-9) - CASES_PER_AXIS * len(self.axes)
        most = max(SCAN_INTERVALS, SHARED_INTERVALS // lines)
        self.intervals = 2 * int(np.clip(share * case_count / lines, 2, most) / 2)

    def _worst_case_of(self, modes: Modes, mode: Mode) -> Mode:
        """Move a mode to the case in which it is the most probable."""
        objective = modes.rays([mode]).log_total
        starts = (
            self._starts(objective, mode.point, CALLS_PER_MODE)
            if self.scanned is None
            else [mode.point]
        )
        best = modes.moved(mode, self._peaks(objective, starts, PREDICTION_TOLERANCE)[0].point)
        for _ in range(MAX_MODE_UPDATES):
            if not (turned := modes.turned(best)):
                break
            # A new normal is judged in its own worst case. Where an input moves a resonance, it is
            # no better in the old one.
            objective = modes.rays([turned]).log_total
            peak = self._peaks(objective, [best.point], PREDICTION_TOLERANCE)[0]
            turned = modes.moved(turned, peak.point)
            if turned.index >= best.index:
                break
            best = turned
        return best

    def _peaks(self, objective: Objective, starts: list[Array], tolerance: float) -> list[Optimum]:
        """Return the distinct local optima that are reached from the starts, the highest first."""
        ranges = self.cases.scenario.epistemic.ranges
        continuous = [k for k in self.axes if not (k < len(ranges) and ranges[k].is_integer)]
        optima: list[Optimum] = []
        for start in starts:
            if self._awaits_scan:
                # A scan finds interior peaks with far fewer calls than climbing their flanks takes.
                optima.append(coordinate_search(objective, start, self._nodes, None, tolerance))
                continue
            optimum = coordinate_search(objective, start, self._nodes, self._spacing, tolerance)
            if any(self._is_near(optimum.point, other.point) for other in optima):
                continue
            is_inside = not np.isin(optimum.point[continuous], COARSE_NODES).all()
            if is_inside and len(continuous) > 1 and self._can_follow_ridges:
                point = follow_ridge(
                    objective, optimum.point, self.spacings(optimum.point, continuous)
                )
                if objective(point) > optimum.value + tolerance:
                    optimum = coordinate_search(
                        objective, point, self._nodes, self._spacing, tolerance
                    )
            optima.append(optimum)
        return sorted(optima, key=lambda each: -each.value)

    @property
    def _can_follow_ridges(self) -> bool:
        """Whether the objective is smooth enough for gradients, and the calls suffice for them."""
        cost = CALLS_PER_MODE * (len(self.rays.indices) if self.rays else 1)
        return self._is_smooth and self._calls_left > 20 * CASES_PER_AXIS * len(self.axes) * cost

    def spacings(self, point: Array, axes: Sequence[int]) -> dict[int, float]:
        """Return the distance at a point between the nodes of the finest scan of each axis."""
        return {axis: self._spacing(axis, point[axis]) for axis in axes}

    def _spacing(self, axis: int, t: float) -> float:
        ranges = self.cases.scenario.epistemic.ranges
        if axis >= len(ranges):
            return FIT_SPACING
        # The difference between runs in cases that are so close would be nothing but noise.
        return ranges[axis].spacing(
            t, SCAN_INTERVALS if self._is_smooth else max(self.intervals, 16)
        )

    def _is_near(self, point: Array, other: Array) -> bool:
        """Return whether a scan through one point also stands for the other."""
        ranges = self.cases.scenario.epistemic.ranges
        intervals = SCAN_INTERVALS if self.scanned is None else min(self.intervals, SCAN_INTERVALS)
        widths = [
            ranges[axis].spacing(point[axis], intervals) if axis < len(ranges) else 2 * FIT_SPACING
            for axis in self.axes
        ]
        return bool(np.all(np.abs(point - other)[list(self.axes)] <= np.array(widths) / 2))


def _filled_from(point: Array, others: list[Array]) -> Array:
    """Give the axes that one mode left at the middle the values that are worst for the others."""
    for other in others:
        point = np.where(point == 0, other, point)
    return point


def _term(rays: Rays, row: int, point: Array) -> float:
    return float(rays.log_probabilities(point)[row])
