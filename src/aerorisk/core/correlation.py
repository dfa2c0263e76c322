"""Conversion of Pearson's, Spearman's or Kendall's correlation to a Gaussian copula's."""

import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from ..reading.errors import InputError
from .distribution import Distribution
from .numerics import Array

Measure = Literal["copula", "pearson", "spearman", "kendall"]
Family = Literal["gaussian", "gumbel", "clayton", "student"]

MEASURE_NAMES: dict[Measure, str] = {
    "copula": "the Gaussian copula's coefficient",
    "pearson": "Pearson's correlation",
    "spearman": "Spearman's rank correlation",
    "kendall": "Kendall's tau",
}
# Quadrature nodes and weights for a standard normal variable. The grid is wide enough for the
# variance of a lognormal with sigma = 3, and fine enough for the steps of a discrete distribution.
NODES = np.linspace(-12, 12, 9601)
WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
# The number of terms in an expansion. A smooth distribution needs about ten. A discrete one needs
# more, and this many give an accuracy of 1e-3 for correlations up to 0.97.
HERMITE_TERMS = 120
# A variance is treated as infinite if more than this fraction of it comes from the grid's ends.
MAX_VARIANCE_AT_ENDS = 1e-5


class StatedCorrelation(float):
    """A correlation that records its measure, and passes through plugins like a plain float."""

    measure: Measure = "copula"
    copula: Family = "gaussian"
    degrees_of_freedom: float = 0.0

    @classmethod
    def of(
        cls,
        value: float,
        measure: Measure,
        copula: Family = "gaussian",
        degrees_of_freedom: float = 0.0,
    ) -> Self:
        correlation = cls(value)
        correlation.measure = measure
        correlation.copula = copula
        correlation.degrees_of_freedom = degrees_of_freedom
        return correlation


def with_value(original: float, value: float) -> float:
    """Return a correlation with the measure and the copula of `original`, and another value."""
    degrees = getattr(original, "degrees_of_freedom", 0.0)
    return StatedCorrelation.of(value, measure_of(original), family_of(original), degrees)


def family_of(value: float) -> Family:
    return value.copula if isinstance(value, StatedCorrelation) else "gaussian"


def measure_of(value: float) -> Measure:
    """Return the measure of a correlation. A plain float is the copula's coefficient."""
    return value.measure if isinstance(value, StatedCorrelation) else "copula"


@dataclass(frozen=True)
class HermiteExpansion:
    """The Hermite expansion of a function of a normal variable, with mean 0 and variance 1."""

    values: Array
    """The function's values at `NODES`."""
    coefficients: Array
    """The coefficients of the normalised Hermite polynomials, starting with degree 1."""

    @classmethod
    def of(cls, distribution: Distribution, ranks: bool) -> Self | None:
        """Expand the distribution's values, or their mid-ranks if `ranks` is true.

        Returns None unless the variance is finite and positive.
        """
        with np.errstate(all="ignore"):
            values = distribution.from_normal(NODES)
            if ranks:
                value_indices = np.unique(values, return_inverse=True)[1]
                masses = np.bincount(value_indices, WEIGHTS)
                values = (np.cumsum(masses) - masses / 2)[value_indices]
            values = values - WEIGHTS @ values
            values /= np.sqrt(WEIGHTS @ values**2)
            variance_at_ends = (WEIGHTS * values**2)[np.abs(NODES) > 11].sum()
            if not variance_at_ends < MAX_VARIANCE_AT_ENDS:
                return None
        coefficients = []
        previous, current = np.ones(len(NODES)), NODES
        for degree in range(1, HERMITE_TERMS + 1):
            coefficients.append(WEIGHTS * values @ current)
            following = (NODES * current - math.sqrt(degree) * previous) / math.sqrt(degree + 1)
            previous, current = current, following
        return cls(values, np.array(coefficients))

    def correlation(self, other: Self, coefficient: float) -> float:
        """Return the correlation of the two functions under a copula with this coefficient.

        The sum is Mehler's formula. Its truncation error matters only close to ±1, where a
        remainder term corrects it.
        """
        products = self.coefficients * other.coefficients
        sign = 1 if coefficient > 0 else -1
        degrees = np.arange(1, HERMITE_TERMS + 1)
        remainder = WEIGHTS @ (self.values * other.values[::sign]) - products @ sign**degrees
        series = products @ coefficient**degrees
        return float(series + remainder * abs(coefficient) ** (4 * degrees[-1]))


def copula_coefficient(value: float, first: Distribution, second: Distribution) -> float:
    """Return the Gaussian copula's coefficient that gives two inputs the correlation `value`.

    Rank correlations of continuous inputs have closed forms. Pearson's correlation is solved for
    numerically, as in the Nataf model, and so is Spearman's when values can tie.
    """
    measure = measure_of(value)
    if measure == "copula" or (measure == "pearson" and first.gaussian and second.gaussian):
        return float(value)
    if measure == "kendall":
        if has_ties(first) or has_ties(second):
            raise InputError(
                "Kendall's tau has several definitions for inputs whose values can tie; "
                'use measure = "spearman"'
            )
        return math.sin(math.pi * value / 2)
    if measure == "spearman" and not (has_ties(first) or has_ties(second)):
        return 2 * math.sin(math.pi * value / 6)
    return _solve_for_coefficient(value, measure, first, second)


def _solve_for_coefficient(
    value: float, measure: Measure, first: Distribution, second: Distribution
) -> float:
    from scipy.optimize import brentq

    first_expansion = HermiteExpansion.of(first, ranks=measure == "spearman")
    second_expansion = HermiteExpansion.of(second, ranks=measure == "spearman")
    if not (first_expansion and second_expansion):
        raise InputError(
            f"{MEASURE_NAMES[measure]} needs inputs whose variance is finite and not 0; "
            'for heavy tails use measure = "spearman"'
        )

    def correlation(coefficient: float) -> float:
        return first_expansion.correlation(second_expansion, coefficient)

    low, high = correlation(-1), correlation(1)
    if not low < value < high:
        raise InputError(
            f"with these distributions {MEASURE_NAMES[measure]} can only lie between "
            f"{math.ceil(low * 1e3) / 1e3:.3f} and {math.floor(high * 1e3) / 1e3:.3f} "
            f"(got {value:g})"
        )
    return float(brentq(lambda coefficient: correlation(coefficient) - value, -1, 1, xtol=1e-12))


def has_ties(distribution: Distribution) -> bool:
    """Return whether any single value of the distribution has a positive probability."""
    values = distribution.from_normal(NODES[np.abs(NODES) < 2])
    return distribution.whole or bool((np.diff(values) == 0).any())
