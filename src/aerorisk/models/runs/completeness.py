"""The checks that a table hides no crashed runs, since leaving those out could cause a pass."""

import re
from collections.abc import Iterator

import numpy as np

from ...core.numerics import Array
from ...reading.cells import MISSING, is_comment
from ...reading.columns import search_words, title_words
from ...reading.errors import short_repr
from ...reading.run_tables import RunTable, lines_of
from .randomness import is_counter

_STATUS_TITLE = (
    r"status|exit\w*|return ?code|retcode|error ?(code|flag)|crash\w*|abort\w*|converged|diverged"
    r"|valid|success\w*|failed|completed?|i?err|iflag|rc|termination"
)
_WEIGHT_TITLE = r"((importance|sample) )?weights?|likelihood ratio"
_TIME_TITLE = r"t (end|final|stop)|(end|final|stop|flight|sim|run) ?time|duration"
_CRASH_WORDS = r"crash|abort|diverg|error|fail|time ?d? ?out|killed|invalid"
# A column of statuses has at most this many different values.
MAX_STATUSES = 8
# A column counts the runs if it has this many values, and this share of equal steps between them.
MIN_DISTINCT_VALUES = 10
MIN_REGULAR_SHARE = 0.75
# A value stands out if it is this many times as frequent as any other. It is taken for an average
# if it lies within this many standard deviations of one, which allows for rounding.
MIN_REPEATS = 5
AVERAGE_TOLERANCE = 0.01
# These stand for a missing value if they are over twice as far from zero as any other value.
PLACEHOLDERS = (999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)


def signs_of_missing_runs(text: str, table: RunTable) -> Iterator[str]:
    """Yield a phrase for each sign that runs were dropped, or were given made-up results."""
    yield from _signs_in_lines(text, table)
    if table.index is not None and (missing := _skipped_in_index(table.index)):
        yield f"the untitled first column skips {missing:,} number(s)"
    for name, values in table.columns.items():
        if missing := _skipped_numbers(values):
            yield f"the column {name} skips {missing:,} number(s)"
        if is_counter(values) and np.isnan(values).any():
            line = table.lines[np.argmax(np.isnan(values))]
            yield f"line {line} has no number in the column {name}, so it may be a summary row"
        if (
            search_words(_TIME_TITLE, title_words(name))
            and repeated_extreme(values) == values.max()
        ):
            yield f"several runs have exactly {values.max():g} as {name}, which may be a time-out"
        if (filler := _repeated_average(values)) is not None:
            yield f"several runs have {filler:g} as {name}, its average, which may fill blank cells"
        sizes = np.abs(values[np.isfinite(values)])
        largest = sizes.max(initial=0)
        if largest in PLACEHOLDERS and 0 < sizes[sizes < largest].max(initial=0) < largest / 2:
            yield f"the column {name} holds ±{largest:g}, which may stand for a missing value"


def status_columns(table: RunTable) -> list[str]:
    """Return the numeric columns that are flags, or seem to give each run's status or weight."""
    return [name for name, values in table.columns.items() if _is_status(name, values)]


def _is_status(name: str, values: Array) -> bool:
    if not np.any(values != values[0]):
        return False
    if np.all((values == 0) | (values == 1)) or re.fullmatch(_WEIGHT_TITLE, title_words(name)):
        return True
    is_named_so = search_words(_STATUS_TITLE, title_words(name))
    return bool(is_named_so) and 1 < len(np.unique(values)) <= MAX_STATUSES


def repeated_extreme(values: Array) -> float | None:
    """Return a value that recurs at one end of a column whose other values hardly do."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) < MIN_DISTINCT_VALUES:
        return None
    for end in (0, -1):
        if counts[end] > 2 * counts[1:-1].max():
            return float(distinct[end])
    return None


def _repeated_average(values: Array) -> float | None:
    """Return the mean or the median of a column if that recurs, and other values hardly do."""
    values = values[np.isfinite(values)]
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < MIN_DISTINCT_VALUES:
        return None
    value = distinct[np.argmax(counts)]
    if not value or counts.max() < MIN_REPEATS * np.partition(counts, -2)[-2]:
        return None
    gap = min(abs(value - values.mean()), abs(value - np.median(values)))
    return float(value) if gap < AVERAGE_TOLERANCE * values.std() else None


def _skipped_numbers(values: Array) -> int:
    """Return how many runs are missing if the values, in any order, count them in equal steps."""
    values = values[np.isfinite(values)]
    if len(values) < MIN_DISTINCT_VALUES or np.any(values != np.round(values)):
        return 0
    steps = np.diff(values if is_counter(values) and _restarts(values) else np.sort(values))
    step = np.median(steps)
    if not step or np.mean(steps == step) < MIN_REGULAR_SHARE:
        return 0
    return int(np.sum(np.maximum(steps // step - 1, 0)))


def _restarts(values: Array) -> bool:
    return len(np.unique(values)) < len(values)


def _skipped_in_index(index: Array) -> int:
    """Return how many rows a data frame has lost, if it was joined from frames that count from 0.

    In any order of the rows, no number can then occur more often than a smaller one.
    """
    if not np.all((index >= 0) & (index <= 2 * len(index)) & (index == np.round(index))):
        return _skipped_numbers(index)
    counts = np.bincount(index.astype(int))
    # A count may also begin at 1.
    counts = counts if counts[0] else counts[1:]
    return int(np.sum(np.maximum.accumulate(counts[::-1])[::-1] - counts))


def _signs_in_lines(text: str, table: RunTable) -> Iterator[str]:
    """Look for an emptied row or a comment among the runs, and for a crash in a column of text."""
    first, last = table.lines[[0, -1]]
    gaps = np.setdiff1d(np.arange(first, last), table.lines, assume_unique=True)
    skipped = set(gaps.tolist())
    if not (skipped or table.has_text):
        return
    # With one column, an empty line is a blank cell, unless the whole file is double-spaced.
    blanks_are_runs = len(table.columns) == 1 and len(skipped) < len(table.lines) - 1
    first_lines: dict[frozenset[str], int] = {}
    labels = []
    for number, line in enumerate(lines_of(text), 1):
        is_empty = not line.strip(' \t\r\n,;|"') and (blanks_are_runs or line.strip(" \r\n"))
        if number in skipped and (is_empty or is_comment([line.strip()])):
            yield f"line {number} lies among the runs, but holds no results"
            return
        if table.has_text and first <= number <= last and number not in skipped:
            words = frozenset(re.findall("[a-z]{2,}", line.lower())) - MISSING
            first_lines.setdefault(words, number)
            labels += re.findall(r"(?i)[a-z]{2}[_-]?(\d{1,15})", line)[:1]
    if missing := _skipped_numbers(np.array(labels, float)):
        yield f"the labels of the runs skip {missing:,} number(s)"
    # A word that every row has, as a key in JSON Lines or in a name, is no sign of anything.
    common = frozenset.intersection(*first_lines or [frozenset()])
    for words, number in reversed(first_lines.items()):
        is_status = 1 < len(first_lines) <= MAX_STATUSES
        distinctive = " ".join(sorted(words - common))
        if is_status or re.search(_CRASH_WORDS, distinctive):
            quoted = f" ({short_repr(distinctive)})" if distinctive else ""
            yield (
                f"the text on line {number}{quoted} differs from that of other runs, and may be a "
                "status"
            )
            return
