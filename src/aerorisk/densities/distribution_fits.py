"""Distributions fitted to measured values, with the uncertainty of the fitted parameters.

The uncertainty is a fiducial distribution of the parameters, written as a function of standard
normal coordinates. Its confidence limits are exact for location-scale families, and nearly exact
for the gamma distribution.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy.special import digamma, gammaincinv, gammaln, log_ndtr, ndtr

from ..core.numerics import Array, log_sum_exp

Parameters = dict[str, float]

# The distribution of the logarithm of a shape parameter is tabulated at this many points.
SHAPE_GRID_POINTS = 401
# The table extends this many standard errors to each side of the estimate.
SHAPE_GRID_SIGMAS = 12


class Fit(ABC):
    """A family of distributions, fitted to a set of values."""

    parameter_count: int = 2
    """The number of fitted parameters."""
    positive: ClassVar[bool] = True
    """Whether the family requires positive values."""
    point_estimate: Parameters
    """The point estimate of the parameters."""

    def __init__(self, values: Array) -> None:
        self.values = np.sort(values)
        self.count = len(values)

    @abstractmethod
    def parameters_at(self, u: Array) -> Parameters:
        """Map standard normal coordinates, one per parameter, to the fiducial distribution."""

    @abstractmethod
    def critical_value(self) -> float:
        """Return the critical value of the statistic that tests the fit, at the 1% level."""

    def plotting_positions(self) -> Array:
        """Return Blom's estimate of the distribution function at each of the sorted values."""
        return (np.arange(1, self.count + 1) - 3 / 8) / (self.count + 1 / 4)


def anderson_darling(scores: Array) -> float:
    """Return the Anderson-Darling statistic of a sample.

    `scores` are the sorted values, mapped to standard normal space by the distribution under test.
    """
    count = len(scores)
    log_terms = log_ndtr(scores) + log_ndtr(-scores[::-1])
    return float(-count - np.arange(1, 2 * count, 2) @ log_terms / count)


def _gamma_quantile(shape: float, u: float) -> float:
    """Return the quantile of the unit-scale gamma distribution at a standard normal coordinate."""
    return float(gammaincinv(shape, ndtr(u)))


def _positive_root(function: Callable[[float], float], guess: float) -> float:
    """Return the root of a monotone function of a positive number."""
    from scipy.optimize import brentq

    log_factor = brentq(lambda log: function(guess * math.exp(log)), -12, 12, xtol=1e-13)
    return guess * math.exp(log_factor)


class _ShapeDistribution:
    """The tabulated distribution of a shape parameter.

    `log_density` takes a shape, and returns the unnormalised log density of its logarithm.
    """

    def __init__(self, log_density: Callable[[float], float], estimate: float, count: int) -> None:
        offsets = np.linspace(-1, 1, SHAPE_GRID_POINTS) * SHAPE_GRID_SIGMAS / count**0.5
        self.log_shapes = math.log(estimate) + offsets
        log_densities = np.array([log_density(shape) for shape in np.exp(self.log_shapes)])
        masses = np.exp(log_densities - log_densities.max())
        self.cdf = (np.cumsum(masses) - masses / 2) / masses.sum()

    def quantile(self, u: float) -> float:
        """Return the shape at a standard normal coordinate."""
        return math.exp(np.interp(ndtr(u), self.cdf, self.log_shapes))


class NormalFit(Fit):
    """A normal distribution with the sample mean and the sample standard deviation."""

    positive = False
    names: ClassVar[tuple[str, str]] = ("mean", "std")

    def __init__(self, values: Array) -> None:
        super().__init__(values)
        normal_values = np.log(values) if self.positive else values
        self.mean = float(normal_values.mean())
        self.std = float(normal_values.std(ddof=1))
        self.point_estimate = dict(zip(self.names, (self.mean, self.std), strict=True))

    def parameters_at(self, u: Array) -> Parameters:
        half_degrees = (self.count - 1) / 2
        std = self.std * math.sqrt(half_degrees / _gamma_quantile(half_degrees, -u[1]))
        mean = self.mean + std * float(u[0]) / math.sqrt(self.count)
        return dict(zip(self.names, (mean, std), strict=True))

    def critical_value(self) -> float:
        return 1.035 / (1 + 0.75 / self.count + 2.25 / self.count**2)


