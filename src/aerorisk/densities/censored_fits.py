"""Distributions fitted by maximum likelihood to life data, some of which are right-censored.

The uncertainty is the likelihood-ratio region, so the limits of an answer are those of its profile
likelihood. The region is widened by a Bartlett factor, which matters when failures are few.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, stats

from ..core.numerics import Array
from ..reading.errors import InputError
from .distribution_fits import FITS, Fit, Parameters

# With r failures, the deviance is taken to be larger than chi-squared by this number over r.
BARTLETT_NUMERATOR = 2.0
DIFFERENCE = 1e-3
# A limit is looked for up to this many times as far as the quadratic approximation puts it.
MAX_STRETCH = 16.0
# The test of the fit has a cell for every so many failures, and at most the number that follows.
FAILURES_PER_CELL = 5
MAX_CELLS = 10
TEST_LEVEL = 0.01


@dataclass(frozen=True)
class _Family:
    """A scipy distribution, and the conversion of its arguments to the scenario's keys."""

    distribution: Any
    arguments: tuple[str, ...]
    to_keys: Callable[..., Parameters]


_FAMILIES = {
    "normal": _Family(stats.norm, ("loc", "scale"), lambda m, s: {"mean": m, "std": s}),
    "lognormal": _Family(
        stats.lognorm, ("s", "scale"), lambda s, m: {"mu": math.log(m), "sigma": s}
    ),
    "weibull": _Family(stats.weibull_min, ("c", "scale"), lambda c, s: {"shape": c, "scale": s}),
    "gumbel": _Family(stats.gumbel_r, ("loc", "scale"), lambda m, s: {"location": m, "scale": s}),
    "gamma": _Family(stats.gamma, ("a", "scale"), lambda a, s: {"shape": a, "scale": s}),
    "exponential": _Family(stats.expon, ("scale",), lambda s: {"mean": s}),
}


class CensoredFit(Fit):
    """A fit to `failures`, and to `suspensions` whose true values are larger than those given."""

    def __init__(self, name: str, failures: Array, suspensions: Array) -> None:
        super().__init__(failures)
        self.suspensions = np.sort(suspensions)
        self.count = len(failures) + len(suspensions)
        self.parameter_count = FITS[name].parameter_count
        self._family = _FAMILIES[name]
        self._spread = float(np.concatenate([failures, suspensions]).std())
        self._best = self._maximise_likelihood(FITS[name].positive)
        self._least_cost = self._cost(self._best)
        self._axes = self._error_axes()
        self._known: dict[bytes, Parameters] = {}
        self.point_estimate = self._keys(self._best)

    def parameters_at(self, u: Array) -> Parameters:
        u = np.asarray(u, float)[: self.parameter_count]
        if u.tobytes() not in self._known:
            self._known[u.tobytes()] = self._keys(self._best + self._displacement(u))
        return self._known[u.tobytes()]

    def critical_value(self) -> float:
        return float(stats.chi2.isf(TEST_LEVEL, self._cell_count - 1))

    def chi_squared(self) -> float:
        """Compare the failures in cells of equal expected count, which allows for any censoring."""
        frozen = self._family.distribution(**self._arguments(self._best))
        failed = -frozen.logsf(self.values)
        hazards = np.sort(np.concatenate([failed, -frozen.logsf(self.suspensions)]))
        at_risk = np.arange(self.count, 0, -1)
        expected_by = np.cumsum(at_risk * np.diff(hazards, prepend=0))
        edges = np.linspace(0, expected_by[-1], self._cell_count + 1)
        observed = np.histogram(np.interp(failed, hazards, expected_by), edges)[0]
        return float(np.sum((observed - edges[1]) ** 2 / edges[1]))

    def plotting_positions(self) -> Array:
        """Return the Kaplan-Meier estimate of the distribution, midway up each failure's step."""
        outlasting = len(self.suspensions) - np.searchsorted(self.suspensions, self.values)
        survival = np.cumprod(1 - 1 / (np.arange(len(self.values), 0, -1) + outlasting))
        return np.asarray(1 - (survival + np.append(1, survival[:-1])) / 2)

    @property
    def _cell_count(self) -> int:
        return int(np.clip(len(self.values) // FAILURES_PER_CELL, 2, MAX_CELLS))

    def _arguments(self, point: Array) -> dict[str, float]:
        """Return scipy's arguments. A point has a location in units of the spread, or else logs."""
        return {
            name: self._spread * float(value)
            if name == "loc"
            else math.exp(np.clip(value, -300, 300))
            for name, value in zip(self._family.arguments, point, strict=True)
        }

    def _keys(self, point: Array) -> Parameters:
        return self._family.to_keys(*self._arguments(point).values())

    def _cost(self, point: Array) -> float:
        """Return minus the log-likelihood."""
        distribution, arguments = self._family.distribution, self._arguments(point)
        with np.errstate(all="ignore"):
            total = distribution.logpdf(self.values, **arguments).sum()
            total += distribution.logsf(self.suspensions, **arguments).sum()
        return -float(total) if np.isfinite(total) else 1e300

    def _maximise_likelihood(self, is_positive: bool) -> Array:
        everything = np.concatenate([self.values, self.suspensions])
        fixed = {"floc": 0} if is_positive else {}
        *shapes, location, scale = self._family.distribution.fit(everything, **fixed)
        start = (
            np.log([*shapes, scale]) if is_positive else [location / self._spread, np.log(scale)]
        )
        steps = 0.3 * np.vstack([np.zeros(len(start)), np.eye(len(start))])
        options = {"xatol": 1e-8, "fatol": 1e-10, "maxiter": 2000, "initial_simplex": start + steps}
        return np.asarray(
            optimize.minimize(self._cost, start, method="Nelder-Mead", options=options).x
        )

    def _error_axes(self) -> Array:
        """Return the Cholesky factor of the parameters' covariance, by the observed information."""
        steps = DIFFERENCE * np.eye(len(self._best))

        def second_difference(first: Array, second: Array) -> float:
            corners = [
                (a * b, self._best + a * first + b * second) for a in (1, -1) for b in (1, -1)
            ]
            return sum(sign * self._cost(point) for sign, point in corners) / (2 * DIFFERENCE) ** 2

        information = [[second_difference(first, second) for first in steps] for second in steps]
        try:
            return np.linalg.cholesky(np.linalg.inv(information))
        except np.linalg.LinAlgError:
            raise InputError(
                "these failures do not determine the distribution; give more, or fit an exponential"
            ) from None

    def _displacement(self, u: Array) -> Array:
        """Return the step along `u` at which the deviance is the squared length of `u`."""
        step = self._axes @ u
        wanted = (1 + BARTLETT_NUMERATOR / len(self.values)) * float(u @ u) / 2

        def excess(stretch: float) -> float:
            return min(self._cost(self._best + stretch * step) - self._least_cost, 1e6) - wanted

        if not wanted or excess(MAX_STRETCH) < 0:
            return np.asarray(MAX_STRETCH * step)
        return np.asarray(optimize.brentq(excess, 0, MAX_STRETCH, xtol=1e-9) * step)
