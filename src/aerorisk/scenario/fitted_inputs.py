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
from ..distributions.parametrisations import BUILT_IN, stated
from ..reading.errors import InputError, listing, located
from ..reading.remarks import remark, remarks_about
from ..reading.series import series, table_with
from ..reading.settings import Settings
from ..reading.tables import Table

# With fewer, nothing can be said of whether the distribution suits them.
FEWEST_VALUES, MOST_VALUES = 5, 200_000
# Under this share of their size, the values' spread is the rounding of one number.
LEAST_SPREAD = 1e-6
# Columns that are independent have a correlation this far out once in 1,000.
CORRELATED_SIGMAS = 3.3


class DataKeys(Settings):
    """A column of a table: measurements to fit a `distribution` to, or else a constant list."""

    distribution: str | None = None
    data: str
    column: str | None = None
    size: int | None = None


@dataclass(frozen=True)
class Measured:
    key: str
    keys: DataKeys
    fit: Fit
    rows: Array
    """The column as it stands in the table, with NaN for a blank."""

    def table(self, u: Array | None) -> dict[str, Any]:
        """The input as fitted, or at these coordinates of the fit's error."""
        own = self.keys.model_dump(include={"distribution", "size"}, exclude_none=True)
        return own | self.parameters(u)

    def parameters(self, u: Array | None) -> dict[str, float]:
        return self.fit.best if u is None else self.fit.at(u)

    def law(self, u: Array | None = None) -> Distribution:
        return stated(BUILT_IN[self.keys.distribution or ""], self.parameters(u), self.key)

    def record(self) -> dict[str, Any]:
        return {
            "key": self.key,
            **self.keys.model_dump(exclude={"size"}),
            "count": self.fit.count,
            "parameters": self.fit.best,
            "anderson_darling": anderson_darling(self.law().to_normal(self.fit.values)),
            "critical": self.fit.critical(),
        }


@dataclass(frozen=True)
class Columns:
    """The tables that a scenario takes columns from, each read once."""

    context: Context
    tables: dict[str, Table] = field(default_factory=dict)

    def constant(self, key: str, entry: Mapping[str, Any]) -> list[float]:
        keys = DataKeys.parse(entry, key)
        with located(key):
            table, name, rows = self._read(keys)
            rows = rows[: np.flatnonzero(~np.isnan(rows)).max(initial=0) + 1]
            with located(keys.data):
                table.refuse(np.isnan(rows), name, "is blank; give a value")
        return list(rows.tolist())

    def fitted(self, key: str, entry: Mapping[str, Any]) -> Measured:
        if extra := entry.keys() - DataKeys.model_fields.keys():
            raise InputError(
                f"{key}: the parameters come from data, so give only distribution, data and "
                f"column, and not {listing(sorted(extra))}"
            )
        keys = DataKeys.parse(entry, key)
        with located(key):
            if not (kind := FITS.get(keys.distribution or "")):
                raise InputError(f"only these can be fitted to data: {listing(FITS)}")
            table, name, rows = self._read(keys)
            with located(keys.data):
                table.refuse(kind.positive & (rows <= 0), name, "is not positive, as it must be")
                measured = Measured(key, keys, kind(_enough(rows[~np.isnan(rows)], name)), rows)
        if gaps := np.isnan(rows[: np.flatnonzero(~np.isnan(rows)).max()]).sum():
            remark("unused-rows", f"{keys.data}: {gaps} row(s) have no {name}, and are left out.")
        _judge(measured)
        return measured

    def report_unused(self) -> None:
        for name, table in self.tables.items():
            with remarks_about(name):
                table.report_unused()

    def _read(self, keys: DataKeys) -> tuple[Table, str, Array]:
        if keys.data not in self.tables:
            read = partial(table_with, column=keys.column)
            self.tables[keys.data] = self.context.read(keys.data, read)
        with located(keys.data):
            return self.tables[keys.data], *series(self.tables[keys.data], keys.column)


def _enough(values: Array, name: str) -> Array:
    if len(values) < FEWEST_VALUES:
        raise InputError(
            f"{name} has too few values to fit ({len(values)}); give at least {FEWEST_VALUES}"
        )
    if len(values) > MOST_VALUES:
        raise InputError(f"{name} has more than the limit of {MOST_VALUES:,} values")
    if np.abs(values).max() > 1e100 or np.ptp(values) <= LEAST_SPREAD * np.abs(values).max():
        raise InputError(
            f"the values of {name} are all but equal, or huge; no spread can be fitted"
        )
    return values


def _judge(measured: Measured) -> None:
    record = measured.record()
    if record["anderson_darling"] > record["critical"]:
        remark(
            "poor-fit",
            f"{measured.key}: the {record['distribution']} distribution is a poor fit to the "
            f"{record['count']:,} values of {record['data']} (Anderson-Darling "
            f"{record['anderson_darling']:.2f}, where chance passes {record['critical']:.2f} once "
            "in 100), and the interval does not cover that. See the report's probability plot.",
        )


def check_independence(measured: Iterable[Measured], stated: Iterable[tuple[Any, ...]]) -> None:
    """Columns that were measured together, row by row, may show that they move together."""
    pairs = {frozenset(pair[:2]) for pair in stated}
    for first, second in combinations(measured, 2):
        names = [each.key.rpartition(".")[2] for each in (first, second)]
        paired = first.keys.data == second.keys.data and first.keys.column != second.keys.column
        if not paired or frozenset(names) in pairs:
            continue
        both = ~np.isnan(first.rows + second.rows)
        if both.sum() < FEWEST_VALUES:
            continue
        scores = [each.law().to_normal(each.rows[both]) for each in (first, second)]
        with np.errstate(all="ignore"):
            value = float(np.corrcoef(scores)[0, 1])
        if abs(value) > math.tanh(CORRELATED_SIGMAS / math.sqrt(both.sum() - 3)):
            remark(
                "correlated-data",
                f"In {first.keys.data}, {' and '.join(names)} have a correlation of {value:.2f}, "
                "but are taken as independent. Give them a [[correlation]], of 0 if that is meant.",
                unreliable=True,
            )
