"""Numerical helpers that several layers share."""

import numpy as np
from numpy.random import Generator

from ..reading import Array as Array

# Differences and slopes of numbers larger than this could overflow.
HUGE = 1e290
# A computation on a block of rows holds about this many numbers at once.
NUMBERS_PER_BLOCK = 1 << 22
# The number of bits in each coordinate of a Sobol point.
SOBOL_BITS = 30
# A few large Sobol sets are the most accurate, but a confidence interval needs several.
MIN_SOBOL_SETS = 8


def squared_norm(points: Array) -> Array:
    """Return the squared Euclidean length of each row."""
    return np.einsum("ij,ij->i", points, points)


def unit(vectors: Array) -> Array:
    """Scale the vectors along the last axis to unit length. A zero vector stays zero."""
    # Scaling first keeps the squares of huge and tiny numbers in range.
    vectors = vectors / np.maximum(np.abs(vectors).max(axis=-1, keepdims=True), 1e-300)
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def blocks(rows: Array, width: int) -> list[Array]:
    """Split `rows` into blocks, to limit the memory of work that needs `width` numbers per row."""
    return np.array_split(rows, len(rows) * width // NUMBERS_PER_BLOCK + 1)


def log_sum_exp(terms: Array) -> Array:
    """Return log(sum(exp(terms))) over the first axis.

    This is several times as fast as scipy's `logsumexp` on small arrays.
    """
    largest = np.maximum(terms.max(axis=0), -1e300)
    # Clipping keeps exp() off its slow subnormal path. A column that is all -inf gives -1e300.
    return largest + np.log(np.exp(np.maximum(terms - largest, -700.0)).sum(axis=0))


def effective_size(weights: Array) -> float:
    """Return Kish's effective sample size: the number of equal weights that are as informative."""
    largest = weights.max(initial=0.0)
    if largest <= 0:
        return 0.0
    scaled = weights / largest
    return float(scaled.sum() ** 2 / (scaled @ scaled))


def resample(weights: Array, count: int, rng: Generator, systematic: bool = False) -> Array:
    """Return `count` indices in proportion to `weights`, one from each of as many equal strata.

    Systematic resampling uses the same position within every stratum.
    """
    cumulative = np.cumsum(weights)
    offsets = rng.random() if systematic else rng.random(count)
    positions = (np.arange(count) + offsets) / count * cumulative[-1]
    return np.minimum(np.searchsorted(cumulative, positions), len(weights) - 1)


def sobol_layout(count: int, min_sets: int = MIN_SOBOL_SETS) -> tuple[int, int]:
    """Return the number and the size of the Sobol sets that fit in `count` points.

    The size is a power of two, because only such sets are balanced.
    """
    size = 1 << max((count // min_sets).bit_length() - 1, 0)
    return count // size, size


def sobol_sets(
    count: int, dimension: int, rng: Generator, min_sets: int = MIN_SOBOL_SETS
) -> tuple[Array, Array]:
    """Return up to `count` points inside the unit cube, and the index of each point's set.

    The points form several Sobol sets that are scrambled independently.
    """
    from scipy.stats import qmc

    sets, size = sobol_layout(count, min_sets)
    engines = (qmc.Sobol(dimension, bits=SOBOL_BITS, rng=rng) for _ in range(sets))
    points = np.concatenate([engine.random(size) for engine in engines])
    return points + 0.5 ** (SOBOL_BITS + 1), np.repeat(np.arange(sets), size)
