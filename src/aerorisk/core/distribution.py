"""The base class of distributions, and the Gaussian vectors, which `Inputs` treats jointly."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ..reading.errors import InputError
from ..reading.settings import Settings
from .numerics import Array, unit

# Beyond this many standard deviations, a normal tail probability underflows.
MAX_SIGMAS = 38.0


class Distribution(Settings):
    """A probability distribution, defined as an increasing map of a standard normal variable."""

    @abstractmethod
    def from_normal(self, u: Array) -> Array:
        """Return the values with the same cumulative probability as the standard normal `u`."""

    def to_normal(self, x: Array) -> Array:
        """Return the largest u whose value is at most `x`. The default uses bisection."""
        u = np.zeros(np.shape(x))
        for halving in range(1, 60):
            u += np.where(self.from_normal(u) <= x, MAX_SIGMAS, -MAX_SIGMAS) / 2**halving
        return u

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and the highest possible value."""
        if self.joint_size:
            return -math.inf, math.inf
        with np.errstate(all="ignore"):
            low, high = self.from_normal(np.array([-np.inf, np.inf]))
        return float(low), float(high)

    @property
    def joint_size(self) -> int | None:
        """The length of the vector for a multivariate distribution, or None for a scalar one."""
        return None

    @property
    def gaussian(self) -> bool:
        """Whether the distribution is normal, so that `from_normal` is affine."""
        return False

    @property
    def whole(self) -> bool:
        """Whether every possible value is an integer."""
        return False

    @property
    def ordered(self) -> bool:
        """Whether `from_normal` is increasing. A seed has no order, so nothing can steer it."""
        return True

    @property
    def _is_tabulated(self) -> bool:
        """Whether the values come from a finite table, so that each has a positive probability."""
        return False


class GaussianVector(Distribution):
    """A vector that is an affine map of as many independent standard normal coordinates."""

    @property
    def gaussian(self) -> bool:
        return True

    @abstractmethod
    def to_normal(self, x: Array) -> Array:
        """Return the shortest coordinates whose vectors are nearest to the rows of `x`."""

    @abstractmethod
    def normal_scores(self, u: Array) -> Array:
        """Return the components at the coordinates `u`, scaled to zero mean and unit variance."""


class MultivariateNormal(GaussianVector):
    """The multivariate normal distribution. The covariance may be singular."""

    mean: list[float] = Field(min_length=1)
    covariance: list[list[float]]

    @model_validator(mode="after")
    def _check_covariance(self) -> Self:
        size = len(self.mean)
        if len(self.covariance) != size or any(len(row) != size for row in self.covariance):
            raise InputError(f"covariance must have {size} rows of {size} numbers, like the mean")
        # Computing the factor rejects a matrix that is not symmetric and positive semi-definite.
        _ = self.factor
        return self

    @cached_property
    def factor(self) -> Array:
        """The matrix F for which F Fᵀ is the covariance."""
        return covariance_root(np.array(self.covariance))

    @property
    def joint_size(self) -> int:
        return len(self.mean)

    def from_normal(self, u: Array) -> Array:
        return np.asarray(self.mean) + u @ self.factor.T

    def to_normal(self, x: Array) -> Array:
        return (x - self.mean) @ np.linalg.pinv(self.factor).T

    def normal_scores(self, u: Array) -> Array:
        # A component with no variance keeps its independent coordinate, which has no effect on the
        # model.
        rows = unit(self.factor) + np.diag(~self.factor.any(axis=1))
        return u @ rows.T


def covariance_root(covariance: Array) -> Array:
    """Return F with F Fᵀ = covariance, from the symmetric square root of the correlation matrix.

    That root exists for singular matrices, is not affected by mixed units, and keeps each
    normal coordinate as close as possible to the variable with the same index.
    """
    scale = np.sqrt(np.abs(np.diag(covariance)))
    divisor = np.where(scale > 0, scale, 1.0)
    with np.errstate(all="ignore"):
        correlation = covariance / divisor / divisor[:, None]
    if not np.isfinite(correlation).all() or not np.allclose(correlation, correlation.T, atol=1e-9):
        raise InputError("covariance must be symmetric and finite")
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    if eigenvalues[0] < -1e-9:
        raise InputError("covariance must be positive semi-definite; check its off-diagonal terms")
    return scale[:, None] * (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))) @ eigenvectors.T
