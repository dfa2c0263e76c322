"""The protocol of a distribution, and the multivariate normal, which `Inputs` treats jointly."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ..reading.errors import InputError
from ..reading.settings import Settings
from .numerics import Array

# Beyond this many standard deviations a tail's probability underflows.
FARTHEST = 38.0


class Distribution(Settings):
    """A law, given by an increasing map of a standard normal variable."""

    @abstractmethod
    def from_normal(self, u: Array) -> Array:
        """The values whose cumulative probability is that of `u`."""

    def to_normal(self, x: Array) -> Array:
        """The largest u whose value is at most `x`, by bisection."""
        u = np.zeros(np.shape(x))
        for halving in range(1, 60):
            u += np.where(self.from_normal(u) <= x, FARTHEST, -FARTHEST) / 2**halving
        return u

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and the highest value."""
        if self.joint_size:
            return -math.inf, math.inf
        with np.errstate(all="ignore"):
            low, high = self.from_normal(np.array([-np.inf, np.inf]))
        return float(low), float(high)

    @property
    def joint_size(self) -> int | None:
        """The length of the vector, for a law that is not one of independent numbers."""
        return None

    @property
    def gaussian(self) -> bool:
        """Whether `from_normal` is affine."""
        return False

    @property
    def whole(self) -> bool:
        """Whether its values are whole numbers."""
        return False

    @property
    def _is_tabulated(self) -> bool:
        """Whether its values come from a finite table, so that each has a probability above 0."""
        return False


class MultivariateNormal(Distribution):
    mean: list[float] = Field(min_length=1)
    covariance: list[list[float]]

    @model_validator(mode="after")
    def _valid_covariance(self) -> Self:
        size = len(self.mean)
        if len(self.covariance) != size or any(len(row) != size for row in self.covariance):
            raise InputError(f"covariance must have {size} rows of {size} numbers, like the mean")
        _ = self.factor
        return self

    @cached_property
    def factor(self) -> Array:
        return covariance_root(np.array(self.covariance))

    @property
    def joint_size(self) -> int:
        return len(self.mean)

    @property
    def gaussian(self) -> bool:
        return True

    def from_normal(self, u: Array) -> Array:
        return np.asarray(self.mean) + u @ self.factor.T


def covariance_root(covariance: Array) -> Array:
    """F with F Fᵀ = covariance, from the symmetric root of the correlation matrix.

    That root exists for singular matrices, does not suffer from mixed units, and keeps each
    coordinate as close as possible to its own variable.
    """
    scale = np.sqrt(np.abs(np.diag(covariance)))
    safe = np.where(scale > 0, scale, 1.0)
    with np.errstate(all="ignore"):
        correlation = covariance / safe / safe[:, None]
    if not np.isfinite(correlation).all() or not np.allclose(correlation, correlation.T, atol=1e-9):
        raise InputError("covariance must be symmetric and finite")
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -1e-9:
        raise InputError("covariance must be positive semi-definite; check its off-diagonal terms")
    return scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
