"""The checks that the rows of a table are independent, random runs."""

import json
import re
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import numpy as np
from scipy.special import chdtrc, pdtrc

from ...core.numerics import Array
from ...core.rank_tests import equal_sizes, kruskal_wallis
from ...reading.errors import InputError
from ...reading.files import read_text
from ...reading.remarks import remark
from ...reading.run_tables import RunTable

# Duplicates are suspect if they are more than this many times as frequent as rounding explains.
CHANCE_FACTOR = 3
# A value that occurs more often than this is a state of its column, and not a repeated run.
MAX_COPIES = 10
# A column is suspect only if this share of its values are repeats, among at most so many rows.
MIN_REPEATED_SHARE = 0.1
MAX_COMPARED_ROWS = 20_000
# Repeated values are draws from a pool, and not rounded, if their usual gap is this many times
# the smallest.
POOL_GAP_RATIO = 4
# The order of the rows is tested in this many blocks, each with at least the next number of rows.
BLOCKS = 12
MIN_BLOCK_ROWS = 5
# The test looks at no more than this many evenly spaced rows.
MAX_TESTED_ROWS = 5000
FALSE_ALARM_PROBABILITY = 1e-5
STALE_FALSE_ALARM_PROBABILITY = 1e-3

ACCEPT = "If the rows really are a plain random sample, set random = true in [model]."


def check_duplicates(table: RunTable, is_accepted: bool) -> None:
    """Report the rows that repeat an earlier one. If chance cannot explain them, doubt the table.

    They are never dropped, because runs that failed in the same way can look alike.
    """
    columns = [values for values in table.columns.values() if not is_counter(values)]
    if not columns:
        return
    # A random projection of the exact bits tells the rows apart without sorting all the columns.
    multipliers = np.random.default_rng(0).integers(2**62, size=len(columns), dtype=np.uint64)
    hashes = np.zeros(len(table.lines), np.uint64)
    is_complete = np.ones(len(hashes), bool)
    for values, multiplier in zip(columns, multipliers, strict=True):
        bits = (values + 0.0).view(np.uint64)
        hashes = hashes * np.uint64(31) + (bits ^ (bits >> np.uint64(29))) * (2 * multiplier + 1)
        is_complete &= ~np.isnan(values) | np.isnan(values).all()
    is_repeat = np.ones(len(hashes), bool)
    is_repeat[np.unique(hashes, return_index=True)[1]] = False
    # Runs that crashed look alike without being the same run.
    is_repeat &= is_complete
    if not is_repeat.any():
        if not is_accepted:
            _check_repeated_values(table)
        return

    match_probability = np.prod(sorted(map(_match_probability, columns))[:2])
    count, first = int(is_repeat.sum()), table.lines[is_repeat][0]
    found = f"{count:,} row(s) repeat an earlier one, the first on line {first}"
    if count > CHANCE_FACTOR * match_probability * len(hashes) ** 2 / 2 and not is_accepted:
        message = f"{found}. A run that is listed twice is no new evidence, so remove any copies."
        remark("duplicate-rows", f"{message} {ACCEPT}", unreliable=True)
    elif match_probability * len(hashes) < 1 and len(columns) > 1:
        remark("duplicate-rows", f"{found}. They are counted as separate runs.")


def _check_repeated_values(table: RunTable) -> None:
    """Doubt a column whose values recur as copied or nested runs do, and not as rounding does."""
    for name, column in table.columns.items():
        values = column[~np.isnan(column)][:MAX_COMPARED_ROWS]
        distinct, counts = np.unique(values, return_counts=True)
        repeats = len(values) - len(distinct)
        if len(distinct) <= MAX_COPIES or repeats <= MIN_REPEATED_SHARE * len(values):
            continue
        by_chance = CHANCE_FACTOR * _match_probability(values) * len(values) ** 2 / 2
        is_designed = not np.ptp(counts) and bool(np.any(distinct % 1))
        gaps = np.diff(distinct)
        is_pool = bool(np.any(distinct % 1)) and np.median(gaps) > POOL_GAP_RATIO * gaps.min()
        if (
            is_designed
            or (is_pool and 2 * repeats > len(values) and np.median(counts) > 1)
            or repeats > by_chance
        ):
            message = (
                f"the column {name} has only {len(distinct):,} different values in "
                f"{len(values):,} rows, so the runs may be copies of each other, or share their "
                f"random inputs. {ACCEPT}"
            )
            remark("duplicate-rows", message, unreliable=True)
            return


