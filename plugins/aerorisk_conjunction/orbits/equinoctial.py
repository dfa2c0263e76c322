"""Equinoctial elements (n, af, ag, χ, ψ, λ) of Broucke and Cefola (1972).

An error that is Gaussian in them follows the curve of the orbit; a Cartesian one leaves it.
"""

import numpy as np

from aerorisk import Array

GM_M3_S2 = 3.986004418e14  # WGS-84


def equinoctial(state: Array) -> Array:
    """The elements of a bound orbit, singular only at an inclination of 180°.

    Only analytic operations are used, so that a complex step gives exact derivatives.
    """
    position, velocity = state[:3], state[3:]
    distance, momentum = np.sqrt(position @ position), _cross(position, velocity)
    axis = 1 / (2 / distance - velocity @ velocity / GM_M3_S2)
    pole = momentum / np.sqrt(momentum @ momentum)
    chi, psi = pole[0] / (1 + pole[2]), -pole[1] / (1 + pole[2])
    plane = np.array(
        [
            [1 - chi**2 + psi**2, 2 * chi * psi, -2 * chi],
            [2 * chi * psi, 1 + chi**2 - psi**2, 2 * psi],
        ]
    ) / (1 + chi**2 + psi**2)
    af, ag = plane @ (_cross(velocity, momentum) / GM_M3_S2 - position / distance)
    x, y = plane @ position
    root = np.sqrt(1 - af**2 - ag**2)
    b = 1 / (1 + root)
    sine = ag + ((1 - ag**2 * b) * y - ag * af * b * x) / (axis * root)
    cosine = af + ((1 - af**2 * b) * x - ag * af * b * y) / (axis * root)
    angle = np.arctan2(sine.real, cosine.real)
    angle = angle + np.arcsin(sine * np.cos(angle) - cosine * np.sin(angle))
    longitude = angle + ag * cosine - af * sine
    return np.array([np.sqrt(GM_M3_S2 / axis**3), af, ag, chi, psi, longitude])


def _cross(a: Array, b: Array) -> Array:
    """Ten times as fast as numpy's, for one pair."""
    return np.array(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )


def equinoctial_jacobian(state: Array) -> Array:
    """∂elements/∂state."""
    step = 1e-30
    return np.column_stack([equinoctial(state + 1j * step * e).imag / step for e in np.eye(6)])


def upright(state: Array) -> Array:
    """Signs that turn a nearly retrograde orbit over, away from the elements' singularity."""
    momentum = _cross(state[:3], state[3:])
    sign = -1.0 if momentum[2] < -0.8 * np.linalg.norm(momentum) else 1.0
    return np.array([1, sign, sign, 1, sign, sign])


def periods(state: Array) -> tuple[float, float]:
    """The orbital period, and the time a full turn would take at the angular rate of perigee."""
    motion, af, ag = equinoctial(state * upright(state))[:3]
    period, eccentricity = 2 * np.pi / motion, np.hypot(af, ag)
    return float(period), float(period * (1 - eccentricity) ** 1.5 / (1 + eccentricity) ** 0.5)
