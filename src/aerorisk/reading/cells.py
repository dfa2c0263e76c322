"""Text as rows of cells, and cells as numbers."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from . import Array
from .errors import InputError, brief
from .remarks import remark

MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A spreadsheet's errors, such as #DIV/0! and #N/A, are cells and not comments.
_COMMENT = re.compile(r"#(?!N/[AVD]$|\S+[!?]$)")

Row = tuple[int, list[str]]
"""A line's number and its cells."""


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.replace(",", ".").replace("−", "-")))


def is_comment(cells: list[str]) -> bool:
    return bool(_COMMENT.match(cells[0]))


def uncommented(cells: list[str], separator: str) -> list[str]:
    first = cells[0].lstrip("# ") if is_comment(cells) else cells[0]
    return [first, *cells[1:]] if first or separator != " " else cells[1:]


def rows_of(text: str, separator: str) -> Iterator[Row]:
    """All that are not blank."""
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


def body(rows: Iterable[Row], width: int, separator: str) -> list[Row]:
    """The rows of data, all of one width. A name such as "#1 Camp" begins no comment."""
    rows, kept = list(rows), []
    data = [cells for _, cells in rows[:100] if not is_comment(cells)]
    numeric = {k for cells in data for k, cell in enumerate(cells) if is_number(cell)}
    for line, cells in rows:
        if is_comment(cells):
            bare, spaced = uncommented(cells, separator), re.match(r"#+( +\D|$)", cells[0])
            numbers = {k for k, cell in enumerate(bare) if k and is_number(cell)}
            if not (numbers & numeric if data else numbers) or (spaced and len(bare) > width):
                continue
            if spaced or (0 in numeric and is_number(bare[0])):
                remark("unused-rows", f"line {line} is a row behind a #, so it is left out.")
                continue
        # Where blanks separate, a short row does not say which of its cells is the missing one.
        if len(cells) > width or (len(cells) < width and separator == " "):
            raise InputError(
                f"line {line} has {len(cells)} cells where the table has {width}; "
                "look for a stray separator or a decimal comma"
            )
        kept.append((line, cells + [""] * (width - len(cells))))
    if not kept:
        raise InputError("the table has no rows; the file may be cut short")
    return kept


def as_numbers(name: str, cells: list[str], rows: list[Row], separator: str) -> Array:
    """One column of these rows, with NaN for a cell that is no number."""
    commas = [cell for cell in cells if "," in cell]
    dotted = [cell for cell in cells if "." in cell]
    doubtful = commas or (dotted if dotted and _points_may_group(rows, separator) else [])
    if doubtful and (all(map(_GROUPED.fullmatch, doubtful)) or (commas and dotted)):
        raise InputError(
            f"{name}: {brief(doubtful[0])} could be a decimal or a thousand; "
            "save with commas between cells, decimal points and no thousands separator"
        )
    plain = (cell.replace(",", ".") for cell in cells)
    return np.array([float(cell) if _NUMBER.fullmatch(cell) else math.nan for cell in plain])


def _points_may_group(rows: list[Row], separator: str) -> bool:
    """Whether 1.234 may be a thousand: it may beside decimal commas, or between semicolons."""
    cells = [cell for _, row in rows for cell in row]
    if any(re.fullmatch(r"[+-]?\d+,\d+", cell) for cell in cells):
        return True
    telling = (cell for cell in cells if "." in cell or len(cell.lstrip("+-")) > 3)
    return separator == ";" and all(
        _GROUPED.fullmatch(cell) for cell in telling if _NUMBER.fullmatch(cell)
    )
