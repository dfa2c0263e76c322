"""Readers of two-line element sets (TLEs) and orbit mean-elements messages (OMMs)."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial

from aerorisk import InputError, located, remark

from ..orbits.mean_elements import MeanElements
from .encodings import BOUNDARY, read_fields
from .fields import Field, Section

_OMM_ANGLES = ("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
# The supported values of an OMM's optional keys.
_OMM_CONVENTIONS = {
    "TIME_SYSTEM": ("UTC",),
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "TLE"),
    "EPHEMERIS_TYPE": ("0", "2", "SGP4"),
}
_OMM_KEYS = {
    "OBJECT_NAME",
    "NORAD_CAT_ID",
    "EPOCH",
    "MEAN_MOTION",
    "ECCENTRICITY",
    "BSTAR",
    "DECAY_DATE",
    "CX_X",
    *_OMM_ANGLES,
    *_OMM_CONVENTIONS,
}
# An element set of this ephemeris type has Brouwer's mean motion, and the others have Kozai's.
_BROUWER_TYPE = "2"
_TLE_LINE_START = re.compile(r"[12] [ 0-9A-Z]{4}\d[ A-Z] ")
# A longer line that starts with "1 " or "2 " is a garbled TLE line, not an object's name.
MAX_NAME_LENGTH = 50
# An Alpha-5 catalogue number starts with a letter for the ten-thousands. I and O are skipped.
_ALPHA_5_DIGITS = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"


@dataclass(frozen=True)
class CatalogueEntry:
    """An element set's number and name. The set is parsed in full only when `read` is called."""

    number: str
    name: str
    read: Callable[[], MeanElements]


def read_tle(text: str, select: str | int | None) -> MeanElements:
    """Read the latest TLE of the object that `select` names, or of the text's only object."""
    return _select(list(_tle_entries(text)), select)


def read_omm(text: str, select: str | int | None) -> MeanElements:
    """Read the latest OMM of the object that `select` names, or of the text's only object."""
    return _select(list(_omm_entries(text)), select)


def read_catalogue(text: str) -> Iterator[CatalogueEntry]:
    """List a catalogue of OMMs or TLEs. An incomplete TLE is an entry whose `read` fails."""
    if "MEAN_MOTION" in text[:100_000].upper().replace(" ", "_"):
        return _omm_entries(text)
    return _tle_entries(text, lenient=True)


def catalogue_number(text: str) -> str:
    """Normalise a catalogue number by decoding Alpha-5 and dropping leading zeros."""
    text = text.strip().upper().removesuffix(".0")
    if re.fullmatch(r"[A-HJ-NP-Z]\d{4}", text):
        return f"{_ALPHA_5_DIGITS.index(text[0])}{text[1:]}"
    return text.lstrip("0") or text


def designator_for_json(text: str) -> int | str:
    """Return a designator as an integer if it is one, and otherwise as text."""
    return int(text) if text.isascii() and text.isdigit() and len(text) < 19 else text


def _select(entries: list[CatalogueEntry], select: str | int | None) -> MeanElements:
    """Return the latest element set of the one object whose number or name is `select`."""
    if not entries:
        raise InputError("holds no element set")
    if select is not None:
        number = catalogue_number(str(select))
        name_words = str(select).upper().split()
        entries = [
            entry
            for entry in entries
            if entry.number == number or entry.name.upper().split() == name_words
        ]
    objects = sorted({entry.number or entry.name for entry in entries})
    if not objects:
        raise InputError(f"holds no object {select!r}; check select")
    if len(objects) > 1:
        listing = ", ".join(objects[:5])
        if len(objects) > 5:
            listing += ", ..."
        raise InputError(
            f"has {len(objects)} objects that match ({listing}); pick one with select = NUMBER"
        )
    return max((entry.read() for entry in entries), key=lambda elements: elements.epoch)


def _tle_entries(text: str, lenient: bool = False) -> Iterator[CatalogueEntry]:
    """Pair up the lines of TLEs. An unpaired line is an error at once, unless `lenient`."""
    lines = deque(
        (number, line.replace("\xa0", " ").strip())
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip()
    )
    name = ""
    while lines:
        number, line = lines.popleft()
        if not _is_tle_line(line):
            name = line.removeprefix("0 ")
            continue
        if line[0] == "1" and lines and lines[0][1].startswith("2 "):
            read = partial(_parse_tle, name, dict([(number, line), lines.popleft()]))
        else:
            read = partial(_raise_unpaired, number)
            if not lenient:
                read()
        yield CatalogueEntry(catalogue_number(line[2:7]), name, read)
        name = ""


