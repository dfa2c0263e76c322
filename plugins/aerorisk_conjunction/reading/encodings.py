"""The three encodings of a CCSDS message, each turned into a stream of fields."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from xml.sax import ContentHandler, SAXParseException

from aerorisk import InputError

from .fields import Field, make_field


def fields_of(text: str) -> Iterator[Field]:
    start = text.lstrip()[:1]
    return _xml(text) if start == "<" else _json(text) if start in ("{", "[") else _kvn(text)


def _kvn(text: str) -> Iterator[Field]:
    lines = text.split("\n")
    for number, line in enumerate(map(str.strip, lines), 1):
        place = f"line {number}"
        if line.upper().startswith("COMMENT"):
            yield make_field("COMMENT", line[len("COMMENT") :], place)
        elif re.match(r"\w+\s*=", line):
            key, _, value = line.partition("=")
            field = make_field(key, value, place)
            yield replace(field, unterminated=number == len(lines) and not field.unit)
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


def _json(text: str) -> Iterator[Field]:
    """Space-Track's and CelesTrak's flat records. A unit has a key of its own."""
    try:
        loaded = json.loads(text, parse_float=str, parse_int=str)
    except (json.JSONDecodeError, RecursionError) as error:
        line = getattr(error, "lineno", 1)
        raise InputError(f"line {line}: the JSON is garbled or cut short; get it again") from None
    records = loaded if isinstance(loaded, list) else [loaded]
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise InputError(f"record {number} is not a JSON object of fields")
        for key, value in record.items():
            unit, place = record.get(f"{key}_UNIT") or "", f"record {number}" * (len(records) > 1)
            yield make_field(key, "" if value is None else str(value), place, str(unit))
