"""The goal of a zone's first stage: points spread evenly over the zone and a little beyond it."""

import numpy as np

from ...core.numerics import Array
from ...core.sample import WeightedSample
from ...core.tail import Tail
from .plane import WhitenedPlane

# The number of cells along each axis of the grid over which the points are spread.
CELLS_PER_AXIS = 28
# The survey ignores regions that are this many times rarer than the smallest exceedance.
RARITY_CUTOFF = 10
# This fraction of the points follows the original distribution, which the larger exceedances need.
BULK_FRACTION = 0.3


class Survey(Tail):
    """The sampling goal for the points to which the shape of a zone is fitted."""

    # A poor shape costs area but not safety, since later calls set the zone's size.
    preliminary = True

    def __init__(self, plane: WhitenedPlane, min_exceedance: float) -> None:
        super().__init__(lambda outputs: np.hypot(*plane.points(outputs).T), [min_exceedance / 3])
        self.plane = plane
        self.min_exceedance = min_exceedance

    def importance(self, sample: WeightedSample) -> Array:
        """Return the factor by which to favour each point, so that all cells are sampled equally.

        The least probable cells get fewer points, and `BULK_FRACTION` of the points keep the
        original distribution.
        """
        negligible = self.min_exceedance / RARITY_CUTOFF
        rows = np.flatnonzero(
            np.isfinite(sample.scores) & (sample.scores <= sample.threshold(negligible))
        )
        importance = np.zeros(len(sample))
        if len(rows) < 2:
            return importance
        points = self.plane.points(sample.batch.outputs)[rows]
        weights = sample.weights[rows]
        spans = np.ptp(points, axis=0) * 1.001 + 1e-12
        grid_indices = ((points - points.min(axis=0)) / spans * CELLS_PER_AXIS).astype(int)
        cells = grid_indices @ [CELLS_PER_AXIS, 1]
        masses = np.bincount(cells, weights)
        sorted_masses = np.sort(masses)
        negligible_count = int(np.searchsorted(np.cumsum(sorted_masses), negligible))
        min_mass = sorted_masses[min(negligible_count, len(sorted_masses) - 1)]
        flattening = 1 / np.maximum(masses[cells], min_mass)
        importance[rows] = (1 - BULK_FRACTION) * flattening / (weights @ flattening) + BULK_FRACTION
        return importance
