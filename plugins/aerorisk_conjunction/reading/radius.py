"""The hard-body radius that a conjunction data message states, in any of its several ways."""

import math
from collections.abc import Sequence

from aerorisk import InputError, remark

from .fields import LENGTH, Field, Section

HBR = ("HBR", "COMMENT HBR")
_OPERATOR = "COMMENT OPERATOR_HARD_BODY_RADIUS"
_LABELS = dict.fromkeys(HBR, "HBR") | {
    "COMMENT EXCLUSION_VOLUME_RADIUS": "exclusion-volume radius",
    _OPERATOR: "operator's radius",
}
_SET_IT = "Set model.hard_body_radius_m"


def combined_radius(header: Section, objects: Sequence[Section]) -> tuple[float, str]:
    """In metres, and where it came from."""
    whole, parts = _largest(header), [_own(each) for each in objects]
    (first, first_label), (second, second_label) = parts
    # Two radii that are not both hard-body radii may be screening volumes, and are only warned of.
    own = sum(radius for radius, label in parts if label == "HBR")
    radius, origin = whole, "the message's HBR comment"
    if first and second and (not whole or own > whole):
        radius = first + second
        origin = (
            f"the first object's {first_label} ({first:g} m) plus the second's {second_label} "
            f"({second:g} m)"
        )
    elif not whole or own > whole:
        radius = whole + own if whole else _one_alone(objects, first + second)
    if radius > whole > 0:
        remark(
            "larger-radius", f"its HBR of {whole:g} m is less than an object's own, which counts."
        )
    if (implied := sum(map(_implied, objects))) > radius:
        remark(
            "larger-radius",
            f"its objects' other radii and areas add up to {implied:.3g} m, more than the "
            f"{radius:g} m that is used. {_SET_IT} if they are meant.",
        )
    return radius, origin


def _implied(section: Section) -> float:
    area = _number(section.get("AREA_PC"), {"m2": 1.0})
    return max(math.sqrt(area / math.pi), _own(section)[0], _number(section.get(_OPERATOR), LENGTH))


def _one_alone(objects: Sequence[Section], radius: float) -> float:
    """A lone comment may be meant for both objects, wherever it stands."""
    lacking = " and ".join(each.title for each in objects if not _own(each)[0])
    if not radius or not any(each.get("COMMENT HBR") for each in objects):
        raise InputError(
            f"the message gives no hard-body radius for {lacking}; add --set "
            "model.hard_body_radius_m=METRES to the command, or that key to the scenario"
        )
    remark(
        "radius-in-doubt",
        f"its one HBR comment stands with one object, and may leave out {lacking}. "
        f"{_SET_IT} to the sum of both radii.",
        unreliable=True,
    )
    return radius


def _own(section: Section) -> tuple[float, str]:
    for key, label in _LABELS.items():
        if radius := _number(section.get(key), LENGTH):
            return max(radius, *(_number(section.get(each), LENGTH) for each in HBR)), label
    return 0.0, ""


def _largest(header: Section) -> float:
    """A radius for both objects must be usable."""
    fields = [field for key in HBR if (field := header.get(key))]
    for field in fields:
        if not 1e-6 <= field.number(LENGTH) <= 1e7:
            raise InputError(f"{field}: the radius must be positive and under 10,000 km. {_SET_IT}")
    return max((field.number(LENGTH) for field in fields), default=0.0)


def _number(field: Field | None, units: dict[str, float]) -> float:
    """An object's own size may be 0 or "unknown", which says nothing."""
    value = field.shown(units) if field else None
    return value if value and 1e-6 <= value <= 1e7 else 0.0
