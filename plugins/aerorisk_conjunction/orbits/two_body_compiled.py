"""Compiled two-body propagation, and the compiled search for the closest approach."""

import math
from typing import TypeAlias

import numpy as np

from aerorisk import Array, compiled

from .equinoctial import GM_M3_S2

State: TypeAlias = tuple[float, float, float, float, float, float]
# |a|, n, e·cos E, e·sin E, +1 for an ellipse or −1 for a hyperbola, and r, all at the epoch.
Conic: TypeAlias = tuple[float, float, float, float, float, float]
# The state at the epoch, the epoch in seconds from the reference time, and the conic.
Orbit: TypeAlias = tuple[State, float, Conic]
# For each object, exp(i·change of mean anomaly), or 0 if that is not known.
Phases: TypeAlias = tuple[complex, complex]

inlined = compiled(forceinline=True)


@inlined
def _solve_kepler(mean: float, ec: float, es: float, sign: float, phase: complex) -> complex:
    """Solve Kepler's equation for the change x of anomaly, by Laguerre's method (Conway 1986).

    `mean` is the change of mean anomaly, and `ec` and `es` are e·cos E and e·sin E at the epoch.
    Returns cos x + i·sin x, or cosh x + i·sinh x when `sign` is −1. `phase` is exp(i·mean) if the
    caller knows it, which saves a near-circular orbit every sine and cosine. Otherwise it is 0.
    """
    x = mean
    s, c = phase.imag, phase.real
    # A large step forces the sine and cosine to be computed afresh.
    step = 0.0 if phase else 1.0
    if sign < 0:
        e = math.sqrt(ec * ec - es * es)
        start = math.asinh(es / e)
        x = math.asinh((mean + es - start) / e) - start
        step = 1.0
    for iteration in range(60):
        if abs(step) < 0.02:
            # A series rotates the last sine and cosine by a small step, to full precision.
            q = sign * step * step
            ds = step * (1 - q / 6 * (1 - q / 20 * (1 - q / 42)))
            dc = 1 - q / 2 * (1 - q / 12 * (1 - q / 30))
            s, c = s * dc + c * ds, c * dc - sign * s * ds
        elif sign > 0:
            s, c = math.sin(x), math.cos(x)
        else:
            s, c = math.sinh(x), math.cosh(x)
        if iteration > 0 and not abs(step) > 1e-6:
            break
        residual = sign * (x - ec * s + es * (1 - c)) - mean
        slope = sign * (1 - ec * c) + es * s
        second_order = residual * (ec * s + es * c)
        if abs(second_order) < 0.01 * slope * slope:
            # Halley's step avoids the square root.
            step = -residual * slope / (slope * slope - second_order / 2)
        else:
            step = -5 * residual / (slope + math.sqrt(abs(16 * slope * slope - 20 * second_order)))
        x += step
    return complex(c, s)


@inlined
def _to_cartesian(
    n: float, af: float, ag: float, chi: float, psi: float, longitude: float
) -> State:
    """Convert equinoctial elements to a state, which is NaN if they describe no ellipse."""
    if not (n > 0 and af * af + ag * ag < 1):
        return math.nan, math.nan, math.nan, math.nan, math.nan, math.nan
    a = (GM_M3_S2 / (n * n)) ** (1 / 3)
    anomaly = _solve_kepler(longitude - ag, af, -ag, 1.0, 0j)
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
def _apply_row(row: Array, errors: Array) -> float:
    """Apply one row of the affine map in an `orbit_table`."""
    change = 0.0
    for k in range(6):
        change += row[k] * errors[k]
    return row[6] + change


@inlined
def _sampled_orbit(errors: Array, table: Array) -> Orbit:
    """Return the orbit of one object, given its six errors and its `orbit_table`."""
    s = (
        _apply_row(table[0], errors),
        _apply_row(table[1], errors),
        _apply_row(table[2], errors),
        _apply_row(table[3], errors),
        _apply_row(table[4], errors),
        _apply_row(table[5], errors),
    )
    epoch, in_elements, flip = table[6, 0], table[6, 1], table[6, 2]
    if in_elements:
        s = _to_cartesian(*s)
    s = (s[0], flip * s[1], flip * s[2], s[3], flip * s[4], flip * s[5])
    r = math.sqrt(s[0] ** 2 + s[1] ** 2 + s[2] ** 2)
    inverse_axis = 2 / r - (s[3] ** 2 + s[4] ** 2 + s[5] ** 2) / GM_M3_S2
    a = 1 / abs(inverse_axis)
    es = (s[0] * s[3] + s[1] * s[4] + s[2] * s[5]) / math.sqrt(GM_M3_S2 * a)
    sign = 1.0 if inverse_axis > 0 else -1.0
    return s, epoch, (a, math.sqrt(GM_M3_S2 / a**3), 1 - r * inverse_axis, es, sign, r)


