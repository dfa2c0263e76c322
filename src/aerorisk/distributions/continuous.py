"""Distributions, each as a map from standard normal coordinates that is accurate in both tails."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special
from scipy.special import log_ndtr, ndtr, ndtri_exp

from ..core.distribution import FARTHEST, Distribution
from ..core.numerics import Array
from ..reading.errors import InputError
from ..reading.settings import Positive


def of_tails(below: Array, above: Array) -> Array:
    """The normal coordinate with these probabilities on its sides, from the one that is exact."""
    u = np.where(below < above, special.ndtri(below), -special.ndtri(above))
    return np.clip(u, -FARTHEST, FARTHEST)


class Normal(Distribution):
    mean: float
    std: Positive

    def from_normal(self, u: Array) -> Array:
        return self.mean + self.std * u

    def to_normal(self, x: Array) -> Array:
        return np.clip((x - self.mean) / self.std, -FARTHEST, FARTHEST)

    @property
    def gaussian(self) -> bool:
        return True


class Lognormal(Distribution):
    """Mean and standard deviation are those of the variable, not of its logarithm."""

    mean: Positive
    std: Positive

    def from_normal(self, u: Array) -> Array:
        ratio = self.std / self.mean
        variance = math.log1p(ratio * ratio)
        return self.mean * np.exp(math.sqrt(variance) * u - variance / 2)

    def to_normal(self, x: Array) -> Array:
        ratio = self.std / self.mean
        variance = math.log1p(ratio * ratio)
        logs = np.log(np.maximum(x / self.mean, 1e-320))
        return np.clip((logs + variance / 2) / math.sqrt(variance), -FARTHEST, FARTHEST)


class _Bounded(Distribution):
    low: float
    high: float

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.low < self.high:
            raise InputError(f"low ({self.low:g}) must be less than high ({self.high:g})")
        return self


class Uniform(_Bounded):
    def from_normal(self, u: Array) -> Array:
        inset = (self.high - self.low) * ndtr(-np.abs(u))
        return np.where(u < 0, self.low + inset, self.high - inset)


class Triangular(_Bounded):
    mode: float

    @model_validator(mode="after")
    def _mode_inside(self) -> Self:
        if not self.low <= self.mode <= self.high:
            raise InputError(f"mode ({self.mode:g}) must lie between low and high")
        return self

    def from_normal(self, u: Array) -> Array:
        span, rise, fall = self.high - self.low, self.mode - self.low, self.high - self.mode
        below, above = ndtr(u), ndtr(-u)
        left = self.low + np.sqrt(below * span * rise)
        right = self.high - np.sqrt(above * span * fall)
        return np.where(np.where(u < 0, below * span < rise, above * span >= fall), left, right)


class TruncatedNormal(_Bounded):
    """Mean and standard deviation are those before truncation. One bound may be left out."""

    mean: float
    std: Positive
    low: float = Field(-math.inf, allow_inf_nan=True)
    high: float = Field(math.inf, allow_inf_nan=True)

    def from_normal(self, u: Array) -> Array:
        a, b = (self.low - self.mean) / self.std, (self.high - self.mean) / self.std
        log_p, log_q = log_ndtr(u), log_ndtr(-u)
        below = np.logaddexp(log_q + log_ndtr(a), log_p + log_ndtr(b))
        above = np.logaddexp(log_q + log_ndtr(-a), log_p + log_ndtr(-b))
        z = ndtri_exp(np.minimum(below, above)) * np.where(below < above, 1, -1)
        return np.clip(self.mean + self.std * z, self.low, self.high)


class Exponential(Distribution):
    rate: Positive

    def from_normal(self, u: Array) -> Array:
        return -log_ndtr(-u) / self.rate


class Gumbel(Distribution):
    """The law of maxima."""

    mean: float
    std: Positive

    def from_normal(self, u: Array) -> Array:
        scale = self.std * math.sqrt(6) / math.pi
        # Far out -log Φ(u) underflows, and equals Φ(-u) to the last digit.
        log_hazard = np.where(u > 9, log_ndtr(-u), np.log(-log_ndtr(np.minimum(u, 9))))
        return self.mean - scale * (np.euler_gamma + log_hazard)


class Weibull(Distribution):
    shape: Positive
    scale: Positive

    def from_normal(self, u: Array) -> Array:
        return self.scale * (-log_ndtr(-u)) ** (1 / self.shape)


class Gamma(Distribution):
    shape: Positive
    scale: Positive

    def from_normal(self, u: Array) -> Array:
        tail, upper, values = ndtr(-np.abs(u)), u > 0, np.empty(u.shape)
        values[upper] = special.gammainccinv(self.shape, tail[upper])
        values[~upper] = special.gammaincinv(self.shape, tail[~upper])
        return self.scale * values

    def to_normal(self, x: Array) -> Array:
        reduced = self.shape, np.maximum(x, 0) / self.scale
        return of_tails(special.gammainc(*reduced), special.gammaincc(*reduced))


class Beta(_Bounded):
    alpha: Positive
    beta: Positive
    low: float = 0.0
    high: float = 1.0

    def from_normal(self, u: Array) -> Array:
        near, far = np.where(u < 0, self.alpha, self.beta), np.where(u < 0, self.beta, self.alpha)
        # The inverse gives NaN for some tails under 1e-100, where the inset is nothing.
        share = np.nan_to_num(special.betaincinv(near, far, ndtr(-np.abs(u))))
        inset = (self.high - self.low) * share
        return np.where(u < 0, self.low + inset, self.high - inset)

    def to_normal(self, x: Array) -> Array:
        rise, fall = np.clip(np.array([x - self.low, self.high - x]) / (self.high - self.low), 0, 1)
        shapes = self.alpha, self.beta
        return of_tails(special.betainc(*shapes, rise), special.betainc(*shapes[::-1], fall))
