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
    both = all(label == "HBR" for _, label in parts)
    if whole and not (both and sum(radius for radius, _ in parts) > whole):
        return whole, "the message's HBR comment"
    (first, first_label), (second, second_label) = parts
    if not (first and second):
        return _one_alone(objects, first + second), "the message's HBR comment"
    if whole:
        remark(
            "larger-radius",
            f"its HBR of {whole:g} m is less than its objects' own, which are used.",
        )
    for section, (used, _) in zip(objects, parts, strict=True):
        operator, area = section.get(_OPERATOR), section.get("AREA_PC")
        stated = max(
            operator.number(LENGTH) if operator else 0,
            math.sqrt(max(area.number({"m2": 1.0}), 0) / math.pi) if area else 0,
        )
        if stated > used:
            remark(
                "larger-radius",
                f"the operator's radius or the area of {section.title} gives a larger radius, "
                f"{stated:.3g} m. {_SET_IT} to use it.",
            )
    return first + second, (
        f"the first object's {first_label} ({first:g} m) plus the second's {second_label} "
        f"({second:g} m)"
    )


def _one_alone(objects: Sequence[Section], radius: float) -> float:
    """A lone comment may be meant for both objects, wherever it stands."""
    lacking = " and ".join(each.title for each in objects if not _own(each)[0])
    if not any(each.get("COMMENT HBR") for each in objects):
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
        if field := section.get(key):
            return _largest(section) or _metres(field), label
    return 0.0, ""


def _largest(section: Section) -> float:
    return max((_metres(field) for key in HBR if (field := section.get(key))), default=0.0)


def _metres(field: Field) -> float:
    if not 1e-6 <= (radius := field.number(LENGTH)) <= 1e7:
        raise InputError(f"{field}: the radius must be positive and under 10,000 km. {_SET_IT}")
    return radius
