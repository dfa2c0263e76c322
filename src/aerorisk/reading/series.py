"""A table of measurements, of which single columns are wanted by their titles."""

import re

import numpy as np

from . import Array
from .cells import is_number, rows_of
from .columns import words
from .errors import InputError, brief, listing
from .tables import HEADER_WITHIN, Table

_SUMMARY = re.compile(
    r"(sample )?(mean|average|avg|median|total|sum|count|min(imum)?|max(imum)?|variance|cov|cv"
    r"|sd|std|st ?d?ev( [sp])?|std dev|standard deviation|[ab] basis)"
)


def table_with(text: str, column: str | None) -> Table:
    """A lone column has no separator, so a comma in it is a decimal one."""
    rows = list(rows_of(text, ";"))
    filled = [(line, [cells[0].rstrip(",\t")]) for line, cells in rows if len(cells) == 1]
    numbers = [k for k, (_, cells) in enumerate(filled) if is_number(cells[0])]
    above = filled[: numbers[0]] if numbers else []
    titles = [cells[0].lstrip("# ") for _, cells in above[-HEADER_WITHIN:]]
    named = [k for k, title in enumerate(titles) if column and words(title) == words(column)]
    # Two columns of whole numbers look the same, but for the comma in their header.
    if len(filled) == len(rows) and numbers and (named or not (titles and "," in titles[-1])):
        start = len(above) - len(titles) + named[-1] + 1 if named else len(above)
        title = column if named else titles[-1] if titles else None
        if 2 * len(numbers) > len(rows) - start:
            # A row of units may follow the title.
            units = start < len(above) and re.fullmatch(r"[(\[].*[)\]]", filled[start][1][0])
            below = [row for row in filled[start + bool(units) :] if row[1][0]]
            return Table.of([title or "value"], below, ",")
    try:
        return Table.parse(text, column or "", re.escape(Table.name_of(column or "$")) or "$^")
    except InputError as error:
        if "no header row" not in str(error):
            raise
    return Table.of_numbers(text)


def series(table: Table, column: str | None) -> tuple[str, Array]:
    """The column's name in the header and its values, with NaN for a blank."""
    name = _named(table, column)
    for line, cells in table.rows:
        for cell in cells:
            if len(cell) > 1 and _SUMMARY.fullmatch(words(cell)):
                raise InputError(
                    f"line {line} is a summary ({brief(cell)}) and no measurement; remove it"
                )
    values = table.numbers(name, gaps=True)
    blank = np.array([not cell for cell in table.texts(name)])
    table.refuse(np.isnan(values) & ~blank, name, "is not a number; mend or remove that row")
    return name, values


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
