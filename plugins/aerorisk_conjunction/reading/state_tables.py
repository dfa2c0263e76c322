"""A table of states as a file gives it, and its conversion to a segment of an ephemeris."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from aerorisk import Array, InputError, remark

from ..orbits.body import POLAR_RADIUS_M, Body
from ..orbits.ephemeris import TIME_TOLERANCE_S, CovarianceRecords, Ephemeris, Segment
from ..orbits.equinoctial import GM_M3_S2
from ..orbits.frames import FRAMES, from_teme, to_inertial, to_teme
from ..orbits.j2 import J2
from .times import seconds_to_utc

# The names under which CCSDS and STK know each frame.
_FRAME_PATTERNS = {
    "EME2000": "EME2000|J2000|MEME",
    "GCRF": "GCRF[0-9]*|ICRF[0-9]*|INERTIAL",
    "ITRF": "ITRF-?[0-9]*|FIXED|ECEF|ECF",
    "TEME": "TEME|TEMEOFDATE",
    "MOD": "MOD|MOD_EARTH|MEANOFDATE",
    "TOD": "TOD|TOD_EARTH|TRUEOFDATE",
    "RTN": "(RTN|RSW|RIC|UVW|QSW)(_INERTIAL)?",
    "TNW": "TNW(_INERTIAL)?",
}
# Real orbits lack a ten-thousandth of gravity, and a state in the wrong frame lacks a tenth.
MAX_UNEXPLAINED_GRAVITY = 0.03
# A table is two-body if that model leaves under this share of what the J2 model leaves unexplained.
TWO_BODY_SHARE = 0.01


@dataclass
class StateTable:
    """One segment in its file's own frame and time system, in metres and seconds from `origin`."""

    name: str
    designator: str
    centre: str
    frame: str
    origin: datetime
    times_s: Array
    states: Array
    time_system: str = "UTC"
    usable_s: tuple[float, float] = (-np.inf, np.inf)
    frame_epoch: datetime | None = None
    covariance_times_s: Array = field(default_factory=lambda: np.empty(0))
    covariances: Array = field(default_factory=lambda: np.empty((0, 6, 6)))
    covariance_frames: Sequence[str] = ()


def from_lower_triangles(rows: Array) -> Array:
    """Return 6×6 covariances from rows of 21 numbers, or of the first 6 for the position alone."""
    matrices = np.zeros((len(rows), 6, 6))
    first, second = (each[: rows.shape[1]] for each in np.tril_indices(6))
    matrices[:, first, second] = matrices[:, second, first] = rows
    return matrices


def to_ephemeris(tables: Sequence[StateTable]) -> Ephemeris:
    """Convert the tables of one object to TEME and UTC, and check them."""
    origin = tables[0].origin
    segments = [_segment(table, origin) for table in tables]
    usable = sorted(filter(None, segments), key=lambda segment: segment.start_s)
    if not usable:
        raise InputError("has no segment with two states and a usable time between them")
    if len(usable) < len(segments):
        remark("unused-field", "a segment with one state, or with no usable time, is not used.")
    if max(segment.unexplained_gravity_share for segment in usable) > MAX_UNEXPLAINED_GRAVITY:
        message = (
            "its states do not follow an orbit around the Earth. Check its frame, units and times."
        )
        remark("no-orbit", message, unreliable=True)
    is_earth_fixed = any(_frame(table.frame, FRAMES) == "ITRF" for table in tables)
    return Ephemeris(origin, usable, tables[0].name, tables[0].designator, is_earth_fixed)


def _segment(table: StateTable, origin: datetime) -> Segment | None:
    if table.centre.strip().upper() != "EARTH":
        raise InputError(
            f"its central body is {table.centre[:40]}, and only orbits around the Earth are "
            "supported"
        )
    frame = _frame(table.frame, FRAMES)
    if not (np.isfinite(table.states).all() and np.isfinite(table.covariances).all()):
        raise InputError("holds a value that is not a finite number")

    def in_utc(times_s: Array) -> Array:
        converted = seconds_to_utc(table.time_system.upper(), table.origin, times_s)
        return converted + (table.origin - origin).total_seconds()

    if len(table.times_s) < 2:
        return None
    times_s = in_utc(table.times_s)
    if (backwards := np.flatnonzero(np.diff(times_s) <= 0)).size:
        raise InputError(
            f"state {backwards[0] + 2} of a segment is not later than the one before it; a "
            "manoeuvre needs a new segment"
        )
    start_s, stop_s = in_utc(np.clip(table.usable_s, *table.times_s[[0, -1]]))
    if stop_s - start_s < TIME_TOLERANCE_S:
        return None
    states = to_inertial(table.states, frame)
    if table.frame_epoch and frame in ("TEME", "MOD", "TOD"):
        states = from_teme(to_teme(states, frame, table.frame_epoch), "EME2000", table.frame_epoch)
        frame = "EME2000"
    states = to_teme(states, frame, origin, times_s)
    _check_orbit(table.name, origin, states)
    records = _records(table, in_utc(table.covariance_times_s))
    # A design study may have used two-body motion, and its errors should then move likewise.
    segments = [Segment(times_s, states, start_s, stop_s, records, each) for each in (J2, 0.0)]
    shares = [segment.unexplained_gravity_share for segment in segments]
    return segments[bool(shares[1] < TWO_BODY_SHARE * shares[0])]


def _check_orbit(name: str, time: datetime, states: Array) -> None:
    """Refuse the table, as `Body` would, if its first state or any other is not in orbit."""
    distances, speeds = np.linalg.norm(states.reshape(-1, 2, 3), axis=2).T
    is_odd = (distances <= POLAR_RADIUS_M) | (speeds**2 * distances >= 2 * GM_M3_S2)
    Body(name, time, "TEME", states[np.argmax(is_odd)], np.zeros((6, 6)))


def _records(table: StateTable, times_s: Array) -> CovarianceRecords | None:
    # Some files fill in zeros where they have no covariance.
    rows = np.flatnonzero(table.covariances.any(axis=(1, 2)))
    if not len(rows):
        return None
    if (np.diagonal(table.covariances, axis1=1, axis2=2) < 0).any():
        raise InputError("one of its covariances has a negative variance")
    frames = {name: _frame(name, list(_FRAME_PATTERNS)) for name in set(table.covariance_frames)}
    rows = rows[np.argsort(times_s[rows], kind="stable")]
    names = [frames[table.covariance_frames[row]] for row in rows.tolist()]
    return CovarianceRecords(times_s[rows], table.covariances[rows], names)


def _frame(name: str, allowed: Sequence[str]) -> str:
    for frame in allowed:
        if re.fullmatch(_FRAME_PATTERNS[frame], name.strip().upper()):
            return frame
    raise InputError(f"the frame {name[:40]} is not supported; use one of {', '.join(allowed)}")
