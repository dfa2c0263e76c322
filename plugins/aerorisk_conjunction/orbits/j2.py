"""Motion with the Earth's oblateness (J2), which moves errors and burns about a nominal orbit.

This model is hundreds of metres off within an orbit, but the difference between two of its orbits
is accurate. Such differences are taken in equinoctial elements, so that they follow the curve of
the orbit, and can be added to a nominal orbit that has drifted away from this model's.
"""

import numpy as np

from aerorisk import Array

from .equinoctial import equinoctial_elements, equinoctial_jacobian, retrograde_flip
from .frames import rtn_axes

J2 = 1.08262668e-3  # EGM-96
# Central-difference steps in the position and the velocity, in m and m/s.
_DIFFERENCE_STEPS = np.repeat([1.0, 1e-3], 3)
# The gravity that this motion lacks, at the Earth's surface. The value covers the errors against a
# 70×70 field over a day, from 350 km to geostationary height.
MISSING_GRAVITY_MPS2 = 7e-4
EARTH_RADIUS_M = 6.378e6
# The tidal acceleration of the Sun and the Moon, for each metre from the Earth's centre.
TIDE_PER_S2 = 2.6e-13


def missing_acceleration_mps2(radii_m: Array) -> Array:
    """Return a bound on the gravity and the tides that this motion lacks, at each radius."""
    return MISSING_GRAVITY_MPS2 * (EARTH_RADIUS_M / radii_m) ** 4 + TIDE_PER_S2 * radii_m


def propagate(states: Array, durations_s: Array, j2: float = J2) -> Array:
    """Return each row of states after its own duration, which may be negative."""
    from .j2_compiled import propagate_rows

    return propagate_rows(_plain(states), _plain(durations_s), float(j2))


def path(states: Array, times_s: Array, j2: float = J2) -> Array:
    """Return the `(times, states, 6)` orbits of some states, at increasing times from theirs."""
    from .j2_compiled import tabulate

    earlier = tabulate(_plain(states), _plain(times_s[times_s < 0][::-1]), float(j2))
    later = tabulate(_plain(states), _plain(times_s[times_s >= 0]), float(j2))
    return np.concatenate([earlier[::-1], later])


def element_changes(state: Array, others: Array, times_s: Array, j2: float = J2) -> Array:
    """Return the `(times, 6, others)` elements of the other states' orbits, less those of one."""
    orbits = path(np.vstack([state, others]), times_s, j2) * retrograde_flip(state)
    elements = equinoctial_elements(orbits.transpose(2, 0, 1)).swapaxes(0, 1)
    changes = elements[..., 1:] - elements[..., :1]
    changes[:, 5] = np.unwrap((changes[:, 5] + np.pi) % (2 * np.pi) - np.pi, axis=0)
    return changes


def element_sensitivity(state: Array, times_s: Array, j2: float = J2) -> Array:
    """Return the derivatives of the elements at each time with respect to RTN errors at zero."""
    steps = (rtn_axes(state) * _DIFFERENCE_STEPS).T
    changes = element_changes(state, np.vstack([state + steps, state - steps]), times_s, j2)
    return (changes[..., :6] - changes[..., 6:]) / (2 * _DIFFERENCE_STEPS)


def errors_to_elements(state: Array, flip: Array) -> Array:
    """Return the derivatives of a state's elements with respect to its own RTN errors."""
    return equinoctial_jacobian(state * flip) @ (flip[:, None] * rtn_axes(state))


def transition(state: Array, duration_s: float, later_state: Array, j2: float = J2) -> Array:
    """Return the matrix that maps RTN errors of a state to those of a later one on its orbit."""
    sensitivity = element_sensitivity(state, np.array([duration_s]), j2)[0]
    return np.linalg.solve(errors_to_elements(later_state, retrograde_flip(state)), sensitivity)


def _plain(values: Array) -> Array:
    """Return the one type of array for which the integrator is compiled."""
    return np.array(values, float, order="C")
