"""Reference frames, and the radial, transverse, normal axes of an orbit."""

from datetime import UTC, datetime

import numpy as np

from aerorisk import Array

FRAMES = ("EME2000", "GCRF", "ITRF", "TEME")
EARTH_RATE_RAD_S = 7.292115146706979e-5  # Vallado, Fundamentals of Astrodynamics, eq. 3-40
_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)


def rtn_axes(state: Array) -> Array:
    """The 6×6 rotation that takes a position and velocity error from RTN to inertial axes."""
    radial, normal = state[:3], np.cross(state[:3], state[3:])
    axes = np.column_stack([radial, np.cross(normal, radial), normal])
    return np.kron(np.eye(2), axes / np.linalg.norm(axes, axis=0))


def inertial(state: Array, frame: str) -> Array:
    """An ITRF state in the inertial axes that match the Earth's at that moment: v + ω×r."""
    spin = np.cross([0, 0, EARTH_RATE_RAD_S * (frame == "ITRF")], state[:3])
    return np.concatenate([state[:3], state[3:] + spin])


def to_teme(state: Array, frame: str, time: datetime) -> Array:
    """An inertial state in SGP4's frame. UTC stands in for TT and UT1, and the pole is fixed."""
    import erfa

    date = 2451545.0, (time - _J2000).total_seconds() / 86400
    rotation = np.eye(3)
    if frame == "ITRF":
        rotation = erfa.rz(-erfa.gmst82(*date), rotation)
    elif frame != "TEME":
        rotation = erfa.rz(erfa.eqeq94(*date), erfa.pnm80(*date))
        rotation = rotation @ erfa.bp00(*date)[0] if frame == "GCRF" else rotation
    return (state.reshape(2, 3) @ rotation.T).ravel()
