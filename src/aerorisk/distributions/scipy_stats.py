"""The distributions of `scipy.stats`."""

from typing import Any, Self

import numpy as np
from pydantic import model_validator
from scipy.special import ndtr

from ..core.distribution import Distribution
from ..core.numerics import Array
from ..reading.errors import InputError, unknown
from .continuous import of_tails

# Many laws compute isf(q) as ppf(1 - q), which is off by 1e-16 in q: a millionth of this.
ROUNDED_TAIL = 1e-10
HALVINGS = 60


class ScipyDistribution(Distribution):
    """Any frozen distribution of one variable from `scipy.stats`."""

    law: Any

    @model_validator(mode="after")
    def _usable(self) -> Self:
        try:
            median = self.law.ppf(0.5)
        except (TypeError, ValueError, AttributeError, ArithmeticError) as error:
            raise InputError(f"scipy cannot use this distribution: {error}") from None
        if np.ndim(median) or not np.isfinite(median):
            raise InputError("the parameters must be single numbers in the range that scipy allows")
        return self

    @classmethod
    def named(cls, name: str, parameters: dict[str, Any]) -> Self:
        from scipy import stats

        kinds = (stats.rv_continuous, stats.rv_discrete)
        families = {key: value for key, value in vars(stats).items() if isinstance(value, kinds)}
        if name not in families:
            raise unknown("scipy distribution", name, families)
        shapes = (families[name].shapes or "").replace(",", " ").split()
        known = [*shapes, "loc", *(["scale"] if isinstance(families[name], kinds[0]) else [])]
        for key, value in parameters.items():
            if key not in known:
                raise unknown("key", key, known)
            if not isinstance(value, int | float):
                raise InputError(f"{key} must be a number")
        if missing := [shape for shape in shapes if shape not in parameters]:
            raise InputError(f"{missing[0]} is missing; scipy.{name} takes {', '.join(known)}")
        return cls.parse({"law": families[name](**parameters)})

    @property
    def support(self) -> tuple[float, float]:
        return self.law.support()

    @property
    def gaussian(self) -> bool:
        return bool(getattr(getattr(self.law, "dist", None), "name", "") == "norm")

    @property
    def whole(self) -> bool:
        return hasattr(self.law, "pmf") and float(self.law.ppf(0.5)).is_integer()

    def from_normal(self, u: Array) -> Array:
        if self.gaussian:
            return self.law.mean() + self.law.std() * u
        tail, upper = np.maximum(ndtr(-np.abs(u)), 1e-300), u > 0
        values = np.empty_like(tail)
        values[upper], values[~upper] = self.law.isf(tail[upper]), self.law.ppf(tail[~upper])
        if (far := upper & (tail < ROUNDED_TAIL)).any():
            values[far] = self._far(tail[far], values[far])
        return values

    def to_normal(self, x: Array) -> Array:
        if not hasattr(self.law, "sf"):
            return super().to_normal(x)
        return of_tails(self.law.cdf(x), self.law.sf(x))

    def _far(self, tails: Array, guesses: Array) -> Array:
        """The values with these upper tails, by bisection on `sf` wherever `isf` disagrees."""
        from scipy import stats

        law = self.law
        guesses = np.where(np.isfinite(guesses), guesses, law.isf(np.maximum(tails, 2.0**-52)))
        own = getattr(type(getattr(law, "dist", law)), "_sf", None)
        # The default is 1 - cdf, which is no better.
        if own in (None, stats.rv_continuous._sf, stats.rv_discrete._sf):
            return guesses
        with np.errstate(all="ignore"):
            wrong = ~np.isclose(law.sf(guesses), tails, rtol=1e-6, atol=0)
            low = np.full(wrong.sum(), law.isf(2 * ROUNDED_TAIL) - self.whole)
            step = np.maximum(low - law.ppf(0.5), self.whole)
            for _ in range(HALVINGS):
                if not (short := law.sf(low + step) > tails[wrong]).any():
                    break
                step[short] *= 2
            for _ in range(HALVINGS if wrong.any() else 0):
                step = np.ceil(step / 2) if self.whole else step / 2
                low += step * (law.sf(low + step) > tails[wrong])
        guesses[wrong] = low + step
        return guesses
