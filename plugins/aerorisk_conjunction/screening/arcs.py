"""Cubic arcs between SGP4's states, each with a bound on its distance from SGP4's own path."""

import math

import numpy as np

from aerorisk import Array, compiled

GM_KM3_S2 = 398600.8  # WGS-72
# On a Kepler orbit the fourth derivative of position is under (1 + 12e)·GM²/r⁵. The oblateness
# adds under 3% to it.
PER_ECCENTRICITY, PERTURBATIONS = 12, 1.1
# How the products of a cubic's control points make the Bernstein coefficients of its square.
_BINOMIALS = np.array([1.0, 3.0, 3.0, 1.0])
_SQUARE = np.array([1.0, 6.0, 15.0, 20.0, 15.0, 6.0, 1.0])


@compiled
def enclose(
    positions: Array, velocities: Array, node: int, span_s: float
) -> tuple[Array, Array, Array]:
    """From `node` to the next: Bézier points, margins, and least and greatest radii, in km.

    A Hermite cubic is off by at most h⁴/384 times the fourth derivative. SGP4's velocity is not
    quite the rate of its position, and its position can jump. Both show in the residual of the
    corrected trapezoid rule, which is four times the error that the former can cause.
    """
    count = len(positions)
    points, margins, radii = np.empty((count, 4, 3)), np.empty(count), np.empty((count, 2))
    squares = np.empty(7)
    for i in range(count):
        p, v = positions[i, node : node + 2], velocities[i, node : node + 2]
        r0, r1 = math.sqrt(_dot(p, 0, p, 0)), math.sqrt(_dot(p, 1, p, 1))
        residual = 0.0
        for k in range(3):
            points[i, 0, k], points[i, 1, k] = p[0, k], p[0, k] + v[0, k] * span_s / 3
            points[i, 3, k], points[i, 2, k] = p[1, k], p[1, k] - v[1, k] * span_s / 3
            pulls = GM_KM3_S2 * (p[1, k] / r1**3 - p[0, k] / r0**3)
            rule = span_s * ((v[0, k] + v[1, k]) / 2 + span_s * pulls / 12)
            residual += (p[1, k] - p[0, k] - rule) ** 2
        own = points[i]
        squares[:] = 0
        for a in range(4):
            for b in range(4):
                squares[a + b] += _BINOMIALS[a] * _BINOMIALS[b] * _dot(own, a, own, b)
        least = most = squares[0]
        for k in range(1, 7):
            least, most = min(least, squares[k] / _SQUARE[k]), max(most, squares[k] / _SQUARE[k])
        radii[i, 0], radii[i, 1] = math.sqrt(max(least, 1.0)), math.sqrt(most)
        speed = _dot(v, 0, v, 0)
        momentum = r0 * r0 * speed - _dot(p, 0, v, 0) ** 2
        eccentricity = math.sqrt(abs(1 - momentum * (2 / r0 - speed / GM_KM3_S2) / GM_KM3_S2))
        fourth = (1 + PER_ECCENTRICITY * eccentricity) * GM_KM3_S2**2 / radii[i, 0] ** 5
        margins[i] = PERTURBATIONS * fourth * span_s**4 / 384 + math.sqrt(residual)
    return points, margins, radii


@compiled(forceinline=True)
def _dot(left: Array, row: int, right: Array, other: int) -> float:
    return (
        left[row, 0] * right[other, 0]
        + left[row, 1] * right[other, 1]
        + left[row, 2] * right[other, 2]
    )
