"""Equinoctial elements (n, af, ag, χ, ψ, λ) of Broucke and Cefola (1972).

An error that is Gaussian in these elements follows the curve of the orbit, whereas an error that
is Gaussian in Cartesian coordinates leaves it.
"""

import numpy as np

from aerorisk import Array

GM_M3_S2 = 3.986004418e14  # WGS-84


def equinoctial_elements(state: Array) -> Array:
    """Return the elements of a bound orbit. They are singular only at an inclination of 180°.

    The first axis holds the six components, so that many states can be converted at once. Only
    analytic operations are used, so that a complex step gives exact derivatives.
    """
    position, velocity = state[:3], state[3:]
    distance = np.sqrt(_dot(position, position))
    momentum = _cross(position, velocity)
    semi_major_axis = 1 / (2 / distance - _dot(velocity, velocity) / GM_M3_S2)
    pole = momentum / np.sqrt(_dot(momentum, momentum))
    chi = pole[0] / (1 + pole[2])
    psi = -pole[1] / (1 + pole[2])
    plane_axes = np.array(
        [
            [1 - chi**2 + psi**2, 2 * chi * psi, -2 * chi],
            [2 * chi * psi, 1 + chi**2 - psi**2, 2 * psi],
        ]
    ) / (1 + chi**2 + psi**2)
    eccentricity = _cross(velocity, momentum) / GM_M3_S2 - position / distance
    af, ag = (_dot(axis, eccentricity) for axis in plane_axes)
    x, y = (_dot(axis, position) for axis in plane_axes)
    root = np.sqrt(1 - af**2 - ag**2)
    b = 1 / (1 + root)
    sine = ag + ((1 - ag**2 * b) * y - ag * af * b * x) / (semi_major_axis * root)
    cosine = af + ((1 - af**2 * b) * x - ag * af * b * y) / (semi_major_axis * root)
    # arctan2 takes no complex numbers, so the arcsine restores the imaginary part.
    angle = np.arctan2(sine.real, cosine.real)
    eccentric_longitude = angle + np.arcsin(sine * np.cos(angle) - cosine * np.sin(angle))
    mean_longitude = eccentric_longitude + ag * cosine - af * sine
    mean_motion = np.sqrt(GM_M3_S2 / semi_major_axis**3)
    return np.array([mean_motion, af, ag, chi, psi, mean_longitude])


def _dot(a: Array, b: Array) -> Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _cross(a: Array, b: Array) -> Array:
    """Return the cross product along the first axis, ten times as fast as numpy does."""
    return np.array(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )


def equinoctial_jacobian(state: Array) -> Array:
    """Return ∂elements/∂state, by complex-step differentiation."""
    step = 1e-30
    return equinoctial_elements(state[:, None] + 1j * step * np.eye(6)).imag / step


def retrograde_flip(state: Array) -> Array:
    """Return the signs that turn a nearly retrograde state over, and ones for any other state.

    Multiplying the state by these signs keeps its elements away from their singularity.
    """
    momentum = _cross(state[:3], state[3:])
    sign = -1.0 if momentum[2] < -0.8 * np.linalg.norm(momentum) else 1.0
    return np.array([1, sign, sign, 1, sign, sign])


def mean_motion_and_eccentricity(state: Array) -> tuple[float, float]:
    """Return the osculating mean motion, in radians per second, and the eccentricity."""
    mean_motion, af, ag = equinoctial_elements(state * retrograde_flip(state))[:3]
    return mean_motion, np.hypot(af, ag)


def period_s(state: Array) -> float:
    """Return the orbital period."""
    mean_motion, _ = mean_motion_and_eccentricity(state)
    return float(2 * np.pi / mean_motion)


def perigee_turn_s(state: Array) -> float:
    """Return the time that a full revolution would take at the angular rate of perigee."""
    mean_motion, eccentricity = mean_motion_and_eccentricity(state)
    period = 2 * np.pi / mean_motion
    return float(period * (1 - eccentricity) ** 1.5 / (1 + eccentricity) ** 0.5)
