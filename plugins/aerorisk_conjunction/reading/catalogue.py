"""Mean element sets: two-line sets and orbit mean-elements messages, alone or in a catalogue."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial

from aerorisk import InputError, located, remark

from ..orbits.mean_elements import MeanElements
from .encodings import BOUNDARY, fields_of
from .fields import Field, Section

_ANGLES = ("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
_CONVENTIONS = {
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
    *_ANGLES,
    *_CONVENTIONS,
}
_TLE_LINE = re.compile(r"[12] [ 0-9A-Z]{4}\d[ A-Z] ")
# A longer line that starts as a set's does is a garbled one, and no name.
LONGEST_NAME = 50
# Alpha-5 numbers lead with a letter for the ten-thousands, and skip I and O.
_ALPHA = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"


@dataclass(frozen=True)
class Entry:
    """An element set that is read in full only if it is the one wanted."""

    number: str
    name: str
    read: Callable[[], MeanElements]


def read_tle(text: str, select: str | int | None) -> MeanElements:
    return _chosen(list(_tle_entries(text)), select)


def read_omm(text: str, select: str | int | None) -> MeanElements:
    return _chosen(list(_omm_entries(text)), select)


def read_catalogue(text: str) -> Iterator[Entry]:
    """In either form. A two-line set that is cut short is an entry that cannot be read."""
    if "MEAN_MOTION" in text[:100_000].upper().replace(" ", "_"):
        return _omm_entries(text)
    return _tle_entries(text, lenient=True)


def _omm_entries(text: str) -> Iterator[Entry]:
    for each in _records(fields_of(text, "MEAN_MOTION", _OMM_KEYS)):
        number = catalogue_number(each.text("NORAD_CAT_ID"))
        yield Entry(number, each.text("OBJECT_NAME"), partial(_omm, each))


def _chosen(entries: list[Entry], select: str | int | None) -> MeanElements:
    """The named object's element set; of several, the latest."""
    if not entries:
        raise InputError("holds no element set")
    if select is not None:
        number, name = catalogue_number(str(select)), str(select).upper().split()
        entries = [e for e in entries if e.number == number or e.name.upper().split() == name]
    objects = sorted({entry.number or entry.name for entry in entries})
    if not objects:
        raise InputError(f"holds no object {select!r}; check select")
    if len(objects) > 1:
        listed = ", ".join(objects[:5]) + ", ..." * (len(objects) > 5)
        raise InputError(
            f"has {len(objects)} objects that fit ({listed}); pick one with select = NUMBER"
        )
    return max((entry.read() for entry in entries), key=lambda elements: elements.epoch)


def catalogue_number(text: str) -> str:
    text = text.strip().upper().removesuffix(".0")
    if re.fullmatch(r"[A-HJ-NP-Z]\d{4}", text):
        return f"{_ALPHA.index(text[0])}{text[1:]}"
    return text.lstrip("0") or text


def designator(text: str) -> int | str:
    """As JSON gives it: a number if it is one."""
    return int(text) if text.isascii() and text.isdigit() and len(text) < 19 else text


def _tle_entries(text: str, lenient: bool = False) -> Iterator[Entry]:
    lines = deque(
        (n, line.replace("\xa0", " ").strip())
        for n, line in enumerate(text.split("\n"), 1)
        if line.strip()
    )
    name = ""
    while lines:
        number, line = lines.popleft()
        if not _TLE_LINE.match(line) and not (
            line[:2] in ("1 ", "2 ") and len(line) > LONGEST_NAME
        ):
            name = line.removeprefix("0 ")
            continue
        if line[0] == "1" and lines and lines[0][1].startswith("2 "):
            read = partial(_tle, name, dict([(number, line), lines.popleft()]))
        else:
            read = partial(_unpaired, number)
            if not lenient:
                read()
        yield Entry(catalogue_number(line[2:7]), name, read)
        name = ""


def _unpaired(number: int) -> MeanElements:
    raise InputError(
        f"line {number}: an element set needs its line 1, then its line 2; it is cut short or "
        "garbled"
    )


def _tle(name: str, lines: dict[int, str]) -> MeanElements:
    from sgp4.api import WGS72, Satrec
    from sgp4.earth_gravity import wgs72
    from sgp4.io import compute_checksum, twoline2rv

    for number, line in lines.items():
        if len(line) not in (68, 69) or not line.isascii():
            raise InputError(
                f"line {number} has {len(line)} characters, not 69 plain ones; it is cut short, or "
                "its spacing was changed"
            )
        if len(line) == 68:
            remark(
                "no-checksum", f"line {number} of the element set has no checksum to check it by."
            )
        elif str(compute_checksum(line)) != line[68]:
            raise InputError(
                f"line {number} fails its checksum (it ends in {line[68]}, not "
                f"{compute_checksum(line)}); get it again"
            )
    first, second = (line.ljust(69, "0") for line in lines.values())
    with located(f"line {min(lines)}"):
        if first[2:7] != second[2:7]:
            raise InputError("the two lines are of different objects")
        if first[62] == "4":
            raise InputError("this is an SGP4-XP element set (type 4), which SGP4 cannot propagate")
        try:
            # The compiled reader takes any text; only this one checks the columns.
            twoline2rv(first, second, wgs72)
        except (ValueError, ArithmeticError, TypeError):
            raise InputError(
                "the fields are not numbers in a TLE's columns; get it again"
            ) from None
        read = Satrec.twoline2rv(first, second, WGS72)
        year = read.epochyr + (2000 if read.epochyr < 57 else 1900)
        epoch = datetime(year, 1, 1, tzinfo=UTC) + timedelta(days=read.epochdays - 1)
        angles = (read.inclo, read.nodeo, read.argpo, read.mo)
        return MeanElements.classical(
            name or catalogue_number(first[2:7]),
            epoch,
            read.bstar,
            read.no_kozai,
            read.ecco,
            *angles,
        )


def _records(fields: Iterable[Field]) -> Iterator[Section]:
    """A key that comes again starts the next message."""
    section = Section("the message")
    for field in fields:
        if field.key in section.fields or (field is BOUNDARY and section.fields):
            yield section
            section = Section("the message")
        if field.key in _OMM_KEYS:
            section.add(field)
    if section.fields:
        yield section


def _omm(section: Section) -> MeanElements:
    for key, allowed in _CONVENTIONS.items():
        section.require(key, *allowed)
    motion = section["MEAN_MOTION"].number({"rev/day": 2 * math.pi / 1440})
    angles = [section[key].number({"deg": math.pi / 180}) for key in _ANGLES]
    name = section.text("OBJECT_NAME") or section.text("NORAD_CAT_ID", "unnamed")
    drag = section["BSTAR"].number({"1/er": 1.0})
    eccentricity = section["ECCENTRICITY"].number({"": 1.0})
    if section.get("CX_X"):
        remark("unused-covariance", "its covariance is not used; the scenario's uncertainty is.")
    elements = MeanElements.classical(
        name, section["EPOCH"].time(), drag, motion, eccentricity, *angles
    )
    decay = section.get("DECAY_DATE")
    return replace(elements, decayed=decay.time()) if decay else elements
