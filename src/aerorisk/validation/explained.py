"""Which far hits a sample accounts for, at no call."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from ..core.goal import Integrand
from ..core.numerics import Array, resample, unit
from ..core.sample import Batch, WeightedSample
from ..densities.modes import MOST_MODES, find_modes
from ..densities.training import TrainingSet

# A mode explains a hit if the sample holds this share of the half-space beyond the hit. A curved
# mode does not fill its half-space, and a missed one leaves it all but empty.
HELD = 0.25
# Enough to resolve that share of the least part that matters, with 10 points.
POINTS = 2000
CLUSTERED_POINTS = 600


@dataclass(frozen=True)
class Summary:
    """A sample as points that each carry an equal part of an integral."""

    points: Array
    total: float
    probability: float
    """Of the points at which the integrand is not zero."""

    @classmethod
    def of(cls, sample: WeightedSample, integrand: Integrand, rng: Generator) -> "Summary":
        parts = sample.weights * integrand.values(sample.batch)
        rows = resample(parts, POINTS, rng) if parts.any() else np.empty(0, int)
        return cls(sample.batch.points[rows], parts.sum(), sample.weights[parts > 0].sum())

    def hits(self, far: Batch, integrand: Integrand) -> Array:
        """The far draws in the event, or with a value above the sample's mean."""
        return integrand.values(far) > (self.total if integrand.threshold is None else 0)

    def axes(self, rng: Generator) -> list[Array]:
        """The directions of its modes."""
        if not self.total:
            return []
        points, counts = np.unique(self.points, axis=0, return_counts=True)
        training = TrainingSet.exact(points, 1.0 * counts, None).at_most(CLUSTERED_POINTS, rng)
        return list(unit(find_modes(training, math.log(self.probability), MOST_MODES)[0]))

    def edges(self, axes: list[Array]) -> list[tuple[Array, float]]:
        """For each axis that has points, where a half-space of their probability begins."""
        if not (axes and self.total):
            return []
        counts = np.bincount(np.argmax(self.points @ np.transpose(axes), axis=1))
        masses = np.minimum(self.probability * counts / POINTS, 0.5)
        return [(axes[k], -float(ndtri(masses[k]))) for k in np.flatnonzero(counts)]

    def unexplained(self, points: Array, values: Array, axes: list[Array], least: float) -> Array:
        """For each hit, what the sample lacks if its value holds all over a half-space beyond it.

        A hit so far out that its half-space holds under `least` is judged from nearer in.
        """
        farthest, lacking = -ndtri(least / np.maximum(values, least + 1e-300)), values
        for axis in axes:
            along = np.minimum(points @ axis, farthest)
            beyond = len(self.points) - np.searchsorted(np.sort(self.points @ axis), along)
            held = self.total * beyond / POINTS
            lacking = np.minimum(lacking, values * ndtr(-along) - held / HELD)
        return lacking
