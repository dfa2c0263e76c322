"""Quintic arcs between SGP4's states, each with a bound on its distance from SGP4's own path."""

import math

import numpy as np

from aerorisk import Array, compiled

# These are the values of WGS-72, which SGP4 uses.
GM_KM3_S2 = 398600.8
J2_KM2 = 1.082616e-3 * 6378.135**2

DEGREE = 5
# The Earth's oblateness raises the sixth derivative of position by less than this factor.
PERTURBATION_FACTOR = 1.5
# SGP4 leaves out terms in the eccentricity times J2, so its acceleration is not quite that of
# gravity. Over 600,000 arcs of all kinds of orbit, that took the error at most 10 m past the bound.
TRUNCATION_KM = 0.05
# The step of the central difference that gives the derivative of the acceleration.
JERK_STEP_S = 1.0

_BINOMIALS = np.array([math.comb(DEGREE, k) for k in range(DEGREE + 1)], float)
_SQUARE_BINOMIALS = np.array([math.comb(2 * DEGREE, k) for k in range(2 * DEGREE + 1)], float)

Vector = tuple[float, float, float]


@compiled
def bounding_arcs(
    positions: Array, velocities: Array, node: int, arc_s: float
) -> tuple[Array, Array, Array]:
    """Fit a quintic to each object's states at the grid times `node` and `node + 1`.

    Returns, in km, each quintic's six Bézier control points, the margin that bounds its error, and
    its minimum and maximum distances from the Earth's centre.

    The quintic matches the position, the velocity and the acceleration of gravity at both ends.
    Its error is at most h⁶/46080 times the sixth derivative. In addition, SGP4's velocity is not
    exactly the derivative of its position, and its position can jump. Both show in the residual of
    Hermite's quadrature rule for the velocity, which is added to the margin. That residual is
    several times the error that the inconsistent velocity can cause.
    """
    count = len(positions)
    points = np.empty((count, DEGREE + 1, 3))
    margins = np.empty(count)
    radii = np.empty((count, 2))
    coefficients = np.empty(2 * DEGREE + 1)
    h = arc_s
    for i in range(count):
        p0, p1 = _vector(positions, i, node), _vector(positions, i, node + 1)
        v0, v1 = _vector(velocities, i, node), _vector(velocities, i, node + 1)
        a0, jerk0 = _acceleration_and_jerk(p0, v0)
        a1, jerk1 = _acceleration_and_jerk(p1, v1)
        residual_squared = 0.0
        for k in range(3):
            points[i, 0, k] = p0[k]
            points[i, 1, k] = p0[k] + h * v0[k] / 5
            points[i, 2, k] = p0[k] + 2 * h * v0[k] / 5 + h * h * a0[k] / 20
            points[i, 3, k] = p1[k] - 2 * h * v1[k] / 5 + h * h * a1[k] / 20
            points[i, 4, k] = p1[k] - h * v1[k] / 5
            points[i, 5, k] = p1[k]
            correction = h * h * ((a0[k] - a1[k]) / 10 + h * (jerk0[k] + jerk1[k]) / 120)
            residual_squared += (p1[k] - p0[k] - h * (v0[k] + v1[k]) / 2 - correction) ** 2

        radii[i, 0], radii[i, 1] = _range_of_radius(points, i, coefficients)
        derivative = PERTURBATION_FACTOR * _sixth_derivative(_eccentricity(p0, v0), radii[i, 0])
        margins[i] = derivative * h**6 / 46080 + math.sqrt(residual_squared) + TRUNCATION_KM
    return points, margins, radii


@compiled(forceinline=True)
def _range_of_radius(points: Array, i: int, coefficients: Array) -> tuple[float, float]:
    """Bound an arc's radius, whose square lies between its own Bernstein coefficients."""
    coefficients[:] = 0
    for a in range(DEGREE + 1):
        for b in range(DEGREE + 1):
            product = _dot(_vector(points, i, a), _vector(points, i, b))
            coefficients[a + b] += _BINOMIALS[a] * _BINOMIALS[b] * product
    lowest = highest = coefficients[0]
    for k in range(1, len(coefficients)):
        lowest = min(lowest, coefficients[k] / _SQUARE_BINOMIALS[k])
        highest = max(highest, coefficients[k] / _SQUARE_BINOMIALS[k])
    return math.sqrt(max(lowest, 1.0)), math.sqrt(highest)


@compiled(forceinline=True)
def _sixth_derivative(eccentricity: float, radius: float) -> float:
    """Bound the sixth derivative of position on a Kepler orbit.

    The factor is an envelope of that derivative's largest value over the orbit, as computed from
    the Taylor series of the motion.
    """
    return (1 + 30 * eccentricity + 900 * eccentricity**4) * GM_KM3_S2**3 / radius**8


@compiled(forceinline=True)
def _eccentricity(position: Vector, velocity: Vector) -> float:
    radius_squared = _dot(position, position)
    speed_squared = _dot(velocity, velocity)
    momentum_squared = radius_squared * speed_squared - _dot(position, velocity) ** 2
    inverse_axis = 2 / math.sqrt(radius_squared) - speed_squared / GM_KM3_S2
    return math.sqrt(abs(1 - momentum_squared * inverse_axis / GM_KM3_S2))


@compiled(forceinline=True)
def _acceleration_and_jerk(position: Vector, velocity: Vector) -> tuple[Vector, Vector]:
    ahead = _gravity(_combine(1.0, position, JERK_STEP_S, velocity))
    behind = _gravity(_combine(1.0, position, -JERK_STEP_S, velocity))
    weight = 1 / (2 * JERK_STEP_S)
    return _combine(0.5, ahead, 0.5, behind), _combine(weight, ahead, -weight, behind)


@compiled(forceinline=True)
def _gravity(position: Vector) -> Vector:
    """Return the acceleration due to the Earth's point mass and oblateness."""
    x, y, z = position
    inverse_square = 1 / _dot(position, position)
    central = -GM_KM3_S2 * inverse_square * math.sqrt(inverse_square)
    oblate = 1.5 * J2_KM2 * inverse_square
    equatorial = central * (1 + oblate * (1 - 5 * z * z * inverse_square))
    return equatorial * x, equatorial * y, (equatorial + 2 * central * oblate) * z


@compiled(forceinline=True)
def _vector(table: Array, row: int, column: int) -> Vector:
    return table[row, column, 0], table[row, column, 1], table[row, column, 2]


@compiled(forceinline=True)
def _combine(a: float, u: Vector, b: float, v: Vector) -> Vector:
    return a * u[0] + b * v[0], a * u[1] + b * v[1], a * u[2] + b * v[2]


@compiled(forceinline=True)
def _dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]
