"""Passes as output records, each with its maximum collision probability."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from aerorisk import Array

from ..encounter.plane import EncounterPlane
from ..reading.catalogue import designator_for_json
from ..reading.times import format_time
from .passes import Passes
from .search import Screening

# The error ellipse in the encounter plane may be up to this many times as long as it is wide, which
# is the shape that CelesTrak's SOCRATES assumes for element sets.
MAX_ASPECT_RATIO = 3.0
# Below this speed a pass is not straight, and no formula bounds its probability.
MIN_STRAIGHT_SPEED_MPS = 10.0

COLUMNS = (
    "primary", "secondary", "tca", "miss_distance_m", "relative_speed_mps", "pc_max", "slow",
    "at_end", "primary_name", "secondary_name", "pc_3_to_1",
)  # fmt: skip
# One pass, with the keys in `COLUMNS`.
PassRecord = dict[str, Any]


@dataclass(frozen=True)
class RecordBuilder:
    """Converts the passes of a screening into records, for a given hard-body radius."""

    screening: Screening
    radius_m: float

    @cached_property
    def _designators(self) -> list[int | str]:
        return list(map(designator_for_json, self.screening.population.numbers))

    @cached_property
    def _ranks(self) -> list[tuple[bool, int, str]]:
        """Sort keys that put a requested primary first in its pair, or else the lower number."""
        objects = zip(self.screening.is_primary, self.screening.population.numbers, strict=True)
        return [(not is_primary, len(number), number) for is_primary, number in objects]

    def records(self, passes: Passes) -> Iterator[PassRecord]:
        population = self.screening.population
        speeds = np.linalg.norm(passes.states[:, 3:], axis=1)
        # The miss of the straight line is used, because a pass that the window cuts off may come
        # closer outside it.
        moments = np.linalg.norm(np.cross(passes.states[:, :3], passes.states[:, 3:]), axis=1)
        errors_m = 1e3 * self.screening.allowances_km[passes.pairs].sum(axis=1)
        misses = np.maximum(moments / np.maximum(speeds, 1e-9) - errors_m, 0) / self.radius_m
        misses[speeds < MIN_STRAIGHT_SPEED_MPS] = 0
        maxima = unconstrained_maximum(misses), maximum_probability(misses)
        columns = passes.pairs, passes.times_s, passes.distances_m, speeds, passes.at_end, *maxima
        rows = zip(*(column.tolist() for column in columns), strict=True)
        for (first, second), time_s, miss_m, speed_mps, at_end, pc_max, pc_3_to_1 in rows:
            if self._ranks[second] <= self._ranks[first]:
                first, second = second, first
            yield {
                "primary": self._designators[first],
                "secondary": self._designators[second],
                "tca": format_time(population.start + timedelta(seconds=time_s)),
                "miss_distance_m": round(miss_m, 3),
                "relative_speed_mps": round(speed_mps, 4),
                "pc_max": float(f"{pc_max:.3g}"),
                "slow": speed_mps < MIN_STRAIGHT_SPEED_MPS,
                "at_end": at_end,
                "primary_name": population.names[first],
                "secondary_name": population.names[second],
                "pc_3_to_1": float(f"{pc_3_to_1:.3g}"),
            }


def unconstrained_maximum(misses: Array) -> Array:
    """Return the highest 2D probability over all covariances, for misses in hard-body radii.

    The worst errors lie wholly along the miss vector, and their best size has a closed form.
    """
    distances = np.maximum(misses, 1 + 1e-9)
    sigmas = np.sqrt(2 * distances / np.log1p(2 / (distances - 1)))
    probabilities = ndtr((1 - distances) / sigmas) - ndtr((-1 - distances) / sigmas)
    return np.where(misses <= 1, 1.0, probabilities)


def maximum_probability(misses: Array) -> Array:
    """Return the highest 2D probability over the ellipses of at most `MAX_ASPECT_RATIO`.

    `misses` are miss distances in hard-body radii.
    """
    log_gaps, log_maxima = _maximum_probability_table()
    log_gap = np.log(np.maximum(misses - 1, 1e-300))
    log_probability = np.interp(log_gap, log_gaps, log_maxima, left=np.log(0.5))
    # Beyond the table, the probability falls with the square of the miss distance.
    last_miss = 1 + np.exp(log_gaps[-1])
    log_probability -= 2 * np.log(np.maximum(misses / last_miss, 1))
    return np.where(misses <= 1, 1.0, np.exp(log_probability))


@cache
def _maximum_probability_table() -> tuple[Array, Array]:
    """Tabulate the log of the maximum against the log of the gap outside the hard body.

    The worst orientation has the ellipse's long axis along the miss vector.
    """
    gaps = np.geomspace(1e-2, 1e2, 25)
    sigmas = np.array([1, MAX_ASPECT_RATIO])
    planes = [EncounterPlane(np.array([0, 1 + gap]), sigmas) for gap in gaps]
    return np.log(gaps), np.log([plane.maximum_probability(1.0)[0] for plane in planes])
