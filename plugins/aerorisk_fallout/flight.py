"""A point mass falling through the air of the rotating Earth, compiled.

The step is a continuous function of the state, and the last step is cut to end on the ground.
So the impact is a continuous function of the inputs, which an error-controlled step would not give.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numba import njit, prange

from aerorisk import Array

from .atmosphere import FLOOR_M, ROWS, STEP_M
from .earth import GM_M3_S2, J2, POLAR_RADIUS_M, RADIUS_M, RATE_RAD_S

Six: TypeAlias = tuple[float, float, float, float, float, float]
# This sample's numbers, the air by altitude, and the drag coefficient by Mach number.
Setting: TypeAlias = tuple[Six, Array, Array]

LONGEST_STEP_S = 20.0
MOST_STEPS = 2_000_000

_OPTIONS: dict[str, Any] = {
    "cache": True,
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "nsz"},
}
compiled = njit(forceinline=True, **_OPTIONS)
on_all_cores = njit(parallel=True, **_OPTIONS)


@compiled
def _altitude(s: Six) -> float:
    """Along the radius: exact on the ellipsoid, and within 6 parts in a million above it."""
    across, up = s[0] * s[0] + s[1] * s[1], s[2] * s[2]
    return math.sqrt(across + up) * (
        1 - 1 / math.sqrt(across / RADIUS_M**2 + up / POLAR_RADIUS_M**2)
    )


@compiled
def _air(altitude: float, air: Array) -> tuple[float, float, float, float, float]:
    """Density, speed of sound, wind to the east and north, and the steps needed per metre."""
    place = (altitude - FLOOR_M) / STEP_M
    if not place < ROWS - 1:
        return 0.0, 1000.0, 0.0, 0.0, 0.0
    row = int(max(place, 0.0))
    b = max(place, 0.0) - row
    a = 1 - b
    return (
        a * air[row, 0] + b * air[row + 1, 0],
        a * air[row, 1] + b * air[row + 1, 1],
        a * air[row, 2] + b * air[row + 1, 2],
        a * air[row, 3] + b * air[row + 1, 3],
        a * air[row, 4] + b * air[row + 1, 4],
    )


@compiled
def _coefficient(mach: float, drag: Array) -> float:
    if mach <= drag[0, 0]:
        return drag[0, 1]
    low, high = 0, len(drag) - 1
    if mach < drag[high, 0]:
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if mach < drag[middle, 0] else (middle, high)
        share = (mach - drag[low, 0]) / (drag[high, 0] - drag[low, 0])
        return drag[low, 1] + share * (drag[high, 1] - drag[low, 1])
    return drag[-1, 1]


@compiled
def _rates(s: Six, setting: Setting) -> tuple[Six, float]:
    """The state's derivative in Earth-fixed axes, and the time step that suits it."""
    (area_per_mass, wind_east, wind_north, along, turned, _), air, drag = setting
    x, y, z, vx, vy, vz = s
    density, sound, east, north, per_metre = _air(_altitude(s), air)
    east, north = (
        wind_east + along * east + turned * north,
        wind_north + along * north - turned * east,
    )
    squared, wx, wy, wz = x * x + y * y + z * z, 0.0, 0.0, 0.0
    if east or north:
        across, tall = math.sqrt(x * x + y * y) + 1e-9, z * (RADIUS_M / POLAR_RADIUS_M) ** 2
        north /= math.sqrt(across * across + tall * tall)
        wx, wy = (-east * y - north * tall * x) / across, (east * x - north * tall * y) / across
        wz = north * across
    speed = math.sqrt((vx - wx) ** 2 + (vy - wy) ** 2 + (vz - wz) ** 2)
    grip = 0.5 * density * area_per_mass * _coefficient(speed / sound, drag)
    slowing, distance = grip * speed, math.sqrt(squared)
    pull, bulge, polar = (
        GM_M3_S2 / (squared * distance),
        1.5 * J2 * RADIUS_M**2 / squared,
        5 * z * z / squared,
    )
    inward = pull * (1 + bulge * (1 - polar)) - RATE_RAD_S**2
    rates = (
        vx,
        vy,
        vz,
        -inward * x + 2 * RATE_RAD_S * vy - slowing * (vx - wx),
        -inward * y - 2 * RATE_RAD_S * vx - slowing * (vy - wy),
        -pull * (1 + bulge * (3 - polar)) * z - slowing * (vz - wz),
    )
    # Steps resolve the time in which drag acts, also from rest, and the air's change with altitude.
    climb = (x * vx + y * vy + z * vz) / distance * per_metre
    return rates, 1 / math.sqrt(LONGEST_STEP_S**-2 + 16 * slowing**2 + 60 * grip + climb * climb)


@compiled
def _plus(s: Six, step: float, d: Six) -> Six:
    return (
        s[0] + step * d[0],
        s[1] + step * d[1],
        s[2] + step * d[2],
        s[3] + step * d[3],
        s[4] + step * d[4],
        s[5] + step * d[5],
    )


@compiled
def _advance(s: Six, first: Six, step: float, setting: Setting) -> Six:
    """The classical Runge-Kutta step."""
    second = _rates(_plus(s, step / 2, first), setting)[0]
    third = _rates(_plus(s, step / 2, second), setting)[0]
    fourth = _rates(_plus(s, step, third), setting)[0]
    return _plus(s, step / 6, _plus(_plus(first, 1.0, fourth), 2.0, _plus(second, 1.0, third)))


@compiled
def _fall(s: Six, setting: Setting, until_s: float) -> tuple[Six, float]:
    ground, time = setting[0][5], 0.0
    for _ in range(MOST_STEPS):
        rates, step = _rates(s, setting)
        step = min(step, until_s - time)
        after = _advance(s, rates, step, setting)
        if _altitude(after) < ground:
            for _ in range(20):
                height = _altitude(after) - ground
                sinking = (
                    _altitude(_plus(after, 1e-3, (after[3], after[4], after[5], 0.0, 0.0, 0.0)))
                    - ground
                    - height
                ) / 1e-3
                if abs(height) < 1e-6 or not sinking < 0:
                    break
                step = max(step - height / sinking, 0.0)
                after = _advance(s, rates, step, setting)
            return after, time + step
        s, time = after, time + step
        if not time < until_s:
            break
    return s, math.nan


@on_all_cores
def fly(states: Array, numbers: Array, air: Array, drag: Array, until_s: float) -> Array:
    """Each row's state at impact and its flight time; or its last state and NaN, if still aloft.

    `numbers` holds area over mass with every factor on drag, the added wind east and north, the
    profile's factor times the cosine and sine of its turn, and the ground's altitude.
    """
    ends = np.empty((len(states), 7))
    for i in prange(len(states)):
        s, n = states[i], numbers[i]
        setting = (n[0], n[1], n[2], n[3], n[4], n[5]), air, drag
        end, ends[i, 6] = _fall((s[0], s[1], s[2], s[3], s[4], s[5]), setting, until_s)
        for k in range(6):
            ends[i, k] = end[k]
    return ends
