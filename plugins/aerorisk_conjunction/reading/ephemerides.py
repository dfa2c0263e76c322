"""Recognising an ephemeris file of any format, and reading the objects in it."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from pathlib import PurePath

from aerorisk import InputError, remark, remarks

from ..orbits.ephemeris import Ephemeris
from .catalogue import catalogue_number
from .oem import read_oem
from .starlink import RECORD_START, read_starlink
from .state_tables import StateTable, to_ephemeris
from .stk import read_stk

MAX_EPHEMERIS_BYTES = 128 << 20
# The format is recognised within this many characters.
_HEAD = 100_000
_OEM = re.compile(r"CCSDS_OEM_VERS|<(\w+:)?oem\b", re.I)
_STK = re.compile(r"^\s*stk\.v\.\d", re.I | re.M)
_OTHER_MESSAGE = re.compile(r"CCSDS_(OPM|OCM)_VERS", re.I)
_ADVICE = {
    "OPM": "a single state; give it in a scenario as epoch, frame, position_m and velocity_mps",
    "OCM": "which is not supported; export its trajectory as an OEM",
}
# Space-Track's convention for file names gives the catalogue number and the name.
_FILE_NAME = re.compile(r"MEME_(\d+)_([^_]+)_", re.I)


def is_ephemeris(text: str) -> bool:
    """Return whether a text is an ephemeris, or an orbit message that is meant as one."""
    patterns = (_OEM, _STK, _OTHER_MESSAGE, RECORD_START)
    return any(pattern.search(text[:_HEAD]) for pattern in patterns)


def read_ephemerides(text: str, file_name: str) -> list[Ephemeris]:
    """Return each object's ephemeris. A format that has no names takes them from the file's."""
    ephemerides = _parse(text, PurePath(file_name).stem)
    for notice in ephemerides[0].notices:
        remark(notice.code, notice.message, notice.unreliable)
    return ephemerides


def read_ephemeris(text: str, file_name: str, select: str | int | None = None) -> Ephemeris:
    """Return the ephemeris of the object that `select` names, or of the file's only object."""
    ephemerides = read_ephemerides(text, file_name)
    names = ", ".join(each.name for each in ephemerides[:5])
    if select is not None:
        wanted = catalogue_number(str(select))
        ephemerides = [each for each in ephemerides if wanted in aliases(each)]
    if len(ephemerides) != 1:
        raise InputError(f"holds the objects {names}; pick one of them with select")
    return ephemerides[0]


def aliases(ephemeris: Ephemeris) -> set[str]:
    """Return the designator and the name, normalised as a catalogue number is."""
    return {catalogue_number(ephemeris.designator), catalogue_number(ephemeris.name)}


@lru_cache(2)
def _parse(text: str, stem: str) -> list[Ephemeris]:
    """The result is cached, because a model is built anew for each value of a range."""
    match = _FILE_NAME.match(stem)
    designator, name = match.groups() if match else (stem, stem)
    with remarks() as notices:
        by_object = defaultdict(list)
        for table in _tables(text):
            table.name, table.designator = table.name or name, table.designator or designator
            by_object[table.designator, table.name].append(table)
        ephemerides = [to_ephemeris(tables) for tables in by_object.values()]
    if not ephemerides:
        raise InputError("holds no states")
    return [replace(each, notices=notices) for each in ephemerides]


def _tables(text: str) -> list[StateTable]:
    head = text[:_HEAD]
    if _OEM.search(head):
        return read_oem(text)
    if other := _OTHER_MESSAGE.search(head):
        kind = other[1].upper()
        raise InputError(f"is an {kind}, {_ADVICE[kind]}")
    if _STK.search(head):
        return read_stk(text)
    if RECORD_START.search(head):
        return read_starlink(text)
    raise InputError("is not an ephemeris in the format of a CCSDS OEM, of Starlink or of STK")
