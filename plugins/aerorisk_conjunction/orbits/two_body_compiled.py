"""Two-body motion and the search for the closest approach, compiled."""

import math
from typing import TypeAlias

import numpy as np

from aerorisk import Array, compiled

from .equinoctial import GM_M3_S2

Six: TypeAlias = tuple[float, float, float, float, float, float]
# The state at the epoch; the epoch; and |a|, n, e·cos E, e·sin E, ±1 for ellipse or hyperbola, r.
Orbit: TypeAlias = tuple[Six, float, Six]
Phases: TypeAlias = tuple[complex, complex]

inlined = compiled(forceinline=True)


@inlined
def _anomaly(mean: float, ec: float, es: float, conic: float, phase: complex) -> complex:
    """Kepler's equation for the change x of anomaly, by Laguerre's method (Conway 1986).

    Gives cos x + i·sin x, or the hyperbolic pair when `conic` is -1. `phase` is exp(i·mean) if
    the caller knows it, which spares a near-circular orbit every sine and cosine; otherwise 0.
    """
    x, step, s, c = mean, 0.0 if phase else 1.0, phase.imag, phase.real
    if conic < 0:
        e = math.sqrt(ec * ec - es * es)
        start = math.asinh(es / e)
        x, step = math.asinh((mean + es - start) / e) - start, 1.0
    for done in range(60):
        if abs(step) < 0.02:
            # A series turns the last sine and cosine by a small step, to full precision.
            q = conic * step * step
            ds = step * (1 - q / 6 * (1 - q / 20 * (1 - q / 42)))
            dc = 1 - q / 2 * (1 - q / 12 * (1 - q / 30))
            s, c = s * dc + c * ds, c * dc - conic * s * ds
        elif conic > 0:
            s, c = math.sin(x), math.cos(x)
        else:
            s, c = math.sinh(x), math.cosh(x)
        if done and not abs(step) > 1e-6:
            break
        error = conic * (x - ec * s + es * (1 - c)) - mean
        slope = conic * (1 - ec * c) + es * s
        bend = error * (ec * s + es * c)
        if abs(bend) < 0.01 * slope * slope:
            step = -error * slope / (slope * slope - bend / 2)  # Halley's step spares the root.
        else:
            step = -5 * error / (slope + math.sqrt(abs(16 * slope * slope - 20 * bend)))
        x += step
    return complex(c, s)


@inlined
def _cartesian(n: float, af: float, ag: float, chi: float, psi: float, longitude: float) -> Six:
    """The state for equinoctial elements; NaN if they are those of no ellipse."""
    if not (n > 0 and af * af + ag * ag < 1):
        return math.nan, math.nan, math.nan, math.nan, math.nan, math.nan
    a = (GM_M3_S2 / (n * n)) ** (1 / 3)
    anomaly = _anomaly(longitude - ag, af, -ag, 1.0, 0j)
    s, c = anomaly.imag, anomaly.real
    b = 1 / (1 + math.sqrt(1 - af * af - ag * ag))
    rate = n * a / (1 - af * c - ag * s)
    x = a * ((1 - ag * ag * b) * c + af * ag * b * s - af)
    y = a * ((1 - af * af * b) * s + af * ag * b * c - ag)
    vx = rate * (af * ag * b * c - (1 - ag * ag * b) * s)
    vy = rate * ((1 - af * af * b) * c - af * ag * b * s)
    k = 1 / (1 + chi * chi + psi * psi)
    f = (k * (1 - chi * chi + psi * psi), 2 * k * chi * psi, -2 * k * chi)
    g = (2 * k * chi * psi, k * (1 + chi * chi - psi * psi), 2 * k * psi)
    return (
        x * f[0] + y * g[0],
        x * f[1] + y * g[1],
        x * f[2] + y * g[2],
        vx * f[0] + vy * g[0],
        vx * f[1] + vy * g[1],
        vx * f[2] + vy * g[2],
    )


@inlined
def _affine(row: Array, errors: Array) -> float:
    change = 0.0
    for k in range(6):
        change += row[k] * errors[k]
    return row[6] + change


@inlined
def _orbit(errors: Array, table: Array) -> Orbit:
    """Six rows of `table` map the errors to a state or to elements.

    The last row holds the epoch, whether they are elements, and the sign that undoes a flip.
    """
    s = (
        _affine(table[0], errors),
        _affine(table[1], errors),
        _affine(table[2], errors),
        _affine(table[3], errors),
        _affine(table[4], errors),
        _affine(table[5], errors),
    )
    form = table[6]
    s = _cartesian(*s) if form[1] else s
    s = (s[0], form[2] * s[1], form[2] * s[2], s[3], form[2] * s[4], form[2] * s[5])
    r = math.sqrt(s[0] ** 2 + s[1] ** 2 + s[2] ** 2)
    inverse_axis = 2 / r - (s[3] ** 2 + s[4] ** 2 + s[5] ** 2) / GM_M3_S2
    a = 1 / abs(inverse_axis)
    es = (s[0] * s[3] + s[1] * s[4] + s[2] * s[5]) / math.sqrt(GM_M3_S2 * a)
    conic = 1.0 if inverse_axis > 0 else -1.0
    return s, form[0], (a, math.sqrt(GM_M3_S2 / a**3), 1 - r * inverse_axis, es, conic, r)


