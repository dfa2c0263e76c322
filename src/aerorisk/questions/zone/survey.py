"""The goal of the first stage: points spread evenly over the zone, out to a little beyond it."""

import numpy as np

from ...core.numerics import Array
from ...core.sample import WeightedSample
from ...core.tail import Tail
from .plane import Plane

CELLS = 28
# The survey ignores what is this many times rarer than the rarest level.
BEYOND = 10
# This share of its points follows the bulk, which the commoner levels need.
BULK_SHARE = 0.3


class Survey(Tail):
    def __init__(self, plane: Plane, rarest: float) -> None:
        super().__init__(lambda outputs: np.hypot(*plane.points(outputs).T), [rarest / 3])
        self.plane, self.rarest = plane, rarest

    def importance(self, sample: WeightedSample) -> Array:
        """Every cell of the plane counts alike, bar the faintest; a share goes to the bulk."""
        near = np.flatnonzero(
            np.isfinite(sample.scores) & (sample.scores <= sample.threshold(self.rarest / BEYOND))
        )
        importance = np.zeros(len(sample))
        if len(near) < 2:
            return importance
        points, weights = self.plane.points(sample.batch.outputs)[near], sample.weights[near]
        spans = np.ptp(points, axis=0) * 1.001 + 1e-12
        cells = ((points - points.min(axis=0)) / spans * CELLS).astype(int) @ [CELLS, 1]
        masses = np.bincount(cells, weights)
        ordered = np.sort(masses)
        floor = ordered[
            min(int(np.searchsorted(np.cumsum(ordered), self.rarest / BEYOND)), len(ordered) - 1)
        ]
        flat = 1 / np.maximum(masses[cells], floor)
        importance[near] = (1 - BULK_SHARE) * flat / (weights @ flat) + BULK_SHARE
        return importance
