"""Cubic arcs between SGP4's states, each with a bound on its distance from SGP4's own path."""

import math

import numpy as np

from aerorisk import Array, compiled

GM_KM3_S2 = 398600.8  # WGS-72
# On a Kepler orbit the fourth derivative of position is below (1 + 12e)·GM²/r⁵.
ECCENTRICITY_FACTOR = 12
# This allows for perturbations. The Earth's oblateness adds under 3% to that derivative.
PERTURBATION_FACTOR = 1.1
# With these binomial coefficients, the products of a cubic's control points give the Bernstein
# coefficients of its square.
_CUBIC_BINOMIALS = np.array([1.0, 3.0, 3.0, 1.0])
_SEXTIC_BINOMIALS = np.array([1.0, 6.0, 15.0, 20.0, 15.0, 6.0, 1.0])


@compiled
def bounding_arcs(
    positions: Array, velocities: Array, node: int, arc_s: float
) -> tuple[Array, Array, Array]:
    """Fit a cubic to each object's states at the grid times `node` and `node + 1`.

    Returns, in km, each cubic's four Bézier control points, the margin that bounds its error, and
    its minimum and maximum distances from the Earth's centre.

    The error of a Hermite cubic is at most h⁴/384 times the fourth derivative. In addition, SGP4's
    velocity is not exactly the derivative of its position, and its position can jump. Both show in
    the residual of the corrected trapezoid rule, which is added to the margin. That residual is
    four times the error that the inconsistent velocity can cause.
    """
    count = len(positions)
    points = np.empty((count, 4, 3))
    margins = np.empty(count)
    radii = np.empty((count, 2))
    coefficients = np.empty(7)
    for i in range(count):
        p = positions[i, node : node + 2]
        v = velocities[i, node : node + 2]
        r0 = math.sqrt(_dot(p, 0, p, 0))
        r1 = math.sqrt(_dot(p, 1, p, 1))
        residual_squared = 0.0
        for k in range(3):
            points[i, 0, k] = p[0, k]
            points[i, 1, k] = p[0, k] + v[0, k] * arc_s / 3
            points[i, 2, k] = p[1, k] - v[1, k] * arc_s / 3
            points[i, 3, k] = p[1, k]
            gravity_difference = GM_KM3_S2 * (p[1, k] / r1**3 - p[0, k] / r0**3)
            trapezoid = arc_s * ((v[0, k] + v[1, k]) / 2 + arc_s * gravity_difference / 12)
            residual_squared += (p[1, k] - p[0, k] - trapezoid) ** 2

        # The squared radius lies between the extremes of its Bernstein coefficients.
        control = points[i]
        coefficients[:] = 0
        for a in range(4):
            for b in range(4):
                weight = _CUBIC_BINOMIALS[a] * _CUBIC_BINOMIALS[b]
                coefficients[a + b] += weight * _dot(control, a, control, b)
        lowest = highest = coefficients[0]
        for k in range(1, 7):
            lowest = min(lowest, coefficients[k] / _SEXTIC_BINOMIALS[k])
            highest = max(highest, coefficients[k] / _SEXTIC_BINOMIALS[k])
        radii[i, 0] = math.sqrt(max(lowest, 1.0))
        radii[i, 1] = math.sqrt(highest)

        speed_squared = _dot(v, 0, v, 0)
        momentum_squared = r0 * r0 * speed_squared - _dot(p, 0, v, 0) ** 2
        inverse_axis = 2 / r0 - speed_squared / GM_KM3_S2
        eccentricity = math.sqrt(abs(1 - momentum_squared * inverse_axis / GM_KM3_S2))
        derivative = (1 + ECCENTRICITY_FACTOR * eccentricity) * GM_KM3_S2**2 / radii[i, 0] ** 5
        margins[i] = PERTURBATION_FACTOR * derivative * arc_s**4 / 384 + math.sqrt(residual_squared)
    return points, margins, radii


@compiled(forceinline=True)
def _dot(left: Array, left_row: int, right: Array, right_row: int) -> float:
    return (
        left[left_row, 0] * right[right_row, 0]
        + left[left_row, 1] * right[right_row, 1]
        + left[left_row, 2] * right[right_row, 2]
    )
