"""Refinement of candidate pairs into passes, which are local minima of the distance by SGP4."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from aerorisk import Array

from ..orbits.closest_approach import range_rate, refine_minima
from .population import Population

# SGP4's velocity differs from the derivative of its position by up to metres per second. Below
# this relative speed that would shift the time of a pass, so positions are differenced instead.
SLOW_MPS = 1000.0
# The step of that central difference.
DIFFERENCE_STEP_S = 0.5


@dataclass(frozen=True)
class Passes:
    """Close passes, one in each row."""

    pairs: Array
    """The indices of the two objects in the population."""
    times_s: Array
    states: Array
    """The second object's state minus the first's, in m and m/s."""
    at_end: Array
    """Whether the window cuts the pass off, so that the objects may come closer outside it."""

    def __getitem__(self, rows: Any) -> "Passes":
        return Passes(*(values[rows] for values in vars(self).values()))

    @property
    def distances_m(self) -> Array:
        return np.linalg.norm(self.states[:, :3], axis=1)


def find_passes(
    population: Population, candidates: Array, step_count: int, duration_s: float
) -> Passes:
    """Return every local minimum of distance in the rows of `candidate_pairs`, in order of time."""
    pairs = candidates[:, :2].astype(int)
    steps = candidates[:, 2].astype(int)
    fractions = candidates[:, 3]
    has_minimum = candidates[:, 4] > 0
    uncertain = np.flatnonzero(~has_minimum)
    receding_at_start, receding_at_end = _receding_at_step_ends(
        population, pairs[uncertain], steps[uncertain], step_count, duration_s
    )
    has_minimum[uncertain] = ~receding_at_start & receding_at_end

    low = duration_s * (steps[has_minimum] / step_count)
    high = duration_s * ((steps[has_minimum] + 1) / step_count)
    guesses = low + fractions[has_minimum] * (high - low)
    bracketed_pairs = pairs[has_minimum]

    def relative_motion(brackets: Array, times: Array) -> tuple[Array, None]:
        return _relative_states(population, bracketed_pairs[brackets], times), None

    times, states = refine_minima(relative_motion, low, high, guesses)

    at_opening = uncertain[(steps[uncertain] == 0) & receding_at_start]
    at_closing = uncertain[(steps[uncertain] == step_count - 1) & ~receding_at_end]
    edge_pairs = pairs[np.append(at_opening, at_closing)]
    edge_times = np.repeat([0.0, duration_s], [len(at_opening), len(at_closing)])
    passes = Passes(
        pairs=np.vstack([bracketed_pairs, edge_pairs]),
        times_s=np.append(times, edge_times),
        states=np.vstack([states, _relative_states(population, edge_pairs, edge_times)]),
        at_end=np.repeat([False, True], [len(times), len(edge_times)]),
    )
    return passes[np.lexsort((*np.sort(passes.pairs).T, passes.times_s))]


def _receding_at_step_ends(
    population: Population, pairs: Array, steps: Array, step_count: int, duration_s: float
) -> Array:
    """Return two masks of the pairs that are moving apart: at their step's start, and at its end.

    Each object is propagated once to each time. Neighbouring steps therefore agree about their
    common end, and a minimum belongs to exactly one of them.
    """
    keys = pairs * (step_count + 1) + steps[:, None]
    unique, inverse = np.unique(np.append(keys, keys + 1), return_inverse=True)
    objects, ends = np.divmod(unique, step_count + 1)
    times = duration_s * (ends / step_count)
    first, second = inverse.reshape(-1, 2).T

    def relative(rows: Any, shift_s: float) -> Array:
        needed = np.union1d(first[rows], second[rows])
        states = np.empty((len(unique), 6))
        states[needed] = population.states(objects[needed], times[needed] + shift_s)
        return states[second[rows]] - states[first[rows]]

    return (range_rate(_with_true_velocities(relative)) >= 0).reshape(2, -1)


def _relative_states(population: Population, pairs: Array, times: Array) -> Array:
    """Return each pair's relative state at its own time."""

    def relative(rows: Any, shift_s: float) -> Array:
        first, second = (
            population.states(objects, times[rows] + shift_s) for objects in pairs[rows].T
        )
        return second - first

    return _with_true_velocities(relative)


def _with_true_velocities(relative: Callable[[Any, float], Array]) -> Array:
    """Return relative states, in which the velocities of slow pairs come from their positions.

    `relative` gives the states of some of the pairs, at their own times plus a shift.
    """
    states = relative(slice(None), 0.0)
    is_slow = np.linalg.norm(states[:, 3:], axis=1) < SLOW_MPS
    change = relative(is_slow, DIFFERENCE_STEP_S) - relative(is_slow, -DIFFERENCE_STEP_S)
    states[is_slow, 3:] = change[:, :3] / (2 * DIFFERENCE_STEP_S)
    return states
