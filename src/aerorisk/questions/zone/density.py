"""Minimum-volume zones: level sets of a kernel density estimate (Pastel 2012, chapter 9)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...core.numerics import Array

if TYPE_CHECKING:
    from shapely import Geometry

COARSE_NODES, FINE_NODES = 160, 480
MOST_POINTS = 30_000
MOST_BINS = 1000
# Bandwidths are tried in three rounds: alike on both axes, then stretched, then finely scaled.
WIDTHS = [0.7 * 0.6**k for k in range(7)]
STRETCHES = [[1, 1], [0.6, 1.3], [1.3, 0.6], [0.35, 1.6], [1.6, 0.35]]
SCALINGS = [[1, 1], [0.8, 0.8], [1.25, 1.25]]
# They are chosen on half of the points, and all of them bear a slightly narrower kernel.
NARROWING = 0.95
# An outline may be simplified by this share of a cell.
TOLERANCE = 0.04
# Beyond a compact kernel all is equally empty, so a faint Gaussian one ranks the nodes there.
LOG_FAINT = -5.0


@dataclass(frozen=True)
class Field:
    """Minus the log density on an even grid."""

    low: Array
    step: Array
    values: Array

    @classmethod
    def fit(
        cls, points: Array, weights: Array, exceedances: Sequence[float], kernel: str
    ) -> "Field":
        """With the bandwidths that give the least areas on held-out points."""
        every = max(len(points) // MOST_POINTS, 1)
        rarest, order = min(exceedances), np.argsort(-np.hypot(*points.T))
        near = np.sort(order[np.cumsum(weights[order]) > rarest / 100])
        # Thinning by weight keeps every point of the tails, where each counts.
        light = weights[near] < np.quantile(weights[near], 1 / every)
        kept = light | (near % every == 0) if every > 1 else np.ones(len(near), bool)
        points, weights = points[near[kept]], (weights[near] * np.where(light, 1, every))[kept]
        margin = 0.15 * np.ptp(points, axis=0) + 0.3
        box = (points.min(axis=0) - margin, points.max(axis=0) + margin)
        trial = np.arange(len(points)) // 64 % 2 == 0

        def cost(widths: Array) -> float:
            fields = [
                (cls._on(box, COARSE_NODES, points[rows], weights[rows], widths), ~rows)
                for rows in (trial, ~trial)
            ]
            return sum(
                field._log_areas(points[rows], weights[rows], exceedances) for field, rows in fields
            )

        least = (box[1] - box[0]) / COARSE_NODES / 2
        widths = min((np.maximum(least, each) for each in WIDTHS), key=cost)
        for changes in (STRETCHES, SCALINGS):
            widths = min(np.maximum(least, widths * changes), key=cost)
        if kernel == "gaussian":
            return cls._on(box, FINE_NODES, points, weights, NARROWING * widths)
        # The other kernels have no fast path, so they get fewer centres and the coarse grid.
        own, gaussian = (
            cls._on(box, COARSE_NODES, *_binned(points, weights, widths), widths, each)
            for each in (kernel, "gaussian")
        )
        return replace(own, values=-np.logaddexp(-own.values, LOG_FAINT - gaussian.values))

    @classmethod
    def _on(
        cls,
        box: tuple[Array, Array],
        nodes: int,
        points: Array,
        weights: Array,
        widths: Array,
        kernel: str = "gaussian",
    ) -> "Field":
        from ...densities.kde import with_deviation

        density = with_deviation(1.0, kernel, 2).fit(points / widths, sample_weight=weights)
        lines = np.linspace(*box, nodes)
        return cls(box[0], lines[1] - lines[0], -density.score_grid(*(lines / widths).T))

    def score(self, points: Array) -> Array:
        """Interpolated. Outside the grid it is above all that is in it, and rises with distance."""
        from scipy.ndimage import map_coordinates

        nodes = np.nan_to_num((points - self.low) / self.step)
        clipped = np.clip(nodes, 0, len(self.values) - 1)
        outside = np.hypot(*(nodes - clipped).T)
        scores = np.where(
            outside > 0,
            self.values.max() + outside,
            map_coordinates(self.values, clipped.T, order=1),
        )
        return np.where(np.isnan(points).any(axis=1), np.nan, scores)

    def region(self, threshold: float) -> "Geometry":
        import contourpy
        import shapely

        tracer = contourpy.contour_generator(
            z=self.values.T, fill_type="OuterOffset", quad_as_tri=True
        )
        outlines, offsets, *_ = tracer.filled(
            self.values.min() - 1, max(threshold, self.values.min() + 1e-6)
        )
        rings = [
            np.split(np.asarray(line), np.asarray(ends)[1:-1])
            for line, ends in zip(outlines, offsets, strict=True)
        ]
        parts = [
            shapely.Polygon(outer, [hole for hole in holes if len(hole) > 3])
            for outer, *holes in rings
            if len(outer) > 3
        ]
        whole = shapely.make_valid(
            shapely.MultiPolygon(parts), method="structure", keep_collapsed=False
        )
        return shapely.transform(
            whole.simplify(TOLERANCE), lambda nodes: self.low + nodes * self.step
        )

    def _log_areas(self, points: Array, weights: Array, exceedances: Sequence[float]) -> float:
        scores = self.score(points)
        order = np.argsort(-scores)
        rows = np.searchsorted(np.cumsum(weights[order]) / weights.sum(), exceedances)
        counts = np.searchsorted(
            np.sort(self.values, axis=None),
            scores[order[np.minimum(rows, len(order) - 1)]],
            "right",
        )
        return float(np.log(counts + 1).sum())


def _binned(points: Array, weights: Array, widths: Array) -> tuple[Array, Array]:
    """The centroids and weights of cells as small as `MOST_BINS` allows, from half a kernel."""
    cell = widths / 2
    while (bins := np.unique(points // cell, axis=0, return_inverse=True)[1]).max() >= MOST_BINS:
        cell = 1.3 * cell
    masses = np.bincount(bins.ravel(), weights)
    sums = [np.bincount(bins.ravel(), weights * column) for column in points.T]
    return np.transpose(sums / masses), masses
