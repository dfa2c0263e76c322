"""Splitting text into rows of cells, and converting cells to numbers."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from . import Array
from .errors import InputError, short_repr
from .remarks import remark

# The spellings of a missing value, in lower case.
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
# This many rows at the top of a table show which of its columns are numeric.
SAMPLE_ROWS = 100

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
# A number such as 1,234 or 1.234, whose mark could be a decimal mark or a thousands separator.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A spreadsheet's errors, such as #DIV/0! and #N/A, are cells and not comments.
_COMMENT = re.compile(r"#(?!N/[AVD]$|\S+[!?]$)")

Row = tuple[int, list[str]]
"""A line number and the cells on that line."""


def is_number(cell: str) -> bool:
    """Return whether a cell is a number, with either a decimal point or a decimal comma."""
    return bool(_NUMBER.fullmatch(cell.replace(",", ".").replace("−", "-")))


def is_comment(cells: list[str]) -> bool:
    """Return whether a row begins like a comment."""
    return bool(_COMMENT.match(cells[0]))


def strip_comment_mark(cells: list[str], separator: str) -> list[str]:
    """Return the cells of a row without its leading #, if it has one."""
    first = cells[0].lstrip("# ") if is_comment(cells) else cells[0]
    if not first and separator == " ":
        return cells[1:]
    return [first, *cells[1:]]


def split_rows(text: str, separator: str) -> Iterator[Row]:
    """Yield the rows that are not blank, without their trailing empty cells."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; check its quotes") from None


def data_rows(rows: Iterable[Row], width: int, separator: str) -> list[Row]:
    """Return the rows that hold data, each padded to `width` cells.

    Comments are left out, but a row that begins with a name such as "#1 Camp" is data.
    """
    rows = list(rows)
    sample = [cells for _, cells in rows[:SAMPLE_ROWS] if not is_comment(cells)]
    numeric_columns = {k for cells in sample for k, cell in enumerate(cells) if is_number(cell)}
    kept = []
    for line, cells in rows:
        if is_comment(cells):
            bare = strip_comment_mark(cells, separator)
            mark_stands_alone = re.match(r"#+( +\D|$)", cells[0])
            numbers_at = {k for k, cell in enumerate(bare) if k > 0 and is_number(cell)}
            if sample:
                numbers_at &= numeric_columns
            is_prose = not numbers_at or (mark_stands_alone and len(bare) > width)
            if is_prose:
                continue
            if mark_stands_alone or (0 in numeric_columns and is_number(bare[0])):
                remark("unused-rows", f"line {line} is commented out with #, so it is left out.")
                continue
        # Where spaces separate the cells, a short row does not show which cell is missing.
        if len(cells) > width or (len(cells) < width and separator == " "):
            raise InputError(
                f"line {line} has {len(cells)} cells where the table has {width}; "
                "look for a stray separator or a decimal comma"
            )
        kept.append((line, cells + [""] * (width - len(cells))))
    if not kept:
        raise InputError("the table has no rows; the file may be cut short")
    return kept


def parse_numbers(name: str, cells: list[str], rows: list[Row], separator: str) -> Array:
    """Convert the `cells` of the column `name` to numbers, with NaN for a cell that is not one.

    The column is refused if its marks could be either decimal marks or thousands separators.
    `rows` is the whole table, whose other columns help to decide that.
    """
    with_comma = [cell for cell in cells if "," in cell]
    with_point = [cell for cell in cells if "." in cell]
    suspects = with_comma
    is_ambiguous = with_point and all(map(_AMBIGUOUS.fullmatch, with_point))
    if not with_comma and is_ambiguous and _points_may_mark_thousands(rows, separator):
        suspects = with_point
    if suspects and (all(map(_AMBIGUOUS.fullmatch, suspects)) or (with_comma and with_point)):
        raise InputError(
            f"{name}: {short_repr(suspects[0])} could be a decimal or a thousand; "
            "save with commas between cells, decimal points and no thousands separator"
        )
    plain = (cell.replace(",", ".") for cell in cells)
    return np.array([float(cell) if _NUMBER.fullmatch(cell) else math.nan for cell in plain])


def _points_may_mark_thousands(rows: list[Row], separator: str) -> bool:
    """Return whether 1.234 could mean 1234 in this table.

    It could if the table has decimal commas, or if it has semicolons and no number that rules
    out a thousands separator.
    """
    cells = [cell for _, row in rows for cell in row]
    if any(re.fullmatch(r"[+-]?\d+,\d+", cell) for cell in cells):
        return True
    informative = (cell for cell in cells if "." in cell or len(cell.lstrip("+-")) > 3)
    return separator == ";" and all(
        _AMBIGUOUS.fullmatch(cell) for cell in informative if _NUMBER.fullmatch(cell)
    )