class LognormalFit(NormalFit):
    """A lognormal distribution, fitted as a normal distribution of the logarithms."""

    positive = True
    names = ("mu", "sigma")


class WeibullFit(Fit):
    """A Weibull distribution, fitted by maximum likelihood.

    The fit works on the logarithms, which follow the smallest extreme value distribution.
    """

    def __init__(self, values: Array) -> None:
        super().__init__(values)
        minima = self._to_smallest_extreme(values)
        self.mean = float(minima.mean())
        self.std = float(minima.std())
        self.standardised = (minima - self.mean) / self.std
        y = self.standardised

        def likelihood_equation(shape: float) -> float:
            return 1 / shape - np.average(y, weights=np.exp(shape * (y - y.max())))

        def log_density(shape: float) -> float:
            return (self.count - 1) * math.log(shape) - self.count * float(log_sum_exp(shape * y))

        shape = _positive_root(likelihood_equation, 1.0)
        self.shape_distribution = _ShapeDistribution(log_density, shape, self.count)
        self.point_estimate = self._parameters(shape, self.count)

    def parameters_at(self, u: Array) -> Parameters:
        shape = self.shape_distribution.quantile(-u[1])
        return self._parameters(shape, _gamma_quantile(self.count, -u[0]))

    def critical_value(self) -> float:
        return 1.038 / (1 + 0.2 / math.sqrt(self.count))

    def _parameters(self, shape: float, total_hazard: float) -> Parameters:
        """Return the parameters at which the values' cumulative hazards sum to `total_hazard`."""
        location = (log_sum_exp(shape * self.standardised) - math.log(total_hazard)) / shape
        return self._from_smallest_extreme(self.mean + self.std * float(location), self.std / shape)

    def _to_smallest_extreme(self, values: Array) -> Array:
        """Transform the values so that they follow a smallest extreme value distribution."""
        return np.log(values)

    def _from_smallest_extreme(self, location: float, scale: float) -> Parameters:
        """Convert the parameters of the transformed values to those of this family."""
        return {"shape": 1 / scale, "scale": math.exp(location)}


class GumbelFit(WeibullFit):
    """A Gumbel distribution of largest values, fitted by maximum likelihood."""

    positive = False

    def _to_smallest_extreme(self, values: Array) -> Array:
        return -values

    def _from_smallest_extreme(self, location: float, scale: float) -> Parameters:
        return {"location": -location, "scale": scale}


class GammaFit(Fit):
    """A gamma distribution, fitted by maximum likelihood."""

    def __init__(self, values: Array) -> None:
        super().__init__(values)
        n = self.count
        self.total = float(values.sum())
        # The logarithm of the arithmetic mean over the geometric mean.
        log_ratio = -float(np.log(values / values.mean()).mean())

        def likelihood_equation(shape: float) -> float:
            return math.log(shape) - digamma(shape) - log_ratio

        def log_density(shape: float) -> float:
            return gammaln(n * shape) - n * gammaln(shape) - n * shape * (log_ratio + math.log(n))

        shape = _positive_root(likelihood_equation, 0.5 / log_ratio)
        self.shape_distribution = _ShapeDistribution(log_density, shape, n)
        self.point_estimate = {"shape": shape, "scale": self.total / (n * shape)}

    def parameters_at(self, u: Array) -> Parameters:
        shape = self.shape_distribution.quantile(-u[1])
        return {"shape": shape, "scale": self.total / _gamma_quantile(self.count * shape, -u[0])}

    def critical_value(self) -> float:
        """Return the critical value for a shape of 1. For larger shapes it is up to 5% lower."""
        return 1.092


class ExponentialFit(Fit):
    """An exponential distribution with the sample mean."""

    parameter_count = 1

    def __init__(self, values: Array) -> None:
        super().__init__(values)
        self.point_estimate = {"mean": float(values.mean())}

    def parameters_at(self, u: Array) -> Parameters:
        return {"mean": float(self.values.sum()) / _gamma_quantile(self.count, -u[0])}

    def critical_value(self) -> float:
        return 1.959 / (1 + 0.6 / self.count)


FITS: dict[str, type[Fit]] = {
    "normal": NormalFit,
    "lognormal": LognormalFit,
    "weibull": WeibullFit,
    "gumbel": GumbelFit,
    "gamma": GammaFit,
    "exponential": ExponentialFit,
}
