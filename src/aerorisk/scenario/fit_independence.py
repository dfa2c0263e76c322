"""The checks that fitted measurements are independent, within a column and between columns."""

import math
from collections.abc import Collection, Iterable
from itertools import combinations
from typing import Any

import numpy as np

from ..core.rank_tests import serial_correlation
from ..reading.remarks import remark
from .fitted_inputs import MIN_VALUES, FittedInput

# The critical value of Fisher's z test. Independent values exceed it once in 1,000 times.
CORRELATION_CRITICAL_Z = 3.3
# A smaller serial correlation than this would widen the interval by less than a quarter.
MIN_SERIAL_CORRELATION = 0.2


def check_independence(
    fits: Collection[FittedInput], correlations: Iterable[tuple[Any, ...]]
) -> None:
    """Doubt the fits whose values depend on each other in a way that the scenario omits."""
    for fitted in fits:
        # The order of a sorted table says nothing about how its rows were measured.
        same_table = [each for each in fits if each is fitted or _may_be_paired(each, fitted)]
        if not any(map(_is_sorted, same_table)):
            _check_sequence(fitted)
    _check_pairs(fits, correlations)


def _is_significant(correlation: float, count: int) -> bool:
    return correlation > math.tanh(CORRELATION_CRITICAL_Z / math.sqrt(count - 3))


def _is_sorted(fitted: FittedInput) -> bool:
    steps = np.diff(fitted.rows[~np.isnan(fitted.rows)])
    return bool(np.all(steps >= 0) or np.all(steps <= 0))


def _check_sequence(fitted: FittedInput) -> None:
    """Warn if each value resembles the one before it."""
    values = fitted.rows[~np.isnan(fitted.rows)]
    if len(values) < MIN_VALUES:
        return
    value = serial_correlation(values)
    if value > MIN_SERIAL_CORRELATION and _is_significant(value, len(values)):
        remark(
            "correlated-data",
            f"{fitted.key}: successive values of {fitted.keys.origin} have a correlation of "
            f"{value:.2f}, as in a time series or in batches. The fit treats them as independent, "
            "so its interval is too narrow. Keep only values that are independent of each other, "
            "or add accept_fit = true if the order comes from sorting.",
            unreliable=not fitted.keys.accept_fit,
        )


def _may_be_paired(first: FittedInput, second: FittedInput) -> bool:
    """Return whether two inputs may be different measurements of the same items."""
    # Nothing says where arrays came from, so any of the same length may be columns of one table.
    are_arrays = first.keys.is_inline and second.keys.is_inline
    is_one_table = first.path == second.path or (are_arrays and len(first.rows) == len(second.rows))
    return is_one_table and not np.array_equal(first.rows, second.rows, equal_nan=True)


def _check_pairs(fits: Iterable[FittedInput], correlations: Iterable[tuple[Any, ...]]) -> None:
    """Warn if two columns of one file are correlated but the scenario gives them no correlation."""
    stated_pairs = {frozenset(pair[:2]) for pair in correlations}
    for first, second in combinations(fits, 2):
        names = [fitted.key.rpartition(".")[2] for fitted in (first, second)]
        if not _may_be_paired(first, second) or frozenset(names) in stated_pairs:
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
        if _is_significant(abs(value), complete_rows.sum()):
            remark(
                "correlated-data",
                f"In {first.keys.origin}, {' and '.join(names)} have a correlation of {value:.2f}, "
                "but are treated as independent. Give them a [[correlation]], with a value of 0 if "
                "they really are independent.",
                unreliable=True,
            )
