"""The reader of conjunction data messages (CDMs), as defined in CCSDS 508.0-B-1."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from aerorisk import Array, InputError, located, remark

from ..orbits.body import POLAR_RADIUS_M, Body, to_common_frame
from ..orbits.frames import RTN_COMPONENTS, rtn_axes, to_inertial
from .fields import LENGTH_UNITS, SPEED_UNITS, Section
from .messages import Message, parse_message, split_messages
from .statements import Statements, read_statements, trial_ephemeris

# A covariance term's unit, by how many of its two components are velocities.
_COVARIANCE_UNITS = ("m2", "m2/s", "m2/s2")
# A stated relative position or velocity may differ from the states by its own rounding, plus this
# fraction of the miss distance or speed.
RELATIVE_TOLERANCE = 0.01
# It may differ by these amounts too, because states are often given only to the metre.
POSITION_TOLERANCE_M = 2.0
VELOCITY_TOLERANCE_MPS = 0.1
# The relative position is often computed at a time that is rounded to the millisecond.
TIME_ROUNDING_S = 1e-3
# Updates of one event move its time by far less than this, and the next pass is much later.
MAX_TCA_SPREAD = timedelta(minutes=15)


@dataclass(frozen=True)
class Cdm:
    """A conjunction data message, with its two objects at the time of closest approach."""

    bodies: tuple[Body, Body]
    message: Message
    stated_probability: float | None
    """The collision probability that the message itself gives."""
    statements: Sequence[Statements]

    def reversed(self) -> "Cdm":
        """Return the message with its second object as the first body."""
        return replace(self, bodies=self.bodies[::-1], statements=self.statements[::-1])

    def unused_keys(self) -> list[str]:
        """Return the keys that have not been read, once each and without comments."""
        sections = (self.message.header, *self.message.objects)
        keys = dict.fromkeys(key for section in sections for key in section.unused_keys())
        return [key for key in keys if "COMMENT" not in key]


def read_cdm(text: str, number: int | None = None) -> Cdm:
    """Read the message with this number, counted from 1, or else the latest of a single event."""
    messages = split_messages(text)
    if number and number > len(messages):
        raise InputError(f"holds {len(messages)} message(s), so model.message cannot be {number}")
    if number:
        message = parse_message(messages[number - 1])
    else:
        message = _latest_message([parse_message(fields) for fields in messages])
    header = message.header
    first, second = message.objects
    for section in (header, first, second):
        section.check_supported("TIME_SYSTEM", "UTC")
    tca = header["TCA"].time()
    is_missing = [_lacks_covariance(section) for section in message.objects]
    # With only one covariance missing there is still a bound, and otherwise the message is refused.
    bodies = (
        _read_body(first, tca, is_missing == [True, False]),
        _read_body(second, tca, is_missing == [False, True]),
    )
    if trial := trial_ephemeris(message.objects):
        remark(
            "trial-burn",
            f"it was screened against a trial ephemeris, {trial[:100]}, so the answer holds only "
            "if that burn is made.",
        )
    _check_relative_state(header, *to_common_frame(bodies, require_teme=False))
    stated = header.get("COLLISION_PROBABILITY")
    statements = [read_statements(header, section) for section in message.objects]
    return Cdm(bodies, message, stated.optional_number({"": 1.0}) if stated else None, statements)


def read_position(section: Section) -> list[float]:
    """Return an object's position in metres."""
    return [section[axis].number({"km": 1e3, "m": 1.0}) for axis in "XYZ"]


def read_velocity(section: Section) -> list[float]:
    """Return an object's velocity in metres per second."""
    return [section[f"{axis}_DOT"].number({"km/s": 1e3, "m/s": 1.0}) for axis in "XYZ"]


def _latest_message(messages: list[Message]) -> Message:
    """Return the message that was created last. All of them must be about one event."""
    if len(messages) == 1:
        return messages[0]
    pairs = {
        frozenset(section.text("OBJECT_DESIGNATOR") for section in message.objects)
        for message in messages
    }
    tcas = [message.header["TCA"].time() for message in messages]
    if len(pairs) > 1 or max(tcas) - min(tcas) > MAX_TCA_SPREAD:
        raise InputError(
            f"holds {len(messages)} messages about several events; pick one with model.message = "
            "NUMBER, or give the file itself to `risk assess` to assess them all"
        )
    dates = [message.header["CREATION_DATE"].time() for message in messages]
    are_trials = [bool(trial_ephemeris(message.objects)) for message in messages]
    # A message about a trial burn is used only if there is no other.
    ranks = [(not is_trial, date) for is_trial, date in zip(are_trials, dates, strict=True)]
    if ranks.count(max(ranks)) > 1:
        raise InputError(
            "holds several messages with the same latest CREATION_DATE; pick one with "
            "model.message = NUMBER, or give the file itself to `risk assess` to assess them all"
        )
    index = ranks.index(max(ranks))
    remark(
        "unused-messages",
        f"of its {len(messages)} messages only the latest, number {index + 1}, is used.",
    )
    return messages[index]


