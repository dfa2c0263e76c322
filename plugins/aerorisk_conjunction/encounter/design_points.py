"""The design point (most probable hit) as a function of time, and the motion linearised there."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from aerorisk import Array

from .counted_motion import CountedMotion, matvec

# A time whose cost is this far above the lowest holds e^-30 of the probability.
COST_MARGIN = 60.0
# A cost above this means a probability under 1e-40.
MAX_COST = 200.0
# Iterates are limited to this norm. The early iterates of a real peak can reach 400.
MAX_NORM = 1000.0

# The limits on Gauss-Newton iterations depend on where the search starts.
COLD_ITERATIONS = 10  # from the origin, at a fixed time
PEAK_ITERATIONS = 20  # from the origin, with the time free to move
WARM_ITERATIONS = 6  # from the design point of a neighbouring time
POLISHING_ITERATIONS = 4  # from a peak that has been located already
# The iteration stops at an error of this many standard deviations.
TOLERANCE_SIGMAS = 0.05
# A point still counts as resolved at this error. SGP4 jumps by metres at an eccentricity of 1e-4,
# where the iteration never converges, and the design points only guide the sampling.
RESOLVED_SIGMAS = 0.5

# The search starts from this many times per revolution, and no step in time exceeds their spacing.
STARTS_PER_TURN = 16
# The two searches from one start take at most 400 calls, so this limits them to 20% of the budget.
BUDGET_PER_START = 2000

MAX_NODES = 400
# Near a probable hit, the nodes are at least as dense as the sparser of these two grids.
NODES_PER_TURN = 128
NODES_IN_ALL_WINDOWS = 160
# A gap gets new nodes if it is this many times the wanted spacing.
MAX_GAP_RATIO = 1.5
# It gets only this many at a time, because the cost may soon exceed the cutoff.
MAX_NEW_NODES = 4


@dataclass(frozen=True)
class DesignPoints:
    """The design point `u` at a set of times (nodes), near which state ≈ offset + jacobian·u."""

    times: Array
    u: Array
    offset: Array
    jacobian: Array
    cost: Array
    """‖u‖², with the hard body treated as a Gaussian blur. It is infinite if no hit was found."""
    width_s: Array
    """The time in which the relative motion covers one standard deviation."""
    resolved: Array
    """Whether the design point was found, or was shown to be too far out to matter."""

    def __getitem__(self, rows: Any) -> "DesignPoints":
        return DesignPoints(*(getattr(self, field.name)[rows] for field in fields(self)))

    def merge(self, other: "DesignPoints") -> "DesignPoints":
        """Return the nodes of both in order of time. At equal times, the lower cost is kept."""
        names = [field.name for field in fields(self)]
        both = DesignPoints(
            *(np.concatenate([getattr(self, name), getattr(other, name)]) for name in names)
        )
        order = np.lexsort((both.cost, both.times))
        _, first_at_each_time = np.unique(both.times[order], return_index=True)
        return both[order[first_at_each_time]]

    @property
    def cutoff(self) -> float:
        """The cost above which a node is ignored."""
        return float(min(self.cost.min() + COST_MARGIN, MAX_COST))

    @property
    def significant(self) -> Array:
        """A mask of the nodes whose cost is below the cutoff."""
        return self.cost < self.cutoff

    def interpolate(self, times: Array) -> tuple[Array, Array]:
        """Return the offset and the Jacobian at `times`, by linear interpolation."""
        left = np.clip(np.searchsorted(self.times, times, "right") - 1, 0, len(self.times) - 2)
        fraction = ((times - self.times[left]) / np.diff(self.times)[left])[:, None]
        offset = self.offset[left] + fraction * np.diff(self.offset, axis=0)[left]
        jacobian = self.jacobian[left] + fraction[..., None] * np.diff(self.jacobian, axis=0)[left]
        return offset, jacobian


def trace_design_points(motion: CountedMotion) -> tuple[DesignPoints, bool]:
    """Find design points at times that resolve every peak of the collision rate.

    The second value says whether the budget and the limit on nodes allowed that.
    """
    problem = motion.problem
    reserved_calls = problem.remaining // 2
    starts, covers_approaches = _start_times(motion)
    origin = np.zeros((len(starts), problem.dimension))
    peaks = find_peaks(motion, starts)
    points = _gauss_newton(motion, origin, starts, COLD_ITERATIONS, cold=True).merge(peaks)
    while True:
        times, guesses = _new_nodes(motion, points)
        if not len(times):
            return points, covers_approaches
        calls = (problem.dimension + 1) * WARM_ITERATIONS * len(times)
        if problem.remaining - calls < reserved_calls or len(points.times) + len(times) > MAX_NODES:
            return points, False
        points = points.merge(_gauss_newton(motion, guesses, times, WARM_ITERATIONS))


def find_peaks(motion: CountedMotion, starts: Array) -> DesignPoints:
    """Return the peaks of the collision rate that a search from these times converges to."""
    origin = np.zeros((len(starts), motion.problem.dimension))
    peaks = _gauss_newton(motion, origin, starts, PEAK_ITERATIONS, cold=True, free_time=True)
    peaks = _remove_duplicates(peaks)
    return _gauss_newton(motion, peaks.u, peaks.times, POLISHING_ITERATIONS)


def _start_times(motion: CountedMotion) -> tuple[Array, bool]:
    """Return a grid over the windows, thinned to fit the budget, plus the close approaches.

    The second value says whether the budget allowed all the close approaches.
    """
    model = motion.model
    max_starts = motion.problem.remaining // BUDGET_PER_START
    grid = np.concatenate(model.grids(STARTS_PER_TURN))
    kept = np.linspace(0, len(grid) - 1, min(len(grid), max_starts)).round().astype(int)
    starts = np.clip([*grid[kept], *model.approaches_s[:max_starts]], *model.window_s)
    return np.unique(starts), len(model.approaches_s) <= max_starts


def _gauss_newton(
    motion: CountedMotion,
    u: Array,
    times: Array,
    iterations: int,
    cold: bool = False,
    free_time: bool = False,
) -> DesignPoints:
    """Minimise ‖u‖ subject to a hit, at fixed times or, with `free_time`, over the time too.

    From a `cold` start the target is first blurred in proportion to the current miss distance, and
    that blur shrinks with each iteration.
    """
    count = len(times)
    u = u.copy()
    times = times.copy()
    points = DesignPoints(
        times=times.copy(),
        u=u,
        offset=np.zeros((count, 6)),
        jacobian=np.zeros((count, 6, u.shape[1])),
        cost=np.full(count, np.inf),
        width_s=np.full(count, np.inf),
        resolved=np.zeros(count, bool),
    )
    active = np.arange(count)
    for iteration in range(iterations):
        state, jacobian = motion.linearise(u[active], times[active])
        is_finite = np.isfinite(jacobian).all(axis=(1, 2))
        active, state, jacobian = active[is_finite], state[is_finite], jacobian[is_finite]
        offset = state - matvec(jacobian, u[active])
        position_jacobian = jacobian[:, :3]
        position, velocity = state[:, :3], state[:, 3:]
        precision = _precision(position_jacobian, motion.radius_m**2)

        points.times[active] = times[active]
        points.offset[active] = offset
        points.jacobian[active] = jacobian
        points.cost[active] = _inner(precision, offset[:, :3], offset[:, :3])
        points.width_s[active] = np.maximum(_inner(precision, velocity, velocity), 1e-30) ** -0.5

        step_precision = precision
        if cold:
            blur_m2 = 10.0 ** (-1 - 2 * iteration) * np.sum(position**2, axis=1)
            step_precision = _precision(position_jacobian, motion.radius_m**2 + blur_m2)
        shift_s = np.zeros(len(active))
        if free_time:
            shift_s = _time_step(motion, step_precision, offset, velocity, times[active])
        miss = offset[:, :3] + velocity * shift_s[:, None]
        new_u = -matvec(position_jacobian.swapaxes(1, 2), matvec(step_precision, miss))
        norm = np.linalg.norm(new_u, axis=1)
        new_u *= (MAX_NORM / np.maximum(norm, MAX_NORM))[:, None]

        step = np.linalg.norm(new_u - u[active], axis=1) + np.abs(shift_s) / points.width_s[active]
        # The cost is valid only for a real hit, whose remaining miss is explained by the blur.
        residual = position - motion.radius_m**2 * matvec(precision, offset[:, :3])
        error = step + np.sqrt(np.abs(_inner(precision, residual, residual)))
        points.resolved[active] = (error < RESOLVED_SIGMAS) | (norm > MAX_NORM)
        u[active] = new_u
        times[active] += shift_s
        active = active[error >= TOLERANCE_SIGMAS]
        if not len(active):
            break
    return points


def _precision(position_jacobian: Array, blur_m2: Array | float) -> Array:
    """Return the inverse covariance of the relative position, with `blur_m2` on each variance."""
    variances, axes = np.linalg.eigh(position_jacobian @ position_jacobian.swapaxes(1, 2))
    variances = np.maximum(variances, 0) + np.reshape(blur_m2, (-1, 1))
    return (axes / variances[:, None]) @ axes.swapaxes(1, 2)


def _inner(metric: Array, left: Array, right: Array) -> Array:
    """Return leftᵀ·metric·right for each row."""
    return np.einsum("ni,nij,nj->n", left, metric, right)


def _time_step(
    motion: CountedMotion, precision: Array, offset: Array, velocity: Array, times: Array
) -> Array:
    """Return the step to the least Mahalanobis distance, limited in size and kept in its window."""
    speed_squared = np.maximum(_inner(precision, velocity, velocity), 1e-30)
    step = -_inner(precision, velocity, offset[:, :3]) / speed_squared
    model = motion.model
    max_step = model.turn_s / STARTS_PER_TURN
    starts, stops = np.array(model.windows_s)[model.window_of(times)].T
    return np.clip(times + np.clip(step, -max_step, max_step), starts, stops) - times


def _remove_duplicates(peaks: DesignPoints) -> DesignPoints:
    """Keep the lowest cost among the starts that converged to within the width of one peak."""
    kept: list[int] = []
    for row in np.argsort(peaks.cost):
        if all(abs(peaks.times[row] - peaks.times[k]) > peaks.width_s[k] / 2 for k in kept):
            kept.append(row)
    return peaks[kept]


def _new_nodes(motion: CountedMotion, points: DesignPoints) -> tuple[Array, Array]:
    """Return new times beside each significant node that borders a wide gap, and guesses of `u`."""
    total_s = np.diff(motion.model.windows_s).sum()
    max_spacing = max(motion.model.turn_s / NODES_PER_TURN, total_s / NODES_IN_ALL_WINDOWS)
    spacing = np.minimum(points.width_s, max_spacing)
    times, guesses = [], []
    for left, gap in enumerate(np.diff(points.times)):
        if points.cost[left + 1] < points.cost[left]:
            anchor, direction = left + 1, -1
        else:
            anchor, direction = left, 1
        if points.cost[anchor] < points.cutoff and gap > MAX_GAP_RATIO * spacing[anchor]:
            pieces = int(np.ceil(gap / spacing[anchor]))
            steps = np.arange(1, min(pieces, MAX_NEW_NODES + 1)) * gap / pieces * direction
            times += list(points.times[anchor] + steps)
            guesses += [points.u[anchor]] * len(steps)
    return np.array(times), np.array(guesses)
