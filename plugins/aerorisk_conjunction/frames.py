"""Reference frames, and the radial, transverse, normal axes of an orbit."""

import numpy as np

from aerorisk import Array

FRAMES = ("EME2000", "GCRF")


def rtn_axes(state: Array) -> Array:
    """The 6×6 rotation that takes a position and velocity error from RTN to inertial axes."""
    radial, normal = state[:3], np.cross(state[:3], state[3:])
    axes = np.column_stack([radial, np.cross(normal, radial), normal])
    return np.kron(np.eye(2), axes / np.linalg.norm(axes, axis=0))
