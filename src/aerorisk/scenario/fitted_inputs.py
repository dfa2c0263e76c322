"""Inputs that are fitted to a column of measurements."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import field_validator

from ..core.distribution import Distribution
from ..core.model import Context
from ..core.numerics import Array
from ..densities.distribution_fits import FITS, Fit, anderson_darling
from ..distributions.parametrisations import BUILT_IN, parse_distribution
from ..reading.censoring import count_columns, status_columns, suspended_rows
from ..reading.errors import InputError, join_names, located
from ..reading.remarks import remark, remarks_about
from ..reading.series import measured_column, parse_measurements
from ..reading.settings import Settings
from ..reading.spreadsheets import table_text
from ..reading.tables import Table
from ..reading.units import unit_in

# With fewer measurements than this, the goodness of fit cannot be assessed.
MIN_VALUES = 5
# Censored data need at least this many failures.
MIN_FAILURES = 3
# The largest number of measurements in one fit.
MAX_VALUES = 200_000
# A spread below this fraction of the values' magnitude is only the rounding of a single number.
MIN_RELATIVE_SPREAD = 1e-6


class Censoring(Settings):
    """The column that gives each row's status, and the statuses that mark a suspension."""

    column: str
    """The column that marks the suspensions."""
    value: str | float | bool | list[str | float]
    """The mark of a suspension, or a list of such marks."""


class DataKeys(Settings):
    """A column of a data file. A `distribution` is fitted to it, or else it is a constant list.

    A `normal` takes the sample's mean and standard deviation, with n - 1, and a `lognormal` takes
    those of the logarithms. A `weibull`, `gumbel`, `gamma` or `exponential` is fitted by maximum
    likelihood, and so are censored data, which need at least 3 different failures. `details.fits`
    describes each fit.

    The file may have a row of units, and may be an Excel workbook if `aerorisk[excel]` is
    installed. Blank cells are skipped. Any other text, a value such as `>500`, and a row of totals
    are refused. So is a column whose title gives a different unit from the input's `unit`. Grouped
    data are not supported, so a column of counts such as `qty` makes the answer inconclusive.
    """

    distribution: str | None = None
    """The family to fit."""
    data: str
    """A table of measured values. From Python it may be an array or a series."""
    column: str | None = None
    """The column of the values. It may be left out if the table has only one."""
    size: int | None = None
    """Makes a vector of this many independent copies."""
    censored: Censoring | bool | None = None
    """Which values are suspensions. `false` dismisses a column that looks like a status."""
    accept_fit: bool = False
    """Accepts a fit that fails the test of goodness of fit or of serial correlation."""

    @field_validator("data", mode="before")
    @classmethod
    def _as_text(cls, data: Any) -> Any:
        """Turn a list of values into the text of a table, with a blank cell for a missing one."""
        if not isinstance(data, list):
            return data
        if any(isinstance(value, list) for value in data):
            raise ValueError("give the values as one column, and not as a two-dimensional array")
        cells = ("" if value is None or str(value) == "nan" else str(value) for value in data)
        return "\n".join(["value", *cells]) + "\n"

    @property
    def is_inline(self) -> bool:
        return "\n" in self.data

    @property
    def origin(self) -> str:
        """What a message calls the data."""
        return "its data" if self.is_inline else self.data


@dataclass(frozen=True)
class FittedInput:
    """An input whose distribution is fitted to measurements."""

    key: str
    """The dotted key of the input in the scenario."""
    keys: DataKeys
    fit: Fit
    rows: Array
    """The column in the order of the file, with NaN for a blank cell or a suspension."""
    path: Path
    """The data file, by its real path."""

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
            **self.keys.model_dump(include={"distribution", "data", "column"}),
            "data": self.keys.origin,
            "count": self.fit.count,
            "suspensions": self.fit.count - len(self.fit.values),
            "parameters": self.fit.point_estimate,
            "chi_squared" if self.is_censored else "anderson_darling": self.goodness_of_fit(),
            "critical": self.fit.critical_value(),
        }

    @property
    def is_censored(self) -> bool:
        return self.fit.count > len(self.fit.values)

    @property
    def test_name(self) -> str:
        return "chi-squared" if self.is_censored else "Anderson-Darling"

    @property
    def is_rejected(self) -> bool:
        return self.goodness_of_fit() > self.fit.critical_value()

    def goodness_of_fit(self) -> float:
        """Return the test's statistic for the best fit. Smaller is better."""
        if chi_squared := getattr(self.fit, "chi_squared", None):
            return float(chi_squared())
        return anderson_darling(self.distribution().to_normal(self.fit.values))


