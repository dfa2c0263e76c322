"""CSV that a spreadsheet opens without running anything."""

import csv
import io
from collections.abc import Iterable, Sequence

from ..core.results import plain


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer).writerows([_inert(plain(cell)) for cell in row] for row in (header, *rows))
    return buffer.getvalue()


def _inert(cell: object) -> object:
    """Text that would start a formula gets the apostrophe that keeps it text."""
    if not isinstance(cell, str):
        return cell
    return "'" + cell if cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in tuple("\t\r\n") else cell
