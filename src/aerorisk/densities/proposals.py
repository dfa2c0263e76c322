"""Densities to sample from in place of the standard normal one.

Each turns points of the unit cube into draws, with the first coordinate spent where it matters
most, so that quasi-random points keep their advantage.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator
from scipy.special import gammaincc, gammainccinv, log_ndtr, ndtri, ndtri_exp

from ..core.numerics import Array, blocks, log_sum, squared_norm, unit

# Sobol points beyond this many coordinates cost time and gain nothing; the rest are plain draws.
QUASI_RANDOM = 24
# A ladder of shells goes this far past an event, in the log of the probability, but stays within
# the floats. Its rungs are a factor of about e² apart, until there are the most.
PAST_EVENT, DEEPEST_SHELL, MOST_SHELLS = 3, -660, 16


class Proposal(Protocol):
    def draw(self, cube: Array, rng: Generator) -> Array:
        """One point for each row of `cube`, which has `cube_width` columns."""

    def log_ratio(self, u: Array) -> Array:
        """The log of this density over the standard normal one."""


def cube_width(dimension: int) -> int:
    return min(dimension + 1, QUASI_RANDOM)


def pick(shares: Array, uniforms: Array) -> tuple[Array, Array]:
    """A component for each uniform number, and the uniform number that is left over."""
    ends = np.cumsum(shares)
    chosen = np.minimum(np.searchsorted(ends, uniforms), len(shares) - 1)
    return chosen, np.clip(1 - (ends[chosen] - uniforms) / shares[chosen], 1e-12, 1 - 1e-12)


def normals(cube: Array, width: int, rng: Generator) -> Array:
    """`width` standard normal columns: from the cube while it lasts, then plain."""
    if width <= cube.shape[1]:
        return ndtri(cube[:, :width])
    z = rng.standard_normal((len(cube), width))
    z[:, : cube.shape[1]] = ndtri(cube)
    return z


def reflect(z: Array, axes: Array) -> Array:
    """Each row reflected so that its first coordinate lies along its own unit axis."""
    mirror = -axes
    mirror[:, 0] += 1
    mirror = unit(mirror)
    return z - 2 * mirror * np.einsum("ij,ij->i", mirror, z)[:, None]


@dataclass(frozen=True)
class MixtureDensity:
    """A mixture of proposals."""

    parts: Sequence[Proposal]
    shares: Array

    @classmethod
    def of(cls, *weighted: tuple[float, Proposal]) -> "MixtureDensity":
        """Mixtures among the parts are flattened into theirs."""
        leaves: dict[int, tuple[float, Proposal]] = {}
        for share, part in weighted:
            whole = part if isinstance(part, MixtureDensity) else cls([part], np.ones(1))
            for own, leaf in zip(share * whole.shares, whole.parts, strict=True):
                if own > 0:
                    leaves[id(leaf)] = own + leaves.get(id(leaf), (0, leaf))[0], leaf
        shares = np.array([share for share, _ in leaves.values()])
        return cls([leaf for _, leaf in leaves.values()], shares / shares.sum())

    def draw(self, cube: Array, rng: Generator) -> Array:
        chosen, first = pick(self.shares, cube[:, 0])
        cube = np.column_stack([first, cube[:, 1:]])
        drawn = [self.parts[k].draw(cube[chosen == k], rng) for k in np.unique(chosen)]
        points = np.empty((len(cube), drawn[0].shape[1]))
        points[np.argsort(chosen, kind="stable")] = np.concatenate(drawn)
        return points

    def log_ratio(self, u: Array) -> Array:
        return log_sum(self.log_terms(u))

    def log_terms(self, u: Array) -> Array:
        """log(share·ratio) for each part at each point."""
        return np.array([part.log_ratio(u) for part in self.parts]) + np.log(self.shares)[:, None]


@dataclass(frozen=True)
class Independent:
    """Gaussian or Laplace coordinates, each with its own centre and scale."""

    centre: Array
    scale: Array
    laplace: bool = False

    @classmethod
    def prior(cls, dimension: int) -> "Independent":
        return cls(np.zeros(dimension), np.ones(dimension))

    def draw(self, cube: Array, rng: Generator) -> Array:
        z = normals(cube, len(self.centre), rng)
        if self.laplace:
            z = -np.sign(z) * (math.log(2) + log_ndtr(-np.abs(z)))
        return self.centre + self.scale * z

    def log_ratio(self, u: Array) -> Array:
        z = (u - self.centre) / self.scale
        constant = z.shape[1] * math.log(math.pi / 2) / 2
        own = constant - np.abs(z).sum(axis=1) if self.laplace else -squared_norm(z) / 2
        return own - np.log(self.scale).sum() + squared_norm(u) / 2


@dataclass(frozen=True)
class ShiftedNormals:
    """Standard normals moved out along unit axes: shifted there, or `cut` off short of there."""

    axes: Array
    distances: Array
    shares: Array
    cut: bool

    def draw(self, cube: Array, rng: Generator) -> Array:
        chosen, first = pick(self.shares, cube[:, 0])
        z, distances = normals(cube, self.axes.shape[1], rng), self.distances[chosen]
        if self.cut:
            z[:, 0] = -ndtri_exp(np.log(first) + log_ndtr(-distances))
        else:
            z[:, 0] = distances + ndtri(first)
        return reflect(z, self.axes[chosen])

    def log_ratio(self, u: Array) -> Array:
        return np.concatenate([self._log_ratio(block) for block in blocks(u, len(self.axes))])

    def _log_ratio(self, u: Array) -> Array:
        along, distances = self.axes @ u.T, self.distances[:, None]
        if self.cut:
            terms = np.where(along >= distances - 1e-12, -log_ndtr(-distances), -np.inf)
        else:
            terms = distances * (along - distances / 2)
        return log_sum(terms + np.log(self.shares)[:, None])


@dataclass(frozen=True)
class Shells:
    """Standard normals outside spheres that have these probabilities, in equal shares."""

    dimension: int
    masses: Array

    @classmethod
    def beyond(cls, dimension: int, squared_radius: float) -> "Shells":
        return cls(dimension, np.array([max(gammaincc(dimension / 2, squared_radius / 2), 1e-290)]))

    @classmethod
    def down_to(cls, dimension: int, log_probability: float) -> "Shells":
        """A ladder from the prior outwards. It looks in every direction and bounds all weights."""
        deepest = min(max(log_probability - PAST_EVENT, DEEPEST_SHELL), -PAST_EVENT)
        return cls(
            dimension, np.exp(np.linspace(0, deepest, int(min(2 - deepest / 2, MOST_SHELLS))))
        )

    def draw(self, cube: Array, rng: Generator) -> Array:
        chosen, first = pick(np.full(len(self.masses), 1 / len(self.masses)), cube[:, 0])
        radii = np.sqrt(2 * gammainccinv(self.dimension / 2, first * self.masses[chosen]))
        return radii[:, None] * unit(normals(cube[:, 1:], self.dimension, rng))

    def log_ratio(self, u: Array) -> Array:
        edges = 2 * gammainccinv(self.dimension / 2, self.masses) * (1 - 1e-12)
        steps = np.log(np.cumsum(1 / self.masses) / len(self.masses))
        return np.append(-1e300, steps)[np.searchsorted(edges, squared_norm(u), "right")]


@dataclass(frozen=True)
class SubspaceShells:
    """Shells along the orthonormal rows of `basis`, and the standard normal across them."""

    basis: Array
    shells: Shells

    def draw(self, cube: Array, rng: Generator) -> Array:
        points = rng.standard_normal((len(cube), self.basis.shape[1]))
        return points + (self.shells.draw(cube, rng) - points @ self.basis.T) @ self.basis

    def log_ratio(self, u: Array) -> Array:
        return self.shells.log_ratio(u @ self.basis.T)
