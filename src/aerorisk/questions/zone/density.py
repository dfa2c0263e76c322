"""Minimum-volume zones: level sets of a kernel density estimate (Pastel 2012, chapter 9)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...core.numerics import Array

if TYPE_CHECKING:
    from shapely import Geometry

# The grid nodes along each axis while the bandwidths are chosen, and for the final density.
COARSE_NODES = 160
FINE_NODES = 480
# A larger sample is thinned to the order of this many points.
MAX_POINTS = 30_000
# The largest number of kernel centres for a kernel other than the Gaussian.
MAX_BINS = 1000
# The bandwidths are chosen in three rounds. The first tries these values on both axes.
BANDWIDTHS = [0.7 * 0.6**k for k in range(7)]
# The second round tries these factors, which stretch the kernel along one axis.
STRETCHES = [[1, 1], [0.6, 1.3], [1.3, 0.6], [0.35, 1.6], [1.6, 0.35]]
# The third round tries these factors, which adjust the overall size of the kernel.
SCALINGS = [[1, 1], [0.8, 0.8], [1.25, 1.25]]
# The bandwidths are chosen on half of the points. The full sample supports a kernel that is
# narrower by this factor.
FULL_SAMPLE_FACTOR = 0.95
# An outline may be simplified by this fraction of a grid cell.
SIMPLIFY_TOLERANCE = 0.04
# The log weight of a Gaussian kernel that is mixed into any other kernel. The density is zero
# everywhere beyond a compact kernel's support, and the Gaussian term ranks the nodes there.
LOG_GAUSSIAN_WEIGHT = -5.0


@dataclass(frozen=True)
class DensityGrid:
    """The negative log density on a regular grid. Its sublevel sets are the zones."""

    low: Array
    """The coordinates of the first grid node."""
    step: Array
    """The spacing of the nodes along each axis."""
    values: Array

    @classmethod
    def fit(
        cls, points: Array, weights: Array, exceedances: Sequence[float], kernel: str
    ) -> "DensityGrid":
        """Fit a kernel density with the bandwidths that minimise the areas on held-out points."""
        points, weights = _thin_sample(points, weights, min(exceedances))
        margin = 0.15 * np.ptp(points, axis=0) + 0.3
        box = (points.min(axis=0) - margin, points.max(axis=0) + margin)
        bandwidths = cls._choose_bandwidths(box, points, weights, exceedances)
        if kernel == "gaussian":
            return cls._on_grid(box, FINE_NODES, points, weights, FULL_SAMPLE_FACTOR * bandwidths)
        # The other kernels have no fast path, so they get fewer centres and the coarse grid.
        centres, masses = _bin_points(points, weights, bandwidths)
        requested = cls._on_grid(box, COARSE_NODES, centres, masses, bandwidths, kernel)
        gaussian = cls._on_grid(box, COARSE_NODES, centres, masses, bandwidths)
        log_density = np.logaddexp(-requested.values, LOG_GAUSSIAN_WEIGHT - gaussian.values)
        return replace(requested, values=-log_density)

    @classmethod
    def _choose_bandwidths(
        cls, box: tuple[Array, Array], points: Array, weights: Array, exceedances: Sequence[float]
    ) -> Array:
        """Return the bandwidth of each axis, by two-fold cross-validation of the zones' areas."""
        in_first_fold = np.arange(len(points)) // 64 % 2 == 0

        def cost(bandwidths: Array) -> float:
            total = 0.0
            for train in (in_first_fold, ~in_first_fold):
                grid = cls._on_grid(box, COARSE_NODES, points[train], weights[train], bandwidths)
                total += grid._sum_of_log_areas(points[~train], weights[~train], exceedances)
            return total

        half_cell = (box[1] - box[0]) / COARSE_NODES / 2
        best = min((np.maximum(half_cell, bandwidth) for bandwidth in BANDWIDTHS), key=cost)
        for factors in (STRETCHES, SCALINGS):
            best = min(np.maximum(half_cell, best * factors), key=cost)
        return best

    @classmethod
    def _on_grid(
        cls,
        box: tuple[Array, Array],
        node_count: int,
        points: Array,
        weights: Array,
        bandwidths: Array,
        kernel: str = "gaussian",
    ) -> "DensityGrid":
        """Evaluate the kernel density of the points on a grid between the corners in `box`."""
        from ...densities.kde import kde_with_std

        density = kde_with_std(1.0, kernel, 2).fit(points / bandwidths, sample_weight=weights)
        lines = np.linspace(*box, node_count)
        return cls(box[0], lines[1] - lines[0], -density.score_grid(*(lines / bandwidths).T))

    def score(self, points: Array) -> Array:
        """Return the negative log density at the points, interpolated on the grid.

        Outside the grid, the score exceeds every value on the grid and increases with distance.
        """
        from scipy.ndimage import map_coordinates

        indices = np.nan_to_num((points - self.low) / self.step)
        clipped = np.clip(indices, 0, len(self.values) - 1)
        distance_outside = np.hypot(*(indices - clipped).T)
        scores = np.where(
            distance_outside > 0,
            self.values.max() + distance_outside,
            map_coordinates(self.values, clipped.T, order=1),
        )
        return np.where(np.isnan(points).any(axis=1), np.nan, scores)

    def region(self, threshold: float) -> "Geometry":
        """Return the polygons within which the score is at most `threshold`."""
        import contourpy
        import shapely

        contours = contourpy.contour_generator(
            z=self.values.T, fill_type="OuterOffset", quad_as_tri=True
        )
        outlines, offsets, *_ = contours.filled(
            self.values.min() - 1, max(threshold, self.values.min() + 1e-6)
        )
        rings = [
            np.split(np.asarray(line), np.asarray(ends)[1:-1])
            for line, ends in zip(outlines, offsets, strict=True)
        ]
        polygons = [
            shapely.Polygon(outer, [hole for hole in holes if len(hole) > 3])
            for outer, *holes in rings
            if len(outer) > 3
        ]
        region = shapely.make_valid(
            shapely.MultiPolygon(polygons), method="structure", keep_collapsed=False
        )
        return shapely.transform(
            region.simplify(SIMPLIFY_TOLERANCE), lambda indices: self.low + indices * self.step
        )

    def _sum_of_log_areas(
        self, points: Array, weights: Array, exceedances: Sequence[float]
    ) -> float:
        """Size a zone for each exceedance on these points, and sum the log areas, in grid cells."""
        scores = self.score(points)
        order = np.argsort(-scores)
        ranks = np.searchsorted(np.cumsum(weights[order]) / weights.sum(), exceedances)
        thresholds = scores[order[np.minimum(ranks, len(order) - 1)]]
        cell_counts = np.searchsorted(np.sort(self.values, axis=None), thresholds, "right")
        return float(np.log(cell_counts + 1).sum())


