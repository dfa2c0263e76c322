"""The copulas with tail dependence, as maps between independent and dependent normal scores.

Each map is Rosenblatt's transformation. It works on logarithms of probabilities, or on the smaller
tail, so that it stays accurate far out on both sides.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp, stdtr, stdtrit

from ..reading.errors import InputError, join_names, located
from .correlation import MEASURE_NAMES, family_of, has_ties, measure_of
from .distribution import Distribution
from .numerics import Array, squared_norm

# Scores are clipped here, where the probability is about 1e-138, to keep every power finite.
MAX_SCORE = 25.0
NEWTON_STEPS = 12
DIFFERENCE = 1e-5
# Other correlations are converted to Kendall's tau by quadrature on this many nodes each way.
QUADRATURE_NODES = 60
MAX_TAU = 0.995


class Copula(ABC):
    @abstractmethod
    def dependent(self, u: Array) -> Array:
        """Return the inputs' normal scores at the independent standard normal coordinates `u`."""

    @abstractmethod
    def independent(self, z: Array) -> Array:
        """Invert `dependent`."""

    def log_density(self, z: Array) -> Array:
        """Return the log of the copula's density, from the triangular Jacobian of the inverse."""
        log_density = (squared_norm(z) - squared_norm(self.independent(z))) / 2
        for column, step in enumerate(DIFFERENCE * np.eye(z.shape[1])):
            rise = self.independent(z + step)[:, column] - self.independent(z - step)[:, column]
            log_density += np.log(np.maximum(rise / (2 * DIFFERENCE), 1e-300))
        return log_density


def _minus_logs(scores: Array) -> Array:
    """Return minus the log of the probability below each score, with a row for each column."""
    return -log_ndtr(np.clip(scores, -MAX_SCORE, MAX_SCORE)).T


def _with_second(scores: Array, minus_logs: Array) -> Array:
    return np.column_stack([scores[:, 0], ndtri_exp(-np.clip(minus_logs, 1e-300, 700))])


def _log_expm1(x: Array) -> Array:
    return np.asarray(x + np.log(-np.expm1(-np.maximum(x, 1e-300))))


@dataclass(frozen=True)
class Clayton(Copula):
    """Clayton's copula, under which two inputs tend to be very low together."""

    theta: float

    def dependent(self, u: Array) -> Array:
        first, second = _minus_logs(u)
        exponent = self.theta * first + _log_expm1(self.theta / (1 + self.theta) * second)
        return _with_second(u, np.logaddexp(0, exponent) / self.theta)

    def independent(self, z: Array) -> Array:
        first, second = _minus_logs(z)
        exponent = _log_expm1(self.theta * second) - self.theta * first
        return _with_second(z, (1 + 1 / self.theta) * np.logaddexp(0, exponent))


@dataclass(frozen=True)
class Gumbel(Copula):
    """Gumbel's copula, under which two inputs tend to be very high together."""

    theta: float

    def dependent(self, u: Array) -> Array:
        first, second = _minus_logs(u)
        # The equation is convex and this start lies above its root, so Newton's method converges.
        growth = np.minimum(second / (first + self.theta - 1), np.log1p(second / first))
        for _ in range(NEWTON_STEPS):
            excess = first * np.expm1(growth) + (self.theta - 1) * growth - second
            growth -= excess / (first * np.exp(growth) + self.theta - 1)
        return _with_second(u, first * np.exp(_log_expm1(self.theta * growth) / self.theta))

    def independent(self, z: Array) -> Array:
        first, second = _minus_logs(z)
        growth = np.logaddexp(0, self.theta * (np.log(second) - np.log(first))) / self.theta
        return _with_second(z, first * np.expm1(growth) + (self.theta - 1) * growth)


@dataclass(frozen=True)
class Student(Copula):
    """Student's copula, under which inputs tend to be extreme together, on either side."""

    cholesky: Array
    degrees_of_freedom: float

    def dependent(self, u: Array) -> Array:
        spherical = np.empty(u.shape)
        for column in range(u.shape[1]):
            degrees, scale = self._conditional(spherical[:, :column])
            spherical[:, column] = scale * _to_student(u[:, column], degrees)
        return _to_normal(spherical @ self.cholesky.T, self.degrees_of_freedom)

    def independent(self, z: Array) -> Array:
        spherical = _to_student(z, self.degrees_of_freedom) @ np.linalg.inv(self.cholesky).T
        u = np.empty(z.shape)
        for column in range(z.shape[1]):
            degrees, scale = self._conditional(spherical[:, :column])
            u[:, column] = _to_normal(spherical[:, column] / scale, degrees)
        return u

    def _conditional(self, earlier: Array) -> tuple[float, Array]:
        """Return the degrees of freedom and the scale of a coordinate, given the earlier ones."""
        degrees = self.degrees_of_freedom + earlier.shape[1]
        return degrees, np.sqrt((self.degrees_of_freedom + squared_norm(earlier)) / degrees)


