"""The built-in distributions by name, and their alternative parametrisations."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field
from scipy.special import gammaln, ndtri

from ..core.distribution import Distribution, MultivariateNormal
from ..reading.errors import InputError, join_names, located, unknown_name_error
from ..reading.remarks import remark
from ..reading.settings import Positive, Settings
from . import continuous, discrete
from .process import Process
from .seed import Seed

BUILT_IN: dict[str, type[Distribution]] = {
    "normal": continuous.Normal,
    "lognormal": continuous.Lognormal,
    "uniform": continuous.Uniform,
    "truncated-normal": continuous.TruncatedNormal,
    "triangular": continuous.Triangular,
    "exponential": continuous.Exponential,
    "gumbel": continuous.Gumbel,
    "weibull": continuous.Weibull,
    "gamma": continuous.Gamma,
    "beta": continuous.Beta,
    "bernoulli": discrete.Bernoulli,
    "poisson": discrete.Poisson,
    "binomial": discrete.Binomial,
    "discrete": discrete.Discrete,
    "multivariate-normal": MultivariateNormal,
    "process": Process,
    "seed": Seed,
}
# The bracket in which a Weibull shape is solved for. It covers coefficients of variation from 1e-5
# to 3e14.
WEIBULL_SHAPE_BRACKET = (0.02, 1e5)
# A coefficient of variation of at least this was probably meant as a percentage.
SUSPICIOUS_COV = 2


class Parametrisation(Settings):
    """An alternative set of keys with which a scenario may specify a distribution."""

    @abstractmethod
    def native_parameters(self) -> dict[str, float]:
        """Return the equivalent parameters of the distribution's class."""


class OfLogarithm(Parametrisation):
    """A lognormal distribution, given by the mean and standard deviation of its logarithm."""

    mu: float = Field(ge=-300, le=300)
    sigma: float = Field(gt=0, le=15)

    def native_parameters(self) -> dict[str, float]:
        mean = math.exp(self.mu + self.sigma**2 / 2)
        return {"mean": mean, "std": mean * math.sqrt(math.expm1(self.sigma**2))}


class LognormalByErrorFactor(Parametrisation):
    """A lognormal distribution, given by its median and its 95th percentile over that median."""

    median: float = Field(ge=1e-100, le=1e100)
    error_factor: float = Field(gt=1, le=1e10)

    def native_parameters(self) -> dict[str, float]:
        sigma = math.log(self.error_factor) / float(ndtri(0.95))
        return OfLogarithm(mu=math.log(self.median), sigma=sigma).native_parameters()


class GumbelByLocation(Parametrisation):
    """A Gumbel distribution of maxima, given by its location and scale."""

    location: float
    scale: Positive

    def native_parameters(self) -> dict[str, float]:
        return {
            "mean": self.location + np.euler_gamma * self.scale,
            "std": self.scale * math.pi / math.sqrt(6),
        }


class ExponentialByMean(Parametrisation):
    """An exponential distribution, given by its mean."""

    mean: Positive

    def native_parameters(self) -> dict[str, float]:
        return {"rate": 1 / self.mean}


class WeibullByMoments(Parametrisation):
    """A Weibull distribution, given by its mean and standard deviation."""

    mean: Positive
    std: Positive

    def native_parameters(self) -> dict[str, float]:
        from scipy.optimize import brentq

        cov = self.std / self.mean

        def residual(log_shape: float) -> float:
            """Return log(1 + cov²) at this shape, minus its required value."""
            inverse_shape = math.exp(-log_shape)
            log_moment_ratio = gammaln(1 + 2 * inverse_shape) - 2 * gammaln(1 + inverse_shape)
            return float(log_moment_ratio - math.log1p(cov * cov))

        low, high = map(math.log, WEIBULL_SHAPE_BRACKET)
        if not residual(high) < 0 < residual(low):
            raise InputError(
                "the standard deviation is too small or too large for a Weibull distribution with "
                "this mean; check both values"
            )
        shape = math.exp(brentq(residual, low, high, xtol=1e-14))
        return {"shape": shape, "scale": self.mean / math.gamma(1 + 1 / shape)}


class GammaByMoments(Parametrisation):
    """A gamma distribution, given by its mean and standard deviation."""

    mean: Positive
    std: Positive

    def native_parameters(self) -> dict[str, float]:
        ratio = self.mean / self.std
        return {"shape": ratio * ratio, "scale": self.std * self.std / self.mean}


