"""Short time bins of each stratum, in which the impact is linearised in the inputs and the time.

The linear models guide the sampling and shape the kernels, whose effect on the answer is measured.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from aerorisk import Array, InputError

from ..geometry.earth import to_earth_fixed
from .evaluator import FallEvaluator

# The times of a debris class are divided into at most this many bins.
MAX_BINS_PER_CLASS = 32
# The linearisation aims to use this share of the planned calls.
TARGET_CALL_SHARE = 0.06
# A budget is too small if one bin for each stratum takes more than this share of it.
MAX_BUDGET_SHARE = 0.4
# Differences over this many standard deviations match the first four moments of a normal.
DIFFERENCE_STEP = math.sqrt(3)
# An impact trace counts as straight until it has bent by its own width plus this distance.
MIN_WIDTH_M = 10.0


@dataclass(frozen=True)
class TimeBins:
    """A linear model of the impact point for each bin. Times are fractions of a stratum."""

    strata: Array
    starts: Array
    stops: Array
    ground_axes: Array
    """The two principal axes of the impacts on the ground, of shape `(n, 2, 3)`."""
    spreads_m: Array
    """The standard deviations of the impact along those axes, the larger first."""
    input_axes: Array
    """The unit directions of the inputs that move the impact along those axes, `(n, 2, d)`."""
    drifts_m: Array
    """How far the impact would move along those axes over the whole stratum."""
    straight_times: Array
    """The time over which that drift is a good approximation."""

    @classmethod
    def linearise(cls, evaluator: FallEvaluator) -> Self:
        """Divide the strata into bins, and fit each bin's model by central differences."""
        strata, starts, stops = _divide_strata(evaluator)
        dimension = evaluator.dimension
        half_widths = (stops - starts) / 2
        # Each bin has two points for each input, then the median at its start, middle and end.
        steps = DIFFERENCE_STEP * np.eye(dimension)
        points = np.vstack([steps, -steps, np.zeros((3, dimension))])
        time_offsets = np.outer(half_widths, [0] * (2 * dimension) + [-1, 0, 1])
        times = (starts + half_widths)[:, None] + time_offsets
        landings = evaluator(
            np.tile(points, (len(strata), 1)), strata.repeat(len(points)), times.ravel()
        )
        impacts = to_earth_fixed(landings.latitudes_deg, landings.longitudes_deg)
        impacts = impacts.reshape(len(strata), -1, 3)
        before, centres, after = impacts[:, -3:].swapaxes(0, 1)
        frames = _horizontal_frames(centres)
        differences = impacts[:, :dimension] - impacts[:, dimension : 2 * dimension]
        # A discrete input moves the impact in jumps, which no kernel may smooth over.
        differences = np.nan_to_num(differences) * evaluator.is_continuous[:, None]
        gradients = differences / (2 * DIFFERENCE_STEP)
        rotations, spreads, input_axes = np.linalg.svd(
            frames @ gradients.swapaxes(1, 2), full_matrices=False
        )
        ground_axes = rotations.swapaxes(1, 2) @ frames
        shifts = np.einsum("nkj,nj->nk", ground_axes, np.nan_to_num(after - before))
        drifts = shifts / (2 * half_widths[:, None])
        bends = np.einsum("nkj,nj->nk", ground_axes, np.nan_to_num(after + before - 2 * centres))
        straight_times = _straight_times(drifts, bends / half_widths[:, None] ** 2, spreads)
        return cls(strata, starts, stops, ground_axes, spreads, input_axes, drifts, straight_times)

    def __len__(self) -> int:
        return len(self.strata)

    def resolving(self, periods: Array) -> Self:
        """Return bins whose kernels resolve a period, given as a fraction of each stratum."""
        return replace(self, straight_times=np.minimum(self.straight_times, periods[self.strata]))

    def find(self, strata: Array, time_fractions: Array) -> Array:
        """Return the index of the bin that holds each stratum and time."""
        sort_keys = 2 * self.strata + self.starts
        return np.searchsorted(sort_keys, 2 * strata + time_fractions, "right") - 1


def _divide_strata(evaluator: FallEvaluator) -> tuple[Array, Array, Array]:
    """Return the stratum, the start and the stop of each bin. Longer strata get more bins."""
    schedule = evaluator.model.schedule
    calls_per_bin = 2 * evaluator.dimension + 3
    min_budget = schedule.stratum_count * calls_per_bin / MAX_BUDGET_SHARE
    if min_budget > evaluator.budget:
        raise InputError(
            f"these debris classes and failure modes need a budget of at least {min_budget:,.0f}"
        )
    durations = schedule.stops_s - schedule.starts_s
    class_durations = np.bincount(schedule.debris_classes, durations)[schedule.debris_classes]
    affordable_bins = TARGET_CALL_SHARE * evaluator.planned_calls / calls_per_bin
    bins_per_class = min(affordable_bins / len(set(schedule.debris_classes)), MAX_BINS_PER_CLASS)
    counts = np.round(bins_per_class * durations / np.maximum(class_durations, 1e-300))
    counts = np.maximum(counts, 1).astype(int)
    strata = np.arange(len(counts)).repeat(counts)
    ranks = np.arange(len(strata)) - (np.cumsum(counts) - counts)[strata]
    return strata, ranks / counts[strata], (ranks + 1) / counts[strata]


def _horizontal_frames(centres: Array) -> Array:
    """Return two horizontal unit vectors at each point, by a rule that also works at a pole."""
    up = np.nan_to_num(centres, nan=1.0)
    up /= np.linalg.norm(up, axis=1, keepdims=True)
    first = np.cross(up, np.eye(3)[np.argmin(np.abs(up), axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(up, first)], axis=1)


def _straight_times(drifts: Array, accelerations: Array, spreads: Array) -> Array:
    """Return the time until the impact trace bends by its width, or its speed changes by half."""
    speeds = np.linalg.norm(drifts, axis=1) + 1e-300
    along = drifts / speeds[:, None]
    across = along[:, ::-1] * [1, -1]
    widths = np.linalg.norm(across * spreads, axis=1) + MIN_WIDTH_M
    lateral = np.abs(np.sum(accelerations * across, axis=1)) + 1e-9
    tangential = np.abs(np.sum(accelerations * along, axis=1)) + 1e-9
    return np.minimum(np.minimum(np.sqrt(2 * widths / lateral), speeds / tangential / 2), 1 / 4)
