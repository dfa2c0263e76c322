"""The least burn at each time of the window under the linear model, and the best of those."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aerorisk import Array

from .constraints import Constraint

# Every time is tried in this many directions, which are about 8° apart.
DIRECTIONS = 600
DIRECTION_SPACING_RAD = 0.15
TIMES_PER_BLOCK = 50
# The best few local minima over time are refined, each by a random search with a shrinking step.
REFINED_MINIMA = 12
REFINING_ROUNDS = 12
REFINING_POINTS = 200
SHRINKAGE = 0.7


@dataclass(frozen=True)
class Candidate:
    time_s: float
    direction: Array
    size_mps: float


@dataclass(frozen=True)
class TradeSpace:
    """The constraints of all events, for burns at an evenly spaced grid of times."""

    times_s: Array
    constraints: Sequence[Constraint]
    spread: float = 0.0
    """The share by which a burn is taken to fall short or go too far."""

    @cached_property
    def least_burns(self) -> Array:
        """The least impulse at each time. Its size is huge where no burn suffices."""
        directions = _even_directions()
        burns = []
        for first in range(0, len(self.times_s), TIMES_PER_BLOCK):
            gains = [each.gains[first : first + TIMES_PER_BLOCK] for each in self.constraints]
            sizes = self._least_sizes(gains, directions.T)
            burns.append(sizes.min(axis=1)[:, None] * directions[sizes.argmin(axis=1)])
        return np.concatenate(burns)

    def candidates(self) -> list[Candidate]:
        """Return the best burns at distinct times, the smallest first."""
        sizes = np.linalg.norm(self.least_burns, axis=1)
        padded = np.pad(sizes, 1, constant_values=np.inf)
        minima = np.flatnonzero((sizes < padded[:-2]) & (sizes <= padded[2:]))
        best = minima[np.argsort(sizes[minima])[:REFINED_MINIMA]]
        return sorted(map(self._refined, best), key=lambda candidate: candidate.size_mps)

    def _refined(self, row: int) -> Candidate:
        rng = np.random.default_rng(0)
        size = float(np.linalg.norm(self.least_burns[row]))
        position, direction = float(row), self.least_burns[row] / (size or 1)
        last = len(self.times_s) - 1
        for scale in SHRINKAGE ** np.arange(REFINING_ROUNDS):
            positions = np.clip(position + scale * rng.standard_normal(REFINING_POINTS), 0, last)
            turns = scale * DIRECTION_SPACING_RAD * rng.standard_normal((REFINING_POINTS, 3))
            directions = direction + turns
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
            left = np.minimum(positions.astype(int), last - 1)
            weights = (positions - left)[:, None, None]
            gains = [
                (1 - weights) * each.gains[left] + weights * each.gains[left + 1]
                for each in self.constraints
            ]
            sizes = self._least_sizes(gains, directions[..., None])[:, 0]
            if sizes.min() < size:
                best = np.argmin(sizes)
                size, position, direction = sizes[best], positions[best], directions[best]
        return Candidate(float(np.interp(position, range(last + 1), self.times_s)), direction, size)

    def _least_sizes(self, gains: Sequence[Array], directions: Array) -> Array:
        """Return the least size that lies outside every event's forbidden interval."""
        intervals = [
            each.forbidden(its_gains, directions, self.spread)
            for each, its_gains in zip(self.constraints, gains, strict=True)
        ]
        sizes = np.zeros(intervals[0][0].shape)
        for _ in intervals:
            before = sizes
            for low, high in intervals:
                sizes = np.where((low < sizes) & (sizes < high), high, sizes)
            if np.array_equal(before, sizes):
                break
        return sizes


def _even_directions() -> Array:
    """Return a Fibonacci lattice on the sphere, whose poles lie along the track."""
    transverse = np.linspace(-1, 1, DIRECTIONS)
    angles = np.pi * (3 - np.sqrt(5)) * np.arange(DIRECTIONS)
    across = np.sqrt(1 - transverse**2)
    return np.column_stack([across * np.cos(angles), transverse, across * np.sin(angles)])