def _check_relative_state(header: Section, first: Body, second: Body) -> None:
    """Warn if the header's miss distance, speed or their components contradict the states."""
    position, velocity = (rtn_axes(first.state).T @ (second.state - first.state)).reshape(2, 3)
    speed = np.linalg.norm(velocity)
    # A stated value may refer to the stated time, or to the true closest approach.
    closest = position - velocity * (position @ velocity) / max(speed**2, 1e-300)
    distances = np.linalg.norm([position, closest], axis=1)
    position_tolerance = POSITION_TOLERANCE_M + speed * TIME_ROUNDING_S
    # Some senders give the velocity in axes that rotate with the orbit.
    rotation_mps = distances[0] * np.linalg.norm(first.state[3:]) / np.linalg.norm(first.state[:3])
    velocity_tolerance = VELOCITY_TOLERANCE_MPS + rotation_mps
    comparisons = [
        ("MISS_DISTANCE", distances, LENGTH_UNITS, POSITION_TOLERANCE_M),
        ("RELATIVE_SPEED", np.array([speed]), SPEED_UNITS, VELOCITY_TOLERANCE_MPS),
    ]
    # Signs vary by sender, so only magnitudes are compared.
    for k, axis in enumerate("RTN"):
        positions = np.abs([position[k], closest[k]])
        comparisons += [
            (f"RELATIVE_POSITION_{axis}", positions, LENGTH_UNITS, position_tolerance),
            (f"RELATIVE_VELOCITY_{axis}", np.abs([velocity[k]]), SPEED_UNITS, velocity_tolerance),
        ]
    for key, computed, units, tolerance in comparisons:
        field = header.get(key)
        stated = field.optional_number(units) if field else None
        if field is None or stated is None:
            continue
        scale = speed if units is SPEED_UNITS else distances[0]
        tolerance += field.resolution(units) + RELATIVE_TOLERANCE * scale
        if not computed.min() - tolerance <= abs(stated) <= computed.max() + tolerance:
            unit = next(iter(units))
            remark(
                "contradicts-itself",
                f"its {key} is {stated:,.6g} {unit}, but its states give {computed[0]:,.6g} "
                f"{unit}. One of them is wrong; ask for a new message.",
                unreliable=True,
            )
            return


def _lacks_covariance(section: Section) -> bool:
    """Return whether the position variances are left out, zero, or far too large to be real."""
    keys = [f"C{axis}_{axis}" for axis in "RTN"]
    fields = [section.get(key) for key in keys]
    if not any(fields):
        # The last object of a file that is cut short has no covariance either.
        return section.title == "OBJECT1" or all(key in section.fields for key in keys)
    radial, transverse, normal = (
        field.number({"m2": 1.0, "km2": 1e6}) if field else np.nan for field in fields
    )
    return radial == transverse == normal == 0 or max(radial, normal) > POLAR_RADIUS_M**2


def _read_body(section: Section, tca: datetime, without_covariance: bool) -> Body:
    section.check_supported("ORBIT_CENTER", "EARTH")
    section.check_supported("REF_FRAME", "EME2000", "GCRF", "ITRF")
    state = np.array(read_position(section) + read_velocity(section))
    name = section.text("OBJECT_NAME") or section.text("OBJECT_DESIGNATOR", section.title)
    frame = section["REF_FRAME"].value.upper()
    covariance = np.zeros((6, 6)) if without_covariance else _read_covariance(section)
    is_isotropic = np.array_equal(covariance[:3, :3], covariance[0, 0] * np.eye(3))
    is_placeholder = is_isotropic or section.text("COVARIANCE_METHOD").upper() == "DEFAULT"
    if is_placeholder and not without_covariance:
        remark(
            "placeholder-covariance",
            f"the covariance of {name} is a placeholder (marked DEFAULT, or equal on all axes), "
            "and does not describe its errors. Ask for a real one, or give both objects with their "
            "uncertainty in a scenario.",
            unreliable=True,
        )
    with located(section.title):
        return Body(name, tca, frame, to_inertial(state, frame), covariance)


def _read_covariance(section: Section) -> Array:
    """Return an object's 6×6 RTN covariance, in metres and seconds."""
    section.check_supported("COV_REF_FRAME", "RTN", "RSW", "UVW", "RIC")
    covariance = np.zeros((6, 6))
    for row, column in zip(*np.tril_indices(6), strict=True):
        field = section[f"C{RTN_COMPONENTS[row]}_{RTN_COMPONENTS[column]}"]
        unit = _COVARIANCE_UNITS[row // 3 + column // 3]
        value = field.number({unit: 1.0, f"k{unit}": 1e6})
        if row == column and value < 0:
            raise InputError(f"{field}: a variance cannot be negative; ask for a new message")
        covariance[row, column] = covariance[column, row] = value
    _check_last_number(section)
    return covariance


def _check_last_number(section: Section) -> None:
    """Refuse a file that ends inside its last number, where 4.9e-04 would be read as 4.9."""
    last = section["CNDOT_NDOT"]
    previous = section["CNDOT_TDOT"]
    has_short_exponent = _exponent_digits(last.value) < min(_exponent_digits(previous.value), 2)
    if last.unterminated and (previous.unit or has_short_exponent):
        raise InputError(f"{last}: the file is cut short inside this field; get it again")


def _exponent_digits(number: str) -> int:
    return len(number.lower().partition("e")[2].lstrip("+-"))
