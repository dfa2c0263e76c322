"""The compiled integrator of motion under the Earth's point mass and oblateness."""

import math

import numpy as np

from aerorisk import Array, compiled

from .equinoctial import GM_M3_S2

EQUATORIAL_RADIUS_M = 6_378_137.0
# A Runge-Kutta step covers this angle of a circular orbit, for an error of metres in a day.
STEP_RAD = 0.01


@compiled
def propagate_rows(states: Array, durations_s: Array, j2: float) -> Array:
    """Return each row of states after its own duration."""
    moved = states.copy()
    scratch = np.empty((5, 6))
    for row in range(len(moved)):
        _advance(moved[row], durations_s[row], j2, scratch)
    return moved


@compiled
def tabulate(states: Array, times_s: Array, j2: float) -> Array:
    """Return all the states at each time. The times lead away from zero."""
    table = np.empty((len(times_s), len(states), 6))
    scratch = np.empty((5, 6))
    for row in range(len(states)):
        state = states[row].copy()
        now_s = 0.0
        for index in range(len(times_s)):
            _advance(state, times_s[index] - now_s, j2, scratch)
            now_s = times_s[index]
            for k in range(6):
                table[index, row, k] = state[k]
    return table


@compiled
def _advance(state: Array, duration_s: float, j2: float, scratch: Array) -> None:
    """Move a state in place. Only the last step is cut short, so the result is continuous."""
    remaining_s = abs(duration_s)
    while remaining_s > 0 and math.isfinite(state[0]):
        radius = math.sqrt(state[0] ** 2 + state[1] ** 2 + state[2] ** 2)
        radius = max(radius, EQUATORIAL_RADIUS_M / 2)
        length_s = min(STEP_RAD * math.sqrt(radius**3 / GM_M3_S2), remaining_s)
        remaining_s -= length_s
        step_s = math.copysign(length_s, duration_s)
        trial = scratch[4]
        _rates(state, j2, scratch[0])
        for stage in range(1, 4):
            for k in range(6):
                trial[k] = state[k] + scratch[stage - 1, k] * step_s * (1.0 if stage == 3 else 0.5)
            _rates(trial, j2, scratch[stage])
        for k in range(6):
            inner = 2 * (scratch[1, k] + scratch[2, k])
            state[k] += step_s * (scratch[0, k] + inner + scratch[3, k]) / 6


@compiled(forceinline=True)
def _rates(state: Array, j2: float, rates: Array) -> None:
    squared = state[0] ** 2 + state[1] ** 2 + state[2] ** 2
    central = -GM_M3_S2 / (squared * math.sqrt(squared))
    oblateness = 1.5 * j2 * EQUATORIAL_RADIUS_M**2 / squared
    factor = central * (1 + oblateness * (1 - 5 * state[2] ** 2 / squared))
    for k in range(3):
        rates[k] = state[3 + k]
        rates[3 + k] = factor * state[k]
    rates[5] += 2 * central * oblateness * state[2]
