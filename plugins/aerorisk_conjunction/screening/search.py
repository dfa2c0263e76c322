"""Every close pass among the objects of a catalogue."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aerorisk import Array, in_processes

from .passes import Passes, closest
from .population import ARC_S, Population

STEPS_PER_ARC = 7
# States in one job. They are all the memory that a worker needs.
STATES_PER_JOB, MOST_ARCS_PER_JOB = 250_000, 288


@dataclass(frozen=True)
class Screen:
    population: Population
    duration_s: float
    within_km: float
    chosen: Array
    """For each object, whether its passes are wanted."""

    @property
    def arcs(self) -> int:
        return math.ceil(self.duration_s / ARC_S)

    @property
    def jobs(self) -> list[range]:
        size = min(max(STATES_PER_JOB // len(self.chosen), 4), MOST_ARCS_PER_JOB)
        return [range(k, min(k + size, self.arcs)) for k in range(0, self.arcs, size)]

    def passes(self, workers: int | None = None) -> Iterator[Passes]:
        """Those of each job in turn, in order of time."""
        return in_processes(self.search, self.jobs, workers)

    def search(self, arcs: range) -> Passes:
        from .arcs import enclose
        from .candidate_pairs import near_pairs

        steps = self.arcs * STEPS_PER_ARC
        times = self.duration_s * (np.arange(arcs.start, arcs.stop + 1) / self.arcs)
        positions, velocities = self.population.on_grid(times)
        found = []
        for node, arc in enumerate(arcs):
            points, margins, radii = enclose(
                positions, velocities, node, self.duration_s / self.arcs
            )
            pads = margins + self.within_km / 2
            rows = self._by_radius(low := radii[:, 0] - pads, high := radii[:, 1] + pads)
            own = (each.take(rows, axis=0) for each in (points, margins, low, high, self.chosen))
            pairs = near_pairs(*own, self.within_km, STEPS_PER_ARC)
            pairs[:, :2], pairs[:, 2] = (
                rows[pairs[:, :2].astype(int)],
                pairs[:, 2] + arc * STEPS_PER_ARC,
            )
            found.append(pairs)
        passes = closest(self.population, np.vstack(found), steps, self.duration_s)
        return passes[passes.distances_m <= 1e3 * self.within_km]

    def _by_radius(self, low: Array, high: Array) -> Array:
        """The objects that are in orbit at the height of a chosen one, from the lowest up."""
        rows = np.argsort(low)[: np.count_nonzero(~np.isnan(low))]
        if self.chosen.all():
            return rows
        own = rows[self.chosen[rows]]
        tops = np.append(-np.inf, np.maximum.accumulate(high[own]))
        return rows[tops[np.searchsorted(low[own], high[rows], "right")] >= low[rows]]
