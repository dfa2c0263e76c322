"""Finding which rows of life data are suspensions, and noticing a column that may say so."""

import re
import unicodedata
from collections.abc import Collection
from difflib import get_close_matches

import numpy as np

from . import Array
from .cells import is_number
from .columns import search_words, title_words
from .errors import InputError, join_names
from .remarks import remark
from .series import find_column
from .tables import Table

_STATUS_TITLE = (
    r"status|state|outcome|result|event|delta|indicator|observed|f s|s f|fail\w*|broken?"
    r"|cens\w*|susp\w*|surviv\w*|run ?outs?"
)
_SUSPENSION_WORDS = (
    r"cens\w*|susp\w*|surviv\w*|run ?outs?|running|in service|unfailed|intact|removed|withdrawn"
    r"|no fail\w*|not fail\w*|did not fail|dnf|stopped|ok"
)
_COUNT_TITLE = r"qty|quantity|counts?|freq|occurrences|(number|no) (of units|in state)|units"
# A column of statuses has at most this many different values.
MAX_STATUSES = 8


def suspended_rows(
    table: Table, column: str, values: Collection[object], has_value: Array
) -> Array:
    """Return a mask of the rows whose status is one of `values`, whatever the letter case."""
    name = find_column(table, column)
    statuses = [_normalise(cell) for cell in table.texts(name)]
    wanted = {_normalise(str(value)) for value in values}
    present = {status for status, is_used in zip(statuses, has_value, strict=True) if is_used}
    if not wanted & present:
        raise InputError(
            f"no row has {join_names(sorted(wanted))} as its {name} (found "
            f"{join_names(sorted(present))}); correct censored.value, or write censored = false"
        )
    others = present - wanted
    # If every other row is blank, a blank is simply how this table marks a failure.
    doubtful = [
        each
        for each in others
        if (_may_be_suspension(each) and others != {""})
        or (len(others) > 1 and get_close_matches(each, wanted))
    ]
    if doubtful:
        remark(
            "censored-data",
            f"rows whose {name} is {join_names(sorted(map(repr, doubtful)))} are fitted as "
            "failures. List every status of a suspension in censored.value, and no other.",
            unreliable=True,
        )
    return np.array([status in wanted for status in statuses])


def status_columns(table: Table) -> list[str]:
    """Return the titles of the unused columns that seem to tell failures from suspensions."""
    titles = table.data_columns()
    found = []
    for name in table.unused():
        index = table.header.index(name)
        statuses = {_normalise(cells[index]) for _, cells in table.rows}
        is_named_so = search_words(_STATUS_TITLE, title_words(titles[name]))
        says_so = statuses == {"f", "s"} or any(
            search_words(_SUSPENSION_WORDS, each) for each in statuses
        )
        if says_so or (is_named_so and 1 < len(statuses) <= MAX_STATUSES):
            found.append(titles[name])
    return found


def count_columns(table: Table) -> list[str]:
    """Return the titles of the unused columns that seem to say how many units a row stands for."""
    titles = table.data_columns()
    found = []
    for name in table.unused():
        index = table.header.index(name)
        counts = {cells[index] for _, cells in table.rows} - {"", "1"}
        is_named_so = re.fullmatch(_COUNT_TITLE, title_words(titles[name]))
        if is_named_so and counts and all(map(str.isdigit, counts)):
            found.append(titles[name])
    return found


def _may_be_suspension(status: str) -> bool:
    return status in ("", "s") or bool(search_words(_SUSPENSION_WORDS, status))


def _normalise(cell: str) -> str:
    if is_number(cell):
        return f"{float(cell.replace(',', '.').replace('−', '-')):g}"
    return re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", cell).strip(" .").lower())
