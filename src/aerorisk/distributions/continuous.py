"""Continuous distributions, as maps from a standard normal variable, accurate in both tails."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special
from scipy.special import log_ndtr, ndtr, ndtri_exp

from ..core.distribution import MAX_SIGMAS, Distribution
from ..core.numerics import Array
from ..reading.errors import InputError
from ..reading.settings import Positive


def normal_coordinate(cdf: Array, sf: Array) -> Array:
    """Return the standard normal coordinate with lower tail `cdf` and upper tail `sf`.

    The smaller of the two probabilities is used, because the other loses its digits near 1.
    """
    u = np.where(cdf < sf, special.ndtri(cdf), -special.ndtri(sf))
    return np.clip(u, -MAX_SIGMAS, MAX_SIGMAS)


class Normal(Distribution):
    """The normal (Gaussian) distribution."""

    mean: float
    std: Positive

    def from_normal(self, u: Array) -> Array:
        return self.mean + self.std * u

    def to_normal(self, x: Array) -> Array:
        return np.clip((x - self.mean) / self.std, -MAX_SIGMAS, MAX_SIGMAS)

    @property
    def gaussian(self) -> bool:
        return True


class Lognormal(Distribution):
    """The lognormal distribution. `mean` and `std` describe the variable, not its logarithm."""

    mean: Positive
    std: Positive

    def from_normal(self, u: Array) -> Array:
        variance = self._variance_of_log()
        return self.mean * np.exp(math.sqrt(variance) * u - variance / 2)

    def to_normal(self, x: Array) -> Array:
        variance = self._variance_of_log()
        logs = np.log(np.maximum(x / self.mean, 1e-320))
        return np.clip((logs + variance / 2) / math.sqrt(variance), -MAX_SIGMAS, MAX_SIGMAS)

    def _variance_of_log(self) -> float:
        cov = self.std / self.mean
        return math.log1p(cov * cov)


class _Bounded(Distribution):
    """The base class of distributions on the interval from `low` to `high`."""

    low: float
    high: float

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if not self.low < self.high:
            raise InputError(f"low ({self.low:g}) must be less than high ({self.high:g})")
        return self


class Uniform(_Bounded):
    """The uniform distribution between `low` and `high`."""

    def from_normal(self, u: Array) -> Array:
        distance_to_bound = (self.high - self.low) * ndtr(-np.abs(u))
        return np.where(u < 0, self.low + distance_to_bound, self.high - distance_to_bound)


class Triangular(_Bounded):
    """The triangular distribution between `low` and `high`, with its peak at `mode`."""

    mode: float

    @model_validator(mode="after")
    def _check_mode(self) -> Self:
        if not self.low <= self.mode <= self.high:
            raise InputError(f"mode ({self.mode:g}) must lie between low and high")
        return self

    def from_normal(self, u: Array) -> Array:
        width = self.high - self.low
        left_width = self.mode - self.low
        right_width = self.high - self.mode
        cdf, sf = ndtr(u), ndtr(-u)
        left = self.low + np.sqrt(cdf * width * left_width)
        right = self.high - np.sqrt(sf * width * right_width)
        is_left_of_mode = np.where(u < 0, cdf * width < left_width, sf * width >= right_width)
        return np.where(is_left_of_mode, left, right)


class TruncatedNormal(_Bounded):
    """A normal distribution truncated at `low`, `high` or both.

    `mean` and `std` describe the distribution before truncation.
    """

    mean: float
    std: Positive
    low: float = Field(-math.inf, allow_inf_nan=True)
    high: float = Field(math.inf, allow_inf_nan=True)

    def from_normal(self, u: Array) -> Array:
        a = (self.low - self.mean) / self.std
        b = (self.high - self.mean) / self.std
        log_p, log_q = log_ndtr(u), log_ndtr(-u)
        log_cdf = np.logaddexp(log_q + log_ndtr(a), log_p + log_ndtr(b))
        log_sf = np.logaddexp(log_q + log_ndtr(-a), log_p + log_ndtr(-b))
        z = ndtri_exp(np.minimum(log_cdf, log_sf)) * np.where(log_cdf < log_sf, 1, -1)
        return np.clip(self.mean + self.std * z, self.low, self.high)


class Exponential(Distribution):
    """The exponential distribution, whose mean is 1 / `rate`."""

    rate: Positive

    def from_normal(self, u: Array) -> Array:
        return -log_ndtr(-u) / self.rate


class Gumbel(Distribution):
    """The Gumbel distribution of maxima (extreme value type I)."""

    mean: float
    std: Positive

    def from_normal(self, u: Array) -> Array:
        scale = self.std * math.sqrt(6) / math.pi
        # In the far upper tail, -log Φ(u) underflows, and it equals Φ(-u) to the last digit.
        log_hazard = np.where(u > 9, log_ndtr(-u), np.log(-log_ndtr(np.minimum(u, 9))))
        return self.mean - scale * (np.euler_gamma + log_hazard)


class Weibull(Distribution):
    """The two-parameter Weibull distribution."""

    shape: Positive
    scale: Positive

    def from_normal(self, u: Array) -> Array:
        return self.scale * (-log_ndtr(-u)) ** (1 / self.shape)


class Gamma(Distribution):
    """The gamma distribution, whose mean is `shape` times `scale`."""

    shape: Positive
    scale: Positive

    def from_normal(self, u: Array) -> Array:
        tail = ndtr(-np.abs(u))
        upper = u > 0
        values = np.empty(u.shape)
        values[upper] = special.gammainccinv(self.shape, tail[upper])
        values[~upper] = special.gammaincinv(self.shape, tail[~upper])
        return self.scale * values

    def to_normal(self, x: Array) -> Array:
        scaled = np.maximum(x, 0) / self.scale
        return normal_coordinate(
            special.gammainc(self.shape, scaled), special.gammaincc(self.shape, scaled)
        )


class Beta(_Bounded):
    """The beta distribution, scaled to the interval from `low` to `high`."""

    alpha: Positive
    beta: Positive
    low: float = 0.0
    high: float = 1.0

    def from_normal(self, u: Array) -> Array:
        near_shape = np.where(u < 0, self.alpha, self.beta)
        far_shape = np.where(u < 0, self.beta, self.alpha)
        # The inverse returns NaN for some tail probabilities below 1e-100, where the distance to
        # the bound is negligible.
        fraction = np.nan_to_num(special.betaincinv(near_shape, far_shape, ndtr(-np.abs(u))))
        distance_to_bound = (self.high - self.low) * fraction
        return np.where(u < 0, self.low + distance_to_bound, self.high - distance_to_bound)

    def to_normal(self, x: Array) -> Array:
        width = self.high - self.low
        from_low = np.clip((x - self.low) / width, 0, 1)
        from_high = np.clip((self.high - x) / width, 0, 1)
        return normal_coordinate(
            special.betainc(self.alpha, self.beta, from_low),
            special.betainc(self.beta, self.alpha, from_high),
        )