def _is_tle_line(line: str) -> bool:
    if _TLE_LINE_START.match(line):
        return True
    return line[:2] in ("1 ", "2 ") and len(line) > MAX_NAME_LENGTH


def _raise_unpaired(line_number: int) -> MeanElements:
    raise InputError(
        f"line {line_number}: an element set needs its line 1, then its line 2; it is cut short or "
        "garbled"
    )


def _check_tle_line(number: int, line: str) -> None:
    """Check the length and the checksum of a TLE line, whose place in its file is `number`."""
    from sgp4.io import compute_checksum

    if len(line) not in (68, 69) or not line.isascii():
        raise InputError(
            f"line {number} has {len(line)} characters, not 69 ASCII ones; it is cut short, or "
            "its spacing was changed"
        )
    if len(line) == 68:
        remark("no-checksum", f"line {number} of the element set has no checksum.")
    elif str(compute_checksum(line)) != line[68]:
        raise InputError(
            f"line {number} fails its checksum (it ends in {line[68]}, not "
            f"{compute_checksum(line)}); get it again"
        )


def _parse_tle(name: str, lines: dict[int, str]) -> MeanElements:
    """Parse the two lines of a TLE, which are keyed by their line numbers in the file."""
    from sgp4.api import WGS72, Satrec
    from sgp4.earth_gravity import wgs72
    from sgp4.io import twoline2rv

    for number, line in lines.items():
        _check_tle_line(number, line)
    first, second = (line.ljust(69, "0") for line in lines.values())
    with located(f"line {min(lines)}"):
        if first[2:7] != second[2:7]:
            raise InputError("the two lines have different catalogue numbers")
        if first[62] == "4":
            raise InputError("this is an SGP4-XP element set (type 4), which SGP4 cannot propagate")
        try:
            # The compiled reader accepts any text; only the Python one checks the columns.
            twoline2rv(first, second, wgs72)
        except (ValueError, ArithmeticError, TypeError):
            raise InputError(
                "the fields are not numbers in a TLE's columns; get it again"
            ) from None
        satrec = Satrec.twoline2rv(first, second, WGS72)
        year = satrec.epochyr + (2000 if satrec.epochyr < 57 else 1900)
        elements = MeanElements.from_classical(
            name=name or catalogue_number(first[2:7]),
            epoch=datetime(year, 1, 1, tzinfo=UTC) + timedelta(days=satrec.epochdays - 1),
            drag=satrec.bstar,
            mean_motion=satrec.no_kozai,
            eccentricity=satrec.ecco,
            inclination=satrec.inclo,
            node=satrec.nodeo,
            argument_of_perigee=satrec.argpo,
            mean_anomaly=satrec.mo,
        )
        return elements.from_brouwer() if first[62] == _BROUWER_TYPE else elements


def _omm_entries(text: str) -> Iterator[CatalogueEntry]:
    for section in _split_omms(read_fields(text, "MEAN_MOTION", _OMM_KEYS)):
        number = catalogue_number(section.text("NORAD_CAT_ID"))
        yield CatalogueEntry(number, section.text("OBJECT_NAME"), partial(_parse_omm, section))


def _split_omms(fields: Iterable[Field]) -> Iterator[Section]:
    """Group fields into messages. A boundary or a repeated key starts the next message."""
    section = Section("the message")
    for field in fields:
        if field.key in section.fields or (field is BOUNDARY and section.fields):
            yield section
            section = Section("the message")
        if field.key in _OMM_KEYS:
            section.add(field)
    if section.fields:
        yield section


def _parse_omm(section: Section) -> MeanElements:
    for key, supported in _OMM_CONVENTIONS.items():
        section.check_supported(key, *supported)
    mean_motion = section["MEAN_MOTION"].number({"rev/day": 2 * math.pi / 1440})
    angles = [section[key].number({"deg": math.pi / 180}) for key in _OMM_ANGLES]
    name = section.text("OBJECT_NAME") or section.text("NORAD_CAT_ID", "unnamed")
    drag = section["BSTAR"].number({"1/er": 1.0})
    eccentricity = section["ECCENTRICITY"].number({"": 1.0})
    if section.get("CX_X"):
        remark("unused-covariance", "its covariance is not used; the scenario's uncertainty is.")
    elements = MeanElements.from_classical(
        name, section["EPOCH"].time(), drag, mean_motion, eccentricity, *angles
    )
    if section.text("EPHEMERIS_TYPE") == _BROUWER_TYPE:
        elements = elements.from_brouwer()
    decay_date = section.get("DECAY_DATE")
    return replace(elements, decay_date=decay_date.time()) if decay_date else elements
