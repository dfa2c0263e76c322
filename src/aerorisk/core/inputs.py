"""A model's inputs, as a transformation of independent standard normal coordinates."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..reading.errors import InputError, located, unknown_name_error
from .copulas import kendalls_tau, tail_copulas
from .correlation import StatedCorrelation, copula_coefficient, family_of
from .distribution import Distribution, GaussianVector
from .glossary import Glossary
from .numerics import Array, squared_norm

# The largest number of uncertain inputs, counting each component of a vector.
MAX_DIMENSION = 10_000


@dataclass(frozen=True)
class Variable:
    """One uncertain input: a scalar, or a vector if `size` is given."""

    distribution: Distribution
    size: int | None = None
    source: Mapping[str, Any] = field(default_factory=dict)
    """The scenario table that defined the variable, which the report shows."""
    components: Sequence[str] = ()
    """Names for the components of a vector, to be used instead of their indices."""
    files: Mapping[str, str] = field(default_factory=dict)
    """The full path for each key of `source` that names a file."""


def _is_integer_valued(entry: object) -> bool:
    if isinstance(entry, Variable):
        return entry.distribution.whole
    if isinstance(entry, Distribution):
        return entry.whole
    return np.asarray(entry).dtype.kind == "i"


def _likely_coordinate(distribution: Distribution, values: Array) -> Array:
    """Return a standard normal coordinate at which a scalar distribution takes each value.

    A discrete value corresponds to an interval of coordinates. The most likely one is chosen, at a
    small distance from the ends of the interval.
    """
    high = distribution.to_normal(values)
    if distribution.whole:
        low = distribution.to_normal(values - 0.5)
    elif distribution._is_tabulated:
        low = distribution.to_normal(np.nextafter(values, -np.inf))
    else:
        low = high
    middle = (low + high) / 2
    return np.clip(0, np.minimum(low + 0.1, middle), np.maximum(high - 0.1, middle))


class Inputs:
    """The named random variables and constants of a model, joined by a copula.

    A sample of the variables is one array with `dimension` columns. Each column has a label, such
    as "mass" or "wind[0]". In the methods, `u` holds independent standard normal coordinates, `z`
    holds them with the copula's correlation applied, and `x` holds the values of the variables.
    """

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
        """Display labels and units of the inputs and outputs, set when a scenario is built."""
        self.whole = {name for name, entry in entries.items() if _is_integer_valued(entry)}
        """The names of the integer constants and of the integer-valued variables."""
        for name, entry in entries.items():
            if isinstance(entry, Distribution):
                self._add(name, Variable(entry, entry.joint_size))
            elif isinstance(entry, Variable):
                self._add(name, entry)
            else:
                self.constants[name] = np.asarray(entry, dtype=float)
        self.unordered: Array = np.zeros(self.dimension, bool)
        """A mask of the columns whose values have no order, which are the seeds."""
        for name, variable in self.variables.items():
            self.unordered[self.columns[name]] = not variable.distribution.ordered
        self.stated_correlations = tuple(correlations)
        self.correlations = tuple(self._to_copula(*pair) for pair in self.stated_correlations)
        """The correlations, as coefficients of the Gaussian copula or else as Kendall's tau."""
        self._tail_copulas = tail_copulas(self.correlations, self.labels)
        self._copula_columns, self._cholesky = self._factorise_copula()

    @property
    def dimension(self) -> int:
        """The number of uncertain inputs, counting each component of a vector."""
        return len(self.labels)

    @property
    def sizes(self) -> dict[str, int | None]:
        """The length of every variable and constant by name, or None for a scalar."""
        constants = {name: len(c) if c.ndim else None for name, c in self.constants.items()}
        return {name: variable.size for name, variable in self.variables.items()} | constants

    @property
    def flat_constants(self) -> dict[str, float]:
        """Every number in the constants, under a label such as "area" or "table[2]"."""
        return {
            f"{name}[{i}]" if value.ndim else name: float(number)
            for name, value in self.constants.items()
            for i, number in enumerate(value.ravel())
        }

    def law(self, label: str) -> Distribution:
        """Return the distribution of the variable to which a column label belongs."""
        return self.variables[label.split("[")[0]].distribution

    def copula_log_density(self, z: Array) -> Array:
        """Return the log density of the copula at the correlated normal coordinates `z`."""
        correlated = z[:, self._copula_columns]
        independent = correlated @ np.linalg.inv(self._cholesky).T
        exponent = (squared_norm(correlated) - squared_norm(independent)) / 2
        for columns, copula in self._tail_copulas:
            exponent += copula.log_density(z[:, columns])
        return exponent - np.log(self._cholesky.diagonal()).sum()

    def correlated(self, u: Array) -> Array:
        """Apply the copula's correlation to the independent standard normal coordinates `u`."""
        if not self.correlations:
            return u
        z = u.copy()
        for columns, copula in self._tail_copulas:
            z[:, columns] = copula.dependent(u[:, columns])
        z[:, self._copula_columns] = u[:, self._copula_columns] @ self._cholesky.T
        return z

    def from_normal(self, u: Array) -> Array:
        """Return the `(n, dimension)` values of the variables at independent normal `u`."""
        return self.marginals(self.correlated(u))

    def marginals(self, z: Array) -> Array:
        """Transform `z` through each variable's distribution, without applying the copula."""
        x = np.empty(z.shape, order="F")
        with np.errstate(over="ignore"):
            for name, columns in self.columns.items():
                x[:, columns] = self.variables[name].distribution.from_normal(z[:, columns])
        return x

    def to_normal(self, x: Array) -> Array:
        """Invert `from_normal`. A row that the variables cannot produce becomes NaN.

        A seed cannot be inverted. Its coordinate is 0, whatever its value.
        """
        z = np.empty(x.shape)
        for name, columns in self.columns.items():
            distribution = self.variables[name].distribution
            if isinstance(distribution, GaussianVector):
                z[:, columns] = distribution.to_normal(x[:, columns])
            elif not distribution.ordered:
                z[:, columns] = 0.0
            else:
                z[:, columns] = _likely_coordinate(distribution, x[:, columns])
        spreads = np.ptp(self.marginals(np.outer([-1, 1], np.ones(self.dimension))), axis=0)
        differs = np.abs(self.marginals(z) - x) > 1e-4 * spreads
        impossible = (differs & ~self.unordered).any(axis=1)
        z[impossible] = np.nan
        for tail_columns, copula in self._tail_copulas:
            z[:, tail_columns] = copula.independent(z[:, tail_columns])
        z[:, self._copula_columns] = z[:, self._copula_columns] @ np.linalg.inv(self._cholesky).T
        return z

    def standardised(self, u: Array) -> Array:
        """Return the normal score of each input under its marginal distribution. A seed's is 0."""
        z = self.correlated(u).copy()
        z[:, self.unordered] = 0.0
        for name, columns in self.columns.items():
            distribution = self.variables[name].distribution
            if isinstance(distribution, GaussianVector):
                z[:, columns] = distribution.normal_scores(z[:, columns])
        return z

    def named(self, x: Array) -> dict[str, Array]:
        """Split samples into one array for each input, including the constants.

        A scalar input has the shape `(n,)`, and a vector has `(n, size)`.
        """
        values = {
            name: x[:, columns] if self.variables[name].size else x[:, columns.start]
            for name, columns in self.columns.items()
        }
        fixed = {name: np.broadcast_to(c, (len(x), *c.shape)) for name, c in self.constants.items()}
        return values | fixed

    def arguments(self, x: Array) -> dict[str, Array]:
        """Return new arrays like those of `named`, in which the seeds are integers."""
        seeds = {name for name, columns in self.columns.items() if self.unordered[columns.start]}
        return {
            name: values.astype(np.int64) if name in seeds else values.copy()
            for name, values in self.named(x).items()
        }

    def describe(self, row: Array, constants: bool = True) -> dict[str, Any]:
        """Return one sample as plain numbers and lists, by input name."""
        named = self.arguments(row[None])
        names = named if constants else self.variables
        return {name: named[name][0].tolist() for name in names}

    @staticmethod
    def sentence(values: Mapping[str, Any], most: int = 8) -> str:
        """Format the result of `describe` as short text, with at most `most` inputs."""
        return Glossary().sentence(values, most)

    def median(self) -> Array:
        """Return the `(1, dimension)` sample with every variable at its median."""
        return self.from_normal(np.zeros((1, self.dimension)))

    def _add(self, name: str, variable: Variable) -> None:
        start = self.dimension
        size = variable.size
        if start + (size or 1) > MAX_DIMENSION:
            raise InputError(
                f"inputs.{name} exceeds the limit of {MAX_DIMENSION:,} uncertain inputs"
            )
        self.variables[name] = variable
        if size:
            self.labels += [f"{name}[{i}]" for i in variable.components or range(size)]
        else:
            self.labels.append(name)
        self.columns[name] = slice(start, self.dimension)

    def _to_copula(self, first: str, second: str, value: float) -> tuple[str, str, float]:
        """Convert one stated correlation to the coefficient of the Gaussian copula."""
        columns = [self._correlated_column(label) for label in (first, second)]
        distributions = [self.law(self.labels[column]) for column in columns]
        with located(f"correlation between {first} and {second}"):
            if (family := family_of(value)) != "gaussian":
                degrees = getattr(value, "degrees_of_freedom", 0.0)
                tau = kendalls_tau(value, family, degrees, distributions)
                return first, second, StatedCorrelation.of(tau, "kendall", family, degrees)
            return first, second, copula_coefficient(value, *distributions)

    def _factorise_copula(self) -> tuple[list[int], Array]:
        """Return the correlated columns and the Cholesky factor of their correlation matrix."""
        pairs: dict[frozenset[int], float] = {}
        for first, second, value in self.correlations:
            pair = frozenset(map(self._correlated_column, (first, second)))
            if len(pair) < 2 or pair in pairs:
                raise InputError(
                    f"correlation between {first} and {second}: name two different inputs, and "
                    "give each pair only once"
                )
            pairs[pair] = value
        pairs = {pair: value for pair, value in pairs.items() if family_of(value) == "gaussian"}
        columns = sorted(set().union(*pairs))
        matrix = np.eye(len(columns))
        for pair, value in pairs.items():
            i, j = map(columns.index, pair)
            matrix[i, j] = matrix[j, i] = value
        try:
            return columns, np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise InputError(
                "correlation: these values are inconsistent (their matrix is not positive "
                "definite); weaken them, or add the missing pairs, which are taken as 0"
            ) from None

    def _correlated_column(self, label: str) -> int:
        """Return the column of a label, or raise an error if it cannot be in a correlation."""
        if label not in self.labels:
            raise InputError(
                f"correlation: {unknown_name_error('uncertain input', label, self.labels)}"
            )
        if not self.law(label).ordered:
            raise InputError(
                f"correlation: {label} is a seed, which has no order and cannot be correlated; "
                "remove it from the correlation"
            )
        if self.law(label).joint_size:
            raise InputError(
                f"correlation: {label} belongs to a multivariate input with a covariance of its "
                "own; put both inputs in one multivariate-normal input instead"
            )
        low, high = self.law(label).from_normal(np.array([-1.0, 1.0]))
        if low > high:
            raise InputError(
                f"correlation: the from_normal of {label}'s distribution decreases, which would "
                "reverse the correlation; its plugin must make it increase"
            )
        return self.labels.index(label)
