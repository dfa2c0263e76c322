"""The collision probability when the errors are too large to linearise about any one hit.

Plain Monte Carlo samples give near misses within a large radius. Each is transported, at its own
time of closest approach, to a true hit whose miss vector is the same but scaled down. That map is
one to one, so the hit's weight is exact: the ratio of the densities, times the map's Jacobian.
"""

import math

import numpy as np
from numpy.random import Generator

from aerorisk import Answer, Array, Batch, Notice, Problem, WeightedSample

from ..model import OUTPUT
from .counted_motion import CountedMotion

# The fraction of the samples that are kept as near misses. More would come from farther out, and
# would have more uneven weights.
NEAR_MISS_FRACTION = 0.004
# The calls that are set aside to transport each near miss.
CALLS_PER_NEAR_MISS = 50
# The fraction of the way to the hit that remains after each Newton step.
STAGES = (0.75, 0.5, 0.25, 0.0, 0.0, 0.0)
# With fewer hits than this, or a lower effective sample size, the plain count is used.
MIN_HITS = 20
# Near misses that do not converge are lost to the estimate. If this fraction converges, the loss is
# smaller than the interval.
MIN_CONVERGED_FRACTION = 0.93
# A hit has converged when it is within this fraction of the radius, plus a metre, of its target.
TOLERANCE_FRACTION = 0.05
# The plain samples are evaluated in batches of this size.
BATCH_SIZE = 50_000


def estimate_by_transport(motion: CountedMotion, rng: Generator) -> WeightedSample | Answer:
    """Transport near misses onto the hard body, or fall back on the plain Monte Carlo count."""
    problem, model = motion.problem, motion.model
    sample_count = int(problem.remaining / (1 + NEAR_MISS_FRACTION * CALLS_PER_NEAR_MISS))
    nearest = _nearest_samples(
        problem, sample_count, int(NEAR_MISS_FRACTION * sample_count) + 1, rng
    )
    outer_radius_m = -nearest.scores[-1]
    misses = nearest[:-1]
    if not motion.radius_m < outer_radius_m < math.inf or np.isinf(misses.scores).any():
        return _plain_count(problem)

    problem.charge(len(misses))
    times = model.search(model.inputs.from_normal(misses.points))["time"]
    is_inside_window = ~np.isin(times, model.windows_s)
    if is_inside_window.sum() < MIN_HITS:
        return _plain_count(problem)
    misses, times = misses[is_inside_window], times[is_inside_window]

    scale = motion.radius_m / outer_radius_m
    hits, log_weights, converged = _transport(motion, misses.points, times, scale)
    log_weights = log_weights[converged]
    weights = np.exp(log_weights - log_weights.max(initial=-1e300))
    has_few_effective_hits = weights.sum() ** 2 <= MIN_HITS * (weights @ weights)
    if converged.mean() < MIN_CONVERGED_FRACTION or has_few_effective_hits:
        return _plain_count(problem)

    batch = Batch(hits, {OUTPUT: -misses.scores * scale}, misses.scores * scale)[converged]
    sample = WeightedSample(
        batch, log_weights - math.log(sample_count), np.arange(len(batch)), sample_count
    )
    note = (
        f"The errors are too large to linearise, so {len(misses)} near misses within "
        f"{outer_radius_m / 1e3:,.0f} km were mapped onto the hard body and reweighted."
    )
    return sample.noting(stage="transport", near_misses=len(misses), notes=[note])


def _nearest_samples(problem: Problem, sample_count: int, keep: int, rng: Generator) -> Batch:
    """Evaluate plain samples, and return the `keep` with the smallest misses, the nearest first."""
    kept: list[Batch] = []
    for start in range(0, sample_count, BATCH_SIZE):
        pooled = Batch.join([*kept, problem.draw(min(BATCH_SIZE, sample_count - start), rng)])
        kept = [pooled[np.argsort(-pooled.scores)[:keep]]]
    return kept[0]


