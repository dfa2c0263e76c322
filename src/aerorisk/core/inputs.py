"""The user's variables, as a map from independent standard normal coordinates."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..reading.errors import InputError, located, unknown
from .correlation import copula_coefficient
from .distribution import Distribution, MultivariateNormal
from .glossary import Glossary
from .numerics import Array, squared_norm, unit

MAX_DIMENSION = 10_000


@dataclass(frozen=True)
class Variable:
    """One uncertain input: a number, or with `size` a vector."""

    distribution: Distribution
    size: int | None = None
    source: Mapping[str, Any] = field(default_factory=dict)
    """The table that it came from, for the report."""
    components: Sequence[str] = ()
    """Names for a vector's entries, in place of their indices."""
    files: Mapping[str, str] = field(default_factory=dict)
    """The keys of that table that name files, with their full paths."""


def _is_whole(entry: object) -> bool:
    if isinstance(entry, Variable | Distribution):
        return (entry.distribution if isinstance(entry, Variable) else entry).whole
    return np.asarray(entry).dtype.kind == "i"


class Inputs:
    """Named variables and constants. Their random part is one array of `dimension` columns."""

    def __init__(
        self,
        entries: Mapping[str, Variable | Distribution | float | list[float]],
        correlations: Iterable[tuple[str, str, float]] = (),
    ) -> None:
        self.variables: dict[str, Variable] = {}
        self.constants: dict[str, Array] = {}
        self.columns: dict[str, slice] = {}
        self.labels: list[str] = []
        self.glossary = Glossary()
        """The words for these and for their model's outputs, once a scenario has been built."""
        self.whole = {name for name, entry in entries.items() if _is_whole(entry)}
        """The inputs that are counts: written as integers, or drawn from a law of them."""
        for name, entry in entries.items():
            if isinstance(entry, Distribution):
                self._add(name, Variable(entry, entry.joint_size))
            elif isinstance(entry, Variable):
                self._add(name, entry)
            else:
                self.constants[name] = np.asarray(entry, dtype=float)
        self.stated_correlations = tuple(correlations)
        self.correlations = tuple(self._in_copula(*each) for each in self.stated_correlations)
        """With the Gaussian copula's coefficients."""
        self._linked, self._copula = self._copula_factor()

    @property
    def dimension(self) -> int:
        return len(self.labels)

    @property
    def sizes(self) -> dict[str, int | None]:
        """The length of every input, constants too; None for a single number."""
        constants = {name: len(c) if c.ndim else None for name, c in self.constants.items()}
        return {name: variable.size for name, variable in self.variables.items()} | constants

    @property
    def flat_constants(self) -> dict[str, float]:
        """Each of their numbers, under a label like those of the variables."""
        return {
            f"{name}[{i}]" if value.ndim else name: float(each)
            for name, value in self.constants.items()
            for i, each in enumerate(value.ravel())
        }

    def law(self, label: str) -> Distribution:
        return self.variables[label.split("[")[0]].distribution

    def copula_log_density(self, z: Array) -> Array:
        """At `correlated` coordinates."""
        linked = z[:, self._linked]
        exponent = (squared_norm(linked) - squared_norm(linked @ np.linalg.inv(self._copula).T)) / 2
        return exponent - np.log(self._copula.diagonal()).sum()

    def correlated(self, u: Array) -> Array:
        """Standard normal coordinates with the copula's correlation."""
        if not self._linked:
            return u
        z = u.copy()
        z[:, self._linked] = u[:, self._linked] @ self._copula.T
        return z

    def from_normal(self, u: Array) -> Array:
        """The `(n, dimension)` values of the variables at independent standard normal `u`."""
        return self.marginals(self.correlated(u))

    def marginals(self, z: Array) -> Array:
        """The same without the copula: each variable at its own coordinates."""
        x = np.empty(z.shape, order="F")
        with np.errstate(over="ignore"):
            for name, columns in self.columns.items():
                x[:, columns] = self.variables[name].distribution.from_normal(z[:, columns])
        return x

    def to_normal(self, x: Array) -> Array:
        """The inverse of `from_normal`, with NaN in the rows that these variables cannot give."""
        z = np.empty(x.shape)
        for name, columns in self.columns.items():
            law, values = self.variables[name].distribution, x[:, columns]
            if isinstance(law, MultivariateNormal):
                z[:, columns] = (values - law.mean) @ np.linalg.pinv(law.factor).T
            else:
                # A count stands for a range of coordinates, of which this is the likeliest.
                high = law.to_normal(values)
                below = values - 0.5 if law.whole else np.nextafter(values, -np.inf)
                low = law.to_normal(below) if law.whole or law._is_tabulated else high
                z[:, columns] = np.clip(
                    0,
                    np.minimum(low + 0.1, (low + high) / 2),
                    np.maximum(high - 0.1, (low + high) / 2),
                )
        spreads = np.ptp(self.marginals(np.outer([-1, 1], np.ones(self.dimension))), axis=0)
        z[(np.abs(self.marginals(z) - x) > 1e-4 * spreads).any(axis=1)] = np.nan
        z[:, self._linked] = z[:, self._linked] @ np.linalg.inv(self._copula).T
        return z

    def standardised(self, u: Array) -> Array:
        """For each input on its own, how many standard deviations out it lies, in normal terms."""
        z = self.correlated(u).copy()
        for name, columns in self.columns.items():
            if isinstance(law := self.variables[name].distribution, MultivariateNormal):
                # An entry with no variance keeps a coordinate of its own, which drives nothing.
                rows = unit(law.factor) + np.diag(~law.factor.any(axis=1))
                z[:, columns] = z[:, columns] @ rows.T
        return z

    def named(self, x: Array) -> dict[str, Array]:
        """One array per input, constants too: `(n,)` for a number, `(n, size)` for a vector."""
        values = {
            name: x[:, columns] if self.variables[name].size else x[:, columns.start]
            for name, columns in self.columns.items()
        }
        fixed = {name: np.broadcast_to(c, (len(x), *c.shape)) for name, c in self.constants.items()}
        return values | fixed

    def describe(self, row: Array, constants: bool = True) -> dict[str, Any]:
        """One sample as plain numbers and lists, by name."""
        named = self.named(row[None])
        return {name: named[name][0].tolist() for name in (named if constants else self.variables)}

    @staticmethod
    def sentence(values: Mapping[str, Any], most: int = 8) -> str:
        """Described inputs as short text."""
        return Glossary().sentence(values, most)

    def median(self) -> Array:
        """The `(1, dimension)` sample with every variable at its median."""
        return self.from_normal(np.zeros((1, self.dimension)))

    def _add(self, name: str, variable: Variable) -> None:
        start, size = self.dimension, variable.size
        if start + (size or 1) > MAX_DIMENSION:
            raise InputError(
                f"inputs.{name} passes the limit of {MAX_DIMENSION:,} uncertain inputs"
            )
        self.variables[name] = variable
        self.labels += (
            [f"{name}[{i}]" for i in variable.components or range(size)] if size else [name]
        )
        self.columns[name] = slice(start, self.dimension)

    def _in_copula(self, first: str, second: str, value: float) -> tuple[str, str, float]:
        laws = [self.law(self.labels[self._correlated_column(each)]) for each in (first, second)]
        with located(f"correlation between {first} and {second}"):
            return first, second, copula_coefficient(value, *laws)

    def _copula_factor(self) -> tuple[list[int], Array]:
        pairs: dict[frozenset[int], float] = {}
        for first, second, value in self.correlations:
            pair = frozenset(map(self._correlated_column, (first, second)))
            if len(pair) < 2 or pair in pairs:
                raise InputError(
                    f"correlation between {first} and {second}: name two different inputs, once"
                )
            pairs[pair] = value
        linked = sorted(set().union(*pairs))
        matrix = np.eye(len(linked))
        for pair, value in pairs.items():
            i, j = map(linked.index, pair)
            matrix[i, j] = matrix[j, i] = value
        try:
            return linked, np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise InputError(
                "correlation: these values cannot hold together (their matrix is not positive "
                "definite); weaken them, or give the pairs that are left out and so count as 0"
            ) from None

    def _correlated_column(self, label: str) -> int:
        if label not in self.labels:
            raise InputError(f"correlation: {unknown('uncertain input', label, self.labels)}")
        if self.law(label).joint_size:
            raise InputError(f"correlation: {label} has a covariance of its own; extend that")
        return self.labels.index(label)
