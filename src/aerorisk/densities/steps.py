"""One-dimensional densities whose ratio to the standard normal density is a step function."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from ..core.numerics import Array
from ..distributions.states import MAX_STATES, States, interval_probabilities

# The width of a bin in standard deviations. At 5σ the density changes by a half within a bin.
BIN_WIDTH = 0.1
# A step must raise the log-likelihood by this much. The best of all positions does so by chance in
# about one fit in twenty.
STEP_PENALTY = 4.5
MAX_STEPS = 8
# The nominal distribution enters every fit with the weight of this many points.
PRIOR_POINTS = 0.5
# Blurring replaces a coordinate by one with this correlation, which moves a point at 5σ inwards by
# 0.35σ ± 0.37σ and leaves the nominal distribution unchanged.
BLUR_CORRELATION = 0.93
# This floor keeps the probabilities of bins, and their inverses, within the floating-point range.
TINY = 1e-290


@dataclass(frozen=True, eq=False)
class Bins:
    """The bins of every coordinate: a common grid, or the states of a discrete input."""

    grid: Array
    """The edges of the common grid, of which the first and the last are infinite."""
    states: Mapping[int, States]
    dimension: int

    @classmethod
    def covering(cls, points: Array, states: Mapping[int, States]) -> Self:
        """Return bins that resolve the range of the points."""
        reach = min(np.abs(points).max(), 35.0)
        half = max(math.ceil(reach / BIN_WIDTH), MAX_STATES // 2)
        inner = BIN_WIDTH * np.arange(-half, half + 1)
        return cls(np.concatenate([[-np.inf], inner, [np.inf]]), states, points.shape[1])

    @property
    def count(self) -> int:
        return len(self.grid) - 1

    @cached_property
    def edges(self) -> Array:
        """The edges for each coordinate. A discrete input's unused bins are empty."""
        edges = np.tile(self.grid, (self.dimension, 1))
        for column, states in self.states.items():
            edges[column] = np.inf
            edges[column, : len(states.edges)] = states.edges
        return edges

    @cached_property
    def grid_masses(self) -> Array:
        """The nominal probability of each bin of the common grid."""
        return np.maximum(interval_probabilities(self.grid), TINY)

    @cached_property
    def masses(self) -> Array:
        """The nominal probability of each bin of each coordinate."""
        masses = np.tile(self.grid_masses, (self.dimension, 1))
        discrete = list(self.states)
        masses[discrete] = np.maximum(interval_probabilities(self.edges[discrete]), TINY)
        return masses

    def on_grid(self, values: Array) -> Array:
        """Return the bin of the common grid in which each value lies."""
        positions = values * (1 / BIN_WIDTH) + self.count / 2
        return np.clip(positions, 0, self.count - 1, out=positions).astype(np.int16)

    def index(self, points: Array) -> Array:
        """Return the bin of each coordinate of each point."""
        indices = self.on_grid(points)
        for column, states in self.states.items():
            indices[:, column] = states.index(points[:, column])
        return indices

    def shifted(self, means: Array) -> Array:
        """Return the probabilities of the grid's bins under unit normals with these means."""
        return interval_probabilities(self.grid - means[:, None])

    def blurred(self, probabilities: Array, shares: Array | float) -> Array:
        """Return densities on the grid, mixed with these shares of their blurred versions.

        The lowest point that was seen lies above the true edge of a failure region. Without
        blurring, the sliver in between would give rare and very heavy importance weights.
        """
        return probabilities + shares * (probabilities @ self._blur - probabilities)

    @cached_property
    def _blur(self) -> Array:
        inner = self.grid[1:-1]
        centres = np.append(inner[0] - BIN_WIDTH / 2, inner + BIN_WIDTH / 2)
        spread = math.sqrt(1 - BLUR_CORRELATION**2)
        return interval_probabilities((self.grid - BLUR_CORRELATION * centres[:, None]) / spread)


def draw_from_bins(edges: Array, probabilities: Array, rows: Array, uniforms: Array) -> Array:
    """Invert the distribution function of row `rows[i]` of the tables at `uniforms[i]`.

    Within a bin, the sample follows the standard normal distribution.
    """
    count = probabilities.shape[1]
    cumulative = np.cumsum(probabilities, axis=1)
    cumulative /= cumulative[:, -1:]
    offset = (cumulative + np.arange(len(cumulative))[:, None]).ravel()
    bins = np.searchsorted(offset, rows + np.clip(uniforms, 1e-11, 1 - 1e-11)) - rows * count
    ends = cumulative[rows, bins]
    starts = np.where(bins > 0, cumulative[rows, bins - 1], 0.0)
    positions = np.clip((uniforms - starts) / np.maximum(ends - starts, TINY), 1e-9, 1 - 1e-9)
    # Working in the nearer tail keeps the precision of extreme values.
    signs = np.where(edges[rows, bins] > 0, -1.0, 1.0)
    low = ndtr(signs * edges[rows, bins])
    high = ndtr(signs * edges[rows, bins + 1])
    return signs * ndtri(np.maximum(low + positions * (high - low), TINY))


def fit_steps(counts: Array, masses: Array) -> tuple[Array, Array]:
    """Fit a step function to the ratio of each row of counts to its row of nominal masses.

    Steps are added greedily while they are significant. Returns the probability of each bin, and
    each row's log-likelihood ratio to the nominal distribution less the penalties for its steps.
    """
    # Each edge has the count below it, and the nominal mass on either side. Keeping both masses
    # preserves the precision of both tails.
    totals = np.zeros((3, len(counts), counts.shape[1] + 1))
    totals[0, :, 1:] = np.cumsum(counts, axis=1)
    totals[1, :, 1:] = np.cumsum(masses, axis=1)
    totals[2, :, :-1] = -np.cumsum(masses[:, ::-1], axis=1)[:, ::-1]
    # These hold the totals at the two ends of the step in which each edge lies.
    starts = np.repeat(totals[..., :1], totals.shape[2], axis=2)
    ends = np.repeat(totals[..., -1:], totals.shape[2], axis=2)
    gains = np.zeros(len(counts))
    rows = np.arange(len(counts))
    for _ in range(MAX_STEPS):
        start, cut, end = starts[:, rows], totals[:, rows], ends[:, rows]
        rises = _log_likelihood(start, cut) + _log_likelihood(cut, end)
        rises -= _log_likelihood(start, end) + STEP_PENALTY
        improves = rises.max(axis=1) > 0
        if not improves.any():
            break
        rows, rises = rows[improves], rises[improves]
        gains[rows] += rises.max(axis=1)
        best = rises.argmax(axis=1)
        at_best = totals[:, rows, best][..., None]
        is_above = np.arange(totals.shape[2]) >= best[:, None]
        starts[:, rows] = np.where(is_above, np.maximum(starts[:, rows], at_best), starts[:, rows])
        ends[:, rows] = np.where(is_above, ends[:, rows], np.minimum(ends[:, rows], at_best))

    count, mass = _between(starts[..., :-1], ends[..., :-1])
    probabilities = (count / mass + PRIOR_POINTS) * masses
    return probabilities / probabilities.sum(axis=1, keepdims=True), gains


def _between(start: Array, end: Array) -> tuple[Array, Array]:
    """Return the count and the nominal mass between two edges, given the totals at each."""
    count, from_below, from_above = end - start
    return count, np.maximum(np.where(end[1] < 1 / 2, from_below, from_above), TINY)


def _log_likelihood(start: Array, end: Array) -> Array:
    """Return the log-likelihood of a constant ratio between two edges, up to a constant."""
    count, mass = _between(start, end)
    return count * np.log(count / mass + TINY)