def stale_row(values: Array) -> int | None:
    """Return the first row that repeats the one before, if more do so than rounding explains."""
    steps = np.diff(values)
    repeats = np.flatnonzero(steps == 0)
    is_sorted = not (np.any(steps > 0) and np.any(steps < 0))
    if is_sorted or not len(repeats):
        return None
    finite = values[np.isfinite(values)]
    counts = np.unique(finite, return_counts=True)[1]
    distant_ties = np.sum(counts * (counts - 1) / 2) - len(repeats)
    # Where no distant runs are equal, the last digit of the repeated value shows the rounding.
    last_digit = 10.0 ** int(Decimal(repr(float(values[repeats[0]]))).as_tuple().exponent)
    rounding = min(last_digit / np.std(finite), _match_probability(values))
    expected = CHANCE_FACTOR * (2 * distant_ties / len(values) + len(steps) * rounding)
    is_chance = pdtrc(len(repeats) - 1, expected) > STALE_FALSE_ALARM_PROBABILITY
    return None if is_chance else int(repeats[0]) + 1


def is_counter(values: Array) -> bool:
    """Return whether a column only numbers the runs, starting again or not."""
    return len(values) > 2 and bool(np.mean(np.diff(values) == 1) > 0.9)


def _match_probability(values: Array) -> float:
    """Estimate how often two independent runs have the same value, given the column's rounding."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < 2:
        return 1.0
    spread = 2 * np.ptp(np.quantile(distinct, [0.25, 0.75]))
    of_states = np.sum((counts[counts > MAX_COPIES] / counts.sum()) ** 2)
    return float(min(np.diff(distinct).min() / spread + of_states, 1))


def check_origin(path: Path, file_hash: str) -> bool:
    """Warn if the table is a `calls.csv` of this program, unless plain Monte Carlo made it.

    Returns whether the table may still be a random sample.
    """
    is_ours = bool(re.fullmatch(r"calls(-\w+)?\.csv", path.name))
    with suppress(InputError, ValueError, LookupError, TypeError):
        if f"{file_hash}  calls.csv" in read_text(path.with_name("SHA256SUMS")):
            results = json.loads(read_text(path.with_name("result.json")))["results"]
            is_ours = not all(map(_is_plain_monte_carlo, results))
    if is_ours:
        message = (
            "it is a table of aerorisk's own calls. Its methods steer towards the event, so those "
            "are not a random sample; give the file as earlier_calls of the model instead. "
            + ACCEPT
        )
        remark("not-random", message, unreliable=True)
    return not is_ours


def _is_plain_monte_carlo(result: dict[str, object]) -> bool:
    details = result["details"]
    assert isinstance(details, dict)
    has_cases = "worst_case" in details or "fits" in details
    is_exact = result["kind"] in ("probability", "quantile")
    return result["method"] == "monte-carlo" and is_exact and not has_cases


def check_row_order(table: RunTable) -> None:
    """Warn if a column drifts down the table, as it does in an adaptive or a stitched campaign.

    The test is Kruskal and Wallis's, on the values and on their distances from the median. A
    table that was sorted cannot be tested.
    """
    step = len(table.lines) // MAX_TESTED_ROWS + 1
    columns = {name: v[::step] for name, v in table.columns.items() if not is_counter(v)}
    columns = {name: values[np.isfinite(values)] for name, values in columns.items()}
    columns = {
        name: values
        for name, values in columns.items()
        if len(values) >= BLOCKS * MIN_BLOCK_ROWS and np.ptp(values)
    }
    is_sorted = {
        name: abs(np.sign(np.diff(v)).sum()) == np.count_nonzero(np.diff(v))
        for name, v in columns.items()
    }
    # Times and seeds rise down any table, and only a measured value shows that it was sorted.
    if any(
        is_sorted[name] and not re.search(r"(?i)seed|run|case|id$|stamp", name) for name in columns
    ):
        return
    for name, values in columns.items():
        tested = () if is_sorted[name] else (values, np.abs(values - np.median(values)))
        if any(
            _drift_probability(each) < FALSE_ALARM_PROBABILITY / len(columns) for each in tested
        ):
            message = (
                f"the distribution of {name} changes down the table, so the rows do not look like "
                f"independent runs of one campaign. {ACCEPT}"
            )
            remark("not-random", message, unreliable=True)
            return


def _drift_probability(values: Array) -> float:
    _, counts = np.unique(values, return_counts=True)
    # The chi-squared approximation fails far out if a column has a few rare values.
    if counts.max() > len(values) - BLOCKS * MIN_BLOCK_ROWS:
        return 1.0
    return float(chdtrc(BLOCKS - 1, kruskal_wallis(values, equal_sizes(len(values), BLOCKS))))