def _plain_count(problem: Problem) -> Answer:
    """Return the Monte Carlo estimate from the plain samples, which is valid for any geometry."""
    message = (
        "The errors are too large to linearise, so this is a plain Monte Carlo count of hits. "
        "Raise the budget to narrow the interval."
    )
    return Answer(problem.plain_estimate(), [Notice("plain-count", message)])


def _transport(
    motion: CountedMotion, u: Array, times: Array, scale: float
) -> tuple[Array, Array, Array]:
    """Shrink each miss vector by `scale`, in stages, with Newton steps in three fixed directions.

    Returns the new points, their log weights, and a mask of those that converged.
    """
    directions, pole = _choose_axes(motion, u, times)
    miss, jacobian = _linearise_miss(motion, u, times, directions, pole)
    initial_miss = miss * [0, 1, 1]
    initial_log_flux = _log_flux(motion, u, times, miss, jacobian, pole)
    initial_orientation = np.sign(np.linalg.det(jacobian))
    u = u.copy()
    for remaining in STAGES:
        target = initial_miss * (scale + (1 - scale) * remaining)
        step = (np.linalg.pinv(jacobian) @ (target - miss)[..., None])[..., 0]
        u += step @ directions / np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / 2, 1)
        miss, jacobian = _linearise_miss(motion, u, times, directions, pole)
    is_on_target = np.linalg.norm(miss - target, axis=1) < TOLERANCE_FRACTION * motion.radius_m + 1
    # A path that crossed a fold of the map has left the branch on which it started.
    is_on_same_branch = np.sign(np.linalg.det(jacobian)) == initial_orientation
    log_flux = _log_flux(motion, u, times, miss, jacobian, pole)
    log_weights = log_flux - initial_log_flux + 2 * math.log(scale)
    return u, log_weights, is_on_target & is_on_same_branch & np.isfinite(log_weights)


def _choose_axes(motion: CountedMotion, u: Array, times: Array) -> tuple[Array, Array]:
    """Return the three directions in `u` that move the position most over all the near misses.

    Also returns the pole: the unit vector most nearly perpendicular to their relative velocities.
    """
    states, jacobian = motion.linearise(u, times)
    row_spaces = np.linalg.svd(np.nan_to_num(jacobian[:, :3]), full_matrices=False)[2]
    directions = np.linalg.svd(row_spaces.reshape(-1, u.shape[1]), full_matrices=False)[2][:3]
    headings = states[:, 3:] / np.linalg.norm(states[:, 3:], axis=1, keepdims=True)
    pole = np.linalg.svd(headings, full_matrices=len(u) < 3)[2][-1]
    return directions, pole


def _miss_vector(motion: CountedMotion, u: Array, times: Array, pole: Array) -> Array:
    """Return the relative position along the relative velocity, and on two axes across it."""
    states = motion.state(u, times)
    along = states[:, 3:] / np.linalg.norm(states[:, 3:], axis=1, keepdims=True)
    side = np.cross(pole, along)
    side /= np.linalg.norm(side, axis=1, keepdims=True)
    return np.einsum("kni,ni->nk", [along, side, np.cross(along, side)], states[:, :3])


def _linearise_miss(
    motion: CountedMotion, u: Array, times: Array, directions: Array, pole: Array
) -> tuple[Array, Array]:
    """Return the miss vectors and their `(n, 3, 3)` derivatives along `directions`."""
    step = 10 * motion.steps.min()
    miss = _miss_vector(motion, u, times, pole)
    derivatives = [
        (_miss_vector(motion, u + step * direction, times, pole) - miss) / step
        for direction in directions
    ]
    return np.nan_to_num(miss, nan=1e12), np.nan_to_num(np.stack(derivatives, axis=2))


def _log_flux(
    motion: CountedMotion, u: Array, times: Array, miss: Array, jacobian: Array, pole: Array
) -> Array:
    """Return the log density of closest approaches, per unit time and area across the velocity."""
    step_s = 1e-3
    speed = (_miss_vector(motion, u, times + step_s, pole)[:, 0] - miss[:, 0]) / step_s
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(np.abs(speed / np.linalg.det(jacobian))) - np.sum(u * u, axis=1) / 2
