"""The built-in distributions by name, and the other ways in which engineers state them."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field
from scipy.special import gammaln

from ..core.distribution import Distribution, MultivariateNormal
from ..reading.errors import InputError, listing, located, unknown
from ..reading.remarks import remark
from ..reading.settings import Positive, Settings
from . import continuous as laws
from .discrete import Bernoulli, Binomial, Discrete, Poisson

BUILT_IN: dict[str, type[Distribution]] = {
    "normal": laws.Normal,
    "lognormal": laws.Lognormal,
    "uniform": laws.Uniform,
    "truncated-normal": laws.TruncatedNormal,
    "triangular": laws.Triangular,
    "exponential": laws.Exponential,
    "gumbel": laws.Gumbel,
    "weibull": laws.Weibull,
    "gamma": laws.Gamma,
    "beta": laws.Beta,
    "bernoulli": Bernoulli,
    "poisson": Poisson,
    "binomial": Binomial,
    "discrete": Discrete,
    "multivariate-normal": MultivariateNormal,
}
# Weibull shapes that are solved for. Their coefficients of variation run from 1e-5 to 3e14.
SHAPES = (0.02, 1e5)
# A cov from here on was probably meant in percent.
LIKELY_PERCENT = 2


class Spelling(Settings):
    @abstractmethod
    def keys(self) -> dict[str, float]:
        """Those of the distribution itself."""


class OfLogarithm(Spelling):
    mu: float = Field(ge=-300, le=300)
    sigma: float = Field(gt=0, le=15)

    def keys(self) -> dict[str, float]:
        mean = math.exp(self.mu + self.sigma**2 / 2)
        return {"mean": mean, "std": mean * math.sqrt(math.expm1(self.sigma**2))}


class GumbelByLocation(Spelling):
    location: float
    scale: Positive

    def keys(self) -> dict[str, float]:
        return {
            "mean": self.location + np.euler_gamma * self.scale,
            "std": self.scale * math.pi / math.sqrt(6),
        }


class ExponentialByMean(Spelling):
    mean: Positive

    def keys(self) -> dict[str, float]:
        return {"rate": 1 / self.mean}


class WeibullByMoments(Spelling):
    mean: Positive
    std: Positive

    def keys(self) -> dict[str, float]:
        from scipy.optimize import brentq

        def excess(log_shape: float) -> float:
            inverse, ratio = math.exp(-log_shape), self.std / self.mean
            own = gammaln(1 + 2 * inverse) - 2 * gammaln(1 + inverse)
            return float(own - math.log1p(ratio * ratio))

        low, high = map(math.log, SHAPES)
        if not excess(high) < 0 < excess(low):
            raise InputError("no Weibull distribution has such a spread for its mean")
        shape = math.exp(brentq(excess, low, high, xtol=1e-14))
        return {"shape": shape, "scale": self.mean / math.gamma(1 + 1 / shape)}


class GammaByMoments(Spelling):
    mean: Positive
    std: Positive

    def keys(self) -> dict[str, float]:
        ratio = self.mean / self.std
        return {"shape": ratio * ratio, "scale": self.std * self.std / self.mean}


class GammaByRate(Spelling):
    shape: Positive
    rate: Positive

    def keys(self) -> dict[str, float]:
        return {"shape": self.shape, "scale": 1 / self.rate}


class BetaByMoments(Spelling):
    mean: float
    std: Positive
    low: float = 0.0
    high: float = 1.0

    def keys(self) -> dict[str, float]:
        below, above = self.mean - self.low, self.high - self.mean
        if min(below, above) <= 0:
            raise InputError(f"mean must lie between low ({self.low:g}) and high ({self.high:g})")
        if (total := below / self.std * above / self.std - 1) <= 0:
            raise InputError(f"with this mean, std must be under {math.sqrt(below * above):.6g}")
        alpha = total * below / (below + above)
        return {"alpha": alpha, "beta": total - alpha, "low": self.low, "high": self.high}


class PoissonByRate(Spelling):
    rate: Positive

    def keys(self) -> dict[str, float]:
        return {"mean": self.rate}


_OTHERS: dict[type[Settings], list[type[Spelling]]] = {
    laws.Lognormal: [OfLogarithm],
    laws.Gumbel: [GumbelByLocation],
    laws.Exponential: [ExponentialByMean],
    laws.Weibull: [WeibullByMoments],
    laws.Gamma: [GammaByMoments, GammaByRate],
    laws.Beta: [BetaByMoments],
    Poisson: [PoissonByRate],
}


class _Relative(Settings):
    mean: float
    cov: Positive


def spellings(kind: type[Settings]) -> list[type[Settings]]:
    """The sets of keys that state a distribution, its own first."""
    return [kind, *_OTHERS.get(kind, ())]


def keys_of(spelling: type[Settings]) -> set[str]:
    """Wherever a number has a `mean` and a `std`, in a plugin's distribution too, `cov` will do."""
    fields = set(spelling.model_fields)
    return fields | {"cov"} if {"mean", "std"} <= fields else fields


def stated(kind: Any, table: Mapping[str, Any], where: str) -> Distribution:
    """The distribution of this kind that a table gives in any of its spellings."""
    with located(where):
        spelling = _spelling(kind, table)
    if "cov" in table.keys() - spelling.model_fields:
        given = _Relative.parse({k: table[k] for k in ("mean", "cov") if k in table}, where)
        if not given.mean:
            raise InputError(f"{where}: cov is std over mean, and the mean is 0; give std")
        if given.cov >= LIKELY_PERCENT:
            remark("large-cov", f"{where}.cov is a fraction, so {given.cov:g} is {given.cov:.0%}.")
        table = {k: v for k, v in table.items() if k != "cov"}
        table["std"] = given.cov * abs(given.mean)
    parsed = spelling.parse(table, where)
    if isinstance(parsed, Spelling):
        with located(where):
            parsed = kind.parse(parsed.keys())
    assert isinstance(parsed, Distribution)
    return parsed


def _spelling(kind: type[Settings], table: Mapping[str, Any]) -> type[Settings]:
    known = set().union(*map(keys_of, spellings(kind)))
    for key in table.keys() - known:
        raise unknown("key", key, [*known, "distribution", "size"])
    for each in spellings(kind):
        twice = {"std", "cov"} <= table.keys() and "cov" not in each.model_fields
        if table.keys() <= keys_of(each) and not twice:
            return each
    ways = [
        " and ".join(name for name, field in each.model_fields.items() if field.is_required())
        for each in spellings(kind)
    ]
    raise InputError(
        f"{listing(table)} state it in two ways at once; give "
        + "; or ".join(ways).replace("std", "one of std and cov")
    )
