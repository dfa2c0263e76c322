"""Dense scans of the ranges for failure modes that no smooth prediction follows.

Runs of the method can afford only a few cases, and a fault may be dangerous only between two of
them. A screening point costs one call in each case. It is safe in the case through which the scans
go, so any case in which it fails holds a mode that is likelier there. Some of the points lie just
short of the known modes, and the others are those of `screening_points`. Each mode that they reveal
is followed to its own worst case.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...core.numerics import Array, log_sum_exp, resample, unit
from ...distributions.faults import Faults
from ...search.descents import calls_per_descent
from ...search.power import REQUIRED_POWER
from .cases import CaseRun, CaseRunner
from .history import NEGLIGIBLE_GAIN
from .mode_rays import BISECTIONS, MAX_SCALE, ModeRay
from .modes import SAME_MODE_COSINE
from .optimiser import COARSE_NODES, coordinate_search, highest_peak, with_coordinate
from .screening_points import choose_screening_points
from .survey import SCAN_INTERVALS, SHARED_INTERVALS

# The shares of the remaining calls for each step: choosing the points, descending to the modes that
# already exist, scanning, and following the modes that the scans reveal to their peaks.
CHOICE_SHARE = 0.06
KNOWN_MODES_SHARE = 0.03
SCAN_SHARE = 0.3
CLIMB_SHARE = 0.12
# Descents from the failures of the scans take the first share, or up to the second if they need it
# to visit every place at which a point failed.
DESCENT_SHARES = (0.12, 0.4)
# The choice of the points takes this many calls at least and at most.
CHOICE_CALL_RANGE = (48, 1500)
# With fewer calls than this, there is no screening.
MIN_CALLS = 400
# If the points have less power than this, small runs of the method scan the ranges too.
MIN_POWER = 0.5
# If calls are to spare, the scans use up to this multiple of the points that the power needs.
SPARE_POINTS_FACTOR = 5
# This many typical failure points of the reference run, at least and at most, are followed.
TYPICAL_POINT_RANGE = (1, 5)
# A mode often has variants, such as the pairs among four units, which share its probability. A pass
# must therefore exclude modes that are this many times smaller than the gap to the limit. The
# points are also chosen for modes that are smaller than the answer by the square of this factor.
VARIANTS = 5
# Without a limit or an answer, it looks for modes of this probability.
DEFAULT_PROBABILITY = 1e-9
# A mode is followed at this many nodes of the stretch in which its screening point failed.
STRETCH_NODES = 4
# With several ranges, the calls of this many scans go to cases that are scattered over the box. The
# points take turns, so that there are as many times more cases as the next number says.
SCATTERED_LINES = 2
SCATTERED_TURNS = 4
# Each case has one range inside, and puts each other range at an end with this probability.
END_SHARE = 0.5
# For each screening point, this many of its failures in those cases are followed.
FAILURES_PER_POINT = 2
# A mode that they reveal is first moved by this much along each axis.
FIRST_STEP = 0.1


@dataclass(frozen=True)
class ModePeak:
    """A failure mode, and the case in which it is the most probable."""

    ray: ModeRay
    point: Array

    @property
    def log_probability(self) -> float:
        return self.ray.log_probability(self.point)

    def is_reached_at(self, point: Array) -> bool:
        """Return whether the mode is as probable in another case."""
        return self.ray.log_probability(point) > self.log_probability - 2 * NEGLIGIBLE_GAIN


@dataclass(frozen=True)
class Resolution:
    """What the scans of a screening could have found."""

    intervals: int
    point_count: int
    probability: float
    power: float
    """The share of hypothetical modes of that probability that the points cover."""

    @property
    def is_useful(self) -> bool:
        """Whether the scans can take the place of those by runs of the method."""
        return self.power >= MIN_POWER


@dataclass(frozen=True)
class _Stretch:
    """Successive cases of a scan in all of which one screening point failed."""

    sample: Array
    axis: int | None
    """The axis of the scan, or None for a single one of the scattered cases."""
    nodes: Array
    """The coordinates of those cases, and of their neighbours on either side."""
    point: Array
    """The case with the highest score, or the middle one of several."""
    margin: float
    """How far that score exceeds the threshold."""
    known_ray: ModeRay | None

    def has_same_peak(self, other: "_Stretch") -> bool:
        """Return whether each of two stretches holds the other's highest case."""
        if self.axis is None or self.axis != other.axis:
            return False
        pairs = (self, other.point[self.axis]), (other, self.point[self.axis])
        return all(
            stretch.nodes[0] < t < stretch.nodes[-1] or t == stretch.point[self.axis]
            for stretch, t in pairs
        )

    def may_lead_to(self, peak: ModePeak, ray: ModeRay) -> bool:
        """Return whether a known peak may also be that of `ray`, the mode behind this stretch."""
        if self.axis is None:
            return bool(abs(unit(ray.direction) @ unit(peak.ray.direction)) > SAME_MODE_COSINE)
        return bool(self.nodes[0] <= peak.point[self.axis] <= self.nodes[-1])


