"""The separate ways in which an event happens, as directions from the origin."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..core.numerics import Array, effective_size, squared_norm, unit
from .training import TrainingSet, denoised

# A point belongs to a mode when it lies this share of the way out along the mode's axis.
NEAR = 0.72
MOST_MODES = 128
# A mode lies no nearer than the event's reliability index, and is looked for up to this far out.
FARTHEST = 1.25
# An event that is rare for being thin lies nearer than its index: this share of its median point.
WITHIN_POINTS = 0.95
# A lone point starts a mode if it is this share of the way out; in few dimensions, as it is.
LONE, FEW_DIMENSIONS = 0.9, 4
# Axes with a greater cosine are one mode. The search ends after this many more misses than modes.
SAME_MODE, MOST_MISSES = 0.85, 8
# A coordinate stands out beyond the largest that noise gives, and beyond this in any case.
STANDS_OUT = 1.5
# An axis from points gives way to a normal of the boundary whose cosine with it is over this.
SAME_NORMAL = 0.7
SETTLING_ROUNDS = 3


def reliability_index(log_probability: float) -> float:
    """How far out a half-space of this probability begins; at least 1."""
    return -float(ndtri_exp(min(log_probability, log_ndtr(-1))))


def find_modes(training: TrainingSet, log_probability: float, most: int) -> tuple[Array, Array]:
    """The centres of up to `most` modes of an event of this probability, and each point's mode.

    Each starts from the heaviest point that no mode holds yet: from the few coordinates in which
    that point stands out, or from the mean of the points that lie out in its direction.
    """
    points, weights = training.points, training.evened
    norms, dimension = squared_norm(points), points.shape[1]
    reach = min(reliability_index(log_probability), WITHIN_POINTS * math.sqrt(np.median(norms)))
    free, misses = weights > 0, 0
    centres, axes = list[Array](), points[:0]
    while free.any() and len(centres) < most and misses < MOST_MISSES + len(centres):
        rows = np.flatnonzero(free)
        seed = int(np.argmax(training.weights[rows]))
        own = points[rows[seed]]
        sparse = np.where(np.abs(own) > max(math.sqrt(2 * math.log(dimension)), STANDS_OUT), own, 0)
        tried = [_settled(training, rows, norms, own, NEAR * reach, reach)]
        if (length := math.hypot(*sparse)) > NEAR * reach:
            tried.append(
                _settled(
                    training,
                    rows,
                    norms,
                    sparse,
                    NEAR * max(reach, min(length, FARTHEST * reach)),
                    reach,
                )
            )
        _, centre = max(tried, key=lambda each: each[0])
        if centre is None:
            # In many dimensions every point is alone in its direction; in few, one that is is news.
            alone = own if dimension <= FEW_DIMENSIONS else sparse
            centre = alone if np.linalg.norm(alone) > LONE * reach else None
        free[rows[seed]] = False
        if centre is None or (axes @ (axis := unit(centre)) > SAME_MODE).any():
            misses += 1
        else:
            centres, axes = [*centres, centre], np.vstack([axes, axis])
        if centre is not None:
            free &= points @ axis < NEAR * max(reach, min(math.hypot(*centre), FARTHEST * reach))
    found = np.array(centres or [denoised(weights @ points, training.size) + 1e-9])
    used, owners = np.unique(nearest(points, found), return_inverse=True)
    return found[used], owners


def snapped(centres: Array, normals: Array) -> Array:
    """The modes' axes, each made exact by a normal of the boundary if one is near it."""
    axes = unit(np.where(centres.any(axis=1, keepdims=True), centres, 1.0))
    if not len(normals):
        return axes
    cosines = axes @ normals.T
    near = cosines.max(axis=1, keepdims=True) > SAME_NORMAL
    return np.where(near, normals[cosines.argmax(axis=1)], axes)


def nearest(points: Array, centres: Array) -> Array:
    return np.argmax(points @ centres.T - squared_norm(centres) / 2, axis=1)


def _settled(
    training: TrainingSet, rows: Array, norms: Array, start: Array, bar: float, reach: float
) -> tuple[float, Array | None]:
    """How far out the points near `start` lie along the centre they settle on, and that centre."""
    points, weights, norms = training.points[rows], training.evened[rows], norms[rows]
    along = points @ start / (math.hypot(*start) or 1)
    members = along >= min(bar, np.sort(along)[-min(len(rows), points.shape[1] // 8 + 1)])
    for _ in range(SETTLING_ROUNDS):
        if np.count_nonzero(near := weights * members) < 2:
            return 0.0, None
        total = near @ points
        # Each point is judged by the mean of the others, or noise would hold a group together.
        products = points @ total
        lengths = np.maximum(
            total @ total - 2 * near * products + near**2 * norms, 1e-24 * (total @ total) + 1e-300
        )
        along = (products - near * norms) / np.sqrt(lengths)
        members = along >= bar
        if np.count_nonzero(members) < 2:
            return 0.0, None
    near = weights * members
    mean = near @ points / near.sum()
    size = effective_size(near) * training.size / effective_size(training.evened)
    clean = denoised(mean, max(size, 1.0))
    return float(near @ along / near.sum()), clean if np.linalg.norm(clean) > reach / 2 else mean