@dataclass(frozen=True)
class ColumnReader:
    """Reads the columns that a scenario refers to, parsing each data file only once."""

    context: Context
    tables: dict[Path, tuple[str, Table]] = field(default_factory=dict)
    """The name and the table of each file, by its real path."""
    fitted_paths: set[Path] = field(default_factory=set)
    unconfirmed: dict[str, Path] = field(default_factory=dict)
    """The file of each fitted input that does not say whether its data are censored."""

    def read_constant(self, key: str, entry: Mapping[str, Any], unit: str | None) -> list[float]:
        """Return a column as a constant list. Blank cells are allowed only at its end."""
        keys = DataKeys.parse(entry, key)
        with located(key):
            table, name, rows = self._read(keys, unit)
            rows = _without_trailing_blanks(rows)
            with located(keys.origin):
                table.refuse(np.isnan(rows), name, "is blank; give a value")
        return list(rows.tolist())

    def fit_input(self, key: str, entry: Mapping[str, Any], unit: str | None) -> FittedInput:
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
            table, name, rows = self._read(keys, unit)
            with located(keys.origin):
                if fit_class.positive:
                    table.refuse(rows <= 0, name, "is not positive, as this distribution requires")
                _check_values(rows[~np.isnan(rows)], name)
                with remarks_about(keys.origin):
                    is_suspended = _suspensions(table, keys, rows)
                failures = np.where(is_suspended, np.nan, rows)
                fit = _fit(
                    keys.distribution or "", failures[~np.isnan(failures)], rows[is_suspended]
                )
                in_place = _with_blank_lines(failures, keys)
                fitted = FittedInput(key, keys, fit, in_place, self._path(keys))
        self.fitted_paths.add(fitted.path)
        if keys.censored is None:
            self.unconfirmed[key] = fitted.path
        if gaps := np.isnan(_without_trailing_blanks(rows)).sum():
            remark("unused-rows", f"{keys.origin}: {gaps} row(s) have no {name}, and are left out.")
        _warn_if_poor_fit(fitted)
        return fitted

    def report_unused(self) -> None:
        """Warn about the columns that nothing has read, above all if one may be a status."""
        for key, path in self.unconfirmed.items():
            name, table = self.tables[path]
            for title in status_columns(table):
                remark(
                    "censored-data",
                    f"{name}: the column {title} may tell failures from suspensions, and {key} "
                    f'treats every row as a failure. Add censored = {{ column = "{title}", value '
                    '= "..." } with the status of a suspension, or else censored = false.',
                    unreliable=True,
                )
        for name, table in (self.tables[path] for path in sorted(self.fitted_paths)):
            for title in count_columns(table):
                remark(
                    "grouped-data",
                    f"{name}: the column {title} may say how many units each row stands for, and "
                    "the fit counts every row once. Give each unit a row of its own, and remove "
                    "or rename that column.",
                    unreliable=True,
                )
        for name, table in self.tables.values():
            with remarks_about(name):
                table.report_unused()

    def _path(self, keys: DataKeys) -> Path:
        if keys.is_inline:
            return Path(hashlib.sha256(keys.data.encode(errors="replace")).hexdigest())
        return Path(os.path.realpath(self.context.folder / keys.data.replace("\0", "")))

    def _read(self, keys: DataKeys, unit: str | None) -> tuple[Table, str, Array]:
        """Return the parsed data file, the name of the column, and the column's numbers."""
        if (path := self._path(keys)) not in self.tables:
            data = keys.data.encode() if keys.is_inline else self.context.read_bytes(keys.data)
            with located(keys.origin), remarks_about(keys.origin):
                table = parse_measurements(table_text(data, keys.origin), keys.column)
            self.tables[path] = keys.origin, table
        _, table = self.tables[path]
        with located(keys.origin):
            name, rows = measured_column(table, keys.column)
            title = (table.titles or table.header)[table.header.index(name)]
            if unit and unit_in(title) not in (None, unit):
                raise InputError(
                    f"the column {title} is in {unit_in(title)}, and the input is in {unit}. No "
                    "unit is converted, so convert the data or correct the unit"
                )
        return table, name, rows


def _suspensions(table: Table, keys: DataKeys, rows: Array) -> Array:
    """Return a mask of the rows whose values are only lower bounds."""
    if keys.censored is True:
        raise InputError('write censored = { column = "...", value = "..." }, or censored = false')
    if not keys.censored:
        return np.zeros(len(rows), bool)
    value = keys.censored.value
    values = value if isinstance(value, list) else [value]
    return suspended_rows(table, keys.censored.column, values, ~np.isnan(rows)) & ~np.isnan(rows)


def _fit(distribution: str, failures: Array, suspensions: Array) -> Fit:
    if not len(suspensions):
        return FITS[distribution](failures)
    if len(np.unique(failures)) < MIN_FAILURES:
        raise InputError(
            f"has failures at only {len(np.unique(failures))} different value(s), and the other "
            f"rows are suspensions; a fit needs at least {MIN_FAILURES}"
        )
    from ..densities.censored_fits import CensoredFit

    return CensoredFit(distribution, failures, suspensions)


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
    if not fitted.is_rejected:
        return
    message = (
        f"{fitted.key}: the {fitted.keys.distribution} distribution is a poor fit to the "
        f"{fitted.fit.count:,} values of {fitted.keys.origin} (the {fitted.test_name} statistic is "
        f"{fitted.goodness_of_fit():.2f}, and its critical value at the 1% level is "
        f"{fitted.fit.critical_value():.2f}). The confidence interval does not include the error "
        "of a wrong distribution. See the report's probability plot"
    )
    if not fitted.keys.accept_fit:
        message += ", and choose another distribution, or add accept_fit = true to keep this one"
    remark("poor-fit", f"{message}.", unreliable=not fitted.keys.accept_fit)


def _with_blank_lines(rows: Array, keys: DataKeys) -> Array:
    """Put NaN back for the missing values of an array, whose lines the reader has skipped."""
    is_filled = np.array([bool(line) for line in keys.data.splitlines()[1:]], bool)
    if not keys.is_inline or is_filled.sum() != len(rows):
        return rows
    restored = np.full(len(is_filled), np.nan)
    restored[is_filled] = rows
    return restored
