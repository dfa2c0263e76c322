"""Conjunction data messages (CCSDS 508.0-B-1)."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from aerorisk import Array, InputError, located

from ..body import Body
from ..frames import FRAMES
from .fields import Field, Section, kvn_fields

MAX_BYTES = 1 << 20

_AXES = ("R", "T", "N", "RDOT", "TDOT", "NDOT")
_LENGTH = {"m": 1.0, "km": 1e3}
_COVARIANCE_UNITS = ("m2", "m2/s", "m2/s2")


@dataclass(frozen=True)
class Cdm:
    tca: datetime
    bodies: tuple[Body, Body]
    sections: tuple[Section, Section, Section]

    def radius(self) -> tuple[float, str]:
        """The combined hard-body radius in metres, and where it came from."""
        for section in self.sections:
            if field := section.get("COMMENT HBR"):
                return _radius(field), "the message's HBR comment"
        raise InputError(
            "the message gives no hard-body radius; add --set model.hard_body_radius_m=METRES "
            "to the command, or hard_body_radius_m to the scenario's [model]"
        )


def is_cdm(path: Path, text: str) -> bool:
    return path.suffix.lower() == ".cdm" or bool(re.search("CCSDS_CDM_VERS", text[:10_000], re.I))


def read_cdm(text: str) -> Cdm:
    header, first, second = _sections(kvn_fields(text))
    tca = header["TCA"].time()
    return Cdm(tca, (_body(first, tca), _body(second, tca)), (header, first, second))


def _sections(fields: Iterable[Field]) -> list[Section]:
    sections = [Section("the header")]
    for field in fields:
        if field.key == "OBJECT":
            if field.value.upper() != f"OBJECT{len(sections)}" or len(sections) > 2:
                raise InputError(f"{field}: a file must hold OBJECT1, then OBJECT2, and no more")
            sections.append(Section(field.value.upper()))
        sections[-1].add(field)
    if len(sections) < 3:
        raise InputError(
            f"OBJECT{len(sections)} is missing; the file may be cut short, so get it again"
        )
    return sections


def _body(section: Section, tca: datetime) -> Body:
    section.require("ORBIT_CENTER", "EARTH")
    section.require("REF_FRAME", *FRAMES)
    position = [section[axis].number({"km": 1e3, "m": 1.0}) for axis in "XYZ"]
    velocity = [section[f"{axis}_DOT"].number({"km/s": 1e3, "m/s": 1.0}) for axis in "XYZ"]
    name = section.text("OBJECT_NAME") or section.text("OBJECT_DESIGNATOR", section.title)
    frame, covariance = section["REF_FRAME"].value.upper(), _covariance(section)
    with located(section.title):
        return Body(name, tca, frame, np.array(position + velocity), covariance)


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
    if (radius := field.number(_LENGTH)) <= 0:
        raise InputError(f"{field}: the radius must be positive; set model.hard_body_radius_m")
    return radius
