"""Distributions that take separate values."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import betainc, betaincc, ndtri, ndtri_exp, pdtr, pdtrc

from ..core.distribution import FARTHEST, Distribution
from ..core.numerics import Array
from ..reading.errors import InputError

# The table of a count's values grows as the root of this.
LARGEST_COUNT = 10**8
# Probabilities may be rounded, as three thirds are, by this share of the least of them.
ROUNDING = 0.01

Chance = Annotated[float, Field(ge=0, le=1)]


class Bernoulli(Distribution):
    p: Chance

    @property
    def whole(self) -> bool:
        return True

    def from_normal(self, u: Array) -> Array:
        return (u > -ndtri_exp(math.log(self.p) if self.p else -math.inf)).astype(float)


class Tabled(Distribution):
    """A law that is looked up among the coordinates at which its value steps."""

    @property
    def _is_tabulated(self) -> bool:
        return True

    @abstractmethod
    def table(self) -> tuple[Array, Array, Array]:
        """The values, rising; the probability up to each; and that above each."""

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        values, below, above = self.table()
        edges = np.where(below < above, ndtri(below), -ndtri(above))
        possible = edges > np.append(-np.inf, edges[:-1])
        return values[possible], edges[possible][:-1]

    @property
    def whole(self) -> bool:
        return bool((self._steps[0] % 1 == 0).all())

    def from_normal(self, u: Array) -> Array:
        values, edges = self._steps
        return values[np.searchsorted(edges, u)]


def _counts_near(mean: float, most: float) -> Array:
    """All whose probability does not underflow. A small mean has the longer tail."""
    reach = FARTHEST * (math.sqrt(mean) + 5)
    return np.arange(max(math.floor(mean - reach), 0), min(mean + reach, most) + 1, dtype=float)


class Poisson(Tabled):
    mean: float = Field(gt=0, le=LARGEST_COUNT)

    def table(self) -> tuple[Array, Array, Array]:
        counts = _counts_near(self.mean, math.inf)
        return counts, pdtr(counts, self.mean), pdtrc(counts, self.mean)


class Binomial(Tabled):
    n: int = Field(ge=1, le=LARGEST_COUNT)
    p: Chance

    def table(self) -> tuple[Array, Array, Array]:
        counts = _counts_near(self.n * self.p, self.n - 1)
        counts = counts[counts < self.n]
        shapes = counts + 1, self.n - counts, self.p
        below, above = np.append(betaincc(*shapes), 1), np.append(betainc(*shapes), 0)
        return np.append(counts, counts[-1] + 1), below, above


class Discrete(Tabled):
    """Values with their probabilities, which are equal unless given."""

    values: list[float] = Field(min_length=1)
    probabilities: list[Chance] | None = None

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        if self.probabilities is None:
            return self
        if len(self.probabilities) != len(self.values):
            raise InputError(f"give {len(self.values)} probabilities, one for each value")
        total, least = math.fsum(self.probabilities), min(filter(None, [*self.probabilities, 1]))
        if abs(total - 1) > ROUNDING * least + 1e-12:
            raise InputError(f"the probabilities must add up to 1 (they give {total:.12g})")
        return self

    def table(self) -> tuple[Array, Array, Array]:
        values, owners = np.unique(self.values, return_inverse=True)
        masses = np.bincount(owners, self.probabilities)
        masses = masses / masses.sum()
        return values, np.cumsum(masses), np.append(np.cumsum(masses[:0:-1])[::-1], 0)
