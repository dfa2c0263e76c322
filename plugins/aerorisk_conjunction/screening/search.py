"""The search for every close pass in a catalogue, divided into jobs that run in parallel.

The window is divided into *arcs*, over each of which an orbit is approximated by a quintic with a
known error bound, and each arc into *steps*. The pairs that may come close in a step are then
solved with SGP4 itself.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from aerorisk import Array, in_processes

from .passes import Passes, find_passes
from .population import ARC_S, Population

STEPS_PER_ARC = 14
# The number of states in one job, which accounts for all the memory that a worker needs.
STATES_PER_JOB = 250_000
MIN_ARCS_PER_JOB = 4
MAX_ARCS_PER_JOB = 144
# An ephemeris may have manoeuvres, so its distance from each arc is measured every 10 seconds.
# The factor covers the kink of an impulse between two of those times.
_FRACTIONS = np.linspace(0, 1, round(ARC_S / 10) + 1)
MEASURED_GAP_FACTOR = 1.5


@dataclass(frozen=True)
class Screening:
    """A search for the passes within `within_km`, over `duration_s` from the population's start."""

    population: Population
    duration_s: float
    within_km: float
    is_primary: Array
    """A mask of the objects whose passes are wanted."""
    allowances_km: Array
    """How far each object's position may be off. Its passes are listed out to that much farther."""

    @property
    def arc_count(self) -> int:
        return math.ceil(self.duration_s / ARC_S)

    @property
    def jobs(self) -> list[range]:
        """The consecutive arcs that each job searches."""
        size = STATES_PER_JOB // len(self.is_primary)
        size = min(max(size, MIN_ARCS_PER_JOB), MAX_ARCS_PER_JOB)
        return [
            range(first, min(first + size, self.arc_count))
            for first in range(0, self.arc_count, size)
        ]

    def run(self, workers: int | None = None) -> Iterator[Passes]:
        """Yield the passes of each job, in order of time."""
        return in_processes(self.search, self.jobs, workers)

    def search(self, arcs: range) -> Passes:
        """Return the passes within some consecutive arcs."""
        times = self.duration_s * (np.arange(arcs.start, arcs.stop + 1) / self.arc_count)
        positions, velocities = self.population.states_on_grid(times)
        candidates = np.vstack(
            [self._candidates(positions, velocities, node, arc) for node, arc in enumerate(arcs)]
        )
        step_count = self.arc_count * STEPS_PER_ARC
        passes = find_passes(self.population, candidates, step_count, self.duration_s)
        within_km = self.within_km + self.allowances_km[passes.pairs].sum(axis=1)
        return passes[passes.distances_m <= 1e3 * within_km]

    def _candidates(self, positions: Array, velocities: Array, node: int, arc: int) -> Array:
        """Return `candidate_pairs` for one arc, with objects and steps numbered over the whole."""
        from .arcs import bounding_arcs
        from .candidate_pairs import candidate_pairs

        arc_s = self.duration_s / self.arc_count
        points, margins, radii = bounding_arcs(positions, velocities, node, arc_s)
        population = self.population
        bernstein = _bernstein_basis(points.shape[1] - 1)
        for index in range(len(population.ephemerides)):
            row = len(population.element_sets) + index
            states_m = population.ephemeris_states(index, arc_s * (arc + _FRACTIONS))
            gaps_km = np.linalg.norm(states_m[:, :3] / 1e3 - bernstein @ points[row], axis=1)
            margins[row] += MEASURED_GAP_FACTOR * gaps_km.max() + self.allowances_km[row]
        padding = margins + self.within_km / 2
        low = radii[:, 0] - padding
        high = radii[:, 1] + padding
        rows = self._filter_by_radius(low, high)
        arrays = (points, margins, low, high, self.is_primary)
        selected = (values.take(rows, axis=0) for values in arrays)
        candidates = candidate_pairs(*selected, self.within_km, STEPS_PER_ARC)
        candidates[:, :2] = rows[candidates[:, :2].astype(int)]
        candidates[:, 2] += arc * STEPS_PER_ARC
        return candidates

    def _filter_by_radius(self, low: Array, high: Array) -> Array:
        """Return the objects in orbit whose range of radius overlaps a primary's, lowest first."""
        # numpy sorts several times faster if there is no NaN.
        rows = np.flatnonzero(~np.isnan(low))
        rows = rows[np.argsort(low[rows])]
        if self.is_primary.all():
            return rows
        primaries = rows[self.is_primary[rows]]
        highest_so_far = np.append(-np.inf, np.maximum.accumulate(high[primaries]))
        primaries_below = np.searchsorted(low[primaries], high[rows], "right")
        return rows[highest_so_far[primaries_below] >= low[rows]]


@cache
def _bernstein_basis(degree: int) -> Array:
    """Return the matrix that maps an arc's control points to its positions at `_FRACTIONS`."""
    s = _FRACTIONS
    return np.column_stack(
        [math.comb(degree, k) * s**k * (1 - s) ** (degree - k) for k in range(degree + 1)]
    )
