"""Rank tests of whether a sequence of values is a random sample."""

from collections.abc import Sequence

import numpy as np

from .numerics import Array


def _centred_ranks(values: Array) -> Array:
    """Return the ranks less their mean. Tied values share their average rank."""
    _, rows, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[rows] - len(values) / 2)


def kruskal_wallis(values: Array, sizes: Sequence[int]) -> float:
    """Return the statistic, corrected for ties, for consecutive groups of these sizes."""
    ranks = _centred_ranks(values)
    if not ranks.any():
        return 0.0
    group_sums = np.add.reduceat(ranks, np.cumsum(sizes) - sizes)
    return float((len(values) - 1) * np.sum(group_sums**2 / sizes) / np.sum(ranks**2))


def serial_correlation(values: Array) -> float:
    """Return the rank correlation of each value with the next."""
    ranks = _centred_ranks(values)
    return float(ranks[:-1] @ ranks[1:] / (ranks @ ranks)) if ranks.any() else 0.0


def equal_sizes(count: int, groups: int) -> list[int]:
    """Return the sizes of nearly equal groups that add up to `count`."""
    return [(count + group) // groups for group in range(groups)]