class GammaByRate(Parametrisation):
    """A gamma distribution, given by its shape and rate."""

    shape: Positive
    rate: Positive

    def native_parameters(self) -> dict[str, float]:
        return {"shape": self.shape, "scale": 1 / self.rate}


class BetaByMoments(Parametrisation):
    """A beta distribution, given by its mean, standard deviation and bounds."""

    mean: float
    std: Positive
    low: float = 0.0
    high: float = 1.0

    def native_parameters(self) -> dict[str, float]:
        to_low = self.mean - self.low
        to_high = self.high - self.mean
        if min(to_low, to_high) <= 0:
            raise InputError(f"mean must lie between low ({self.low:g}) and high ({self.high:g})")
        shape_sum = to_low / self.std * to_high / self.std - 1
        if shape_sum <= 0:
            raise InputError(f"with this mean, std must be under {math.sqrt(to_low * to_high):.6g}")
        alpha = shape_sum * to_low / (to_low + to_high)
        return {"alpha": alpha, "beta": shape_sum - alpha, "low": self.low, "high": self.high}


class PoissonByRate(Parametrisation):
    """A Poisson distribution, given by its rate, which is the same as its mean."""

    rate: Positive

    def native_parameters(self) -> dict[str, float]:
        return {"mean": self.rate}


_ALTERNATIVES: dict[type[Settings], list[type[Parametrisation]]] = {
    continuous.Lognormal: [OfLogarithm, LognormalByErrorFactor],
    continuous.Gumbel: [GumbelByLocation],
    continuous.Exponential: [ExponentialByMean],
    continuous.Weibull: [WeibullByMoments],
    continuous.Gamma: [GammaByMoments, GammaByRate],
    continuous.Beta: [BetaByMoments],
    discrete.Poisson: [PoissonByRate],
}


class _MeanAndCov(Settings):
    """The two keys from which a standard deviation is derived."""

    mean: float
    cov: Positive


def parametrisations_of(kind: type[Settings]) -> list[type[Settings]]:
    """Return every parametrisation of a distribution, starting with its class itself."""
    return [kind, *_ALTERNATIVES.get(kind, ())]


def accepted_keys(parametrisation: type[Settings]) -> set[str]:
    """Return the scenario keys that a parametrisation accepts.

    Any parametrisation with `mean` and `std`, a plugin's included, also accepts `cov`.
    """
    fields = set(parametrisation.model_fields)
    return fields | {"cov"} if {"mean", "std"} <= fields else fields


def parse_distribution(kind: Any, table: Mapping[str, Any], where: str) -> Distribution:
    """Build a distribution of class `kind` from a table in any of its parametrisations."""
    with located(where):
        parametrisation = _matching_parametrisation(kind, table)
    if "cov" in table and "cov" not in parametrisation.model_fields:
        table = _replace_cov_with_std(table, where)
    parsed = parametrisation.parse(table, where)
    if isinstance(parsed, Parametrisation):
        with located(where):
            parsed = kind.parse(parsed.native_parameters())
    assert isinstance(parsed, Distribution)
    return parsed


def _replace_cov_with_std(table: Mapping[str, Any], where: str) -> dict[str, Any]:
    given = _MeanAndCov.parse({key: table[key] for key in ("mean", "cov") if key in table}, where)
    if not given.mean:
        raise InputError(
            f"{where}: cov is std divided by the mean, and the mean is 0; give std instead"
        )
    if given.cov >= SUSPICIOUS_COV:
        remark("large-cov", f"{where}.cov is a fraction, so {given.cov:g} means {given.cov:.0%}.")
    other_keys = {key: value for key, value in table.items() if key != "cov"}
    return other_keys | {"std": given.cov * abs(given.mean)}


def _matching_parametrisation(kind: type[Settings], table: Mapping[str, Any]) -> type[Settings]:
    """Return the first parametrisation that accepts every key of the table."""
    candidates = parametrisations_of(kind)
    known = set().union(*map(accepted_keys, candidates))
    for key in table.keys() - known:
        raise unknown_name_error("key", key, [*known, "distribution", "size"])
    for candidate in candidates:
        gives_std_twice = {"std", "cov"} <= table.keys() and "cov" not in candidate.model_fields
        if table.keys() <= accepted_keys(candidate) and not gives_std_twice:
            return candidate
    choices = "; or ".join(
        " and ".join(name for name, field in candidate.model_fields.items() if field.is_required())
        for candidate in candidates
    )
    raise InputError(
        f"the keys {join_names(table)} specify the distribution in two ways at once; give "
        + choices.replace("std", "one of std and cov")
    )
