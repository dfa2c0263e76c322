"""The vectorised solver for the times at which two objects are closest.

The distance has a local minimum where r·v, the product of the relative position and velocity,
rises through zero. The solver knows no propagator, so the model, the search for nominal approaches
and the screening all use it. `two_body_compiled` has its compiled counterpart.
"""

from collections.abc import Callable

import numpy as np

from aerorisk import Array

# The iteration ends with a step so short that it can be taken along a straight line, without
# another propagation. The less accurate the slope of r·v, the shorter that step must be.
NEWTON_TOLERANCE_S = 2e-2
FAST_SECANT_TOLERANCE_S = 1e-2
SLOW_SECANT_TOLERANCE_S = 1e-4
# A pass is fast above this relative speed, where r·v is nearly linear in time.
FAST_MPS = 1000.0
# The iteration also ends with a step that moves the relative position by less than this.
TOLERANCE_M = 1e-4
MAX_ITERATIONS = 40

# Given the indices of some brackets and a time for each, this returns their `(n, 6)` relative
# states, and their `(n, 3)` relative accelerations or None.
RelativeMotion = Callable[[Array, Array], tuple[Array, Array | None]]


def range_rate(states: Array) -> Array:
    """Return r·v of `(n, 6)` relative states, which is the range rate times the range."""
    return np.einsum("ij,ij->i", states[:, :3], states[:, 3:])


def bracket_minima(grid: Array, rates: Array) -> tuple[Array, Array, Array]:
    """Find the steps of a grid that contain a minimum, given rows of r·v at the grid's times.

    Returns the row and the step of each minimum, and a guess of its time by linear interpolation.
    """
    rows, steps = np.nonzero((rates[:, :-1] < 0) & (rates[:, 1:] >= 0))
    before, after = rates[rows, steps], rates[rows, steps + 1]
    return rows, steps, grid[steps] + before / (before - after) * (grid[steps + 1] - grid[steps])


def refine_minima(
    motion: RelativeMotion, low: Array, high: Array, guesses: Array
) -> tuple[Array, Array]:
    """Return the time and the relative state of a minimum in each bracket from `low` to `high`.

    Newton's method is used if `motion` gives accelerations, because it needs fewer propagations.
    Otherwise the secant method is used, after a first step that assumes a straight line. A step
    that would leave its bracket is replaced by bisection. If a propagation fails, the state is NaN.
    """
    times = np.empty(len(guesses))
    states = np.empty((len(guesses), 6))
    active = np.arange(len(guesses))
    now = guesses
    previous_time = previous_rate = np.full(len(guesses), np.nan)
    for _ in range(MAX_ITERATIONS):
        if not len(active):
            break
        state, acceleration = motion(active, now)
        rate = range_rate(state)
        speed = np.linalg.norm(state[:, 3:], axis=1)
        low = np.where(rate < 0, now, low)
        high = np.where(rate < 0, high, now)
        with np.errstate(all="ignore"):
            if acceleration is None:
                secant = (rate - previous_rate) / (now - previous_time)
                slope = np.where(np.isnan(secant), speed**2, secant)
                is_fast = speed > FAST_MPS
                tolerance_s = np.where(is_fast, FAST_SECANT_TOLERANCE_S, SLOW_SECANT_TOLERANCE_S)
            else:
                slope = speed**2 + np.einsum("ij,ij->i", state[:, :3], acceleration)
                tolerance_s = np.array(NEWTON_TOLERANCE_S)
            target = now - rate / slope
        step = np.where((low <= target) & (target <= high), target, (low + high) / 2) - now
        times[active] = now + step
        states[active] = state
        states[active, :3] += state[:, 3:] * step[:, None]

        unfinished = (np.abs(step) > tolerance_s) & (np.abs(step) * speed > TOLERANCE_M)
        active, low, high = active[unfinished], low[unfinished], high[unfinished]
        previous_time, previous_rate = now[unfinished], rate[unfinished]
        now = times[active]
    return times, states
