"""Readers that turn a CCSDS message in KVN, XML, JSON or CSV into a stream of fields."""

import json
import re
from collections.abc import Container, Iterator
from typing import Any
from xml.sax import ContentHandler, SAXParseException

from aerorisk import InputError, Table

from .fields import Field, make_field

# This marker separates messages, in the encodings that show where a message ends.
BOUNDARY = Field("", "", "")
_NOT_SPACE = re.compile(r"\S")
_DECIMAL_COMMA = re.compile(r"\s*[-+]?\d*,\d+([eE][-+]?\d+)?\s*")


def read_fields(
    text: str, required_key: str, wanted: Container[str] | None = None
) -> Iterator[Field]:
    """Detect the text's encoding, and return its fields in order.

    `required_key` is a key that every message has, by which the header of a CSV file is
    recognised. Fields whose keys are not in `wanted` may be left out.
    """
    first_character = text.lstrip()[:1]
    if first_character == "<":
        return _read_xml(text)
    if first_character in ("{", "["):
        return _read_json(text, wanted)
    # Excel may begin a CSV file with a line such as "sep=;".
    has_assignments = re.search(r"^\s*(?!sep=)\w+\s*=", text, re.MULTILINE)
    if not has_assignments and required_key.lower() in text.lower().replace(" ", "_"):
        return _read_csv(text, required_key, wanted)
    return _read_kvn(text)


def _is_wanted(key: str, wanted: Container[str] | None) -> bool:
    return key.strip().upper() in wanted if wanted else not key.upper().endswith("_UNIT")


def _read_csv(text: str, required_key: str, wanted: Container[str] | None) -> Iterator[Field]:
    """Read one message from each row. A unit is in a column's title, or in a column of its own."""
    table = Table.parse(text, required_key.lower())
    titles = [
        make_field("", title.replace("(", "[").replace(")", "]"), "") for title in table.titles
    ]
    keys = ["_".join(title.value.upper().split()) for title in titles]
    columns = [column for column, key in enumerate(keys) if _is_wanted(key, wanted)]
    unit_columns = {
        column: keys.index(f"{keys[column]}_UNIT")
        for column in columns
        if f"{keys[column]}_UNIT" in keys
    }
    for line_number, cells in table.rows:
        location = f"line {line_number}"
        for column in columns:
            unit = cells[unit_columns[column]] if column in unit_columns else titles[column].unit
            cell = cells[column]
            if table.separator != "," and _DECIMAL_COMMA.fullmatch(cell):
                cell = cell.replace(",", ".")
            yield make_field(keys[column], cell, location, unit)
        yield BOUNDARY


def _read_kvn(text: str) -> Iterator[Field]:
    """Read lines of the form KEY = value, and comments."""
    lines = text.split("\n")
    for number, line in enumerate(map(str.strip, lines), 1):
        location = f"line {number}"
        is_last_line = number == len(lines)
        if line.upper().startswith("COMMENT"):
            yield make_field("COMMENT", line[len("COMMENT") :], location)
        elif re.match(r"\w+\s*=", line):
            key, _, value = line.partition("=")
            field = make_field(key, value, location)
            if is_last_line and not field.unit:
                field = field._replace(unterminated=True)
            yield field
        elif line:
            cause = "is cut short" if is_last_line else "is garbled"
            raise InputError(f"{location} is not KEY = value: {line[:40]!r}; the file {cause}")


class _LeafCollector(ContentHandler):
    """Collects, as fields, the XML elements that contain no other elements."""

    def __init__(self) -> None:
        super().__init__()
        self.fields: list[Field] = []
        self.text: list[str] | None = None
        self.unit = ""

    def setDocumentLocator(self, locator: Any) -> None:
        self.locator = locator

    def startElement(self, name: str, attrs: Any) -> None:
        self.text = []
        self.unit = attrs.get("units", "")
        if name.split(":")[-1].lower() in ("cdm", "omm"):
            self.fields.append(BOUNDARY)

    def characters(self, content: str) -> None:
        if self.text is not None:
            self.text.append(content)

    def endElement(self, name: str) -> None:
        if self.text is not None:
            key = name.split(":")[-1]
            location = f"line {self.locator.getLineNumber()}"
            self.fields.append(make_field(key, "".join(self.text), location, self.unit))
        self.text = None


def _read_xml(text: str) -> Iterator[Field]:
    from defusedxml import DefusedXmlException
    from defusedxml.sax import parseString

    # The text is already decoded, so its declaration may name an encoding that no longer applies.
    document = re.sub(r"<\?xml\s[^>]*>", "", text, count=1).encode(errors="replace")
    collector = _LeafCollector()
    try:
        parseString(document, collector)
    except DefusedXmlException:
        raise InputError(
            "declares XML entities or an external DTD, which are never expanded; remove its DOCTYPE"
        ) from None
    except SAXParseException as error:
        raise InputError(
            f"line {error.getLineNumber()}: the XML is garbled or cut short "
            f"({error.getMessage()}); get it again"
        ) from None
    return iter(collector.fields)


def _read_json(text: str, wanted: Container[str] | None) -> Iterator[Field]:
    """Read one message from each flat record. The unit of KEY is given by KEY_UNIT."""
    records = [record for document in _json_documents(text) for record in _json_records(document)]
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise InputError(f"record {number} is not a JSON object of fields")
        location = f"record {number}" if len(records) > 1 else ""
        for key, value in record.items():
            if _is_wanted(key, wanted):
                unit = record.get(f"{key}_UNIT") or record.get(f"{key}_unit") or ""
                yield make_field(key, "" if value is None else str(value), location, str(unit))
        yield BOUNDARY


def _json_documents(text: str) -> Iterator[Any]:
    """Yield a JSON document, or each of several that follow each other, as in JSON Lines."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str)
    position = 0
    while start := _NOT_SPACE.search(text, position):
        try:
            document, position = decoder.raw_decode(text, start.start())
        except (json.JSONDecodeError, RecursionError) as error:
            line = getattr(error, "lineno", 1)
            message = f"line {line}: the JSON is garbled or cut short; get it again"
            raise InputError(message) from None
        yield document if isinstance(document, dict | list) else [document]


def _json_records(document: Any) -> list[Any]:
    """Return the records of a list, of lists under some keys (as in TraCSS), or a lone record."""
    if isinstance(document, list):
        return document
    records = []
    for value in document.values():
        if isinstance(value, list) and any(isinstance(item, dict) for item in value):
            records += value
    return records or [document]
