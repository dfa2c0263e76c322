"""Reading a table that may be an Excel workbook."""

import csv
import io
import warnings
import zipfile

from .errors import InputError, join_names
from .files import DEFAULT_LIMIT, MEGABYTE, decode
from .remarks import remark

_WORKBOOK_SIGNATURE = b"PK\x03\x04"
_OLD_WORKBOOK_SIGNATURE = b"\xd0\xcf\x11\xe0"
# A workbook is refused if its contents unpack to more than this.
MAX_UNPACKED_BYTES = 4 * DEFAULT_LIMIT


def table_text(data: bytes, name: str) -> str:
    """Return the text of a table. For a workbook, that is its first sheet with data, as CSV."""
    if data.startswith(_OLD_WORKBOOK_SIGNATURE):
        raise InputError("is an old or encrypted Excel file; save it as .xlsx or as CSV")
    if not data.startswith(_WORKBOOK_SIGNATURE):
        return decode(data, name)
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            'is an Excel workbook, which needs the excel extra: pip install ".[excel]" in the '
            "checkout; or save it as CSV"
        ) from None
    try:
        if (
            sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > MAX_UNPACKED_BYTES
        ):
            raise InputError(
                f"unpacks to more than {MAX_UNPACKED_BYTES // MEGABYTE} MB; save it as CSV"
            )
        with warnings.catch_warnings(action="ignore"):
            workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            texts = {sheet.title: _as_csv(sheet) for sheet in workbook.worksheets}
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"is not a readable .xlsx workbook ({error}); save it again") from None
    first, *others = [title for title, text in texts.items() if text.strip(",\n")] or [""]
    if others:
        remark("unused-rows", f"only the sheet {first} is read, and not {join_names(others)}.")
    return texts.get(first, "")


def _as_csv(sheet: object) -> str:
    buffer = io.StringIO()
    # The size that a workbook states for its sheet is often wrong.
    sheet.reset_dimensions()  # type: ignore[attr-defined]
    rows = sheet.iter_rows(values_only=True)  # type: ignore[attr-defined]
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue()
