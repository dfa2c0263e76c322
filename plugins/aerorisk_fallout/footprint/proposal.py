"""Mixtures from which pieces are drawn: a window of time in a track, and a normal in the inputs."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from aerorisk import Array, compiled, in_threads

from .time_bins import Bins

# The wide draws of every bin: their share, their scale in the two directions that move the impact,
# and their scale in the others. The third hits a half-plane at 6σ once in 44 draws.
WIDE = ((0.25, 1.0, 1.0), (0.3, 1.8, 1.0), (0.25, 3.0, 1.0), (0.2, 1.6, 1.6))
# A component keeps this much of its parent's other inputs, and reaches as far as its nearest
# neighbours: this share of the parents.
KEPT, NEIGHBOURS = 0.4, 0.06
# Its window of time carries the impact so many of its widths each way.
WINDOW = 2.0
# A squared distance, in a component's own deviations, that none of its draws reaches.
UNSEEN = 200


@dataclass(frozen=True)
class Mixture:
    shares: Array
    tracks: Array
    windows: Array
    """The first time, the time at which the mean holds, and the last."""
    means: Array
    bases: Array
    deviations: Array
    """Along the two bases, and in every other direction."""
    slopes: Array
    """Of the mean along the bases, in time: what keeps the impact in place."""

    @classmethod
    def wide(cls, bins: Bins, pieces: Array) -> Self:
        """Half of the draws go to all bins alike, so that no rare mode has to be drawn by luck."""
        roots = np.sqrt(pieces[bins.tracks] * (bins.stops - bins.starts))
        shares, table = (roots / roots.sum() + 1 / len(bins)) / 2, np.array(WIDE)
        rows = np.arange(len(bins)).repeat(len(WIDE))
        kinds = np.tile(np.arange(len(WIDE)), len(bins))
        return cls(
            shares[rows] * table[kinds, 0],
            bins.tracks[rows],
            np.column_stack([bins.starts, bins.starts, bins.stops])[rows],
            np.zeros((len(rows), bins.bases.shape[2])),
            bins.bases[rows],
            table[kinds][:, [1, 1, 2]],
            np.zeros((len(rows), 2)),
        )

    @classmethod
    def around(
        cls, bins: Bins, shares: Array, tracks: Array, passed: Array, points: Array, places: Array
    ) -> Self:
        """Pieces that land near where these did, each by its bin's linear model."""
        from scipy.spatial import KDTree

        rows, count = bins.find(tracks, passed), len(shares)
        spreads, bases, drifts = bins.spreads_m[rows], bins.bases[rows], bins.drifts_m[rows]
        nearest = min(max(int(NEIGHBOURS * count), 3), count - 1) + 1
        reach = KDTree(places).query(places, [nearest])[0] if count > 3 else spreads[:, :1] / 2
        reach = reach + 1e-3 * spreads[:, :1] + 1e-6
        in_plane = np.einsum("nkd,nk->nd", bases, np.einsum("nkd,nd->nk", bases, points))
        totals = spreads**2 + reach**2
        half = WINDOW / np.sqrt(np.sum(drifts**2 / totals, axis=1) + 1e-9)
        return cls(
            shares,
            tracks,
            np.column_stack([np.maximum(passed - half, 0), passed, np.minimum(passed + half, 1)]),
            in_plane + KEPT * (points - in_plane),
            bases,
            np.column_stack([reach / np.sqrt(totals), np.ones(count)]),
            -spreads * drifts / totals,
        )

    @classmethod
    def of(cls, *parts: tuple[float, Self]) -> Self:
        """In the order of track and time, along which the draws are then stratified."""
        scaled = [replace(m, shares=share * m.shares / m.shares.sum()) for share, m in parts]
        whole = cls(*map(np.concatenate, zip(*(vars(m).values() for m in scaled), strict=True)))
        order = np.lexsort((whole.windows[:, 1], whole.tracks))
        ordered = cls(*(each[order] for each in vars(whole).values()))
        return replace(ordered, shares=ordered.shares / ordered.shares.sum())

    def draw(self, sets: int, size: int, rng: Generator) -> tuple[Array, Array, Array]:
        """Tracks, times and points, from independently scrambled Sobol sets."""
        from scipy.stats import qmc

        engines = (qmc.Sobol(3 + self.means.shape[1], rng=rng) for _ in range(sets))
        cube = np.concatenate([engine.random(size) for engine in engines]) + 2.0**-31
        edges = np.cumsum(self.shares)
        rows = np.minimum(np.searchsorted(edges, cube[:, 0]), len(edges) - 1)
        first, middle, last = self.windows[rows].T
        passed = last - (last - first) * np.clip(
            (edges[rows] - cube[:, 0]) / self.shares[rows], 0, 1
        )
        normals, deviations, bases = ndtri(cube[:, 1:]), self.deviations[rows], self.bases[rows]
        others = deviations[:, 2:] * normals[:, 2:]
        along = deviations[:, :2] * normals[:, :2] + self.slopes[rows] * (passed - middle)[:, None]
        along -= np.einsum("nkd,nd->nk", bases, others)
        points = self.means[rows] + others + np.einsum("nkd,nk->nd", bases, along)
        return self.tracks[rows], np.clip(passed, first, last), points

    def ratios(self, tracks: Array, passed: Array, points: Array) -> Array:
        """Its density, over that of an even time and standard normal inputs in each track."""
        powers = [1, 1, points.shape[1] - 2]
        lengths = self.windows[:, 2] - self.windows[:, 0]
        logs = np.log(self.shares / lengths) - np.log(self.deviations) @ powers
        ends = np.searchsorted(self.tracks, np.column_stack([tracks, tracks + 1]))
        parts = self.windows, self.means, self.bases, 1 / self.deviations**2, self.slopes
        return in_threads(
            lambda *rows: _ratios(*rows, logs, *parts), ends, passed, points, least=1000
        )


@compiled
def _ratios(
    ends: Array,
    passed: Array,
    points: Array,
    logs: Array,
    windows: Array,
    means: Array,
    bases: Array,
    precisions: Array,
    slopes: Array,
) -> Array:
    ratios = np.zeros(len(points))
    for i in range(len(points)):
        own = total = 0.0
        for j in range(points.shape[1]):
            own += points[i, j] ** 2
        for k in range(ends[i, 0], ends[i, 1]):
            if not windows[k, 0] <= passed[i] <= windows[k, 2]:
                continue
            squared = a = b = 0.0
            for j in range(points.shape[1]):
                way = points[i, j] - means[k, j]
                squared = squared + way * way
                a = a + way * bases[k, 0, j]
                b = b + way * bases[k, 1, j]
            late = passed[i] - windows[k, 1]
            squared = (squared - a * a - b * b) * precisions[k, 2]
            squared += (a - slopes[k, 0] * late) ** 2 * precisions[k, 0]
            squared += (b - slopes[k, 1] * late) ** 2 * precisions[k, 1]
            if squared < UNSEEN:
                total += math.exp(logs[k] + (own - squared) / 2)
        ratios[i] = total
    return ratios
