"""The hard-body radius (HBR) of a conjunction data message, which may state it in several ways."""

import math
from collections.abc import Sequence

from aerorisk import InputError, remark

from .fields import LENGTH_UNITS, Field, Section

HBR_KEYS = ("HBR", "COMMENT HBR")
_OPERATOR_RADIUS_KEY = "COMMENT OPERATOR_HARD_BODY_RADIUS"
# The keys that may give an object's radius, in order of preference, with their names for the user.
_RADIUS_LABELS = dict.fromkeys(HBR_KEYS, "HBR") | {
    "COMMENT EXCLUSION_VOLUME_RADIUS": "exclusion-volume radius",
    _OPERATOR_RADIUS_KEY: "operator's radius",
}
_ADVICE = "Set model.hard_body_radius_m"
# The range of usable sizes, which is also the range of model.hard_body_radius_m.
MIN_SIZE = 1e-6
MAX_SIZE = 1e7


def combined_radius(header: Section, objects: Sequence[Section]) -> tuple[float, str]:
    """Return the combined radius of both objects in metres, and a phrase that gives its origin."""
    header_radius = _header_radius(header)
    object_radii = [_object_radius(section) for section in objects]
    (first, first_label), (second, second_label) = object_radii
    # A radius that is not labelled HBR may be that of a screening volume. It never overrides the
    # header's radius, and only earns a warning.
    hbr_sum = sum(radius for radius, label in object_radii if label == "HBR")
    origin = "the message's HBR comment"
    if header_radius and hbr_sum <= header_radius:
        radius = header_radius
    elif first and second:
        radius = first + second
        origin = (
            f"the first object's {first_label} ({first:g} m) plus the second's {second_label} "
            f"({second:g} m)"
        )
    elif header_radius:
        radius = header_radius + hbr_sum
        origin += f" ({header_radius:g} m) plus one object's HBR ({hbr_sum:g} m)"
    else:
        radius = first + second
        _check_lone_radius(objects, radius)

    if radius > header_radius > 0:
        remark(
            "larger-radius",
            f"its combined HBR of {header_radius:g} m is less than the HBR that it gives for its "
            "objects, so a larger radius is used.",
        )
    return radius, origin


def largest_implied_radius(objects: Sequence[Section]) -> float:
    """Return the largest combined radius that the objects' areas and other radii imply."""
    return sum(map(_largest_implied_radius, objects))


def _largest_implied_radius(section: Section) -> float:
    """Return the largest radius that an object's area, radius or operator's radius implies."""
    area = _optional_size(section.get("AREA_PC"), {"m2": 1.0})
    radius, _ = _object_radius(section)
    operator_radius = _optional_size(section.get(_OPERATOR_RADIUS_KEY), LENGTH_UNITS)
    return max(math.sqrt(area / math.pi), radius, operator_radius)


def _check_lone_radius(objects: Sequence[Section], radius: float) -> None:
    """Refuse a message that lacks a radius for an object, unless it has a lone HBR comment.

    Such a comment may be meant for both objects, wherever it is, so it only earns a warning.
    """
    lacking = " and ".join(section.title for section in objects if not _object_radius(section)[0])
    if not radius or not any(section.get("COMMENT HBR") for section in objects):
        raise InputError(
            f"the message gives no hard-body radius for {lacking}; add --set "
            "model.hard_body_radius_m=METRES to the command, or that key to the scenario"
        )
    remark(
        "radius-in-doubt",
        f"its only HBR comment is in one object's section, and may not include {lacking}. "
        f"{_ADVICE} to the sum of both radii.",
        unreliable=True,
    )


def _object_radius(section: Section) -> tuple[float, str]:
    """Return an object's radius and its label, or 0 and no label if it has none."""
    for key, label in _RADIUS_LABELS.items():
        if radius := _optional_size(section.get(key), LENGTH_UNITS):
            hbrs = [_optional_size(section.get(hbr_key), LENGTH_UNITS) for hbr_key in HBR_KEYS]
            return max(radius, *hbrs), label
    return 0.0, ""


def _header_radius(header: Section) -> float:
    """Return the header's largest radius for both objects, or 0. An unusable one is an error."""
    fields = [field for field in map(header.get, HBR_KEYS) if field]
    for field in fields:
        if not MIN_SIZE <= field.number(LENGTH_UNITS) <= MAX_SIZE:
            raise InputError(f"{field}: the radius must be positive and under 10,000 km. {_ADVICE}")
    return max((field.number(LENGTH_UNITS) for field in fields), default=0.0)


def _optional_size(field: Field | None, units: dict[str, float]) -> float:
    """Return an object's radius or area, or 0 if it is absent, zero or a word such as "unknown"."""
    value = field.optional_number(units) if field else None
    return value if value and MIN_SIZE <= value <= MAX_SIZE else 0.0
