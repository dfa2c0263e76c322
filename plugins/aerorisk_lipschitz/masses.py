"""The probability of a cube: exact for independent inputs, or else estimated along the tree."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from aerorisk import Array, Inputs

CHUNK_NUMBERS = 1 << 20
MOST_STEPS = 3000
# Chains have mixed when their error is this share of one particle's weight.
MIXED = 0.1
# A cube in which so many steps found no density is given up.
EMPTY_STEPS = 50


def corners(dimension: int) -> Array:
    """The 2^d children of a cube, as rows of 0 for the lower half and 1 for the upper."""
    return np.arange(2**dimension)[:, None] >> np.arange(dimension) & 1


def exact_masses(inputs: Inputs, box: Array, cells: Array, depths: Array) -> Array:
    """For cubes that are the `cells`-th of 2^depth along each axis."""
    masses = np.ones(len(cells))
    laws = [v.distribution for v in inputs.variables.values() for _ in range(v.size or 1)]
    for law, column, (low, high) in zip(laws, cells.T, box.T, strict=True):
        shares, places = np.unique(
            [column / 2.0**depths, (column + 1) / 2.0**depths], return_inverse=True
        )
        edges = np.where(
            shares == 0,
            -np.inf,
            np.where(shares == 1, np.inf, law.to_normal(low + shares * (high - low))),
        )
        a, b = edges[places.reshape(2, -1)]
        # Taken in the nearer tail, so that a cube far out keeps its digits.
        masses *= np.where(a > 0, ndtr(-a) - ndtr(-b), ndtr(b) - ndtr(a))
    return masses


@dataclass
class Metropolis:
    """Each child's share of a cube, from independent Metropolis chains within it (section 4.2)."""

    density: Callable[[Array], Array]
    particles: int
    rng: Generator
    mixed: bool = True

    def shares(self, lows: Array, widths: Array) -> Array:
        """`(cubes, 2^d)`, for cubes with these lower corners and widths."""
        count = max(CHUNK_NUMBERS // (self.particles * lows.shape[1]), 1)
        parts = [
            self._shares(lows[i : i + count], widths[i : i + count])
            for i in range(0, len(lows), count)
        ]
        return np.concatenate(parts)

    def _shares(self, lows: Array, widths: Array) -> Array:
        count, dimension = lows.shape
        children = np.zeros((count, self.particles), int)
        heights = np.zeros((count, self.particles))
        totals, peaks, active = np.zeros(count), np.full(count, 1e-300), np.arange(count)
        for step in range(1, MOST_STEPS):
            spots = self.rng.random((len(active), self.particles, dimension))
            points = lows[active, None] + spots * widths[active, None]
            tried = self.density(points.reshape(-1, dimension)).reshape(len(active), -1)
            taken = self.rng.random(tried.shape) * heights[active] <= tried
            children[active] = np.where(
                taken, (spots >= 0.5) @ (1 << np.arange(dimension)), children[active]
            )
            heights[active] = np.where(taken, tried, heights[active])
            totals[active] += tried.mean(axis=1)
            peaks[active] = np.maximum(peaks[active], tried.max(axis=1))
            # After t steps a chain is within (1 - mean/peak)^t of its law, in total variation.
            distances = np.maximum(1 - totals[active] / step / peaks[active], 0) ** step
            alive = (totals[active] > 0) | (step < EMPTY_STEPS)
            if not len(active := active[alive & (distances > MIXED / self.particles)]):
                break
        self.mixed &= not len(active) and bool(totals.all())
        return (
            np.array([np.bincount(row, minlength=2**dimension) for row in children])
            / self.particles
        )
