"""Importance sampling of exact hits.

Each sample chooses a time and a point on the hard-body sphere, and solves for errors that put the
relative position exactly there at that time.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from aerorisk import Array, Batch, Notice, WeightedSample

from ..model import OUTPUT
from .collision_rate import CollisionRate
from .counted_motion import CountedMotion, matvec
from .design_points import DesignPoints
from .linear_motion import LOG_ROOT_TWO_PI, LinearMotion

# This allows two Newton steps with their Jacobians, a count of visits, and one call to spare.
CALLS_PER_HIT = 10
MAX_HITS = 1 << 16
# The number of independently shifted lattices, whose spread gives the error of the estimate.
REPLICATES = 16
# More replicates are added if the interval's relative half-width exceeds this.
TARGET_HALF_WIDTH = 0.0025
# They use at most this fraction of the remaining calls.
SPARE_CALLS_FRACTION = 0.9
# They number at most this multiple of the first replicates.
MAX_EXTRA_FACTOR = 4

# Overlaps at the start of the window are sampled if the log of their ratio to the entries exceeds
# this, which is a ratio of about a millionth.
MIN_LOG_OVERLAP_RATIO = -14
# One overlap is sampled for this many entries.
ENTRIES_PER_OVERLAP = 4
HITS_PER_ENTRY_WITH_OVERLAPS = 1 + 1 / ENTRIES_PER_OVERLAP

# Newton's method has converged at a step of this many standard deviations.
TOLERANCE_SIGMAS = 2e-3
MAX_NEWTON_ITERATIONS = 12
# Unconverged hits may carry this fraction of the weight, too little to show in an interval.
MAX_UNCONVERGED_WEIGHT = 1e-3

# A pass that takes less than this fraction of a revolution is a straight line.
STRAIGHT_TURN_FRACTION = 0.01
# In any other pass, visits are counted on a grid with this many steps per revolution.
VISIT_STEPS_PER_TURN = 48

# This multiplier is good for every power of two (Hickernell, Hong, L'Ecuyer and Lemieux 2000).
KOROBOV_MULTIPLIER = 17797
# Three coordinates choose the time and the point, and twelve choose the errors.
LATTICE_DIMENSION = 15


@dataclass(frozen=True)
class _Hits:
    """Weighted hits, with the time and relative state at which each was solved for."""

    times: Array
    u: Array
    states: Array
    log_weights: Array
    converged: Array
    replicates: Array
    """The index of the lattice that each hit came from."""

    def __getitem__(self, rows: Array) -> "_Hits":
        return _Hits(*(values[rows] for values in vars(self).values()))

    def join(self, other: "_Hits") -> "_Hits":
        columns = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Hits(*map(np.concatenate, columns))

    @property
    def log_relative_weights(self) -> Array:
        """The log weights, shifted so that the largest is zero."""
        return self.log_weights - self.log_weights.max(initial=-1e300)


def sample_hits(
    motion: CountedMotion, points: DesignPoints, rate: CollisionRate, rng: Generator
) -> WeightedSample:
    """Return a weighted sample of hits whose total weight estimates the collision probability.

    Each visit within the radius either begins with an entry or is under way when the window opens.
    Both kinds are sampled, and a hit's weight is divided by the number of visits of its orbits.
    """
    hits, replicate_count = _sample_replicates(motion, points, rate, rng)
    hits.log_weights[:] -= np.log(replicate_count)
    hits = hits[np.isfinite(hits.log_weights)]
    distances, visits = _distances_and_visits(motion, hits)
    batch = Batch(hits.u, {OUTPUT: distances}, -distances)
    log_weights = hits.log_weights - np.log(visits)
    sample = WeightedSample(batch, log_weights, hits.replicates, replicate_count, True)
    weights = np.exp(hits.log_relative_weights)
    if weights[~hits.converged].sum() > MAX_UNCONVERGED_WEIGHT * weights.sum():
        message = (
            "The solver did not converge for some hits: the errors are too large for this method."
        )
        sample = sample.noting(Notice("not-linear", message, unreliable=True))
    return sample.noting(expected_entries=float(np.exp(hits.log_weights).sum()))


def _sample_replicates(
    motion: CountedMotion, points: DesignPoints, rate: CollisionRate, rng: Generator
) -> tuple[_Hits, int]:
    """Sample the first replicates, and more if the estimate is imprecise. Also return how many."""
    problem = motion.problem
    initial_calls = problem.remaining
    with_overlaps = rate.log_overlap > rate.log_entries + MIN_LOG_OVERLAP_RATIO
    entry_count: float = min(initial_calls // CALLS_PER_HIT, MAX_HITS)
    if with_overlaps:
        entry_count /= HITS_PER_ENTRY_WITH_OVERLAPS
    # A lattice has a power of two of points, and at least four.
    size = 1 << max(int(entry_count / REPLICATES).bit_length() - 1, 2)

    def sample(replicates: range) -> _Hits:
        """Sample hits whose weights add up, in each replicate, to the expected number of visits."""
        calls_for_visits = HITS_PER_ENTRY_WITH_OVERLAPS * replicates.stop * size
        limited = replace(motion, problem=problem.within(problem.remaining - calls_for_visits))
        hits = _sample_entries(limited, points, rate, *_lattices(replicates, size, rng))
        if not with_overlaps:
            return hits
        overlap_lattices = _lattices(replicates, size // ENTRIES_PER_OVERLAP, rng)
        return hits.join(_sample_overlaps(limited, points, *overlap_lattices))

    hits = sample(range(REPLICATES))
    replicate_count = REPLICATES
    if _relative_half_width(hits) > TARGET_HALF_WIDTH:
        # Each hit still needs one call to count its visits.
        spare_calls = problem.remaining - len(hits.u)
        used_calls = initial_calls - problem.remaining + len(hits.u)
        extra_factor = min(SPARE_CALLS_FRACTION * (spare_calls / used_calls), MAX_EXTRA_FACTOR)
        replicate_count += int(extra_factor * REPLICATES)
    if replicate_count > REPLICATES:
        hits = hits.join(sample(range(REPLICATES, replicate_count)))
    return hits, replicate_count


def _relative_half_width(hits: _Hits) -> float:
    """Return the relative half-width of the interval from the first replicates."""
    is_finite = np.isfinite(hits.log_weights)
    # The interval of a probability is cut off at 1, so the weights are scaled to far less.
    log_weights = hits.log_relative_weights - 30
    batch = Batch(hits.u, {}, log_weights)
    sample = WeightedSample(batch, log_weights, hits.replicates, REPLICATES, True)
    return sample[is_finite].probability(is_finite[is_finite]).relative_half_width


def _lattices(replicates: range, size: int, rng: Generator) -> tuple[Array, Array]:
    """Return a randomly shifted Korobov lattice for each replicate, and each point's replicate.

    Sobol sets are no better here, and importing them would take longer than the whole answer.
    """
    generator = [pow(KOROBOV_MULTIPLIER, power, size) for power in range(LATTICE_DIMENSION)]
    lattice = np.arange(size)[:, None] * generator / size
    shifts = rng.random((len(replicates), 1, LATTICE_DIMENSION))
    shifted = (lattice + shifts).reshape(-1, LATTICE_DIMENSION) % 1
    # The tent transform makes the integrand periodic, which a lattice rule needs.
    uniforms = np.clip(np.abs(2 * shifted - 1), 1e-12, 1 - 1e-12)
    return uniforms, np.repeat(replicates, size)


def _sample_entries(
    motion: CountedMotion,
    points: DesignPoints,
    rate: CollisionRate,
    uniforms: Array,
    replicates: Array,
) -> _Hits:
    """Sample hits as they enter the sphere.

    The weight is the density of the errors times the inward speed, over the proposal density.
    """
    times, log_time_density = rate.sample_times(uniforms[:, 0])
    linear = LinearMotion.from_jacobian(*points.interpolate(times))
    targets, log_target_density = linear.sample_on_sphere(motion.radius_m, uniforms[:, 1:3])
    log_proposal = log_time_density + log_target_density
    hits = _solve_hits(motion, linear, times, targets, uniforms[:, 3:], log_proposal, replicates)
    inward = -np.sum(matvec(linear.axes, hits.states[:, 3:]) * targets, axis=1) / motion.radius_m
    speeds = np.where(hits.converged, np.maximum(inward, 0), np.abs(inward))
    with np.errstate(divide="ignore"):
        hits.log_weights[:] += np.log(speeds)
    return hits


def _sample_overlaps(
    motion: CountedMotion, points: DesignPoints, uniforms: Array, replicates: Array
) -> _Hits:
    """Sample hits that are already inside the sphere when the window opens."""
    times = np.full(len(uniforms), points.times[0])
    linear = LinearMotion.from_jacobian(*points.interpolate(times))
    targets, log_proposal = linear.sample_in_ball(motion.radius_m, uniforms[:, :3])
    return _solve_hits(motion, linear, times, targets, uniforms[:, 3:], log_proposal, replicates)


def _solve_hits(
    motion: CountedMotion,
    linear: LinearMotion,
    times: Array,
    targets: Array,
    uniforms: Array,
    log_proposal: Array,
    replicates: Array,
) -> _Hits:
    """Find errors that put the relative position at `targets`, which are in principal axes.

    The nine coordinates of `u` that do not move the position are sampled. Newton's method solves
    for the other three, which are called `y`.
    """
    y_to_u = linear.directions.swapaxes(1, 2)
    free_u = ndtri(uniforms)
    free_u -= matvec(y_to_u, matvec(linear.directions, free_u))
    linear_y = (targets - linear.mean) / linear.sigma
    y = linear_y.copy()
    difference_steps = 1 / np.clip(linear.sigma, 10, None)
    states = np.column_stack([targets, linear.velocity])
    log_determinant = np.log(linear.sigma).sum(axis=1)
    converged = np.zeros(len(y), bool)
    active = np.arange(len(y))
    for _ in range(MAX_NEWTON_ITERATIONS):
        # One iteration takes four calls for each hit: the state and three derivatives.
        if not len(active) or motion.problem.remaining < 4 * len(active):
            break
        u = free_u[active] + matvec(y_to_u[active], y[active])
        state, derivatives = motion.directional_derivatives(
            u, times[active], linear.directions[active], difference_steps[active]
        )
        jacobian = linear.axes[active] @ np.nan_to_num(derivatives[:, :3])
        determinant = np.abs(np.linalg.det(jacobian))
        is_regular = determinant > 0
        active, state, jacobian = active[is_regular], state[is_regular], jacobian[is_regular]
        residual = targets[active] - matvec(linear.axes[active], state[:, :3])
        step = np.linalg.solve(jacobian, residual[..., None])[..., 0]
        y[active] += step
        log_determinant[active] = np.log(determinant[is_regular])
        states[active] = state
        states[active, :3] += matvec(linear.axes[active].swapaxes(1, 2), residual)
        converged[active] = np.linalg.norm(step, axis=1) < TOLERANCE_SIGMAS
        active = active[~converged[active]]
    # An unconverged hit keeps its linearised weight, which measures how much is uncertain.
    y[~converged] = linear_y[~converged]
    log_density = -np.sum(y * y, axis=1) / 2 - 3 * LOG_ROOT_TWO_PI - log_determinant
    lattice_size = np.count_nonzero(replicates == replicates[0])
    log_weights = log_density - log_proposal - np.log(lattice_size)
    return _Hits(times, free_u + matvec(y_to_u, y), states, log_weights, converged, replicates)


def _distances_and_visits(motion: CountedMotion, hits: _Hits) -> tuple[Array, Array]:
    """Return each hit's miss distance, and how many times its orbits come within the radius."""
    times = hits.times[np.exp(hits.log_relative_weights) > 1e-9]
    just_inside_m = np.nextafter(motion.radius_m, 0)
    speeds = np.linalg.norm(hits.states[:, 3:], axis=1)
    duration_s = (np.ptp(times) + 2 * motion.radius_m / np.median(speeds)) if len(times) else 0.0
    if duration_s < STRAIGHT_TURN_FRACTION * motion.model.turn_s:
        # A straight line enters a sphere once.
        moments = np.linalg.norm(np.cross(hits.states[:, :3], hits.states[:, 3:]), axis=1)
        distances = moments / np.maximum(speeds, 1e-300)
        return np.minimum(distances, just_inside_m), np.ones(len(hits.u))
    motion.problem.charge(len(hits.u))
    x = motion.model.inputs.from_normal(hits.u)
    closest = motion.model.search(x, VISIT_STEPS_PER_TURN, motion.radius_m)
    return np.fmin(closest["distance"], just_inside_m), np.fmax(closest["visits"], 1)
