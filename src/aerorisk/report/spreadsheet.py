"""Writing CSV text that a spreadsheet can open without running any formula."""

import csv
import io
from collections.abc import Iterable, Sequence

from ..core.results import to_json_value


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a table as CSV text, in which no cell can be taken for a formula."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows(
        [_escape_formula(to_json_value(cell)) for cell in row] for row in (header, *rows)
    )
    return buffer.getvalue()


def _escape_formula(cell: object) -> object:
    """Prefix an apostrophe to text that a spreadsheet would otherwise read as a formula."""
    if not isinstance(cell, str):
        return cell
    if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r", "\n")):
        return "'" + cell
    return cell
