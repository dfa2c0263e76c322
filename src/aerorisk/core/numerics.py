"""The few numerical helpers that several layers share."""

import numpy as np
from numpy.random import Generator

from ..reading import Array as Array

# Differences and slopes of numbers beyond this could overflow.
HUGE = 1e290
SOBOL_BITS = 30
# Few large sets are the most accurate, but an interval needs several.
FEWEST_SETS = 8


def squared_norm(points: Array) -> Array:
    """The squared length of each row."""
    return np.einsum("ij,ij->i", points, points)


def unit(vectors: Array) -> Array:
    """Vectors along the last axis scaled to length one; zero stays zero."""
    # Scaling first keeps the squares of huge and tiny numbers in range.
    vectors = vectors / np.maximum(np.abs(vectors).max(axis=-1, keepdims=True), 1e-300)
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def blocks(rows: Array, width: int) -> list[Array]:
    """`rows` in parts small enough for each row to make `width` numbers."""
    return np.array_split(rows, len(rows) * width // (1 << 22) + 1)


def log_sum(terms: Array) -> Array:
    """log Σ exp over the first axis. Several times as fast as scipy's on small arrays."""
    top = np.maximum(terms.max(axis=0), -1e300)
    # Clipping keeps exp() off its slow subnormal path; an all -inf column stays at -1e300.
    return top + np.log(np.exp(np.maximum(terms - top, -700.0)).sum(axis=0))


def effective_size(weights: Array) -> float:
    """How many equal weights would be as informative (Kish)."""
    top = weights.max(initial=0.0)
    if top <= 0:
        return 0.0
    scaled = weights / top
    return float(scaled.sum() ** 2 / (scaled @ scaled))


def resample(weights: Array, count: int, rng: Generator) -> Array:
    """Indices drawn in proportion to `weights`, one from each of `count` equal strata."""
    cumulative = np.cumsum(weights)
    positions = (np.arange(count) + rng.random(count)) / count * cumulative[-1]
    return np.minimum(np.searchsorted(cumulative, positions), len(weights) - 1)


def sobol_layout(count: int) -> tuple[int, int]:
    """How many sets of what size fit in `count`. Sobol sets are balanced at powers of two."""
    size = 1 << max((count // FEWEST_SETS).bit_length() - 1, 0)
    return count // size, size


def sobol_sets(count: int, dimension: int, rng: Generator) -> tuple[Array, Array]:
    """Up to `count` points inside the unit cube, and the independently scrambled set of each."""
    from scipy.stats import qmc

    sets, size = sobol_layout(count)
    engines = (qmc.Sobol(dimension, bits=SOBOL_BITS, rng=rng) for _ in range(sets))
    points = np.concatenate([engine.random(size) for engine in engines])
    return points + 0.5 ** (SOBOL_BITS + 1), np.repeat(np.arange(sets), size)