def _to_student(scores: Array, degrees: float) -> Array:
    tails = ndtr(-np.minimum(np.abs(scores), MAX_SCORE))
    return np.asarray(np.sign(scores) * np.minimum(np.abs(stdtrit(degrees, tails)), 1e140))


def _to_normal(values: Array, degrees: float) -> Array:
    return np.asarray(-np.sign(values) * ndtri(np.maximum(stdtr(degrees, -np.abs(values)), 1e-300)))


def pair_copula(family: str, tau: float, degrees_of_freedom: float) -> Copula:
    """Return the copula of two inputs that has this value of Kendall's tau."""
    if family == "student":
        rho = math.sin(math.pi * tau / 2)
        return Student(np.linalg.cholesky([[1, rho], [rho, 1]]), degrees_of_freedom)
    if tau <= 0:
        raise InputError(
            f"the {family} copula needs a positive correlation; use student, or reverse the sign "
            "of one input"
        )
    return Gumbel(1 / (1 - tau)) if family == "gumbel" else Clayton(2 * tau / (1 - tau))


def tail_copulas(
    pairs: Sequence[tuple[str, str, float]], labels: Sequence[str]
) -> list[tuple[list[int], Copula]]:
    """Return the columns and the copula of each group of inputs that is not joined by a Gaussian.

    The values of the pairs in such a group are Kendall's tau.
    """
    if all(family_of(value) == "gaussian" for _, _, value in pairs):
        return []
    groups: list[set[str]] = []
    for first, second, _ in pairs:
        touching = [group for group in groups if group & {first, second}]
        groups = [group for group in groups if group not in touching]
        groups.append({first, second}.union(*touching))
    copulas = []
    for group in groups:
        names = sorted(group, key=labels.index)
        with located(f"correlation of {join_names(names)}"):
            if copula := _group_copula(names, [pair for pair in pairs if pair[0] in group]):
                copulas.append((list(map(labels.index, names)), copula))
    return copulas


def _group_copula(names: list[str], pairs: Sequence[tuple[str, str, float]]) -> Copula | None:
    kinds = {(family_of(value), getattr(value, "degrees_of_freedom", 0.0)) for _, _, value in pairs}
    if len(kinds) > 1:
        raise InputError("inputs that are joined to each other must all have the same copula")
    ((family, degrees_of_freedom),) = kinds
    if family == "gaussian":
        return None
    if len(names) == 2:
        return pair_copula(family, pairs[0][2], degrees_of_freedom)
    if family != "student":
        raise InputError(f"the {family} copula joins only two inputs; for more, use student")
    matrix = np.eye(len(names))
    for first, second, tau in pairs:
        i, j = names.index(first), names.index(second)
        matrix[i, j] = matrix[j, i] = math.sin(math.pi * tau / 2)
    try:
        return Student(np.linalg.cholesky(matrix), degrees_of_freedom)
    except np.linalg.LinAlgError:
        raise InputError("these values are inconsistent with each other; weaken them") from None


def kendalls_tau(
    value: float, family: str, degrees_of_freedom: float, marginals: Sequence[Distribution]
) -> float:
    """Convert a correlation in any measure to the value of Kendall's tau under this copula."""
    from scipy.optimize import brentq

    measure = measure_of(value)
    if measure == "copula" and family == "student":
        return 2 * math.asin(value) / math.pi
    if measure == "copula":
        raise InputError(f'the {family} copula needs a measure, such as measure = "kendall"')
    if any(map(has_ties, marginals)):
        raise InputError(f"the {family} copula needs continuous inputs")
    if measure == "kendall":
        return float(value)

    nodes, weights = hermegauss(QUADRATURE_NODES)
    grid = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    grid_weights = np.outer(weights, weights).ravel()
    transforms: list[Callable[[Array], Array]] = [
        ndtr if measure == "spearman" else each.from_normal for each in marginals
    ]

    def excess(tau: float) -> float:
        scores = pair_copula(family, tau, degrees_of_freedom).dependent(grid).T
        columns = [transform(each) for transform, each in zip(transforms, scores, strict=True)]
        covariance = np.cov(columns, aweights=grid_weights, bias=True)
        return float(covariance[0, 1] / np.sqrt(covariance.diagonal().prod()) - value)

    lowest = -MAX_TAU if family == "student" else 1e-6
    if not excess(lowest) < 0 < excess(MAX_TAU):
        raise InputError(
            f"the {family} copula cannot give these inputs {value:g} as {MEASURE_NAMES[measure]}"
        )
    return float(brentq(excess, lowest, MAX_TAU, xtol=1e-10))
