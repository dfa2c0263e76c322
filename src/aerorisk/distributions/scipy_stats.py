"""An adapter for the distributions of `scipy.stats`."""

from typing import Any, Self

import numpy as np
from pydantic import model_validator
from scipy.special import ndtr

from ..core.distribution import Distribution
from ..core.numerics import Array
from ..reading.errors import InputError, unknown_name_error
from .continuous import normal_coordinate

# Quantiles with a smaller upper tail than this are checked. Many distributions compute isf(q) as
# ppf(1 - q), which has an error of 1e-16 in q, a millionth of this value.
FAR_TAIL = 1e-10
# The number of doublings allowed to bracket such a quantile, and of halvings to refine it.
BISECTION_STEPS = 60


def shape_names(family: Any) -> list[str]:
    """Return the names of a scipy family's shape parameters, in positional order."""
    return (family.shapes or "").replace(",", " ").split()


class ClassicInterface:
    """A random variable of scipy's newer kind, such as `stats.Normal`, under the older names."""

    def __init__(self, variable: Any) -> None:
        self.ppf, self.isf = variable.icdf, variable.iccdf
        self.cdf, self.sf = variable.cdf, variable.ccdf
        self.support = variable.support
        if any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__):
            self.pmf = variable.pmf


class ScipyDistribution(Distribution):
    """Any frozen univariate distribution from `scipy.stats`."""

    frozen: Any

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        try:
            median = self.frozen.ppf(0.5)
        except (TypeError, ValueError, AttributeError, ArithmeticError) as error:
            raise InputError(f"scipy cannot use this distribution: {error}") from None
        if np.ndim(median) or not np.isfinite(median):
            raise InputError("the parameters must be single numbers in the range that scipy allows")
        return self

    @classmethod
    def from_name(cls, name: str, parameters: dict[str, Any]) -> Self:
        """Build the distribution `scipy.stats.<name>` from its keyword parameters."""
        from scipy import stats

        families = {
            key: value
            for key, value in vars(stats).items()
            if isinstance(value, stats.rv_continuous | stats.rv_discrete)
        }
        if name not in families:
            raise unknown_name_error("scipy distribution", name, families)
        family = families[name]
        shapes = shape_names(family)
        known = [*shapes, "loc"]
        if isinstance(family, stats.rv_continuous):
            known.append("scale")
        for key, value in parameters.items():
            if key not in known:
                raise unknown_name_error("key", key, known)
            if not isinstance(value, int | float):
                raise InputError(f"{key} must be a number")
        if missing := [shape for shape in shapes if shape not in parameters]:
            raise InputError(f"{missing[0]} is missing; scipy.{name} takes {', '.join(known)}")
        return cls.parse({"frozen": family(**parameters)})

    @property
    def support(self) -> tuple[float, float]:
        return self.frozen.support()

    @property
    def gaussian(self) -> bool:
        family = getattr(self.frozen, "dist", None)
        return bool(getattr(family, "name", "") == "norm")

    @property
    def whole(self) -> bool:
        return hasattr(self.frozen, "pmf") and float(self.frozen.ppf(0.5)).is_integer()

    def from_normal(self, u: Array) -> Array:
        if self.gaussian:
            return self.frozen.mean() + self.frozen.std() * u
        tail = np.maximum(ndtr(-np.abs(u)), 1e-300)
        upper = u > 0
        values = np.empty_like(tail)
        values[upper] = self.frozen.isf(tail[upper])
        values[~upper] = self.frozen.ppf(tail[~upper])
        far = upper & (tail < FAR_TAIL)
        if far.any():
            values[far] = self._refine_far_quantiles(tail[far], values[far])
        return values

    def to_normal(self, x: Array) -> Array:
        if not hasattr(self.frozen, "sf"):
            return super().to_normal(x)
        return normal_coordinate(self.frozen.cdf(x), self.frozen.sf(x))

    def _refine_far_quantiles(self, tails: Array, guesses: Array) -> Array:
        """Return the quantiles with these upper tails, correcting guesses that `sf` contradicts."""
        fallback = self.frozen.isf(np.maximum(tails, 2.0**-52))
        # A table of values answers with its lowest one where rounding takes 1 - q beyond its sum.
        least = self.frozen.isf(FAR_TAIL)
        quantiles = np.maximum(np.where(np.isfinite(guesses), guesses, fallback), least)
        if not self._implements_sf():
            return quantiles
        with np.errstate(all="ignore"):
            wrong = ~np.isclose(self.frozen.sf(quantiles), tails, rtol=1e-6, atol=0)
            if wrong.any():
                quantiles[wrong] = self._invert_sf(tails[wrong])
        return quantiles

    def _implements_sf(self) -> bool:
        """Return whether the family overrides scipy's `sf`, 1 - cdf, which is as poor as `isf`."""
        from scipy import stats

        family = getattr(self.frozen, "dist", self.frozen)
        implementation = getattr(type(family), "_sf", None)
        return implementation not in (None, stats.rv_continuous._sf, stats.rv_discrete._sf)

    def _invert_sf(self, tails: Array) -> Array:
        """Return the quantiles with these upper tails, by bracketing and bisection on `sf`."""
        is_integer = self.whole
        smallest_step = 1 if is_integer else 0
        low = np.full(len(tails), self.frozen.isf(2 * FAR_TAIL) - smallest_step)
        step = np.maximum(low - self.frozen.ppf(0.5), smallest_step)
        for _ in range(BISECTION_STEPS):
            too_short = self.frozen.sf(low + step) > tails
            if not too_short.any():
                break
            step[too_short] *= 2
        for _ in range(BISECTION_STEPS):
            step = np.ceil(step / 2) if is_integer else step / 2
            low += step * (self.frozen.sf(low + step) > tails)
        return low + step