@inlined
def _propagate(orbit: Orbit, time: float, phase: complex) -> State:
    """Return the state at `time`, by Lagrange's f and g functions."""
    initial, epoch, (a, n, ec, es, sign, r0) = orbit
    anomaly = _solve_kepler(n * (time - epoch), ec, es, sign, phase)
    s, c = anomaly.imag, anomaly.real
    r = a * (sign * (1 - ec * c) + es * s)
    versine_m = a * sign * (1 - c)
    f = 1 - versine_m / r0
    g = (r0 * s + es * versine_m) / (a * n)
    df = -n * a * a * s / (r * r0)
    dg = 1 - versine_m / r
    return (
        f * initial[0] + g * initial[3],
        f * initial[1] + g * initial[4],
        f * initial[2] + g * initial[5],
        df * initial[0] + dg * initial[3],
        df * initial[1] + dg * initial[4],
        df * initial[2] + dg * initial[5],
    )


@inlined
def _relative_state(first: Orbit, second: Orbit, time: float, phases: Phases) -> State:
    p = _propagate(first, time, phases[0])
    q = _propagate(second, time, phases[1])
    return q[0] - p[0], q[1] - p[1], q[2] - p[2], q[3] - p[3], q[4] - p[4], q[5] - p[5]


@inlined
def _range(first: Orbit, second: Orbit, time: float, phases: Phases) -> tuple[float, float]:
    """Return r·r and r·v of the relative motion."""
    x, y, z, vx, vy, vz = _relative_state(first, second, time, phases)
    return x * x + y * y + z * z, x * vx + y * vy + z * vz


@inlined
def _refine_minimum(
    first: Orbit, second: Orbit, t0: float, rate0: float, t1: float, rate1: float
) -> tuple[float, float]:
    """Return the minimum of r·r and its time, by the secant method with bisection as a fallback.

    `rate0` and `rate1` are r·v at the times `t0` and `t1`, and have opposite signs.
    """
    low, high = t0, t1
    squared = math.nan
    time = t0
    for _ in range(40):
        slope = (rate1 - rate0) / (t1 - t0)
        time = t1 - rate1 / slope
        if not low <= time <= high:
            time = (low + high) / 2
        squared, rate = _range(first, second, time, (0j, 0j))
        # A further step would lower r·r by about rate²/slope.
        if not rate * rate > abs(slope) * (1e-12 * squared + 1e-14):
            break
        if rate < 0:
            low = time
        else:
            high = time
        t0, rate0 = t1, rate1
        t1, rate1 = time, rate
    return squared, time


@inlined
def _phase(orbit: Orbit, duration: float) -> complex:
    """Return exp(i·n·duration), where n is the mean motion."""
    mean_motion = orbit[2][1]
    angle = mean_motion * duration
    return complex(math.cos(angle), math.sin(angle))


@inlined
def _scan(first: Orbit, second: Orbit, grid: Array, radius: float) -> tuple[float, int, float]:
    """Return one row of `closest_approaches`."""
    phases = _phase(first, grid[0] - first[1]), _phase(second, grid[0] - second[1])
    phase_steps = _phase(first, grid[1] - grid[0]), _phase(second, grid[1] - grid[0])
    squared, rate = _range(first, second, grid[0], phases)
    best_squared = squared
    best_time = grid[0]
    was_inside = squared < radius * radius
    visits = int(was_inside)
    for i in range(1, len(grid)):
        previous_rate = rate
        phases = phases[0] * phase_steps[0], phases[1] * phase_steps[1]
        squared, rate = _range(first, second, grid[i], phases)
        step_squared, time = squared, grid[i]
        if previous_rate < 0 <= rate:
            step_squared, time = _refine_minimum(
                first, second, grid[i - 1], previous_rate, grid[i], rate
            )
        if not was_inside and step_squared < radius * radius:
            visits += 1
        was_inside = squared < radius * radius
        if step_squared < best_squared:
            best_squared, best_time = step_squared, time
    return math.sqrt(best_squared), visits, best_time


@compiled
def relative_states(errors: Array, tables: Array, times: Array) -> Array:
    """Return the secondary's state minus the primary's, each row of errors at its own time."""
    states = np.empty((len(times), 6))
    for i in range(len(times)):
        first = _sampled_orbit(errors[i, :6], tables[0])
        second = _sampled_orbit(errors[i, 6:], tables[1])
        state = _relative_state(first, second, times[i], (0j, 0j))
        for k in range(6):
            states[i, k] = state[k]
    return states


@compiled
def closest_approaches(errors: Array, tables: Array, grid: Array, radius: float) -> Array:
    """Search an evenly spaced `grid` of times for the closest approach of each row of errors.

    The columns are the minimum distance, the number of separate visits within `radius`, and the
    time of the minimum.
    """
    results = np.empty((len(errors), 3))
    for i in range(len(errors)):
        first = _sampled_orbit(errors[i, :6], tables[0])
        second = _sampled_orbit(errors[i, 6:], tables[1])
        results[i, 0], results[i, 1], results[i, 2] = _scan(first, second, grid, radius)
    return results