def _thin_sample(points: Array, weights: Array, min_exceedance: float) -> tuple[Array, Array]:
    """Drop the farthest points, which hold 1% of `min_exceedance`, and thin a large sample.

    Only points of high weight are thinned. That keeps every point in the tails, where each matters.
    """
    stride = max(len(points) // MAX_POINTS, 1)
    farthest_first = np.argsort(-np.hypot(*points.T))
    rows = np.sort(farthest_first[np.cumsum(weights[farthest_first]) > min_exceedance / 100])
    has_low_weight = weights[rows] < np.quantile(weights[rows], 1 / stride)
    kept = has_low_weight | (rows % stride == 0)
    new_weights = weights[rows] * np.where(has_low_weight, 1, stride)
    return points[rows[kept]], new_weights[kept]


def _bin_points(points: Array, weights: Array, bandwidths: Array) -> tuple[Array, Array]:
    """Merge the points into at most `MAX_BINS` cells, and return their centroids and weights.

    The cells start at half a bandwidth and grow until there are few enough.
    """
    cell_size = bandwidths / 2
    while True:
        bins = np.unique(points // cell_size, axis=0, return_inverse=True)[1].ravel()
        if bins.max() < MAX_BINS:
            break
        cell_size = 1.3 * cell_size
    masses = np.bincount(bins, weights)
    sums = [np.bincount(bins, weights * column) for column in points.T]
    return np.transpose(sums / masses), masses
