"""Inputs that are fitted to a column of measurements."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from ..core.distribution import Distribution
from ..core.model import Context
from ..core.numerics import Array
from ..densities.distribution_fits import FITS, Fit, anderson_darling
from ..distributions.parametrisations import BUILT_IN, parse_distribution
from ..reading.errors import InputError, join_names, located
from ..reading.remarks import remark, remarks_about
from ..reading.series import measured_column, parse_measurements
from ..reading.settings import Settings
from ..reading.tables import Table

# With fewer measurements than this, the goodness of fit cannot be assessed.
MIN_VALUES = 5
# The largest number of measurements in one fit.
MAX_VALUES = 200_000
# A spread below this fraction of the values' magnitude is only the rounding of a single number.
MIN_RELATIVE_SPREAD = 1e-6
# The critical value of Fisher's z test. Independent columns exceed it once in 1,000 times.
CORRELATION_CRITICAL_Z = 3.3


class DataKeys(Settings):
    """A column of a data file. A `distribution` is fitted to it, or else it is a constant list."""

    distribution: str | None = None
    data: str
    column: str | None = None
    size: int | None = None


@dataclass(frozen=True)
class FittedInput:
    """An input whose distribution is fitted to measurements."""

    key: str
    """The dotted key of the input in the scenario."""
    keys: DataKeys
    fit: Fit
    rows: Array
    """The column in the order of the file, with NaN for a blank cell."""

    def table(self, u: Array | None) -> dict[str, Any]:
        """Return the input's scenario table, with `parameters(u)` instead of the data file."""
        fixed_keys = self.keys.model_dump(include={"distribution", "size"}, exclude_none=True)
        return fixed_keys | self.parameters(u)

    def parameters(self, u: Array | None) -> dict[str, float]:
        """Return the parameters at the standard normal fitting error `u`; None is the best fit."""
        return self.fit.point_estimate if u is None else self.fit.parameters_at(u)

    def distribution(self, u: Array | None = None) -> Distribution:
        """Return the distribution with `parameters(u)`."""
        kind = BUILT_IN[self.keys.distribution or ""]
        return parse_distribution(kind, self.parameters(u), self.key)

    def record(self) -> dict[str, Any]:
        """Return the entry of `details.fits` that describes this fit."""
        return {
            "key": self.key,
            **self.keys.model_dump(exclude={"size"}),
            "count": self.fit.count,
            "parameters": self.fit.point_estimate,
            "anderson_darling": self.goodness_of_fit(),
            "critical": self.fit.critical_value(),
        }

    def goodness_of_fit(self) -> float:
        """Return the Anderson-Darling statistic of the best fit. Smaller is better."""
        return anderson_darling(self.distribution().to_normal(self.fit.values))


@dataclass(frozen=True)
class ColumnReader:
    """Reads the columns that a scenario refers to, parsing each data file only once."""

    context: Context
    tables: dict[str, Table] = field(default_factory=dict)

    def read_constant(self, key: str, entry: Mapping[str, Any]) -> list[float]:
        """Return a column as a constant list. Blank cells are allowed only at its end."""
        keys = DataKeys.parse(entry, key)
        with located(key):
            table, name, rows = self._read(keys)
            rows = _without_trailing_blanks(rows)
            with located(keys.data):
                table.refuse(np.isnan(rows), name, "is blank; give a value")
        return list(rows.tolist())

    def fit_input(self, key: str, entry: Mapping[str, Any]) -> FittedInput:
        """Fit the entry's distribution to its column, and warn of blank cells or a poor fit."""
        if extra := entry.keys() - DataKeys.model_fields.keys():
            raise InputError(
                f"{key}: the parameters come from data, so give only distribution, data and "
                f"column, and not {join_names(sorted(extra))}"
            )
        keys = DataKeys.parse(entry, key)
        with located(key):
            fit_class = FITS.get(keys.distribution or "")
            if not fit_class:
                raise InputError(f"only these can be fitted to data: {join_names(FITS)}")
            table, name, rows = self._read(keys)
            with located(keys.data):
                if fit_class.positive:
                    table.refuse(rows <= 0, name, "is not positive, as this distribution requires")
                values = rows[~np.isnan(rows)]
                _check_values(values, name)
                fitted = FittedInput(key, keys, fit_class(values), rows)
        if gaps := np.isnan(_without_trailing_blanks(rows)).sum():
            remark("unused-rows", f"{keys.data}: {gaps} row(s) have no {name}, and are left out.")
        _warn_if_poor_fit(fitted)
        return fitted

    def report_unused(self) -> None:
        """Warn about the columns of the data files that nothing has read."""
        for name, table in self.tables.items():
            with remarks_about(name):
                table.report_unused()

    def _read(self, keys: DataKeys) -> tuple[Table, str, Array]:
        """Return the parsed data file, the name of the column, and the column's numbers."""
        if keys.data not in self.tables:
            read = partial(parse_measurements, column=keys.column)
            self.tables[keys.data] = self.context.read(keys.data, read)
        with located(keys.data):
            return self.tables[keys.data], *measured_column(self.tables[keys.data], keys.column)


