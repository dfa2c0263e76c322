"""Clustering of failure points into failure modes, by their direction from the origin."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..core.numerics import Array, effective_size, squared_norm, unit
from .training import TrainingSet, denoise_mean

# The largest number of modes that are told apart.
MAX_MODES = 128
# A point belongs to a mode if its projection on the mode's axis is this share of the mode's radius.
MEMBER_RADIUS_SHARE = 0.72
# No mode is nearer than the event's reliability index. Its radius is taken to be at most this
# multiple of the index.
MAX_RADIUS_FACTOR = 1.25
# A failure region that is rare because it is thin lies nearer than its reliability index. The
# index is therefore capped at this share of the median radius of the points.
MEDIAN_RADIUS_SHARE = 0.95
# An isolated point starts a mode if its radius is over this share of the reliability index.
ISOLATED_RADIUS_SHARE = 0.9
# Up to this dimension an isolated point is used whole, and above it only its large coordinates are.
MAX_LOW_DIMENSION = 4
# Two axes with a greater cosine belong to the same mode.
SAME_MODE_COSINE = 0.85
# The search ends when the seeds that gave no new mode outnumber the modes by this many.
MAX_EXCESS_FAILED_SEEDS = 8
# A coordinate is large if it exceeds both this and the largest value expected of pure noise.
MIN_LARGE_COORDINATE = 1.5
# An estimated axis is replaced by a normal of the limit state if their cosine is greater than this.
SAME_NORMAL_COSINE = 0.7
# The number of times that a cluster's members are reassigned.
CLUSTER_ITERATIONS = 3


def reliability_index(log_probability: float) -> float:
    """Return the distance from the origin to a half-space of this probability, but at least 1."""
    return -float(ndtri_exp(min(log_probability, log_ndtr(-1))))


def find_modes(
    training: TrainingSet, log_probability: float, max_modes: int
) -> tuple[Array, Array]:
    """Cluster the failure points of an event of this probability into at most `max_modes` modes.

    Each mode is grown from a seed, the point of largest weight that belongs to no mode yet.
    Returns the centres of the modes and the index of each point's mode.
    """
    points, weights = training.points, training.capped_weights
    squared_radii = squared_norm(points)
    median_radius = math.sqrt(np.median(squared_radii))
    beta = min(reliability_index(log_probability), MEDIAN_RADIUS_SHARE * median_radius)
    unassigned = weights > 0
    centres: list[Array] = []
    axes = points[:0]
    failed_seeds = 0
    while (
        unassigned.any()
        and len(centres) < max_modes
        and failed_seeds < MAX_EXCESS_FAILED_SEEDS + len(centres)
    ):
        rows = np.flatnonzero(unassigned)
        seed = rows[np.argmax(training.weights[rows])]
        unassigned[seed] = False
        centre = _centre_from_seed(training, rows, squared_radii, points[seed], beta)
        if centre is None:
            failed_seeds += 1
            continue
        axis = unit(centre)
        if (axes @ axis > SAME_MODE_COSINE).any():
            failed_seeds += 1
        else:
            centres.append(centre)
            axes = np.vstack([axes, axis])
        unassigned &= points @ axis < _membership_threshold(math.hypot(*centre), beta)
    if not centres:
        centres.append(denoise_mean(weights @ points, training.size) + 1e-9)
    candidates = np.array(centres)
    used, labels = np.unique(nearest_centre(points, candidates), return_inverse=True)
    return candidates[used], labels


def snap_to_normals(centres: Array, normals: Array) -> Array:
    """Return the unit axis of each mode, replaced by a limit-state normal if one is close to it."""
    axes = unit(np.where(centres.any(axis=1, keepdims=True), centres, 1.0))
    if not len(normals):
        return axes
    cosines = axes @ normals.T
    has_close_normal = cosines.max(axis=1, keepdims=True) > SAME_NORMAL_COSINE
    return np.where(has_close_normal, normals[cosines.argmax(axis=1)], axes)


def nearest_centre(points: Array, centres: Array) -> Array:
    """Return the index of the centre that is closest to each point."""
    return np.argmax(points @ centres.T - squared_norm(centres) / 2, axis=1)


def _membership_threshold(radius: float, beta: float) -> float:
    """Return the projection on its axis from which a point belongs to a mode at this radius."""
    return MEMBER_RADIUS_SHARE * max(beta, min(radius, MAX_RADIUS_FACTOR * beta))


def _centre_from_seed(
    training: TrainingSet, rows: Array, squared_radii: Array, seed: Array, beta: float
) -> Array | None:
    """Return the centre of the mode that grows from a seed among the points at `rows`, if any.

    One cluster is grown from the seed itself and another from its few large coordinates alone.
    The cluster whose members lie farther out is used. `beta` is the reliability index.
    """
    dimension = len(seed)
    noise_level = max(math.sqrt(2 * math.log(dimension)), MIN_LARGE_COORDINATE)
    sparse_seed = np.where(np.abs(seed) > noise_level, seed, 0)
    sparse_radius = math.hypot(*sparse_seed)
    threshold = MEMBER_RADIUS_SHARE * beta
    clusters = [_grow_cluster(training, rows, squared_radii, seed, threshold, beta)]
    if sparse_radius > threshold:
        threshold = _membership_threshold(sparse_radius, beta)
        clusters.append(_grow_cluster(training, rows, squared_radii, sparse_seed, threshold, beta))
    _, centre = max(clusters, key=lambda cluster: cluster[0])
    if centre is not None:
        return centre
    # In high dimensions every point is alone in its direction. In low ones that shows a new mode.
    isolated = seed if dimension <= MAX_LOW_DIMENSION else sparse_seed
    return isolated if np.linalg.norm(isolated) > ISOLATED_RADIUS_SHARE * beta else None


def _grow_cluster(
    training: TrainingSet,
    rows: Array,
    squared_radii: Array,
    start: Array,
    threshold: float,
    beta: float,
) -> tuple[float, Array | None]:
    """Iterate a cluster of the points at `rows`, beginning with those in the direction of `start`.

    A point is a member if its projection on the cluster's axis reaches `threshold`. Returns the
    members' mean projection and their centre, or 0 and None if fewer than two members remain.
    """
    points = training.points[rows]
    weights = training.capped_weights[rows]
    squared_radii = squared_radii[rows]
    projections = points @ start / (math.hypot(*start) or 1)
    min_members = min(len(rows), points.shape[1] // 8 + 1)
    members = projections >= min(threshold, np.sort(projections)[-min_members])
    for _ in range(CLUSTER_ITERATIONS):
        member_weights = weights * members
        if np.count_nonzero(member_weights) < 2:
            return 0.0, None
        projections = _leave_one_out_projections(points, member_weights, squared_radii)
        members = projections >= threshold
        if np.count_nonzero(members) < 2:
            return 0.0, None
    member_weights = weights * members
    mean = member_weights @ points / member_weights.sum()
    size = effective_size(member_weights) * training.size / effective_size(training.capped_weights)
    denoised_mean = denoise_mean(mean, max(size, 1.0))
    centre = denoised_mean if np.linalg.norm(denoised_mean) > beta / 2 else mean
    return float(member_weights @ projections / member_weights.sum()), centre


def _leave_one_out_projections(points: Array, weights: Array, squared_radii: Array) -> Array:
    """Project each point on the direction of the weighted mean of the other points.

    If each point counted towards its own mean, noise alone would hold a cluster together.
    """
    total = weights @ points
    products = points @ total
    squared_lengths = np.maximum(
        total @ total - 2 * weights * products + weights**2 * squared_radii,
        1e-24 * (total @ total) + 1e-300,
    )
    return (products - weights * squared_radii) / np.sqrt(squared_lengths)
