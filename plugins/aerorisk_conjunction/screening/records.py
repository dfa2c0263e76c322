"""Passes as the user gets them, each with its maximum probability."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from functools import cache, cached_property
from typing import Any

import numpy as np

from aerorisk import Array

from ..encounter.plane import Plane
from ..reading.catalogue import designator
from ..reading.times import format_time
from .passes import Passes
from .search import Screen

# The errors in the encounter plane may be up to this many times as long as they are wide, which
# is the shape that CelesTrak's SOCRATES assumes for element sets.
ASPECT = 3.0
# Under this speed a pass is not straight, and no formula bounds its probability.
STRAIGHT_MPS = 10.0

COLUMNS = (
    "primary", "secondary", "tca", "miss_distance_m", "relative_speed_mps", "pc_max", "slow",
    "at_end", "primary_name", "secondary_name",
)  # fmt: skip
Record = dict[str, Any]


@dataclass(frozen=True)
class Recorder:
    screen: Screen
    radius_m: float

    @cached_property
    def _numbers(self) -> list[int | str]:
        return list(map(designator, self.screen.population.numbers))

    @cached_property
    def _ranks(self) -> list[tuple[bool, int, str]]:
        """A chosen object is the primary; otherwise the one with the lower number is."""
        pairs = zip(self.screen.chosen, self.screen.population.numbers, strict=True)
        return [(not chosen, len(number), number) for chosen, number in pairs]

    def records(self, passes: Passes) -> Iterator[Record]:
        population, numbers, ranks = self.screen.population, self._numbers, self._ranks
        speeds = np.linalg.norm(passes.states[:, 3:], axis=1)
        # Where the window cuts a pass off, its line may come closer.
        lines = np.linalg.norm(np.cross(passes.states[:, :3], passes.states[:, 3:]), axis=1)
        highest = maximum_probability(lines / np.maximum(speeds, 1e-9) / self.radius_m)
        highest[speeds < STRAIGHT_MPS] = 1
        columns = passes.pairs, passes.times_s, passes.distances_m, speeds, highest, passes.at_end
        for pair, time, miss, speed, most, cut in zip(*(c.tolist() for c in columns), strict=True):
            first, second = pair if ranks[pair[0]] < ranks[pair[1]] else pair[::-1]
            yield {
                "primary": numbers[first],
                "secondary": numbers[second],
                "tca": format_time(population.start + timedelta(seconds=time)),
                "miss_distance_m": round(miss, 3),
                "relative_speed_mps": round(speed, 4),
                "pc_max": float(f"{most:.3g}"),
                "slow": speed < STRAIGHT_MPS,
                "at_end": cut,
                "primary_name": population.sets[first].name,
                "secondary_name": population.sets[second].name,
            }


def maximum_probability(misses: Array) -> Array:
    """Over every size and direction of the errors, for misses in hard-body radii."""
    known, logs = _table()
    beyond = np.log(np.maximum(misses - 1, 1e-300))
    # Far out it falls as the square of the miss.
    found = np.interp(beyond, known, logs, left=np.log(0.5)) - 2 * np.log(
        np.maximum(misses / (1 + np.exp(known[-1])), 1)
    )
    return np.where(misses <= 1, 1.0, np.exp(found))


@cache
def _table() -> tuple[Array, Array]:
    """The worst errors are long along the miss."""
    gaps = np.geomspace(1e-2, 1e2, 25)
    planes = (Plane(np.array([0, 1 + gap]), np.array([1, ASPECT])) for gap in gaps)
    return np.log(gaps), np.log([plane.maximum(1.0)[0] for plane in planes])
