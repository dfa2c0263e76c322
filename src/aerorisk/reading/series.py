"""A table of measurements, of which single columns are wanted by their titles."""

import re

import numpy as np

from . import Array
from .cells import is_number, rows_of
from .columns import says, words
from .errors import InputError, brief, listing
from .tables import Table

_SUMMARY = (
    "mean|average|avg|median|total|sum|count|min(imum)?|max(imum)?|variance|cov|cv"
    "|sd|std|st ?d?ev|standard deviation|[ab] basis"
)
# Summaries stand among this many last rows.
SUMMARIES = 8
_UNIT = re.compile(r"[(\[].*[)\]]|[kMGmµ]?(Pa|N|m|g|s|J|W|V|A|Hz|K)|[kp]si|in|ft|lbf?|%|m/s|°[CF]?")


def table_with(text: str, column: str | None) -> Table:
    """A lone column has no separator, so a comma in it is a decimal one."""
    rows = list(rows_of(text, ";"))
    filled = [(line, [cells[0].rstrip(",\t")]) for line, cells in rows if len(cells) == 1]
    numbers = [k for k, (_, cells) in enumerate(filled) if is_number(cells[0])]
    titles = [cells[0].lstrip("# ") for _, cells in filled[: numbers[0] if numbers else 0]]
    named = [k for k, title in enumerate(titles) if column and words(title) == words(column)]
    # Two columns of whole numbers look the same, but for the comma in their header.
    lone = len(filled) == len(rows) and 2 * len(numbers) > len(rows) - len(titles)
    if lone and (named or not (titles and "," in titles[-1])):
        # Text between the title and the first number is a value, and will be refused as one.
        first = named[-1] if named else 0
        titled = bool(named or (titles and not re.match(r"\W*\d", titles[0])))
        start = first + titled + bool(_UNIT.fullmatch("".join(titles[first + 1 : first + 2])))
        below = [row for row in filled[start:] if row[1][0]]
        return Table.of([titles[first] if titled else "value"], below, ",")
    try:
        return Table.parse(text, column or "", re.escape(Table.name_of(column or "$")) or "$^")
    except InputError as error:
        if "no header row" not in str(error):
            raise
    return Table.of_numbers(text)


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
