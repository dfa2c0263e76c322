"""Whether a piece is in orbit."""

import numpy as np

from aerorisk import Array

from ..geometry.earth import GM_M3_S2, RADIUS_M, RATE_RAD_S

# A piece whose perigee is lower than this may come down within a day, and is propagated.
DECAYING_PERIGEE_M = 250e3


def lowest_altitudes_m(states: Array) -> Array:
    """Return the lowest altitude that each Earth-fixed state will reach under two-body motion."""
    positions = states[:, :3]
    velocities = states[:, 3:] + RATE_RAD_S * positions[:, [1, 0, 2]] * [-1, 1, 0]
    radii = np.sqrt(np.einsum("nj,nj->n", positions, positions))
    speeds_2 = np.einsum("nj,nj->n", velocities, velocities)
    outwards = np.einsum("nj,nj->n", positions, velocities)
    semi_latus_rectum = (radii**2 * speeds_2 - outwards**2) / GM_M3_S2
    inverse_axis = 2 / radii - speeds_2 / GM_M3_S2
    eccentricity = np.sqrt(np.maximum(1 - semi_latus_rectum * inverse_axis, 0))
    is_escaping = (inverse_axis <= 0) & (outwards > 0)
    return np.where(is_escaping, np.inf, semi_latus_rectum / (1 + eccentricity) - RADIUS_M)
