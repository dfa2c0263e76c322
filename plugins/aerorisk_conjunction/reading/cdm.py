"""Conjunction data messages (CCSDS 508.0-B-1)."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from aerorisk import Array, InputError, located, remark

from ..model import AXES
from ..orbits.body import Body, in_one_frame
from ..orbits.frames import FRAMES, inertial, rtn_axes
from .fields import LENGTH, SPEED, Section
from .messages import Message, sections, split

_COVARIANCE_UNITS = ("m2", "m2/s", "m2/s2")
# Besides their own rounding, a total and the states may differ by this much: states are often
# given to the metre, and totals computed at a time that is rounded to the millisecond.
SLACK_SHARE, SLACK_M, SLACK_MPS = 0.01, 2.0, 0.1
TIME_ROUNDING_S = 1e-3
# Updates of one event move its time by far less than this, and the next pass is much later.
SAME_EVENT = timedelta(minutes=15)


@dataclass(frozen=True)
class Cdm:
    bodies: tuple[Body, Body]
    message: Message
    probability: float | None
    """What the message itself gives."""

    def unused(self) -> list[str]:
        keys = (k for part in (self.message.header, *self.message.objects) for k in part.unused())
        return [key for key in dict.fromkeys(keys) if "COMMENT" not in key]


def read_cdm(text: str, number: int | None = None) -> Cdm:
    """The message with this number, counted from 1; or the latest, if all are of one event."""
    found = split(text)
    if number and number > len(found):
        raise InputError(f"holds {len(found)} message(s), so model.message cannot be {number}")
    message = sections(found[number - 1]) if number else _latest([*map(sections, found)])
    header, (first, second) = message.header, message.objects
    for section in (header, first, second):
        section.require("TIME_SYSTEM", "UTC")
    tca = header["TCA"].time()
    bodies = _body(first, tca), _body(second, tca)
    _compare_totals(header, *in_one_frame(bodies, teme=False))
    stated = header.get("COLLISION_PROBABILITY")
    return Cdm(bodies, message, stated.shown({"": 1.0}) if stated else None)


def _latest(messages: list[Message]) -> Message:
    if len(messages) == 1:
        return messages[0]
    pairs = {frozenset(o.text("OBJECT_DESIGNATOR") for o in each.objects) for each in messages}
    times = [each.header["TCA"].time() for each in messages]
    if len(pairs) > 1 or max(times) - min(times) > SAME_EVENT:
        raise InputError(
            f"holds {len(messages)} messages, of several events; pick one with model.message = "
            "NUMBER, or give the file itself to `risk assess` for all"
        )
    created = [each.header["CREATION_DATE"].time() for each in messages]
    _, row = max(zip(created, range(len(messages)), strict=True))
    if created.count(created[row]) > 1:
        raise InputError(
            "holds several messages of the same latest CREATION_DATE; pick one with "
            "model.message = NUMBER, or give the file itself to `risk assess` for all"
        )
    remark(
        "unused-messages",
        f"of its {len(messages)} messages only the latest, number {row + 1}, is used.",
    )
    return messages[row]


def _compare_totals(header: Section, first: Body, second: Body) -> None:
    """The miss distance, the speed and their parts say again what the states say."""
    position, velocity = (rtn_axes(first.state).T @ (second.state - first.state)).reshape(2, 3)
    speed = np.linalg.norm(velocity)
    closest = position - velocity * (position @ velocity) / max(speed**2, 1e-300)
    # A total may hold at the stated time, or at the true closest approach. Signs vary by sender.
    distances, drift_m = np.linalg.norm([position, closest], axis=1), speed * TIME_ROUNDING_S
    # Some senders give the velocity in axes that turn with the orbit.
    turn_mps = distances[0] * np.linalg.norm(first.state[3:]) / np.linalg.norm(first.state[:3])
    totals = [
        ("MISS_DISTANCE", distances, LENGTH, SLACK_M),
        ("RELATIVE_SPEED", np.array([speed]), SPEED, SLACK_MPS),
    ]
    for axis, *ends, rate in zip("RTN", position, closest, velocity, strict=True):
        totals.append((f"RELATIVE_POSITION_{axis}", np.abs(ends), LENGTH, SLACK_M + drift_m))
        totals.append((f"RELATIVE_VELOCITY_{axis}", np.abs([rate]), SPEED, SLACK_MPS + turn_mps))
    for key, values, units, slack in totals:
        if not (field := header.get(key)) or (stated := field.shown(units)) is None:
            continue
        unit, scale = next(iter(units)), speed if units is SPEED else distances[0]
        slack += field.rounding(units) + SLACK_SHARE * scale
        if not values.min() - slack <= abs(stated) <= values.max() + slack:
            remark(
                "contradicts-itself",
                f"its {key} is {stated:,.6g} {unit}, but its states give {values[0]:,.6g} "
                f"{unit}. One of them is wrong; ask for a new message.",
                unreliable=True,
            )
            return


def _body(section: Section, tca: datetime) -> Body:
    section.require("ORBIT_CENTER", "EARTH")
    section.require("REF_FRAME", *FRAMES[:3])
    position = [section[axis].number({"km": 1e3, "m": 1.0}) for axis in "XYZ"]
    velocity = [section[f"{axis}_DOT"].number({"km/s": 1e3, "m/s": 1.0}) for axis in "XYZ"]
    name = section.text("OBJECT_NAME") or section.text("OBJECT_DESIGNATOR", section.title)
    frame, covariance = section["REF_FRAME"].value.upper(), _covariance(section)
    alike = np.array_equal(covariance[:3, :3], covariance[0, 0] * np.eye(3))
    if alike or section.text("COVARIANCE_METHOD").upper() == "DEFAULT":
        remark(
            "placeholder-covariance",
            f"the covariance of {name} is a placeholder (marked DEFAULT, or alike on all axes), "
            "and says nothing of its errors. Ask for a real one, or give both objects with their "
            "uncertainty in a scenario.",
            unreliable=True,
        )
    with located(section.title):
        return Body(name, tca, frame, inertial(np.array(position + velocity), frame), covariance)


def _covariance(section: Section) -> Array:
    section.require("COV_REF_FRAME", "RTN", "RSW", "UVW", "RIC")
    covariance = np.zeros((6, 6))
    for row, column in zip(*np.tril_indices(6), strict=True):
        field = section[f"C{AXES[row]}_{AXES[column]}"]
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
