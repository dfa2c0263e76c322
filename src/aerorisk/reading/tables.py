"""Tables as spreadsheets save them, with a record of which columns were used."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from . import Array
from .cells import MISSING, Row, data_rows, is_number, parse_numbers
from .columns import Column, Heading, normalise_name, search_words, title_words
from .errors import InputError, join_names, short_repr
from .layout import Layout, detect_layout, is_unit
from .remarks import remark

# The titles that pandas, R and people give to a column that only numbers or names the rows.
_ROW_LABEL = re.compile(r"|unnamed \d+|index|row|id|no|name|label|case|mode")


@dataclass(frozen=True)
class Values:
    """The values of a column, converted to the unit of its quantity."""

    numbers: Array
    name: str
    """The name of the column in `Table.header`."""
    senses: frozenset[str]
    """The keys of `Column.senses` whose words occur in the title."""


@dataclass(frozen=True)
class Table:
    """A table of text cells, from which columns are read by name or by quantity."""

    header: list[str]
    """The column names, normalised so that "Speed (m/s)" becomes `speed_m_s`."""
    rows: list[Row]
    """The rows of data, each with its line number."""
    separator: str
    titles: Sequence[str] = ()
    """The header as it was written; empty if there is none."""
    notes: Sequence[Row] = ()
    """The lines above the header, and the comments below it."""
    used: set[str] = field(default_factory=set, compare=False)
    """The names of the columns that have been read."""

    @classmethod
    def parse(cls, text: str, column: str, pattern: str | None = None) -> "Table":
        """Parse the table whose header is the first row that names `column`.

        If `pattern` is given, a name in the header must match it instead.
        """
        layout = detect_layout(text, pattern or column, required_column=column)
        return table_from_layout(layout, cls)

    @classmethod
    def of(
        cls, titles: list[str], rows: list[Row], separator: str = ",", above: Sequence[Row] = ()
    ) -> "Table":
        """Build a table from its titles and rows.

        A first row that holds units and no numbers becomes part of the titles.
        """
        for line, cells in above:
            if len(cells) == len(titles) > 1 and all(map(is_number, cells[1:])):
                remark("unused-rows", f"line {line} stands above the header, so it is left out.")
        data = data_rows(rows, len(titles), separator)
        data_lines = {line for line, _ in data}
        notes = [*above, *(row for row in rows if row[0] not in data_lines)]
        if _begins_with_units(data):
            titles = list(map(_append_unit, titles, data[0][1]))
            data = data[1:]
        names = [normalise_name(title) for title in titles]
        # A repeated name gets its column number as a suffix.
        header = [f"{name}__{i + 1}" if name in names[:i] else name for i, name in enumerate(names)]
        return cls(header, data, separator, titles, notes)

    @classmethod
    def of_numbers(cls, text: str) -> "Table":
        """Parse a table of numbers, with or without a header."""
        return table_from_layout(detect_layout(text), cls)

    @classmethod
    def matrix(cls, text: str) -> Array:
        """Parse a table of numbers into an array, leaving out a column of row labels."""
        table = cls.of_numbers(text)
        return np.column_stack([table.numbers(name) for name in table.data_columns()])

    @staticmethod
    def name_of(title: str) -> str:
        """Return the name that a title has in `header`."""
        return normalise_name(title)

    def data_columns(self, wanted: Collection[str] = ()) -> dict[str, str]:
        """Return the titles of the columns that hold data, by their names in `header`.

        Blank columns are left out. So is a first column of row labels, unless its title is in
        `wanted`.
        """
        titles = self.titles or ["?"] * len(self.header)
        columns = {
            name: title
            for name, title in zip(self.header, titles, strict=True)
            if any(self._cells(name))
        }
        if self.titles and len(columns) > 1:
            first = next(iter(columns))
            if _ROW_LABEL.fullmatch(title_words(columns[first])) and columns[first] not in wanted:
                del columns[first]
        if not columns:
            raise InputError("holds no numbers")
        return columns

    def find(self, pattern: str) -> str | None:
        """Return the name of the only column that matches `pattern`, or None if none does."""
        names = [name for name in self.header if re.fullmatch(pattern, name.split("__")[0])]
        if len(names) > 1:
            raise _duplicate_columns_error(names)
        return names[0] if names else None

    def has(self, column: Column) -> bool:
        """Return whether any title names this quantity, even with words that are unknown."""
        return any(map(column.heading, self.titles))

    def understands(self, column: Column) -> bool:
        """Return whether any title names this quantity and has no unknown words."""
        return any(isinstance(column.heading(title), Heading) for title in self.titles)

    def get(self, column: Column, gaps: Collection[float] | None = None) -> Values | None:
        """Return the values of a quantity, or None if the table does not have it.

        If `gaps` is given, missing cells and the values in `gaps` become NaN.
        """
        titles = zip(self.header, self.titles or self.header, strict=True)
        matches = {name: column.heading(title) for name, title in titles if name not in self.used}
        headings = {name: match for name, match in matches.items() if isinstance(match, Heading)}
        if len(headings) > 1:
            raise _duplicate_columns_error(list(headings))
        if not headings:
            for match in matches.values():
                if isinstance(match, InputError):
                    raise match
            return None
        name, heading = headings.popitem()
        self._check_notes(column, name)
        numbers = self.numbers(name, gaps=gaps is not None)
        numbers = np.where(np.isin(numbers, list(gaps or ())), np.nan, numbers)
        return Values(numbers * heading.factor, name, heading.senses)

    def take(self, column: Column, gaps: Collection[float] | None = None) -> Values:
        """Return the values of a quantity as `get` does, but raise if the table lacks it."""
        if values := self.get(column, gaps):
            return values
        raise self._missing_column_error(column.name)

    def texts(self, name: str) -> list[str]:
        """Return the cells of a column as they were written, and mark the column as used."""
        self.used.add(name)
        return self._cells(name)

    def numbers(self, name: str | None, meaning: str = "", gaps: bool = False) -> Array:
        """Return a column as numbers. A missing value is NaN with `gaps`, and else an error.

        If `name` is None, the error says that the column `meaning` is missing.
        """
        if name is None:
            raise self._missing_column_error(meaning)
        cells = [cell.replace("−", "-") for cell in self.texts(name)]
        values = parse_numbers(name, cells, self.rows, self.separator)
        for row in np.flatnonzero(~(np.abs(values) < 1e300)):
            if not (gaps and cells[row].lower() in MISSING):
                raise InputError(
                    f"line {self.rows[row][0]}, {name}: {short_repr(cells[row])} "
                    "is not a number; fix "
                    "or remove that row"
                )
        return values

    def refuse(self, wrong: Array, name: str | None, demand: str) -> None:
        """Raise an error that ends with `demand` for the first row where `wrong` is true."""
        if wrong.any():
            line, cells = self.rows[int(np.argmax(wrong))]
            raise InputError(
                f"line {line}, {name}: {short_repr(cells[self.header.index(name or '')])} {demand}"
            )

    def unused(self) -> list[str]:
        """Return the names of the data columns that have not been read."""
        return [name for name in self.data_columns() if name not in self.used]

    def report_unused(self) -> None:
        """Warn about the data columns that have not been read."""
        titles = self.data_columns()
        if names := [titles[name] or "one with no title" for name in self.unused()]:
            remark("unused-columns", f"these columns are not used: {join_names(names)}.")

    def _cells(self, name: str) -> list[str]:
        index = self.header.index(name)
        return [cells[index] for _, cells in self.rows]

    def _missing_column_error(self, meaning: str) -> InputError:
        return InputError(
            f"there is no column {meaning} (found {join_names(self.header, 15)}); add it"
        )

    def _check_notes(self, column: Column, name: str) -> None:
        """Refuse a note that changes the meaning of a column unless its title says so too."""
        if not column.telling:
            return
        title = title_words((self.titles or self.header)[self.header.index(name)])
        if search_words(f"{column.telling}|{column.settling or '$^'}", title):
            return
        for line, cells in self.notes:
            if match := search_words(column.telling, title_words(" ".join(cells))):
                raise InputError(
                    f"line {line} says {match[0]!r}, but the column {name} does not; add that to "
                    "the column's name if it is meant, or else remove the line"
                )


def table_from_layout(layout: Layout, cls: type[Table] = Table) -> Table:
    """Build the table of a detected layout. Without a header, the columns are numbered."""
    if layout.titles:
        return cls.of(layout.titles, layout.rows, layout.separator, layout.above)
    width = len(layout.rows[0][1])
    header = [f"column {index + 1}" for index in range(width)]
    rows = data_rows(layout.rows, width, layout.separator)
    return cls(header, rows, layout.separator, notes=layout.above)


def _append_unit(title: str, unit: str) -> str:
    """Return the title followed by the unit, unless it already ends with that unit."""
    if unit and normalise_name(title).endswith(f"_{normalise_name(unit)}"):
        return title
    return f"{title} {unit}".strip()


def _duplicate_columns_error(names: list[str]) -> InputError:
    first, second = (name.split("__")[0] for name in names[:2])
    return InputError(f"the columns {first} and {second} say the same thing; keep one")


def _begins_with_units(rows: list[Row]) -> bool:
    """Return whether the first row holds units or words, and the next one holds numbers."""
    first = [cell for cell in rows[0][1] if cell.lower() not in MISSING]
    is_one_unit = len(first) == 1 and is_unit(first[0])
    if len(rows) < 2 or (len(first) < 2 and not is_one_unit) or any(map(is_number, first)):
        return False
    second = rows[1][1]
    return 2 * sum(map(is_number, second)) >= len(second)
