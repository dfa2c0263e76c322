"""Distributions fitted to measured values, with the error of the fit.

The error is a fiducial distribution of the parameters, written as a map of standard normal
coordinates. For the families of a location and a scale its limits have exactly their confidence,
and for the gamma nearly.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy.special import digamma, gammaincinv, gammaln, log_ndtr, ndtr

from ..core.numerics import Array, log_sum

Parameters = dict[str, float]

# The log of a shape is tabulated at so many points, over so many of its standard errors each way.
SHAPE_POINTS, SHAPE_REACH = 401, 12


class Fit(ABC):
    size: ClassVar[int] = 2
    """How many parameters are fitted."""
    positive: ClassVar[bool] = True
    """Whether the values must be."""
    best: Parameters

    def __init__(self, values: Array) -> None:
        self.values, self.count = np.sort(values), len(values)

    @abstractmethod
    def at(self, u: Array) -> Parameters:
        """The parameters at `size` standard normal coordinates."""

    @abstractmethod
    def critical(self) -> float:
        """The Anderson-Darling statistic that 1% of such fits pass by chance."""


def anderson_darling(scores: Array) -> float:
    """Of sorted values, given as standard normal coordinates under their distribution."""
    count = len(scores)
    logs = log_ndtr(scores) + log_ndtr(-scores[::-1])
    return float(-count - np.arange(1, 2 * count, 2) @ logs / count)


def _gamma_at(shape: float, u: float) -> float:
    return float(gammaincinv(shape, ndtr(u)))


def _root(function: Callable[[float], float], near: float) -> float:
    """Of a monotone function of a positive number."""
    from scipy.optimize import brentq

    return near * math.exp(brentq(lambda log: function(near * math.exp(log)), -12, 12, xtol=1e-13))


class _Shapes:
    """The distribution of a shape, given the log of its density in its own logarithm."""

    def __init__(self, log_density: Callable[[float], float], best: float, count: int) -> None:
        self.logs = math.log(best) + np.linspace(-1, 1, SHAPE_POINTS) * SHAPE_REACH / count**0.5
        heights = np.array([log_density(each) for each in np.exp(self.logs)])
        masses = np.exp(heights - heights.max())
        self.below = (np.cumsum(masses) - masses / 2) / masses.sum()

    def at(self, u: float) -> float:
        return math.exp(np.interp(ndtr(u), self.below, self.logs))


class NormalFit(Fit):
    positive = False
    names: ClassVar[tuple[str, str]] = ("mean", "std")

    def __init__(self, values: Array) -> None:
        super().__init__(values)
        normal = np.log(values) if self.positive else values
        self.mean, self.std = float(normal.mean()), float(normal.std(ddof=1))
        self.best = dict(zip(self.names, (self.mean, self.std), strict=True))

    def at(self, u: Array) -> Parameters:
        half = (self.count - 1) / 2
        std = self.std * math.sqrt(half / _gamma_at(half, -u[1]))
        mean = self.mean + std * float(u[0]) / math.sqrt(self.count)
        return dict(zip(self.names, (mean, std), strict=True))

    def critical(self) -> float:
        return 1.035 / (1 + 0.75 / self.count + 2.25 / self.count**2)


class LognormalFit(NormalFit):
    positive = True
    names = ("mu", "sigma")


class WeibullFit(Fit):
    """By maximum likelihood. The logarithms follow the law of smallest extremes."""

    def __init__(self, values: Array) -> None:
        super().__init__(values)
        minima = self._minima(values)
        self.centre, self.spread = float(minima.mean()), float(minima.std())
        y = self.reduced = (minima - self.centre) / self.spread
        shape = _root(lambda k: 1 / k - np.average(y, weights=np.exp(k * (y - y.max()))), 1.0)
        self.shapes = _Shapes(
            lambda k: (self.count - 1) * math.log(k) - self.count * log_sum(k * y),
            shape,
            self.count,
        )
        self.best = self._given(shape, self.count)

    def at(self, u: Array) -> Parameters:
        return self._given(self.shapes.at(-u[1]), _gamma_at(self.count, -u[0]))

    def critical(self) -> float:
        return 1.038 / (1 + 0.2 / math.sqrt(self.count))

    def _given(self, shape: float, total_hazard: float) -> Parameters:
        location = (log_sum(shape * self.reduced) - math.log(total_hazard)) / shape
        return self._named(self.centre + self.spread * float(location), self.spread / shape)

    def _minima(self, values: Array) -> Array:
        return np.log(values)

    def _named(self, location: float, scale: float) -> Parameters:
        return {"shape": 1 / scale, "scale": math.exp(location)}


class GumbelFit(WeibullFit):
    positive = False

    def _minima(self, values: Array) -> Array:
        return -values

    def _named(self, location: float, scale: float) -> Parameters:
        return {"location": -location, "scale": scale}


class GammaFit(Fit):
    def __init__(self, values: Array) -> None:
        super().__init__(values)
        n, self.total = self.count, float(values.sum())
        gap = -float(np.log(values / values.mean()).mean())
        shape = _root(lambda k: math.log(k) - digamma(k) - gap, 0.5 / gap)
        self.shapes = _Shapes(
            lambda k: gammaln(n * k) - n * gammaln(k) - n * k * (gap + math.log(n)), shape, n
        )
        self.best = {"shape": shape, "scale": self.total / (n * shape)}

    def at(self, u: Array) -> Parameters:
        shape = self.shapes.at(-u[1])
        return {"shape": shape, "scale": self.total / _gamma_at(self.count * shape, -u[0])}

    def critical(self) -> float:
        """That for a shape of 1. Larger shapes have up to 5% less."""
        return 1.092


class ExponentialFit(Fit):
    size = 1

    def __init__(self, values: Array) -> None:
        super().__init__(values)
        self.best = {"mean": float(values.mean())}

    def at(self, u: Array) -> Parameters:
        return {"mean": float(self.values.sum()) / _gamma_at(self.count, -u[0])}

    def critical(self) -> float:
        return 1.959 / (1 + 0.6 / self.count)


FITS: dict[str, type[Fit]] = {
    "normal": NormalFit,
    "lognormal": LognormalFit,
    "weibull": WeibullFit,
    "gumbel": GumbelFit,
    "gamma": GammaFit,
    "exponential": ExponentialFit,
}
