"""Reference frames, and the radial, transverse and normal (RTN) axes of an orbit."""

from datetime import UTC, datetime

import numpy as np

from aerorisk import Array

# The components of a state in RTN axes, as a conjunction data message names them.
RTN_COMPONENTS = ("R", "T", "N", "RDOT", "TDOT", "NDOT")
EARTH_RATE_RAD_S = 7.292115146706979e-5  # Vallado, Fundamentals of Astrodynamics, eq. 3-40
DAY_S = 86_400
# The frames into which and out of which states can be rotated.
FRAMES = ("EME2000", "GCRF", "ITRF", "TEME", "MOD", "TOD")
_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
_J2000_JULIAN_DATE = 2451545.0


def rtn_axes(state: Array) -> Array:
    """Return the 6×6 rotation of a position and velocity error from RTN to inertial axes."""
    radial = state[:3]
    normal = np.cross(state[:3], state[3:])
    axes = np.column_stack([radial, np.cross(normal, radial), normal])
    return np.kron(np.eye(2), axes / np.linalg.norm(axes, axis=0))


def to_inertial(state: Array, frame: str) -> Array:
    """Return the state, or each row of states, with an inertial velocity.

    An ITRF velocity becomes v + ω×r, in the inertial axes that coincide with the Earth's at that
    moment. The other frames are inertial already.
    """
    rate_rad_s = EARTH_RATE_RAD_S if frame == "ITRF" else 0.0
    rotation_velocity = np.cross([0, 0, rate_rad_s], state[..., :3])
    return np.concatenate([state[..., :3], state[..., 3:] + rotation_velocity], axis=-1)


def to_teme(state: Array, frame: str, time: datetime, offsets_s: Array | float = 0.0) -> Array:
    """Rotate inertial states into TEME, the frame of SGP4. Each row is at `time` plus an offset."""
    return _rotate(state, _rotation_to_teme(frame, time, offsets_s))


def from_teme(state: Array, frame: str, time: datetime, offsets_s: Array | float = 0.0) -> Array:
    """Undo `to_teme`."""
    return _rotate(state, _rotation_to_teme(frame, time, offsets_s).swapaxes(-1, -2))


def _rotate(state: Array, rotation: Array) -> Array:
    return (state.reshape(*state.shape[:-1], 2, 3) @ rotation.swapaxes(-1, -2)).reshape(state.shape)


def _rotation_to_teme(frame: str, time: datetime, offsets_s: Array | float) -> Array:
    """UTC is used in place of TT and UT1, and polar motion is ignored."""
    import erfa

    date = _J2000_JULIAN_DATE, ((time - _J2000).total_seconds() + offsets_s) / DAY_S
    if frame == "TEME":
        return np.eye(3)
    if frame == "ITRF":
        return erfa.rz(-erfa.gmst82(*date), np.eye(3))
    to_true_of_date = np.eye(3)
    if frame == "MOD":
        to_true_of_date = erfa.nutm80(*date)
    elif frame != "TOD":
        to_true_of_date = erfa.pnm80(*date)
    rotation = erfa.rz(erfa.eqeq94(*date), to_true_of_date)
    if frame == "GCRF":
        frame_bias = erfa.bp00(_J2000_JULIAN_DATE, 0.0)[0]
        rotation = rotation @ frame_bias
    return rotation
