"""Short spans of each track, in which the impact is taken as linear in the inputs and the time.

That steers the draws and shapes the kernels, whose effect on the answer is measured.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from aerorisk import Array, InputError

from ..geometry.earth import position
from .evaluator import Flights

# The times of a class are cut into at most so many bins, on about this share of the budget.
MOST_BINS, SHARE, MOST_SHARE = 32, 0.06, 0.4
# Differences over this many standard deviations give a normal's first four moments.
STEP = math.sqrt(3)
# A track counts as straight until it bends by its own width, and at least by this.
LEAST_WIDTH_M = 10.0


@dataclass(frozen=True)
class Bins:
    """Times are shares of a track's span."""

    tracks: Array
    starts: Array
    stops: Array
    axes: Array
    """`(n, 2, 3)`: the principal directions of the impacts on the ground."""
    spreads_m: Array
    """Along those, the larger first."""
    bases: Array
    """`(n, 2, d)`: the unit directions of the inputs that move the impact along them."""
    drifts_m: Array
    """How far the impact would move along them over the whole track."""
    straight: Array
    """The time over which that drift holds."""

    @classmethod
    def of(cls, flights: Flights) -> Self:
        tracks, starts, stops = _spans(flights)
        size, halves = flights.dimension, (stops - starts) / 2
        points = np.vstack([STEP * np.eye(size), -STEP * np.eye(size), np.zeros((3, size))])
        times = (starts + halves)[:, None] + np.outer(halves, [0] * 2 * size + [-1, 0, 1])
        landed = flights(
            np.tile(points, (len(tracks), 1)), tracks.repeat(len(points)), times.ravel()
        )
        places = position(landed.latitudes_deg, landed.longitudes_deg).reshape(len(tracks), -1, 3)
        before, centres, after = places[:, -3:].swapaxes(0, 1)
        frames = _level_frames(centres)
        slopes = np.nan_to_num(places[:, :size] - places[:, size : 2 * size]) / (2 * STEP)
        turns, spreads, bases = np.linalg.svd(frames @ slopes.swapaxes(1, 2), full_matrices=False)
        axes = turns.swapaxes(1, 2) @ frames
        drifts = np.einsum("nkj,nj->nk", axes, np.nan_to_num(after - before)) / (
            2 * halves[:, None]
        )
        bends = np.einsum("nkj,nj->nk", axes, np.nan_to_num(after + before - 2 * centres))
        straight = _straight(drifts, bends / halves[:, None] ** 2, spreads)
        return cls(tracks, starts, stops, axes, spreads, bases, drifts, straight)

    def __len__(self) -> int:
        return len(self.tracks)

    def find(self, tracks: Array, passed: Array) -> Array:
        return np.searchsorted(2 * self.tracks + self.starts, 2 * tracks + passed, "right") - 1


def _spans(flights: Flights) -> tuple[Array, Array, Array]:
    schedule, each = flights.model.schedule, 2 * flights.dimension + 3
    if (needed := len(schedule.kinds) * each / MOST_SHARE) > flights.budget:
        raise InputError(f"so many classes and modes need a budget of at least {needed:,.0f}")
    lengths = schedule.stops_s - schedule.starts_s
    whole = np.bincount(schedule.kinds, lengths)[schedule.kinds]
    most = min(SHARE * flights.effort / each / len(set(schedule.kinds)), MOST_BINS)
    counts = np.maximum(np.round(most * lengths / np.maximum(whole, 1e-300)), 1).astype(int)
    tracks = np.arange(len(counts)).repeat(counts)
    within = np.arange(len(tracks)) - (np.cumsum(counts) - counts)[tracks]
    return tracks, within / counts[tracks], (within + 1) / counts[tracks]


def _level_frames(centres: Array) -> Array:
    """Any two level unit vectors at each, which serves at a pole too."""
    up = np.nan_to_num(centres, nan=1.0)
    up /= np.linalg.norm(up, axis=1, keepdims=True)
    first = np.cross(up, np.eye(3)[np.argmin(np.abs(up), axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(up, first)], axis=1)


def _straight(drifts: Array, bends: Array, spreads: Array) -> Array:
    """Until the track has bent by its width, or its pace has changed by half."""
    pace = np.linalg.norm(drifts, axis=1) + 1e-300
    along = drifts / pace[:, None]
    across = along[:, ::-1] * [1, -1]
    width = np.linalg.norm(across * spreads, axis=1) + LEAST_WIDTH_M
    turning, speeding = (np.abs(np.sum(bends * each, axis=1)) + 1e-9 for each in (across, along))
    return np.minimum(np.minimum(np.sqrt(2 * width / turning), pace / speeding / 2), 1 / 4)
