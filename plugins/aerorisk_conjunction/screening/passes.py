"""From the steps in which two objects may be close to their least distances by SGP4 itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aerorisk import Array

from .population import Population

# SGP4's velocity differs from the rate of its position by up to metres a second. Under this
# relative speed that would move the time of a pass, so the rate is taken from positions.
SLOW_MPS, DIFFERENCE_S = 1000.0, 0.5
# The search ends with a step this short, in time or along the relative path.
FINAL_S, FINAL_M, MOST_STEPS = 1e-4, 1e-4, 40


@dataclass(frozen=True)
class Passes:
    pairs: Array
    times_s: Array
    states: Array
    """Of the second object less the first, in m and m/s."""
    at_end: Array
    """Whether the window cuts the pass off, so that it may be closer outside."""

    def __getitem__(self, rows: Any) -> "Passes":
        return Passes(*(values[rows] for values in vars(self).values()))

    @property
    def distances_m(self) -> Array:
        return np.linalg.norm(self.states[:, :3], axis=1)


def closest(population: Population, near: Array, steps: int, duration_s: float) -> Passes:
    """Every local minimum of distance in the rows of `near_pairs`, in order of time."""
    pairs, step, inside = near[:, :2].astype(int), near[:, 2].astype(int), near[:, 4] > 0
    # Neighbouring steps share their ends exactly, so a minimum belongs to one step only.
    unsure = np.flatnonzero(~inside)
    keys = (np.sort(pairs[unsure]) @ [len(population.sets), 1]) * (steps + 1) + step[unsure]
    _, first, back = np.unique(np.append(keys, keys + 1), return_index=True, return_inverse=True)
    ends = np.append(step[unsure], step[unsure] + 1)[first]
    states = _relative(
        population, np.tile(pairs[unsure], (2, 1))[first], duration_s * (ends / steps)
    )
    receding = (_rate(states) >= 0)[back].reshape(2, -1)
    inside[unsure] = ~receding[0] & receding[1]
    low, high = (duration_s * ((step[inside] + k) / steps) for k in (0, 1))
    times = _minima(population, pairs[inside], low, high, low + near[inside, 3] * (high - low))
    opening = unsure[(step[unsure] == 0) & receding[0]]
    closing = unsure[(step[unsure] == steps - 1) & ~receding[1]]
    cut = np.append(opening, closing)
    edges = np.repeat([0.0, duration_s], [len(opening), len(closing)])
    passes = Passes(
        np.vstack([pairs[inside], pairs[cut]]),
        np.append(times[0], edges),
        np.vstack([times[1], _relative(population, pairs[cut], edges)]),
        np.arange(inside.sum() + len(cut)) >= inside.sum(),
    )
    return passes[np.lexsort((*np.sort(passes.pairs).T, passes.times_s))]


def _minima(
    population: Population, pairs: Array, low: Array, high: Array, times: Array
) -> tuple[Array, Array]:
    """Times and states where the range rate is zero: a secant search within a bracket."""
    states, active = np.empty((len(pairs), 6)), np.arange(len(pairs))
    before = np.full((2, len(pairs)), np.nan)
    for _ in range(MOST_STEPS):
        now = times[active]
        states[active] = state = _relative(population, pairs[active], now)
        rate, speed = _rate(state), np.linalg.norm(state[:, 3:], axis=1)
        low[active], high[active] = np.where(rate < 0, [now, high[active]], [low[active], now])
        with np.errstate(all="ignore"):
            slope = (rate - before[1, active]) / (now - before[0, active])
            aim = now - rate / np.where(np.isnan(slope), speed**2, slope)
        bracketed = (low[active] <= aim) & (aim <= high[active])
        step = np.where(bracketed, aim, (low[active] + high[active]) / 2) - now
        before[:, active], times[active] = (now, rate), now + step
        states[active, :3] += state[:, 3:] * step[:, None]
        # A quick pass is straight over far more than this.
        final = np.where(speed > SLOW_MPS, 100 * FINAL_S, FINAL_S)
        if not len(active := active[(np.abs(step) > final) & (np.abs(step) * speed > FINAL_M)]):
            break
    return times, states


def _relative(population: Population, pairs: Array, times: Array) -> Array:
    def apart(rows: Any, shift_s: float) -> Array:
        first, second = (population.at(own, times[rows] + shift_s) for own in pairs[rows].T)
        return second - first

    states = apart(slice(None), 0.0)
    slow = np.linalg.norm(states[:, 3:], axis=1) < SLOW_MPS
    moved = apart(slow, DIFFERENCE_S) - apart(slow, -DIFFERENCE_S)
    states[slow, 3:] = moved[:, :3] / (2 * DIFFERENCE_S)
    return states


def _rate(states: Array) -> Array:
    return np.einsum("ij,ij->i", states[:, :3], states[:, 3:])
