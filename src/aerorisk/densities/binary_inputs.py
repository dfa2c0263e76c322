"""A proposal for inputs that take two values. A shifted Gaussian suits many of those badly."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, ndtr, ndtri_exp

from ..core.inputs import Inputs
from ..core.numerics import Array
from .proposals import normals
from .training import TrainingSet, denoised

REACH = 8.0


def switch_edges(inputs: Inputs) -> Array:
    """Where each coordinate flips its input between two values; NaN for any other coordinate."""

    def values(u: Array) -> Array:
        return inputs.from_normal(np.atleast_2d(u) * np.ones(inputs.dimension))

    probed = values(np.linspace(-REACH, REACH, 9)[:, None])
    switch = ((probed == probed[0]) | (probed == probed[-1])).all(axis=0) & (
        probed[0] != probed[-1]
    )
    edges = np.zeros(inputs.dimension)
    for halving in range(1, 45 * bool(switch.any())):
        edges += np.where(values(edges)[0] == probed[0], REACH, -REACH) / 2**halving
    return np.where(switch & (not inputs.correlations), edges, np.nan)


@dataclass(frozen=True)
class Switches:
    """Each switch is on with a chance of its own, and each other coordinate is shifted."""

    edges: Array
    chances: Array
    shift: Array

    @classmethod
    def fit(cls, training: TrainingSet, edges: Array) -> "Switches":
        switch, points, size = ~np.isnan(edges), training.points, training.size
        seen = training.weights @ (points[:, switch] > edges[switch])
        # Switches with one prior lean towards their common rate, as far as noise explains the rest.
        _, kinds, counts = np.unique(
            edges[switch].round(9), return_inverse=True, return_counts=True
        )
        common = (np.bincount(kinds, seen) / counts)[kinds]
        spread = (np.bincount(kinds, (seen - common) ** 2) / counts)[kinds] + 1e-12
        chances = common + np.clip(1 - 4 * common * (1 - common) / size / spread, 0, 1) * (
            seen - common
        )
        chances = (size * chances + 2 * ndtr(-edges[switch])) / (size + 2)
        shift = training.weights @ points[:, ~switch]
        return cls(
            edges, np.clip(chances, 1e-12, 0.99), denoised(shift, size) if len(shift) else shift
        )

    def draw(self, cube: Array, rng: Generator) -> Array:
        u, switch = normals(cube, len(self.edges), rng), ~np.isnan(self.edges)
        z, edges = u[:, switch], self.edges[switch]
        on = ndtr(-z) < self.chances
        side, chance = np.where(on, -1.0, 1.0), np.where(on, self.chances, 1 - self.chances)
        u[:, switch] = side * ndtri_exp(
            np.minimum(log_ndtr(side * z) - np.log(chance), -1e-12) + log_ndtr(side * edges)
        )
        u[:, ~switch] += self.shift
        return u

    def log_ratio(self, u: Array) -> Array:
        switch = ~np.isnan(self.edges)
        edges = self.edges[switch]
        on, off = np.log(self.chances) - log_ndtr(-edges), np.log1p(-self.chances) - log_ndtr(edges)
        shifted = (u[:, ~switch] - self.shift / 2) @ self.shift
        return (u[:, switch] > edges) @ (on - off) + off.sum() + shifted
