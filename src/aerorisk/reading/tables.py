"""Tables as spreadsheets save them, with an account of which columns were used."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from . import Array
from .cells import MISSING, Row, as_numbers, body, is_number
from .columns import Column, Heading, normalise_name, says, words
from .errors import InputError, brief, listing
from .layout import Layout, detect_layout
from .remarks import remark

# What pandas, R and people put over a column that only counts or names the rows.
_ROW_LABEL = re.compile(r"|unnamed \d+|index|row|id|no|name|label|case|mode")


@dataclass(frozen=True)
class Values:
    """A column in its quantity's own unit."""

    numbers: Array
    name: str
    """Its entry in `Table.header`."""
    senses: frozenset[str]


@dataclass(frozen=True)
class Table:
    header: list[str]
    """In lower case, with runs of other characters as one `_`: "Speed (m/s)" is `speed_m_s`."""
    rows: list[Row]
    """Each with its line number."""
    separator: str
    titles: Sequence[str] = ()
    """The header as it was written; empty if there is none."""
    notes: Sequence[Row] = ()
    """The lines above the header, and the comments below it."""
    used: set[str] = field(default_factory=set, compare=False)

    @classmethod
    def parse(cls, text: str, column: str, pattern: str | None = None) -> "Table":
        """The table under the first row that names `column`, or matches `pattern`."""
        layout = detect_layout(text, pattern or column, required_column=column)
        return table_from_layout(layout, cls)

    @classmethod
    def of(
        cls, titles: list[str], rows: list[Row], separator: str = ",", above: Sequence[Row] = ()
    ) -> "Table":
        """A first row that has units and no number is taken as part of the titles."""
        for line, cells in above:
            if len(cells) == len(titles) > 1 and all(map(is_number, cells[1:])):
                remark("unused-rows", f"line {line} stands above the header, so it is left out.")
        below, rows = rows, body(rows, len(titles), separator)
        kept = {line for line, _ in rows}
        notes = [*above, *(row for row in below if row[0] not in kept)]
        first = [cell for cell in rows[0][1] if cell.lower() not in MISSING]
        if len(first) > 1 and not any(map(is_number, first)) and _mostly_numbers(rows[1:2]):
            titles, rows = list(map(_with_unit, titles, rows[0][1])), rows[1:]
        names = [normalise_name(title) for title in titles]
        header = [f"{n}__{i + 1}" if n in names[:i] else n for i, n in enumerate(names)]
        return cls(header, rows, separator, titles, notes)

    @classmethod
    def of_numbers(cls, text: str) -> "Table":
        """A table of numbers, with or without a header."""
        return table_from_layout(detect_layout(text), cls)

    @classmethod
    def matrix(cls, text: str) -> Array:
        """The numbers of `of_numbers`, without a column that only labels the rows."""
        table = cls.of_numbers(text)
        return np.column_stack([table.numbers(name) for name in table.data_columns()])

    @staticmethod
    def name_of(title: str) -> str:
        """A title as it stands in `header`."""
        return normalise_name(title)

    def data_columns(self, wanted: Collection[str] = ()) -> dict[str, str]:
        """The title of each column that is not blank, nor a first one of row labels."""
        titles = self.titles or ["?"] * len(self.header)
        columns = {n: t for n, t in zip(self.header, titles, strict=True) if any(self._cells(n))}
        if self.titles and len(columns) > 1:
            first = next(iter(columns))
            if _ROW_LABEL.fullmatch(words(columns[first])) and columns[first] not in wanted:
                del columns[first]
        if not columns:
            raise InputError("holds no numbers")
        return columns

    def find(self, pattern: str) -> str | None:
        """The one column whose name matches."""
        names = [name for name in self.header if re.fullmatch(pattern, name.split("__")[0])]
        if len(names) > 1:
            raise _twice(names)
        return names[0] if names else None

    def has(self, column: Column) -> bool:
        """Whether any title begins to name this quantity."""
        return any(map(column.heading, self.titles))

    def understands(self, column: Column) -> bool:
        """Whether any title names it, and says nothing else that is not known."""
        return any(isinstance(column.heading(title), Heading) for title in self.titles)

    def get(self, column: Column, gaps: Collection[float] | None = None) -> Values | None:
        """A quantity, if the table has it. With `gaps`, those values and blank cells are NaN."""
        titles = zip(self.header, self.titles or self.header, strict=True)
        found = {name: column.heading(title) for name, title in titles if name not in self.used}
        whole = {name: each for name, each in found.items() if isinstance(each, Heading)}
        if len(whole) > 1:
            raise _twice(list(whole))
        for error in () if whole else filter(None, found.values()):
            assert isinstance(error, InputError)
            raise error
        for name, heading in whole.items():
            self._refuse_telling(column, name)
            numbers = self.numbers(name, gaps=gaps is not None)
            numbers = np.where(np.isin(numbers, list(gaps or ())), np.nan, numbers)
            return Values(numbers * heading.factor, name, heading.senses)
        return None

    def take(self, column: Column, gaps: Collection[float] | None = None) -> Values:
        """A quantity that the table must have; see `get`."""
        if values := self.get(column, gaps):
            return values
        raise self._lacking(column.name)

    def texts(self, name: str) -> list[str]:
        """A column as it was written."""
        self.used.add(name)
        return self._cells(name)

    def numbers(self, name: str | None, meaning: str = "", gaps: bool = False) -> Array:
        """A column. With `gaps` a missing value is NaN, and otherwise an error."""
        if name is None:
            raise self._lacking(meaning)
        cells = [cell.replace("−", "-") for cell in self.texts(name)]
        values = as_numbers(name, cells, self.rows, self.separator)
        for row in np.flatnonzero(~(np.abs(values) < 1e300)):
            if not (gaps and cells[row].lower() in MISSING):
                raise InputError(
                    f"line {self.rows[row][0]}, {name}: {brief(cells[row])} is not a number; mend "
                    "or remove that row"
                )
        return values

    def refuse(self, wrong: Array, name: str | None, demand: str) -> None:
        """Raise at the first row that `wrong` marks."""
        if wrong.any():
            line, cells = self.rows[int(np.argmax(wrong))]
            raise InputError(
                f"line {line}, {name}: {brief(cells[self.header.index(name or '')])} {demand}"
            )

    def unused(self) -> list[str]:
        return [name for name in self.data_columns() if name not in self.used]

    def report_unused(self) -> None:
        """Warn of the columns that nothing has asked for."""
        titles = self.data_columns()
        if names := [titles[name] or "one with no title" for name in self.unused()]:
            remark("unused-columns", f"these columns are not used: {listing(names)}.")

    def _cells(self, name: str) -> list[str]:
        index = self.header.index(name)
        return [cells[index] for _, cells in self.rows]

    def _lacking(self, meaning: str) -> InputError:
        return InputError(
            f"there is no column {meaning} (found {listing(self.header, 15)}); add it"
        )

    def _refuse_telling(self, column: Column, name: str) -> None:
        title = words((self.titles or self.header)[self.header.index(name)])
        settled = says(f"{column.telling}|{column.settling or '$^'}", title)
        for line, cells in self.notes if column.telling and not settled else ():
            if said := says(column.telling, words(" ".join(cells))):
                raise InputError(
                    f"line {line} says {said[0]!r}, but the column {name} does not; add that to "
                    "the column's name if it is meant, or else remove the line"
                )


def table_from_layout(layout: Layout, cls: type[Table] = Table) -> Table:
    """Build the table of a detected layout. Without a header, the columns are numbered."""
    if layout.titles:
        return cls.of(layout.titles, layout.rows, layout.separator, layout.above)
    width = len(layout.rows[0][1])
    header = [f"column {index + 1}" for index in range(width)]
    rows = body(layout.rows, width, layout.separator)
    return cls(header, rows, layout.separator, notes=layout.above)


def _with_unit(title: str, unit: str) -> str:
    """A title may have its unit already."""
    return (
        title
        if unit and normalise_name(title).endswith(f"_{normalise_name(unit)}")
        else f"{title} {unit}"
    )


def _twice(names: list[str]) -> InputError:
    first, second = (name.split("__")[0] for name in names[:2])
    return InputError(f"the columns {first} and {second} say the same thing; keep one")


def _mostly_numbers(rows: list[Row]) -> bool:
    return any(2 * sum(map(is_number, cells)) >= len(cells) for _, cells in rows)
