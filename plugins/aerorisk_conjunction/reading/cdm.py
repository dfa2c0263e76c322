"""Conjunction data messages (CCSDS 508.0-B-1)."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from aerorisk import Array, InputError, located, remark

from ..body import Body
from ..frames import FRAMES, inertial, rtn_axes
from .fields import LENGTH, SPEED, Section
from .messages import Message, sections, split

_AXES = ("R", "T", "N", "RDOT", "TDOT", "NDOT")
_COVARIANCE_UNITS = ("m2", "m2/s", "m2/s2")
# Besides their own rounding, a total and the states may differ by this much: states are often
# given to the metre, and totals computed at a time that is rounded to the millisecond.
SLACK_SHARE, SLACK_M, SLACK_MPS = 0.01, 2.0, 0.1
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
    if bodies[0].frame == bodies[1].frame:
        _compare_totals(header, *bodies)
    return Cdm(bodies, message, _stated_probability(header))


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
    remark(
        "unused-messages",
        f"of its {len(messages)} messages only the latest, number {row + 1}, is used.",
    )
    return messages[row]


def _stated_probability(header: Section) -> float | None:
    """It is only shown, so one that cannot be read costs nothing else."""
    try:
        field = header.get("COLLISION_PROBABILITY")
        return field.number({"": 1.0}) if field else None
    except InputError as error:
        remark("unused-field", f"{str(error).partition(';')[0]}, so it is not shown.")
        return None


def _compare_totals(header: Section, first: Body, second: Body) -> None:
    """The miss distance, the speed and their parts say again what the states say."""
    position, velocity = (rtn_axes(first.state).T @ (second.state - first.state)).reshape(2, 3)
    speed = np.linalg.norm(velocity)
    closest = position - velocity * (position @ velocity) / max(speed**2, 1e-300)
    # A total may hold at the stated time, or at the true closest approach. Signs vary by sender.
    lengths = {"MISS_DISTANCE": np.linalg.norm([position, closest], axis=1)} | {
        f"RELATIVE_POSITION_{axis}": np.abs([position[k], closest[k]])
        for k, axis in enumerate("RTN")
    }
    totals = [
        (key, ends, LENGTH, SLACK_M + speed / 1000 * (key != "MISS_DISTANCE"))
        for key, ends in lengths.items()
    ]
    for key, ends, units, slack in [
        *totals,
        ("RELATIVE_SPEED", np.array([speed]), SPEED, SLACK_MPS),
    ]:
        if not (field := header.get(key)):
            continue
        stated, unit = abs(field.number(units)), next(iter(units))
        scale = speed if units is SPEED else np.linalg.norm(position)
        slack += field.rounding(units) + SLACK_SHARE * scale
        if not ends.min() - slack <= stated <= ends.max() + slack:
            remark(
                "contradicts-itself",
                f"its {key} is {stated:,.6g} {unit}, but its states give {ends[0]:,.6g} {unit}. "
                "One of them is wrong; ask for a new message.",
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
    if section.text("COVARIANCE_METHOD").upper() == "DEFAULT" or not np.ptp(np.diag(covariance)):
        remark(
            "placeholder-covariance",
            f"the covariance of {name} is a placeholder (marked DEFAULT, or all alike), and says "
            "nothing of its errors. Ask for a real one, or give both objects with their "
            "uncertainty in a scenario.",
            unreliable=True,
        )
    with located(section.title):
        return Body(name, tca, frame, inertial(np.array(position + velocity), frame), covariance)


def _covariance(section: Section) -> Array:
    section.require("COV_REF_FRAME", "RTN", "RSW", "UVW", "RIC")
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
