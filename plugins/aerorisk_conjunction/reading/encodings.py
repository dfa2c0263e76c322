"""The encodings of a CCSDS message, each turned into a stream of fields."""

import json
import re
from collections.abc import Container, Iterator
from typing import Any
from xml.sax import ContentHandler, SAXParseException

from aerorisk import InputError, Table

from .fields import Field, make_field

# Stands between messages where the encoding itself shows that one has ended.
BOUNDARY = Field("", "", "")


def fields_of(text: str, column: str, wanted: Container[str] | None = None) -> Iterator[Field]:
    """`column` is a key that every message has, by which the header of a CSV file is known.

    Fields that are not `wanted` may be left out.
    """
    if (start := text.lstrip()[:1]) in ("<", "{", "["):
        return _xml(text) if start == "<" else _json(text, wanted)
    # Excel may write a first line such as sep=;
    keyed = re.search(r"^\s*(?!sep=)\w+\s*=", text, re.MULTILINE)
    tabled = not keyed and column.lower() in text.lower().replace(" ", "_")
    return _csv(text, column, wanted) if tabled else _kvn(text)


def _csv(text: str, column: str, wanted: Container[str] | None) -> Iterator[Field]:
    table = Table.parse(text, column.lower())
    titles = [
        make_field("", title.replace("(", "[").replace(")", "]"), "") for title in table.titles
    ]
    keys = ["_".join(title.value.upper().split()) for title in titles]
    given = [k for k, key in enumerate(keys) if _is_wanted(key, wanted)]
    # A unit stands in the title, or in a column of its own.
    beside = {k: keys.index(f"{keys[k]}_UNIT") for k in given if f"{keys[k]}_UNIT" in keys}
    for line, cells in table.rows:
        place = f"line {line}"
        for k in given:
            unit = cells[beside[k]] if k in beside else titles[k].unit
            yield make_field(keys[k], cells[k], place, unit)
        yield BOUNDARY


def _is_wanted(key: str, wanted: Container[str] | None) -> bool:
    return key.strip().upper() in wanted if wanted else not key.upper().endswith("_UNIT")


def _record(
    pairs: list[tuple[str, Any]], place: str, wanted: Container[str] | None
) -> Iterator[Field]:
    """A flat record, in which a unit has a key of its own."""
    values = dict(pairs)
    for key, value in pairs:
        if _is_wanted(key, wanted):
            unit = values.get(f"{key}_UNIT") or values.get(f"{key}_unit") or ""
            yield make_field(key, "" if value is None else str(value), place, str(unit))
    yield BOUNDARY


def _kvn(text: str) -> Iterator[Field]:
    lines = text.split("\n")
    for number, line in enumerate(map(str.strip, lines), 1):
        place = f"line {number}"
        if line.upper().startswith("COMMENT"):
            yield make_field("COMMENT", line[len("COMMENT") :], place)
        elif re.match(r"\w+\s*=", line):
            key, _, value = line.partition("=")
            field = make_field(key, value, place)
            yield (
                field._replace(unterminated=True)
                if number == len(lines) and not field.unit
                else field
            )
        elif line:
            cause = "is cut short" if number == len(lines) else "is garbled"
            raise InputError(f"{place} is not KEY = value: {line[:40]!r}; the file {cause}")


class _Leaves(ContentHandler):
    """Collects the elements that hold no others."""

    def __init__(self) -> None:
        super().__init__()
        self.fields: list[Field] = []
        self.text: list[str] | None = None
        self.unit = ""

    def setDocumentLocator(self, locator: Any) -> None:
        self.locator = locator

    def startElement(self, name: str, attrs: Any) -> None:
        self.text, self.unit = [], attrs.get("units", "")
        if name.split(":")[-1].lower() in ("cdm", "omm"):
            self.fields.append(BOUNDARY)

    def characters(self, content: str) -> None:
        if self.text is not None:
            self.text.append(content)

    def endElement(self, name: str) -> None:
        if self.text is not None:
            place = f"line {self.locator.getLineNumber()}"
            self.fields.append(
                make_field(name.split(":")[-1], "".join(self.text), place, self.unit)
            )
        self.text = None


def _xml(text: str) -> Iterator[Field]:
    from defusedxml import DefusedXmlException
    from defusedxml.sax import parseString

    leaves = _Leaves()
    try:
        # The text is already decoded, so the declaration may name an encoding that it is not in.
        parseString(re.sub(r"<\?xml\s[^>]*>", "", text, count=1).encode(errors="replace"), leaves)
    except DefusedXmlException:
        raise InputError(
            "declares XML entities or an outside DTD, which are never expanded; remove its DOCTYPE"
        ) from None
    except SAXParseException as error:
        raise InputError(
            f"line {error.getLineNumber()}: the XML is garbled or cut short "
            f"({error.getMessage()}); get it again"
        ) from None
    return iter(leaves.fields)


def _json(text: str, wanted: Container[str] | None) -> Iterator[Field]:
    """Flat records: one, a list of them, or as TraCSS has them, a list under some key."""
    try:
        loaded = json.loads(text, parse_float=str, parse_int=str)
    except (json.JSONDecodeError, RecursionError) as error:
        line = getattr(error, "lineno", 1)
        raise InputError(f"line {line}: the JSON is garbled or cut short; get it again") from None
    lists = [
        each
        for each in (loaded.values() if isinstance(loaded, dict) else [loaded])
        if isinstance(each, list) and (each is loaded or any(isinstance(r, dict) for r in each))
    ]
    records = [record for each in lists for record in each] if lists else [loaded]
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise InputError(f"record {number} is not a JSON object of fields")
        yield from _record(list(record.items()), f"record {number}" * (len(records) > 1), wanted)
