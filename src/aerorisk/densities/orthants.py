"""A mixture of normal densities, each truncated to an orthant in a few of the inputs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, ndtri_exp

from ..core.numerics import Array, blocks, log_sum_exp
from .proposals import choose_components


@dataclass(frozen=True)
class Orthants:
    """Each component is the nominal density, given that some inputs lie beyond their limits.

    This is the ideal density for one cut set of a monotone system.
    """

    limits: Array
    """A row for each component. An input lies above a positive limit, and below a negative one."""
    shares: Array

    @staticmethod
    def log_probabilities(limits: Array) -> Array:
        """Return the log of each orthant's nominal probability. A limit of 0 stands for none."""
        return np.sum(log_ndtr(-np.abs(limits)), axis=1, where=limits != 0)

    def draw(self, cube: Array, rng: Generator) -> Array:
        limits = self.limits[choose_components(self.shares, cube[:, 0])[0]]
        points = rng.standard_normal(limits.shape)
        limited = limits[limits != 0]
        log_tails = log_ndtr(-np.abs(limited)) - rng.standard_exponential(len(limited))
        points[limits != 0] = -np.sign(limited) * ndtri_exp(log_tails)
        return points

    def log_ratio(self, u: Array) -> Array:
        return np.concatenate(
            [self._block_log_ratio(block) for block in blocks(u, len(self.shares))]
        )

    @cached_property
    def _log_heights(self) -> Array:
        return np.log(self.shares) - self.log_probabilities(self.limits)

    def _block_log_ratio(self, u: Array) -> Array:
        inside = np.ones((len(self.shares), len(u)), bool)
        for column in np.flatnonzero(self.limits.any(axis=0)):
            rows = np.flatnonzero(self.limits[:, column])
            limits = self.limits[rows, column, None]
            inside[rows] &= u[:, column] / limits > 1 - 1e-12
        log_ratios = np.full(len(u), -1e300)
        in_any = inside.any(axis=0)
        terms = np.where(inside[:, in_any], self._log_heights[:, None], -np.inf)
        log_ratios[in_any] = log_sum_exp(terms)
        return log_ratios


@dataclass(frozen=True)
class RotatedOrthant:
    """The nominal density, given that a point lies beyond each of some perpendicular planes."""

    faces: Array
    offsets: Array

    @property
    def log_probability(self) -> float:
        return float(log_ndtr(-self.offsets).sum())

    def draw(self, cube: Array, rng: Generator) -> Array:
        noise = rng.standard_normal((len(cube), self.faces.shape[1]))
        log_uniforms = -rng.standard_exponential((len(cube), len(self.offsets)))
        log_uniforms[:, 0] = np.log(cube[:, 0])
        along = -ndtri_exp(log_ndtr(-self.offsets) + log_uniforms)
        return noise + (along - noise @ self.faces.T) @ self.faces

    def log_ratio(self, u: Array) -> Array:
        is_inside = np.all(u @ self.faces.T > self.offsets - 1e-9, axis=1)
        return np.where(is_inside, -self.log_probability, -1e300)
