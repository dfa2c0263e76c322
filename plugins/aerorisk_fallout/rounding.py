"""Detecting impact points that were rounded so coarsely that a place could lie between them."""

import numpy as np

from aerorisk import Array, Notice

# One point holds this share of a normal scatter that is rounded to a quarter of its deviation.
MAX_POINT_SHARE = 0.01
MIN_REPEATS = 5


def rounding_notices(points: Array, weights: Array) -> list[Notice]:
    """Return a doubt if most landings repeat a point, and some point holds a notable share.

    A simulator with a single repeated outcome, such as a failure on the pad, is not doubted.
    """
    points, weights = points[weights > 0], weights[weights > 0]
    _, labels, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    shares = np.bincount(labels.ravel(), weights) / (weights.sum() or 1)
    is_heavy = (counts >= MIN_REPEATS) & (shares >= MAX_POINT_SHARE)
    if not (is_heavy.any() and np.sum(counts > 1) > 1 and shares[counts > 1].sum() > 0.5):
        return []
    message = (
        f"The {len(points):,} impacts lie at only {len(counts):,} different points, so their "
        "coordinates seem to be rounded, and a place could lie between them. Give more digits."
    )
    return [Notice("rounded-impacts", message, unreliable=True)]
