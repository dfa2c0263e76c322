"""Reading one column of measurements from a table, by its title."""

import re

import numpy as np

from . import Array
from .columns import search_words, title_words
from .errors import InputError, join_names, short_repr
from .layout import detect_layout
from .tables import Table, table_from_layout

# The labels that mark a summary row.
_SUMMARY = (
    "mean|average|avg|median|total|sum|count|min(imum)?|max(imum)?|variance|cov|cv"
    "|sd|std|st ?d?ev|standard deviation|[ab] basis"
)
# Summary rows are looked for among this many rows at the end of a table.
MAX_SUMMARY_ROWS = 8


def parse_measurements(text: str, column: str | None) -> Table:
    """Parse a table of measurements, which may have a single column or no header."""
    # Without a name, "$^" matches the blank title that pandas and R write over their index.
    pattern = re.escape(Table.name_of(column or "")) or "$^"
    return table_from_layout(detect_layout(text, pattern, single_column_title=column or ""))


def measured_column(table: Table, column: str | None) -> tuple[str, Array]:
    """Return a column's name in the header and its values, with NaN for each blank cell."""
    name = find_column(table, column)
    values = table.numbers(name, gaps=True)
    blank = np.array([not cell for cell in table.texts(name)])
    table.refuse(np.isnan(values) & ~blank, name, "is not a number; fix or remove that row")
    refuse_summaries(table, values)
    return name, values


def refuse_summaries(table: Table, values: Array, by_sum: bool = True) -> None:
    """Refuse a row near the end that summarises the others, such as a mean or a total.

    Such a row is recognised by a summary label that no other row has or, with `by_sum`, by being
    the sum of the values above it.
    """
    labels = [title_words(next(filter(None, cells), "")) for _, cells in table.rows]
    for row in range(max(len(labels) - MAX_SUMMARY_ROWS, 3), len(labels)):
        labelled = search_words(_SUMMARY, labels[row]) and labels.count(labels[row]) == 1
        above = values[:row][~np.isnan(values[:row])]
        adds_up = len(above) > 4 and above.min() > 0 and abs(values[row] / above.sum() - 1) < 1e-3
        if (labelled or (by_sum and adds_up)) and not np.isnan(values[row]):
            raise InputError(
                f"line {table.rows[row][0]} is a summary of the other rows, not a measurement; "
                "remove it, or change its label if it is a measurement"
            )


def find_column(table: Table, column: str | None) -> str:
    """Return the header name of the column with this title, or of the only column of data."""
    titles = dict(zip(table.header, table.titles or table.header, strict=True))
    if column is None:
        names = list(table.data_columns())
        if len(names) > 1:
            raise InputError(
                f"has several columns ({join_names(titles[name] for name in names)}); "
                'choose one with column = "..."'
            )
        return names[0]
    # The last rule allows for a row of units, which has become part of the titles.
    for matches in (
        lambda title: title == column,
        lambda title: title_words(title) == title_words(column),
        lambda title: title.lower().startswith(f"{column.lower()} "),
    ):
        names = [name for name, title in titles.items() if matches(title)]
        if len(names) > 1:
            raise InputError(f"has two columns named {column}; give each its own title")
        if names:
            return names[0]
    raise InputError(f"has no column {short_repr(column)} (found {join_names(titles.values())})")
