"""What the search looks for in one integrand, and which hits a sample explains at no call."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from ..core.goal import Integrand
from ..core.numerics import Array, effective_size, resample, unit
from ..core.sample import Batch, WeightedSample
from ..densities.modes import MOST_MODES, find_modes
from ..densities.training import TrainingSet

if TYPE_CHECKING:
    from .tracing import Lead

# A region matters if it would move the answer by this share, or across the limit.
MATTERS = 0.02
# One under this share of that is not worth weighing, however near the limit is.
NEGLIGIBLE = 0.02
# A loss can be of any size, so for a mean the search goes down to a fixed probability.
RAREST_LOSS = 1e-9
# A value is extreme if the sample passes it with under this share of its probability.
EXTREME = 0.01
# It must also be so large as to matter in a region that the sample may have missed (rule of three).
SURELY_SEEN = 3
# A mode explains a hit if the sample holds this share of the half-space beyond the hit. A curved
# mode does not fill its half-space, and a missed one leaves it all but empty.
HELD = 0.25
# Enough to resolve that share of the least part that matters with 10 points, and to cluster.
POINTS, CLUSTERED_POINTS = 2000, 600


@dataclass(frozen=True)
class Target:
    sample: WeightedSample
    integrand: Integrand
    points: Array
    """Of the sample, each carrying an equal part of the integral."""
    total: float
    probability: float
    """Of the points at which the integrand is not zero."""
    ordinary: float
    """The largest value that is no hit."""
    gap: float
    """The part of the integral by which the answer passes its limit, if it does."""
    matters: float
    """The least part of the integral that must not be missed."""
    least_probability: float
    """Of a half-space that matters."""

    @classmethod
    def of(
        cls,
        sample: WeightedSample,
        integrand: Integrand,
        limit: float | None,
        is_mean: bool,
        rng: Generator,
    ) -> "Target":
        values, found = integrand.values(sample.batch), integrand.estimate
        parts, weights = sample.weights * values, sample.weights * (values > 0)
        rows = resample(parts, POINTS, rng) if parts.any() else np.empty(0, int)
        ordinary, gap, matters = 0.0, math.inf, 0.0
        if limit is not None and integrand.limited and found.high <= limit:
            gap = (limit - found.high) * integrand.unit
        if abs(found.value) > 0:
            # A mean whose sign is in doubt is judged by its interval.
            doubt = found.high - found.low if found.low < 0 < found.high < math.inf else 0
            size = (
                MATTERS * max(abs(found.value), np.nan_to_num(doubt, posinf=0) / 2) * integrand.unit
            )
            matters = min(size, max(gap, NEGLIGIBLE * size))
        if integrand.threshold is None and weights.any():
            ordinary = np.quantile(values, 1 - EXTREME, weights=weights, method="inverted_cdf")
            ordinary = max(
                ordinary, matters / weights.sum() * effective_size(weights) / SURELY_SEEN
            )
        # A sample that found nothing is judged by how far it reached.
        rare = MATTERS * (weights.sum() or sample.weights.min(initial=RAREST_LOSS))
        least = max(min(RAREST_LOSS, rare) if is_mean else matters or rare, 1e-300)
        points = sample.batch.points[rows]
        return cls(
            sample, integrand, points, parts.sum(), weights.sum(), ordinary, gap, matters, least
        )

    def negligible(self, chance: float, value: float) -> bool:
        """Whether a region is not worth weighing. One value says little of a part of an event."""
        likely = (
            self.integrand.threshold is not None
            and chance > NEGLIGIBLE * MATTERS * self.probability
        )
        return chance * value < NEGLIGIBLE * self.matters and not likely

    def hits(self, far: Batch) -> Array:
        return self.integrand.values(far) > self.ordinary

    def heights(self, far: Batch) -> Array:
        """What is followed inwards: the score for an event, and the value for a loss."""
        return self.integrand.values(far) if self.integrand.threshold is None else far.scores

    def axes(self, rng: Generator) -> list[Array]:
        """The directions of the sample's modes."""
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
        masses = np.minimum(self.probability * counts / POINTS, 1 / 2)
        return [(axes[k], -float(ndtri(masses[k]))) for k in np.flatnonzero(counts)]

    def suspects(self, far: Batch, axes: list[Array], leads: Sequence["Lead"]) -> Array:
        """What the sample lacks if each hit's value holds over a half-space beyond it; or else 0.

        A hit so far out that its half-space could not matter is judged from nearer in.
        """
        lacking = values = self.integrand.values(far)
        least = max(MATTERS * self.total, self.matters)
        farthest = -ndtri(least / np.maximum(values, least + 1e-300))
        for axis in (*axes, *(lead.axis for lead in leads)):
            along = np.minimum(far.points @ axis, farthest)
            beyond = len(self.points) - np.searchsorted(np.sort(self.points @ axis), along)
            held = self.total * beyond / POINTS
            lacking = np.minimum(lacking, values * ndtr(-along) - held / HELD)
        suspect = self.hits(far) & (lacking > 0)
        for lead in leads if suspect.any() else ():
            suspect &= ~lead.accounts_for(far, self)
        return np.where(suspect, lacking, 0)