def _without_trailing_blanks(rows: Array) -> Array:
    last_filled = np.flatnonzero(~np.isnan(rows)).max(initial=0)
    return rows[: last_filled + 1]


def _check_values(values: Array, name: str) -> None:
    """Raise an error unless a distribution can be fitted to the values of the column `name`."""
    if len(values) < MIN_VALUES:
        raise InputError(
            f"{name} has too few values to fit ({len(values)}); give at least {MIN_VALUES}"
        )
    if len(values) > MAX_VALUES:
        raise InputError(f"{name} has more than the limit of {MAX_VALUES:,} values")
    if np.abs(values).max() > 1e100 or np.ptp(values) <= MIN_RELATIVE_SPREAD * np.abs(values).max():
        raise InputError(
            f"the values of {name} are almost all equal, or exceed 1e100, so no spread can be "
            "fitted; check the column"
        )


def _warn_if_poor_fit(fitted: FittedInput) -> None:
    statistic = fitted.goodness_of_fit()
    critical = fitted.fit.critical_value()
    if statistic > critical:
        remark(
            "poor-fit",
            f"{fitted.key}: the {fitted.keys.distribution} distribution is a poor fit to the "
            f"{fitted.fit.count:,} values of {fitted.keys.data} (the Anderson-Darling statistic is "
            f"{statistic:.2f}, and its critical value at the 1% level is {critical:.2f}). The "
            "confidence interval does not include the error of a wrong distribution. See the "
            "report's probability plot.",
        )


def check_independence(
    fits: Iterable[FittedInput], correlations: Iterable[tuple[Any, ...]]
) -> None:
    """Warn if two columns of one file are correlated but the scenario gives them no correlation."""
    stated_pairs = {frozenset(pair[:2]) for pair in correlations}
    for first, second in combinations(fits, 2):
        names = [fitted.key.rpartition(".")[2] for fitted in (first, second)]
        paired = first.keys.data == second.keys.data and first.keys.column != second.keys.column
        if not paired or frozenset(names) in stated_pairs:
            continue
        complete_rows = ~np.isnan(first.rows + second.rows)
        if complete_rows.sum() < MIN_VALUES:
            continue
        scores = [
            fitted.distribution().to_normal(fitted.rows[complete_rows])
            for fitted in (first, second)
        ]
        with np.errstate(all="ignore"):
            value = float(np.corrcoef(scores)[0, 1])
        if abs(value) > math.tanh(CORRELATION_CRITICAL_Z / math.sqrt(complete_rows.sum() - 3)):
            remark(
                "correlated-data",
                f"In {first.keys.data}, {' and '.join(names)} have a correlation of {value:.2f}, "
                "but are treated as independent. Give them a [[correlation]], with a value of 0 if "
                "they really are independent.",
                unreliable=True,
            )
