"""Conjunction data messages (CCSDS 508.0-B-1)."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from aerorisk import Array, InputError, Notice, located

from ..body import Body
from ..frames import FRAMES, inertial
from .encodings import fields_of
from .fields import Field, Section

MAX_BYTES = 1 << 20

_AXES = ("R", "T", "N", "RDOT", "TDOT", "NDOT")
_LENGTH = {"m": 1.0, "km": 1e3}
_RADII = {
    "HBR": "HBR",
    "COMMENT HBR": "HBR",
    "COMMENT EXCLUSION_VOLUME_RADIUS": "exclusion-volume radius",
    "COMMENT OPERATOR_HARD_BODY_RADIUS": "operator's radius",
}
_COVARIANCE_UNITS = ("m2", "m2/s", "m2/s2")


@dataclass(frozen=True)
class Cdm:
    bodies: tuple[Body, Body]
    header: Section
    objects: tuple[Section, Section]

    def radius(self) -> tuple[float, str, list[Notice]]:
        """The combined hard-body radius in metres, where it came from, and any doubt of it."""
        stated = [
            field for each in (self.header, *self.objects) if (field := each.get("COMMENT HBR"))
        ]
        if len(stated) == 1 or self.header.get("COMMENT HBR"):
            return _radius(stated[0]), "the message's HBR comment", []
        parts = [
            next(
                ((field, label) for key, label in _RADII.items() if (field := each.get(key))), None
            )
            for each in self.objects
        ]
        if parts[0] is None or parts[1] is None:
            lacking = " and ".join(
                each.title for each, part in zip(self.objects, parts, strict=True) if not part
            )
            raise InputError(
                f"the message gives no hard-body radius for {lacking}; add --set "
                "model.hard_body_radius_m=METRES to the command, or that key to the scenario"
            )
        radii = [_radius(parts[0][0]), _radius(parts[1][0])]
        origin = (
            f"the first object's {parts[0][1]} ({radii[0]:g} m) plus the second's {parts[1][1]} "
            f"({radii[1]:g} m)"
        )
        notices = [
            Notice(
                "larger-radius",
                f"The operator of {each.title} states a larger hard-body radius, {field.value} m. "
                "Set model.hard_body_radius_m to use it.",
            )
            for each, used in zip(self.objects, radii, strict=True)
            if (field := each.get("COMMENT OPERATOR_HARD_BODY_RADIUS"))
            and field.number(_LENGTH) > used
        ]
        return sum(radii), origin, notices


def is_cdm(path: Path, text: str) -> bool:
    marked = re.search(r"CCSDS_CDM_VERS|<(\w+:)?cdm\b|SAT1_CR_R", text[:100_000], re.IGNORECASE)
    return path.suffix.lower() == ".cdm" or bool(marked)


def read_cdm(text: str) -> Cdm:
    header, first, second = _sections(fields_of(text))
    for section in (header, first, second):
        section.require("TIME_SYSTEM", "UTC")
    tca = header["TCA"].time()
    return Cdm((_body(first, tca), _body(second, tca)), header, (first, second))


def _sections(fields: Iterable[Field]) -> list[Section]:
    """An OBJECT field opens a section; Space-Track puts SAT1_ or SAT2_ on each key instead."""
    sections, current = [Section("the header"), Section("OBJECT1"), Section("OBJECT2")], 0
    for field in fields:
        if field.key == "TCA" and any("TCA" in section.fields for section in sections):
            raise InputError(f"{field}: a second message begins here; save one message per file")
        current += field.key == "OBJECT"
        if field.key == "OBJECT" and (field.value.upper() != f"OBJECT{current}" or current > 2):
            raise InputError(f"{field}: a message must hold OBJECT1, then OBJECT2, and no more")
        if field.key[:5] in ("SAT1_", "SAT2_"):
            sections[int(field.key[3])].add(replace(field, key=field.key[5:]))
        else:
            sections[current].add(field)
    for section in sections[1:]:
        if not section.fields:
            raise InputError(
                f"{section.title} is missing; the file may be cut short, so get it again"
            )
    return sections


def _body(section: Section, tca: datetime) -> Body:
    section.require("ORBIT_CENTER", "EARTH")
    section.require("REF_FRAME", *FRAMES[:3])
    position = [section[axis].number({"km": 1e3, "m": 1.0}) for axis in "XYZ"]
    velocity = [section[f"{axis}_DOT"].number({"km/s": 1e3, "m/s": 1.0}) for axis in "XYZ"]
    name = section.text("OBJECT_NAME") or section.text("OBJECT_DESIGNATOR", section.title)
    frame, covariance = section["REF_FRAME"].value.upper(), _covariance(section)
    with located(section.title):
        return Body(name, tca, frame, inertial(np.array(position + velocity), frame), covariance)


def _covariance(section: Section) -> Array:
    covariance = np.zeros((6, 6))
    for row, column in zip(*np.tril_indices(6), strict=True):
        field = section[f"C{_AXES[row]}_{_AXES[column]}"]
        unit = _COVARIANCE_UNITS[row // 3 + column // 3]
        value = field.number({unit: 1.0, f"k{unit}": 1e6})
        if row == column and value < 0:
            raise InputError(f"{field}: a variance cannot be negative; ask for a new message")
        covariance[row, column] = covariance[column, row] = value
    _refuse_cut_number(section)
    return covariance


def _refuse_cut_number(section: Section) -> None:
    """A file that ends inside its last number leaves another number: 4.9e-04 becomes 4.9."""
    last, before = section["CNDOT_NDOT"], section["CNDOT_TDOT"]
    if last.unterminated and (before.unit or _cut_exponent(last.value, before.value)):
        raise InputError(f"{last}: the file is cut short inside this field; get it again")


def _cut_exponent(last: str, before: str) -> bool:
    exponents = [value.lower().partition("e")[2].lstrip("+-") for value in (last, before)]
    return len(exponents[0]) < min(len(exponents[1]), 2)


def _radius(field: Field) -> float:
    if not 1e-6 <= (radius := field.number(_LENGTH)) <= 1e7:
        raise InputError(
            f"{field}: the radius must be positive and under 10,000 km; set "
            "model.hard_body_radius_m"
        )
    return radius
