"""Discrete distributions: Bernoulli, Poisson, binomial, and a list of values."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import betainc, betaincc, ndtri, ndtri_exp, pdtr, pdtrc

from ..core.distribution import MAX_SIGMAS, Distribution
from ..core.numerics import Array
from ..reading.errors import InputError

# The largest Poisson mean or binomial n. The table of values grows as the square root of it.
MAX_COUNT = 10**8
# Rounded probabilities, such as three times 0.333, may miss a sum of 1 by this fraction of the
# smallest of them.
ROUNDING_TOLERANCE = 0.01

Probability = Annotated[float, Field(ge=0, le=1)]


class Bernoulli(Distribution):
    """A variable that is 1 with probability `p`, and 0 otherwise."""

    p: Probability

    @property
    def whole(self) -> bool:
        return True

    def from_normal(self, u: Array) -> Array:
        log_p = math.log(self.p) if self.p else -math.inf
        return (u > -ndtri_exp(log_p)).astype(float)


class Tabulated(Distribution):
    """A distribution that is evaluated from a table of its cumulative probabilities."""

    @property
    def _is_tabulated(self) -> bool:
        return True

    @abstractmethod
    def table(self) -> tuple[Array, Array, Array]:
        """Return the values x in increasing order, with P(X ≤ x) and P(X > x) for each."""

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """The possible values, and the normal coordinates at which one steps to the next."""
        values, cdf, sf = self.table()
        edges = np.where(cdf < sf, ndtri(cdf), -ndtri(sf))
        possible = edges > np.append(-np.inf, edges[:-1])
        return values[possible], edges[possible][:-1]

    @property
    def whole(self) -> bool:
        values, _ = self._steps
        return bool((values % 1 == 0).all())

    def from_normal(self, u: Array) -> Array:
        values, edges = self._steps
        return values[np.searchsorted(edges, u)]


def _counts_near(mean: float, maximum: float) -> Array:
    """Return the counts around `mean`, up to `maximum`, whose probability does not underflow."""
    # The added constant covers the longer tail of a distribution with a small mean.
    half_width = MAX_SIGMAS * (math.sqrt(mean) + 5)
    first = max(math.floor(mean - half_width), 0)
    last = min(mean + half_width, maximum)
    return np.arange(first, last + 1, dtype=float)


class Poisson(Tabulated):
    """The Poisson distribution."""

    mean: float = Field(gt=0, le=MAX_COUNT)

    def table(self) -> tuple[Array, Array, Array]:
        counts = _counts_near(self.mean, math.inf)
        return counts, pdtr(counts, self.mean), pdtrc(counts, self.mean)


class Binomial(Tabulated):
    """The number of successes in `n` independent trials, each with probability `p`."""

    n: int = Field(ge=1, le=MAX_COUNT)
    p: Probability

    def table(self) -> tuple[Array, Array, Array]:
        counts = _counts_near(self.n * self.p, self.n - 1)
        counts = counts[counts < self.n]
        cdf = np.append(betaincc(counts + 1, self.n - counts, self.p), 1)
        sf = np.append(betainc(counts + 1, self.n - counts, self.p), 0)
        return np.append(counts, counts[-1] + 1), cdf, sf


class Discrete(Tabulated):
    """A list of values with their probabilities, which are equal by default."""

    values: list[float] = Field(min_length=1)
    probabilities: list[Probability] | None = None

    @model_validator(mode="after")
    def _check_probabilities(self) -> Self:
        if self.probabilities is None:
            return self
        if len(self.probabilities) != len(self.values):
            raise InputError(f"give {len(self.values)} probabilities, one for each value")
        total = math.fsum(self.probabilities)
        smallest = min((p for p in self.probabilities if p > 0), default=1)
        if abs(total - 1) > ROUNDING_TOLERANCE * smallest + 1e-12:
            raise InputError(f"the probabilities must add up to 1 (their sum is {total:.12g})")
        return self

    def table(self) -> tuple[Array, Array, Array]:
        values, value_indices = np.unique(self.values, return_inverse=True)
        masses = np.bincount(value_indices, self.probabilities)
        masses = masses / masses.sum()
        cdf = np.cumsum(masses)
        sf = np.append(np.cumsum(masses[:0:-1])[::-1], 0)
        return values, cdf, sf
