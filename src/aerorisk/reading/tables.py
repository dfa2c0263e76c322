"""Tables as spreadsheets save them: any separator, a title above, blank rows, decimal commas."""

import csv
import io
import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np

from . import Array
from .errors import InputError, brief

MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
HEADER_WITHIN = 50
_SEPARATORS = (",", ";", "\t", "|", " ")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A spreadsheet's errors, such as #DIV/0! and #N/A, are cells and not comments.
_COMMENT = re.compile(r"#(?!N/[AVD]$|\S+[!?]$)")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    header: list[str]
    """In lower case, with runs of other characters as one `_`: "Speed (m/s)" is `speed_m_s`."""
    rows: list[Row]
    """Each with its line number."""
    separator: str

    @classmethod
    def parse(cls, text: str, column: str, pattern: str | None = None) -> "Table":
        """The table under the first row that names `column`, or matches `pattern`."""
        known = pattern or column
        for separator in _SEPARATORS:
            rows = _rows(text, separator)
            for _, cells in islice(rows, HEADER_WITHIN):
                header = [_name(cell) for cell in cells]
                if sum(map(bool, header)) > 1 and any(re.fullmatch(known, name) for name in header):
                    body = (row for row in rows if row[1] != cells)
                    return cls(header, _even(body, len(header), separator), separator)
        raise InputError(f"no header row names {column} and another column; add one")

    @classmethod
    def matrix(cls, text: str) -> Array:
        """A table of numbers only, with or without a header."""
        with suppress(ValueError, UserWarning), warnings.catch_warnings():
            # A large file that a program wrote needs none of the care below.
            warnings.simplefilter("error")
            if np.isfinite(plain := np.loadtxt(text.split("\n"), delimiter=",", ndmin=2)).all():
                return plain
        lines = [line for line in text[:1_000_000].split("\n") if re.search(r"\d", line)]
        sample = lines[len(lines) // 2].strip() if lines else ""
        separator = next((each for each in ";\t|, " if each in sample), ",")
        rows = list(_rows(text, separator))
        numeric = (
            i
            for i, (_, cells) in enumerate(rows)
            if any(_NUMBER.fullmatch(c.replace(",", ".")) for c in cells)
        )
        if (start := next(numeric, None)) is None:
            raise InputError("holds no numbers")
        width = len(rows[start][1])
        table = cls(
            [f"column {i + 1}" for i in range(width)],
            _even(rows[start:], width, separator),
            separator,
        )
        return np.column_stack([table.numbers(name) for name in table.header])

    def find(self, pattern: str) -> str | None:
        """The one column whose name matches."""
        names = [name for name in self.header if re.fullmatch(pattern, name)]
        if len(names) > 1:
            raise InputError(f"the columns {names[0]} and {names[1]} say the same thing; keep one")
        return names[0] if names else None

    def numbers(self, name: str | None, meaning: str = "", gaps: bool = False) -> Array:
        """A column. With `gaps` a missing value is NaN, and otherwise an error."""
        if name is None:
            raise InputError(
                f"there is no column {meaning} (found {', '.join(self.header[:15])}); add it"
            )
        index = self.header.index(name)
        cells = [cells[index].replace("−", "-") for _, cells in self.rows]
        clean = self._decimal_points(name, cells)
        values = np.array(
            [float(c) if _NUMBER.fullmatch(c := clean(cell)) else math.nan for cell in cells]
        )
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

    def _decimal_points(self, name: str, cells: list[str]) -> Callable[[str], str]:
        commas = [cell for cell in cells if "," in cell]
        dotted = [cell for cell in cells if "." in cell]
        doubtful = commas or (dotted if dotted and self._points_may_group() else [])
        if doubtful and (all(map(_GROUPED.fullmatch, doubtful)) or (commas and dotted)):
            raise InputError(
                f"{name}: {brief(doubtful[0])} could be a decimal or a thousand; "
                "save with commas between cells, decimal points and no thousands separator"
            )
        return (lambda cell: cell.replace(",", ".")) if commas else str

    def _points_may_group(self) -> bool:
        """Whether 1.234 may be a thousand: it may beside decimal commas, or between semicolons."""
        cells = [cell for _, row in self.rows for cell in row]
        if any(re.fullmatch(r"[+-]?\d+,\d+", cell) for cell in cells):
            return True
        telling = (cell for cell in cells if "." in cell or len(cell.lstrip("+-")) > 3)
        return self.separator == ";" and all(
            _GROUPED.fullmatch(cell) for cell in telling if _NUMBER.fullmatch(cell)
        )


def _name(cell: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", cell.lower()).strip("_")


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not _COMMENT.match(cells[0]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; check its quotes") from None


def _even(rows: Iterable[Row], width: int, separator: str) -> list[Row]:
    even = []
    for line, cells in rows:
        # Where blanks separate, a short row does not say which of its cells is the missing one.
        if len(cells) > width or (len(cells) < width and separator == " "):
            raise InputError(
                f"line {line} has {len(cells)} cells where the table has {width}; "
                "look for a stray separator or a decimal comma"
            )
        even.append((line, cells + [""] * (width - len(cells))))
    if not even:
        raise InputError("the table has no rows; the file may be cut short")
    return even
