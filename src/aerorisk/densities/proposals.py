"""Proposal densities for importance sampling in standard normal space.

A proposal transforms points of the unit cube into samples. It uses the first coordinate of the cube
for the direction that matters most, so that quasi-random points keep their advantage.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator
from scipy.special import gammaincc, gammainccinv, log_ndtr, ndtri, ndtri_exp

from ..core.numerics import Array, blocks, log_sum_exp, squared_norm, unit

# Further Sobol coordinates cost time and gain nothing, so the remaining ones are pseudo-random.
MAX_QUASI_RANDOM_COORDINATES = 24
# The outermost of a series of shells has a log probability this far below that of the event.
SHELL_LOG_MARGIN = 3
# This floor keeps the probability of the outermost shell within the floating-point range.
MIN_SHELL_LOG_PROBABILITY = -660
# Successive shells differ in probability by a factor of about e², unless that needs more than this.
MAX_SHELLS = 16


class Proposal(Protocol):
    """A density that can be sampled, and evaluated relative to the standard normal density."""

    def draw(self, cube: Array, rng: Generator) -> Array:
        """Return one sample for each row of `cube`, which holds points of the unit cube."""

    def log_ratio(self, u: Array) -> Array:
        """Return the log of this density over the standard normal density, at each point."""


def cube_width(dimension: int) -> int:
    """Return the number of uniform coordinates that a proposal takes for each sample."""
    return min(dimension + 1, MAX_QUASI_RANDOM_COORDINATES)


def choose_components(shares: Array, uniforms: Array) -> tuple[Array, Array]:
    """Choose a mixture component for each uniform number, by inverting the cumulative shares.

    Also returns each number's relative position within its component, which is again uniform.
    """
    cumulative = np.cumsum(shares)
    components = np.minimum(np.searchsorted(cumulative, uniforms), len(shares) - 1)
    positions = 1 - (cumulative[components] - uniforms) / shares[components]
    return components, np.clip(positions, 1e-12, 1 - 1e-12)


def standard_normals(cube: Array, width: int, rng: Generator) -> Array:
    """Return `width` standard normal columns, taken from `cube` and then, if needed, from `rng`."""
    if width <= cube.shape[1]:
        return ndtri(cube[:, :width])
    z = rng.standard_normal((len(cube), width))
    z[:, : cube.shape[1]] = ndtri(cube)
    return z


def reflect(z: Array, axes: Array) -> Array:
    """Apply to each row the Householder reflection that maps the first axis to that of `axes`."""
    mirror = -axes
    mirror[:, 0] += 1
    mirror = unit(mirror)
    return z - 2 * mirror * np.einsum("ij,ij->i", mirror, z)[:, None]


@dataclass(frozen=True)
class MixtureDensity:
    """A mixture of proposals."""

    components: Sequence[Proposal]
    shares: Array

    @classmethod
    def of(cls, *weighted: tuple[float, Proposal]) -> "MixtureDensity":
        """Build a mixture from pairs of a weight and a proposal.

        Nested mixtures are flattened, and a proposal that appears twice becomes one component.
        """
        components: dict[int, Proposal] = {}
        weights: dict[int, float] = {}
        for weight, proposal in weighted:
            inner = (
                proposal if isinstance(proposal, MixtureDensity) else cls([proposal], np.ones(1))
            )
            for share, component in zip(weight * inner.shares, inner.components, strict=True):
                if share > 0:
                    components[id(component)] = component
                    weights[id(component)] = share + weights.get(id(component), 0)
        shares = np.array(list(weights.values()))
        return cls(list(components.values()), shares / shares.sum())

    def draw(self, cube: Array, rng: Generator) -> Array:
        chosen, uniforms = choose_components(self.shares, cube[:, 0])
        cube = np.column_stack([uniforms, cube[:, 1:]])
        samples = [self.components[k].draw(cube[chosen == k], rng) for k in np.unique(chosen)]
        points = np.empty((len(cube), samples[0].shape[1]))
        points[np.argsort(chosen, kind="stable")] = np.concatenate(samples)
        return points

    def log_ratio(self, u: Array) -> Array:
        return log_sum_exp(self.log_terms(u))

    def log_terms(self, u: Array) -> Array:
        """Return log(share·density ratio) for each component at each point."""
        log_ratios = np.array([component.log_ratio(u) for component in self.components])
        return log_ratios + np.log(self.shares)[:, None]


@dataclass(frozen=True)
class ProductDensity:
    """Independent Gaussian or Laplace coordinates, each with its own centre and scale."""

    centre: Array
    scale: Array
    laplace: bool = False

    @classmethod
    def standard_normal(cls, dimension: int) -> "ProductDensity":
        return cls(np.zeros(dimension), np.ones(dimension))

    def draw(self, cube: Array, rng: Generator) -> Array:
        z = standard_normals(cube, len(self.centre), rng)
        if self.laplace:
            z = -np.sign(z) * (math.log(2) + log_ndtr(-np.abs(z)))
        return self.centre + self.scale * z

    def log_ratio(self, u: Array) -> Array:
        z = (u - self.centre) / self.scale
        if self.laplace:
            log_density = z.shape[1] * math.log(math.pi / 2) / 2 - np.abs(z).sum(axis=1)
        else:
            log_density = -squared_norm(z) / 2
        return log_density - np.log(self.scale).sum() + squared_norm(u) / 2


@dataclass(frozen=True)
class ShiftedNormals:
    """A mixture of standard normal densities, each shifted or truncated along a unit axis."""

    axes: Array
    distances: Array
    shares: Array
    truncated: bool
    """Whether each component is truncated to the half-space beyond its distance, not shifted."""

    def draw(self, cube: Array, rng: Generator) -> Array:
        chosen, uniforms = choose_components(self.shares, cube[:, 0])
        distances = self.distances[chosen]
        z = standard_normals(cube, self.axes.shape[1], rng)
        if self.truncated:
            z[:, 0] = -ndtri_exp(np.log(uniforms) + log_ndtr(-distances))
        else:
            z[:, 0] = distances + ndtri(uniforms)
        return reflect(z, self.axes[chosen])

    def log_ratio(self, u: Array) -> Array:
        return np.concatenate([self._block_log_ratio(block) for block in blocks(u, len(self.axes))])

    def _block_log_ratio(self, u: Array) -> Array:
        projections = self.axes @ u.T
        distances = self.distances[:, None]
        if self.truncated:
            log_heights = np.log(self.shares) - log_ndtr(-self.distances)
            heights = np.exp(np.maximum(log_heights - log_heights.max(), -700))
            sums = heights @ (projections >= distances - 1e-12)
            return np.where(sums > 0, np.log(sums + 1e-320) + log_heights.max(), -1e300)
        projections *= distances
        projections += np.log(self.shares)[:, None] - distances**2 / 2
        return log_sum_exp(projections)


@dataclass(frozen=True)
class Shells:
    """An equal mixture of standard normal densities, each truncated to the outside of a sphere."""

    dimension: int
    probabilities: Array
    """The standard normal probability outside each sphere, in decreasing order."""

    @classmethod
    def beyond(cls, dimension: int, squared_radius: float) -> "Shells":
        """Return the single shell that lies outside a sphere of this squared radius."""
        return cls(dimension, np.array([max(gammaincc(dimension / 2, squared_radius / 2), 1e-290)]))

    @classmethod
    def down_to(cls, dimension: int, log_probability: float) -> "Shells":
        """Return a series of shells, from the whole space to beyond an event of this probability.

        This density covers every direction, and it bounds all importance weights.
        """
        outermost = max(log_probability - SHELL_LOG_MARGIN, MIN_SHELL_LOG_PROBABILITY)
        outermost = min(outermost, -SHELL_LOG_MARGIN)
        count = int(min(2 - outermost / 2, MAX_SHELLS))
        return cls(dimension, np.exp(np.linspace(0, outermost, count)))

    def draw(self, cube: Array, rng: Generator) -> Array:
        count = len(self.probabilities)
        chosen, uniforms = choose_components(np.full(count, 1 / count), cube[:, 0])
        radii = np.sqrt(2 * gammainccinv(self.dimension / 2, uniforms * self.probabilities[chosen]))
        return radii[:, None] * unit(standard_normals(cube[:, 1:], self.dimension, rng))

    def log_ratio(self, u: Array) -> Array:
        squared_radii = 2 * gammainccinv(self.dimension / 2, self.probabilities) * (1 - 1e-12)
        log_ratios = np.log(np.cumsum(1 / self.probabilities) / len(self.probabilities))
        enclosed_spheres = np.searchsorted(squared_radii, squared_norm(u), "right")
        return np.append(-1e300, log_ratios)[enclosed_spheres]


@dataclass(frozen=True)
class SubspaceShells:
    """Shells in the span of the orthonormal rows of `basis`, and a standard normal outside it."""

    basis: Array
    shells: Shells

    def draw(self, cube: Array, rng: Generator) -> Array:
        points = rng.standard_normal((len(cube), self.basis.shape[1]))
        return points + (self.shells.draw(cube, rng) - points @ self.basis.T) @ self.basis

    def log_ratio(self, u: Array) -> Array:
        return self.shells.log_ratio(u @ self.basis.T)
