"""From a correlation in the user's measure to the Gaussian copula's coefficient."""

import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from ..reading.errors import InputError
from .distribution import Distribution
from .numerics import Array

Measure = Literal["copula", "pearson", "spearman", "kendall"]

NAMES: dict[Measure, str] = {
    "copula": "the Gaussian copula's coefficient",
    "pearson": "Pearson's correlation",
    "spearman": "Spearman's rank correlation",
    "kendall": "Kendall's tau",
}
# Wide enough for the variance of a lognormal whose sigma is 3, and fine enough for a count's steps.
GRID = np.linspace(-12, 12, 9601)
MASSES = np.exp(-(GRID**2) / 2) / np.exp(-(GRID**2) / 2).sum()
# A smooth law needs about ten. Steps need more, and with these are good to 1e-3 up to 0.97.
HERMITE_TERMS = 120
# With more than this share of it at the ends of the grid, a variance is not finite.
AT_ENDS = 1e-5


class Stated(float):
    """A correlation with its measure. It passes through a plugin as a plain number does."""

    measure: Measure = "copula"

    @classmethod
    def of(cls, value: float, measure: Measure) -> Self:
        stated = cls(value)
        stated.measure = measure
        return stated


def measure_of(value: float) -> Measure:
    return value.measure if isinstance(value, Stated) else "copula"


@dataclass(frozen=True)
class Expansion:
    """A standardised function of a normal variable, on the grid and in Hermite polynomials."""

    values: Array
    terms: Array

    @classmethod
    def of(cls, law: Distribution, ranks: bool) -> Self | None:
        """Of the law's values or of their mid-ranks. None without a finite, positive variance."""
        with np.errstate(all="ignore"):
            values = law.from_normal(GRID)
            if ranks:
                owners = np.unique(values, return_inverse=True)[1]
                masses = np.bincount(owners, MASSES)
                values = (np.cumsum(masses) - masses / 2)[owners]
            values = values - MASSES @ values
            values /= np.sqrt(MASSES @ values**2)
            if not (MASSES * values**2)[np.abs(GRID) > 11].sum() < AT_ENDS:
                return None
        terms, before, now = [], np.ones(len(GRID)), GRID
        for k in range(1, HERMITE_TERMS + 1):
            terms.append(MASSES * values @ now)
            before, now = now, (GRID * now - math.sqrt(k) * before) / math.sqrt(k + 1)
        return cls(values, np.array(terms))

    def correlation(self, other: Self, coefficient: float) -> float:
        """By Mehler's formula. What the terms leave out shows only close to ±1."""
        products = self.terms * other.terms
        side = 1 if coefficient > 0 else -1
        powers = np.arange(1, HERMITE_TERMS + 1)
        rest = MASSES @ (self.values * other.values[::side]) - products @ side**powers
        return float(products @ coefficient**powers + rest * abs(coefficient) ** (4 * powers[-1]))


def copula_coefficient(value: float, first: Distribution, second: Distribution) -> float:
    """Pearson's is solved for as in the Nataf model, and so is Spearman's where values tie."""
    measure = measure_of(value)
    if measure == "copula" or (measure == "pearson" and first.gaussian and second.gaussian):
        return float(value)
    if measure != "pearson" and not (has_ties(first) or has_ties(second)):
        tau = measure == "kendall"
        return math.sin(math.pi * value / 2) if tau else 2 * math.sin(math.pi * value / 6)
    if measure == "kendall":
        raise InputError('Kendall\'s tau has several meanings where values tie; use "spearman"')
    from scipy.optimize import brentq

    one, other = (Expansion.of(law, measure == "spearman") for law in (first, second))
    if not (one and other):
        raise InputError(
            f"{NAMES[measure]} needs inputs whose variance is finite and not 0; "
            'for heavy tails use "spearman"'
        )
    low, high = one.correlation(other, -1), one.correlation(other, 1)
    if not low < value < high:
        raise InputError(
            f"with these distributions {NAMES[measure]} can only lie between "
            f"{math.ceil(low * 1e3) / 1e3:.3f} and {math.floor(high * 1e3) / 1e3:.3f} "
            f"(got {value:g})"
        )
    return float(brentq(lambda each: one.correlation(other, each) - value, -1, 1, xtol=1e-12))


def has_ties(law: Distribution) -> bool:
    """Whether any one value has a probability of its own."""
    values = law.from_normal(GRID[np.abs(GRID) < 2])
    return law.whole or bool((np.diff(values) == 0).any())