def screened_axes(cases: CaseRunner, run: CaseRun, axes: Sequence[int]) -> list[int]:
    """Return the axes along which a screening point keeps its meaning, if the event is a tail."""
    goal = run.answered.goal
    has_tail = (goal.event or goal.exceedances) and math.isfinite(run.threshold)
    if not (has_tail and run.is_repeatable and cases.remaining >= MIN_CALLS):
        return []
    ranges = cases.scenario.epistemic.ranges
    kept = [axis for axis in axes if axis < len(ranges) and cases.keeps_inputs(axis, run)]
    # If the output must lie in a narrow band, a point that is more extreme is not more dangerous.
    failures = _typical_failures(cases, run, TYPICAL_POINT_RANGE[1])
    if kept and len(failures):
        outwards = np.where(Faults.of(run.answered.model.inputs).is_continuous, MAX_SCALE, 1)
        if np.mean(cases.margins(run.point, outwards * failures, run) > 0) < 1 / 2:
            return []
    return kept


@dataclass
class Screening:
    """One scan of each axis, through the case that is worst for the modes of a reference run."""

    cases: CaseRunner
    reference: CaseRun
    axes: Sequence[int]
    resolution: Resolution | None = None
    modes: list[ModeRay] = field(default_factory=list)
    """The distinct modes in which descents have ended."""
    is_complete: bool = True
    """Whether a descent was made from every place at which a scan found a failure."""

    def __post_init__(self) -> None:
        self.faults = Faults.of(self.reference.answered.model.inputs)
        self.base = self.reference.point
        """The case through which the scans go."""

    def find_peaks(self, seeks_new_modes: bool = True) -> list[ModePeak]:
        """Return the worst case of each mode that the scans reveal, the most probable first."""
        known_rays = self._typical_rays()
        peaks = [self._move_base(known_rays)] if known_rays else []
        new_points: list[Array] = []
        if seeks_new_modes:
            answer = self.reference.tail_probability
            if peaks and self.reference.answered.goal.event:
                answer = math.exp(peaks[0].log_probability)
            new_points = self._choose_points(len(known_rays), answer)
        known_rays += self.modes
        peaks += [ModePeak(ray, self.base) for ray in self.modes]
        known_rays = [ray for ray in known_rays if -MAX_SCALE < ray.scale(self.base) < math.inf]
        samples = [*(ray.last_safe_sample(self.base) for ray in known_rays), *new_points]
        if samples:
            intervals = self._intervals(len(samples))
            if self.resolution:
                self.resolution = replace(
                    self.resolution, intervals=intervals, point_count=len(samples)
                )
            stretches = [
                stretch
                for axis in self.axes
                for stretch in self._scan(axis, np.array(samples), known_rays, intervals)
            ]
            if new_points and len(self.axes) > 1:
                stretches += self._scatter(
                    np.array(new_points), SCATTERED_LINES * SCATTERED_TURNS * intervals
                )
            peaks += self._climb(self._modes_behind(stretches), stretches)
        return sorted(peaks, key=lambda peak: -peak.log_probability)

    @cached_property
    def _lines(self) -> int:
        """The cost in scans. A range that is also scanned in equal ratios counts twice."""
        ranges = self.cases.scenario.epistemic.ranges
        lines = sum(1 + ranges[axis].spans_decades for axis in self.axes)
        return lines + (SCATTERED_LINES if len(self.axes) > 1 else 0)

    def _intervals(self, point_count: int) -> int:
        affordable = SCAN_SHARE * self.cases.remaining / point_count / self._lines
        most = max(SCAN_INTERVALS, SHARED_INTERVALS // self._lines)
        return 2 * int(np.clip(affordable, 2, most) / 2)

    @property
    def _affordable_points(self) -> int:
        """The number of points that can be scanned at the usual resolution."""
        return int(SCAN_SHARE * self.cases.remaining / self._lines / SCAN_INTERVALS)

    @property
    def _descent_calls(self) -> int:
        return calls_per_descent(len(self.faults.usual)) + 3 * BISECTIONS

    def _typical_rays(self) -> list[ModeRay]:
        """Return rays through a few typical failure points, except those whose faults suffice."""
        count = int(np.clip(self._affordable_points / 4, *TYPICAL_POINT_RANGE))
        rays = [
            ModeRay.through(self.cases, self.reference, self.faults, sample)
            for sample in _typical_failures(self.cases, self.reference, count)
        ]
        crossing = [ray for ray in rays if 0 < ray.scale(self.reference.point) < math.inf]
        return [ray.standing_for_run() for ray in crossing]

    def _move_base(self, rays: list[ModeRay]) -> ModePeak:
        """Move the base to the ends of the ranges that are worse for these rays."""

        def log_total(point: Array) -> float:
            return float(log_sum_exp(np.array([ray.log_probability(point) for ray in rays])))

        nodes = dict.fromkeys(self.axes, COARSE_NODES)
        self.base = coordinate_search(log_total, self.base, nodes, None, NEGLIGIBLE_GAIN).point
        ordered = sorted(rays, key=lambda ray: ray.log_probability(self.base))
        return ModePeak(ordered[len(ordered) // 2], self.base)

    def _sought_probabilities(self, answer: float) -> tuple[float, float]:
        """Return the probability of the modes to look for, and of those to exclude for a pass."""
        limit = self.reference.answered.question.limit
        gap = answer or DEFAULT_PROBABILITY
        if self.reference.answered.goal.event and limit and answer <= limit:
            gap = max(limit - answer, answer / VARIANTS)
        least = np.clip(answer, gap / VARIANTS**2, gap)
        return float(least / VARIANTS**2), gap / VARIANTS

    def _choose_points(self, typical_count: int, answer: float) -> list[Array]:
        """Return as many points as the power needs, and more if the resolution does not suffer.

        Some of the candidates lie in the event. They lead to modes that the reference run may lack.
        """
        cases, reference = self.cases, self.reference
        sought, required = self._sought_probabilities(answer)
        chosen = choose_screening_points(
            lambda samples: cases.margins(self.base, samples, reference) > 0,
            reference.answered.model.inputs,
            sought,
            required,
            int(np.clip(CHOICE_SHARE * cases.remaining, *CHOICE_CALL_RANGE)),
            cases.rng,
        )
        affordable = int(KNOWN_MODES_SHARE * cases.remaining / self._descent_calls)
        for failure in cases.rng.permutation(chosen.failures)[:affordable]:
            self._descend(self.base, failure)
        if not len(chosen.points):
            return []

        is_enough = chosen.powers >= REQUIRED_POWER
        needed = 1 + int(np.argmax(is_enough)) if is_enough.any() else self._affordable_points + 1
        spare = self._affordable_points - typical_count - len(self.modes)
        points = chosen.points[: int(np.clip(spare, needed, SPARE_POINTS_FACTOR * needed))]
        self.resolution = Resolution(0, 0, required, float(chosen.powers[len(points) - 1]))
        return list(points)

    def _descend(self, point: Array, failure: Array) -> ModeRay:
        """Return the mode in which a failure point lies, and keep it if it is new."""
        ray = ModeRay.descended(self.cases, self.reference, self.faults, point, failure)
        ray = ray.with_variants(point, self.faults)
        same = next(filter(ray.is_like, self.modes), None)
        if same and same.log_probability(point) >= ray.log_probability(point) - math.log(2):
            return same
        self.modes.append(ray)
        return ray

    def _scan(
        self, axis: int, samples: Array, known_rays: list[ModeRay], intervals: int
    ) -> Iterator[_Stretch]:
        """Run all the samples along one axis, and yield each stretch in which one of them fails."""
        grid = self.cases.scenario.epistemic.ranges[axis].grid(intervals)
        points = [with_coordinate(self.base, axis, t) for t in grid]
        margins = np.array([self.cases.margins(each, samples, self.reference) for each in points])
        for row, sample in enumerate(samples):
            changes = np.flatnonzero(np.diff(margins[:, row] > 0, prepend=False, append=False))
            for first, stop in changes.reshape(-1, 2):
                scores = margins[first:stop, row]
                highest = first + np.flatnonzero(scores == scores.max())
                nodes = grid[max(first - 1, 0) : stop + 1]
                known_ray = known_rays[row] if row < len(known_rays) else None
                yield _Stretch(
                    sample, axis, nodes, points[highest[len(highest) // 2]], scores.max(), known_ray
                )

    def _scatter(self, samples: Array, count: int) -> Iterator[_Stretch]:
        """Run the samples in cases all over the box, and yield the worst failures of each.

        A mode may need several ranges to be away from the base, most often at one of their ends.
        """
        rng, shape = self.cases.rng, (count, len(self.axes))
        strata = rng.permuted(np.tile(np.arange(count), (len(self.axes), 1)), axis=1).T
        coordinates = (2 * strata + 1) / count - 1
        is_at_end = rng.random(shape) < END_SHARE
        is_at_end[np.arange(count), np.arange(count) % len(self.axes)] = False
        points = np.tile(self.base, (count, 1))
        points[:, self.axes] = np.where(is_at_end, rng.choice([-1.0, 1.0], shape), coordinates)
        margins = np.full((count, len(samples)), -np.inf)
        for row, point in enumerate(points):
            turn = rng.permutation(len(samples))[: math.ceil(len(samples) / SCATTERED_TURNS)]
            margins[row, turn] = self.cases.margins(point, samples[turn], self.reference)
        for sample, own in zip(samples, margins.T, strict=True):
            for row in np.argsort(-own)[: min(np.sum(own > 0), FAILURES_PER_POINT)]:
                yield _Stretch(sample, None, np.empty(0), points[row], own[row], None)

    def _modes_behind(self, stretches: list[_Stretch]) -> list[tuple[ModeRay, _Stretch]]:
        """Return the mode behind each stretch, for as many as the calls allow.

        Each descent begins at the stretch that is farthest from those that have been followed. The
        descents get more calls for as long as some place on a scan has had none.
        """
        found = [(each.known_ray, each) for each in stretches if each.known_ray]
        waiting = sorted(
            (each for each in stretches if not each.known_ray), key=lambda each: -each.margin
        )
        points = np.array([each.point for each in waiting])
        crowding = np.zeros(len(waiting))
        is_new_place = np.array([each.axis is not None for each in waiting], bool)
        available = self.cases.remaining
        while np.isfinite(crowding).any():
            share = DESCENT_SHARES[int(is_new_place.any())]
            allowance = min(max(share * available, 2 * self._descent_calls), available)
            if available - self.cases.remaining + self._descent_calls > allowance:
                break
            row = int(np.argmin(crowding - len(waiting) * is_new_place))
            stretch = waiting[row]
            found.append((self._descend(stretch.point, stretch.sample), stretch))
            crowding += 1 / (1 + SCAN_INTERVALS * np.abs(points - points[row]).sum(axis=1))
            crowding[row] = math.inf
            is_new_place &= [not each.has_same_peak(stretch) for each in waiting]
        self.is_complete = not is_new_place.any()
        return found

    def _climb(
        self, found: list[tuple[ModeRay, _Stretch]], stretches: list[_Stretch]
    ) -> list[ModePeak]:
        """Follow the modes to their own worst cases, the most probable first."""
        found = sorted(found, key=lambda pair: -pair[0].log_probability(pair[1].point))
        floor = (1 - CLIMB_SHARE) * self.cases.remaining
        peaks: list[ModePeak] = []
        for ray, stretch in found:
            peak = ModePeak(ray, stretch.point)
            # Most stretches repeat one whose peak has been found.
            near = [other.point for other in peaks if stretch.may_lead_to(other, ray)]
            if self.cases.remaining > floor:
                if near and peak.is_reached_at(near[0]):
                    peak = ModePeak(ray, near[0])
                else:
                    peak = self._worst_case_of(ray, stretch, stretches)
            peaks.append(peak)
        return peaks

    def _worst_case_of(
        self, ray: ModeRay, stretch: _Stretch, stretches: list[_Stretch]
    ) -> ModePeak:
        """Move a mode to the peak of its stretch, and to the best node of each other axis."""
        point, axis = stretch.point, stretch.axis
        if axis is None:
            return self._climb_from(ray, point)
        near = np.argsort(np.abs(stretch.nodes - point[axis]), kind="stable")[:3]
        spread = np.linspace(0, len(stretch.nodes) - 1, STRETCH_NODES).round().astype(int)
        nodes = stretch.nodes[np.union1d(near, spread)]
        moves = [(axis, highest_peak(ray.log_probability, point, axis, nodes, NEGLIGIBLE_GAIN))]
        for other in sorted(set(self.axes) - {axis}):
            # The mode may also peak where other points have failed along that axis.
            failed_at = [each.point[other] for each in stretches if each.axis == other]
            values, counts = np.unique(failed_at, return_counts=True)
            moves += [(other, t) for t in {*COARSE_NODES, *values[np.argsort(-counts)[:3]]}]
        for moved_axis, t in moves:
            moved = with_coordinate(point, moved_axis, t)
            if ray.log_probability(moved) > ray.log_probability(point) + NEGLIGIBLE_GAIN:
                point = moved
        return ModePeak(ray, point)

    def _climb_from(self, ray: ModeRay, point: Array) -> ModePeak:
        """Move a mode from one of the scattered cases to its peak, along one axis at a time."""
        for axis in self.axes:
            near = np.clip(point[axis] + FIRST_STEP * np.array([-1, 0, 1]), -1, 1)
            nodes = np.union1d(near, [-1, self.base[axis], 1])
            t = highest_peak(ray.log_probability, point, axis, nodes, NEGLIGIBLE_GAIN)
            # An axis that the mode ignores returns to the base, which is worst for the others.
            for moved in (with_coordinate(point, axis, each) for each in (t, self.base[axis])):
                if ModePeak(ray, point).is_reached_at(moved):
                    point = moved
        return ModePeak(ray, point)


def _typical_failures(cases: CaseRunner, run: CaseRun, count: int) -> Array:
    """Return `count` typical failure points of a run, or none if it has none."""
    sample = run.answered.sample
    weights = sample.weights * (sample.scores > run.threshold) if sample else np.zeros(0)
    if not (sample and weights.any()):
        return np.empty((0, run.answered.model.inputs.dimension))
    return sample.batch.points[resample(weights, count, cases.rng)]
