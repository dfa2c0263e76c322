"""A table of measurements, of which single columns are wanted by their titles."""

import re

import numpy as np

from . import Array
from .columns import says, words
from .errors import InputError, brief, listing
from .layout import detect_layout
from .tables import Table, table_from_layout

_SUMMARY = (
    "mean|average|avg|median|total|sum|count|min(imum)?|max(imum)?|variance|cov|cv"
    "|sd|std|st ?d?ev|standard deviation|[ab] basis"
)
# Summaries stand among this many last rows.
SUMMARIES = 8


def table_with(text: str, column: str | None) -> Table:
    """Parse a table of measurements, which may have a single column or no header."""
    # Without a name, "$^" matches the blank title that pandas and R write over their index.
    pattern = re.escape(Table.name_of(column or "")) or "$^"
    return table_from_layout(detect_layout(text, pattern, single_column_title=column or ""))


def series(table: Table, column: str | None) -> tuple[str, Array]:
    """The column's name in the header and its values, with NaN for a blank."""
    name = _named(table, column)
    values = table.numbers(name, gaps=True)
    blank = np.array([not cell for cell in table.texts(name)])
    table.refuse(np.isnan(values) & ~blank, name, "is not a number; mend or remove that row")
    _refuse_summaries(table, values)
    return name, values


def _refuse_summaries(table: Table, values: Array) -> None:
    """One is known by a label that no other row has, or by being the sum of those above it."""
    labels = [words(next(filter(None, cells), "")) for _, cells in table.rows]
    for row in range(max(len(labels) - SUMMARIES, 3), len(labels)):
        labelled = says(_SUMMARY, labels[row]) and labels.count(labels[row]) == 1
        above = values[:row][~np.isnan(values[:row])]
        adds_up = len(above) > 4 and above.min() > 0 and abs(values[row] / above.sum() - 1) < 1e-3
        if (labelled or adds_up) and not np.isnan(values[row]):
            raise InputError(
                f"line {table.rows[row][0]} is a summary of the others, and no measurement; "
                "remove it, or change its label if it is one"
            )


def _named(table: Table, column: str | None) -> str:
    titles = dict(zip(table.header, table.titles or table.header, strict=True))
    if column is None:
        if len(names := list(table.data_columns())) > 1:
            raise InputError(
                f'has {listing(map(titles.__getitem__, names))}; pick a column = "..."'
            )
        return names[0]
    # A row of units has become part of the titles.
    for same in (
        lambda title: title == column,
        lambda title: words(title) == words(column),
        lambda title: title.startswith(f"{column} "),
    ):
        if len(names := [name for name, title in titles.items() if same(title)]) > 1:
            raise InputError(f"has two columns {column}; give each its own title")
        if names:
            return names[0]
    raise InputError(f"has no column {brief(column)} (found {listing(titles.values())})")