@inlined
def _state(orbit: Orbit, time: float, phase: complex) -> Six:
    """By Lagrange's f and g."""
    p, epoch, (a, n, ec, es, conic, r0) = orbit
    anomaly = _anomaly(n * (time - epoch), ec, es, conic, phase)
    s, c = anomaly.imag, anomaly.real
    r, bend = a * (conic * (1 - ec * c) + es * s), a * conic * (1 - c)
    f, g = 1 - bend / r0, (r0 * s + es * bend) / (a * n)
    df, dg = -n * a * a * s / (r * r0), 1 - bend / r
    return (
        f * p[0] + g * p[3],
        f * p[1] + g * p[4],
        f * p[2] + g * p[5],
        df * p[0] + dg * p[3],
        df * p[1] + dg * p[4],
        df * p[2] + dg * p[5],
    )


@inlined
def _relative(first: Orbit, second: Orbit, time: float, phases: Phases) -> Six:
    p, q = _state(first, time, phases[0]), _state(second, time, phases[1])
    return q[0] - p[0], q[1] - p[1], q[2] - p[2], q[3] - p[3], q[4] - p[4], q[5] - p[5]


@inlined
def _range(first: Orbit, second: Orbit, time: float, phases: Phases) -> tuple[float, float]:
    """r·r and r·v of the relative motion."""
    x, y, z, vx, vy, vz = _relative(first, second, time, phases)
    return x * x + y * y + z * z, x * vx + y * vy + z * vz


@inlined
def _least(
    first: Orbit, second: Orbit, t0: float, g0: float, t1: float, g1: float
) -> tuple[float, float]:
    """The least r·r and its time, between two at which r·v has opposite signs, by a secant."""
    low, high, squared, time = t0, t1, math.nan, t0
    for _ in range(40):
        slope = (g1 - g0) / (t1 - t0)
        time = t1 - g1 / slope
        if not low <= time <= high:
            time = (low + high) / 2
        squared, rate = _range(first, second, time, (0j, 0j))
        if not rate * rate > abs(slope) * (1e-12 * squared + 1e-14):
            break
        low, high = (time, high) if rate < 0 else (low, time)
        t0, g0, t1, g1 = t1, g1, time, rate
    return squared, time


@inlined
def _phase(orbit: Orbit, duration: float) -> complex:
    angle = orbit[2][1] * duration
    return complex(math.cos(angle), math.sin(angle))


@inlined
def _scan(first: Orbit, second: Orbit, grid: Array, radius: float) -> tuple[float, int, float]:
    phases = _phase(first, grid[0] - first[1]), _phase(second, grid[0] - second[1])
    turns = _phase(first, grid[1] - grid[0]), _phase(second, grid[1] - grid[0])
    squared, rate = _range(first, second, grid[0], phases)
    least, inside = squared, squared < radius * radius
    visits, when = int(inside), grid[0]
    for i in range(1, len(grid)):
        before, phases = rate, (phases[0] * turns[0], phases[1] * turns[1])
        squared, rate = _range(first, second, grid[i], phases)
        lowest, time = squared, grid[i]
        if before < 0 <= rate:
            lowest, time = _least(first, second, grid[i - 1], before, grid[i], rate)
        visits += not inside and lowest < radius * radius
        inside = squared < radius * radius
        least, when = (lowest, time) if lowest < least else (least, when)
    return math.sqrt(least), visits, when


@compiled
def relative_states(errors: Array, tables: Array, times: Array) -> Array:
    """The secondary's state less the primary's, each row at its own time."""
    states = np.empty((len(times), 6))
    for i in range(len(times)):
        first, second = _orbit(errors[i, :6], tables[0]), _orbit(errors[i, 6:], tables[1])
        state = _relative(first, second, times[i], (0j, 0j))
        for k in range(6):
            states[i, k] = state[k]
    return states


@compiled
def closest(errors: Array, tables: Array, grid: Array, radius: float) -> Array:
    """Each row's least distance over an even `grid`, its visits within `radius`, and the time."""
    found = np.empty((len(errors), 3))
    for i in range(len(errors)):
        first, second = _orbit(errors[i, :6], tables[0]), _orbit(errors[i, 6:], tables[1])
        found[i, 0], found[i, 1], found[i, 2] = _scan(first, second, grid, radius)
    return found
