"""What the search looks for, and which of its failure points a sample already accounts for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from ..core.integrand import Integrand
from ..core.numerics import Array, effective_size, resample, unit
from ..core.sample import Batch, WeightedSample
from ..densities.modes import MAX_MODES, find_modes
from ..densities.training import TrainingSet
from .regions import Trace

# A region is significant if it would move the answer by this share, or across the limit.
SIGNIFICANT_SHARE = 0.02
# A region below this share of a significant one is not measured, however near the limit is.
NEGLIGIBLE_SHARE = 0.02
# A loss can be of any size, so for a mean the search goes down to this fixed probability.
RAREST_LOSS = 1e-9
# A value is extreme if the sample exceeds it with less than this share of its probability.
EXTREME_SHARE = 0.01
# A sample of n points may have missed a region of probability 3/n (the rule of three).
RULE_OF_THREE = 3
# A mode explains a failure point if the sample holds this share of the half-space beyond that
# point. A curved mode does not fill its half-space, but a missed one leaves it almost empty.
COVERED_SHARE = 0.25
# The sample is resampled to this many points, which resolve that share of the smallest significant
# region with 10 points. Fewer are enough for clustering.
RESAMPLED_POINTS = 2000
CLUSTERED_POINTS = 600
# A traced region explains the failure points in it if the integrand is positive in this share of
# it, and if their values are at most this factor above its own. A larger value may come from
# another loss that lies behind it.
FILLED_SHARE = 0.25
SIMILAR_VALUE_FACTOR = 2
# A region that was too small to measure is traced again once it counts for this many times as much.
RETRACE_FACTOR = 10


@dataclass(frozen=True)
class SearchTarget:
    """One integrand of an answer, with what a sample says about where its integral comes from."""

    sample: WeightedSample
    integrand: Integrand
    points: Array
    """Points of the sample, resampled so that each carries an equal share of the integral."""
    integral: float
    probability: float
    """The probability that the integrand is not zero."""
    ordinary_value: float
    """The largest value of the integrand that does not count as a failure point."""
    gap_to_limit: float
    """How much the integral could grow before the answer stops meeting its limit."""
    significant_mass: float
    """The smallest contribution to the integral that must not be missed."""
    significant_probability: float
    """The probability of the smallest half-space that must not be missed."""

    @classmethod
    def of(
        cls,
        sample: WeightedSample,
        integrand: Integrand,
        limit: float | None,
        is_mean: bool,
        rng: Generator,
    ) -> Self:
        values = integrand.values(sample.batch)
        contributions = sample.weights * values
        weights = sample.weights * (values > 0)
        rows = np.empty(0, int)
        if contributions.any():
            rows = resample(contributions, RESAMPLED_POINTS, rng)

        gap = math.inf
        if limit is not None and integrand.limited and integrand.estimate.high <= limit:
            gap = (limit - integrand.estimate.high) * integrand.unit
        significant_mass = _significant_mass(integrand, gap)

        ordinary_value = 0.0
        if integrand.threshold is None and weights.any():
            extreme = np.quantile(values, 1 - EXTREME_SHARE, weights=weights, method="inverted_cdf")
            # A smaller value could not be significant in a region that the sample has missed.
            unseen = significant_mass / weights.sum() * effective_size(weights) / RULE_OF_THREE
            ordinary_value = max(extreme, unseen)

        # A sample that found nothing is judged by how far it reached.
        rare = SIGNIFICANT_SHARE * (weights.sum() or sample.weights.min(initial=RAREST_LOSS))
        smallest = min(RAREST_LOSS, rare) if is_mean else significant_mass or rare
        return cls(
            sample=sample,
            integrand=integrand,
            points=sample.batch.points[rows],
            integral=contributions.sum(),
            probability=weights.sum(),
            ordinary_value=ordinary_value,
            gap_to_limit=gap,
            significant_mass=significant_mass,
            significant_probability=max(smallest, 1e-300),
        )

    @property
    def is_loss(self) -> bool:
        """Whether the search looks for large values of a mean's integrand, and not for an event."""
        return self.integrand.threshold is None

    def is_negligible(self, probability: float, value: float) -> bool:
        """Return whether a region with this probability and value is too small to measure."""
        # Within an event, the value at one point says little about the rest of the region.
        smallest_measured = NEGLIGIBLE_SHARE * SIGNIFICANT_SHARE * self.probability
        if not self.is_loss and probability > smallest_measured:
            return False
        return probability * value < NEGLIGIBLE_SHARE * self.significant_mass

    def failures(self, explored: Batch) -> Array:
        """Return a mask of the exploration samples that count as failure points."""
        return self.integrand.values(explored) > self.ordinary_value

    def heights(self, batch: Batch) -> Array:
        """Return the quantity that is traced: the score for an event, or the value for a loss."""
        return self.integrand.values(batch) if self.is_loss else batch.scores

    def mode_axes(self, rng: Generator) -> list[Array]:
        """Return the directions of the sample's failure modes."""
        if not self.integral:
            return []
        points, counts = np.unique(self.points, axis=0, return_counts=True)
        training = TrainingSet.from_weights(points, 1.0 * counts, None).at_most(
            CLUSTERED_POINTS, rng
        )
        return list(unit(find_modes(training, math.log(self.probability), MAX_MODES)[0]))

    def mode_half_spaces(self, axes: list[Array]) -> list[tuple[Array, float]]:
        """Return, for each axis with points, the half-space that has those points' probability."""
        if not (axes and self.integral):
            return []
        counts = np.bincount(np.argmax(self.points @ np.transpose(axes), axis=1))
        masses = np.minimum(self.probability * counts / RESAMPLED_POINTS, 1 / 2)
        return [(axes[k], -float(ndtri(masses[k]))) for k in np.flatnonzero(counts)]

    def unexplained_mass(
        self, explored: Batch, axes: list[Array], traces: Sequence[Trace]
    ) -> Array:
        """Return, for each exploration sample, how much of the integral it suggests is missing.

        The value at a failure point is assumed to hold in the whole half-space beyond it. The
        result is 0 where a mode or a trace explains the point. A point so far out that its
        half-space could not be significant is judged as if it lay nearer the origin.
        """
        values = self.integrand.values(explored)
        significant = max(SIGNIFICANT_SHARE * self.integral, self.significant_mass)
        farthest = -ndtri(significant / np.maximum(values, significant + 1e-300))
        missing = values
        directions = np.reshape(
            [*axes, *(trace.axis for trace in traces)], (-1, self.points.shape[1])
        )
        projections = zip(directions @ explored.points.T, directions @ self.points.T, strict=True)
        for explored_along, sample_along in projections:
            along = np.minimum(explored_along, farthest)
            beyond = len(self.points) - np.searchsorted(np.sort(sample_along), along)
            covered = self.integral * beyond / RESAMPLED_POINTS
            missing = np.minimum(missing, values * ndtr(-along) - covered / COVERED_SHARE)
        unexplained = self.failures(explored) & (missing > 0)
        if unexplained.any():
            for trace in traces:
                unexplained &= ~self._explained_by(trace, explored, values)
        return np.where(unexplained, missing, 0)

    def _explained_by(self, trace: Trace, explored: Batch, values: Array) -> Array:
        """Return a mask of the failure points that this trace explains, including its own."""
        is_traced_point = np.arange(len(explored)) == trace.row
        if trace.region is None:
            # The region was dismissed against an early estimate, which may have been too high.
            value = trace.value if trace.is_loss else values[trace.row]
            still_negligible = self.is_negligible(trace.probability / RETRACE_FACTOR, value)
            beyond = explored.points @ trace.axis > trace.offset - trace.slack
            similar = values <= SIMILAR_VALUE_FACTOR * values[trace.row]
            return still_negligible & (is_traced_point | (beyond & similar))

        region_values = self.integrand.values(trace.region.sample.batch)
        if np.mean(region_values > 0) < FILLED_SHARE:
            return is_traced_point
        explained = trace.region.contains(explored.points, trace.slack)
        if self.is_loss:
            # The trace of a loss covered all values up to that of its own failure point.
            largest = max(region_values.max(), values[trace.row] if trace.is_loss else 0.0)
            explained &= values <= SIMILAR_VALUE_FACTOR * largest
        return is_traced_point | explained


def _significant_mass(integrand: Integrand, gap_to_limit: float) -> float:
    """Return the smallest contribution to the integral that the search must not miss."""
    estimate = integrand.estimate
    if not abs(estimate.value) > 0:
        return 0.0
    size = abs(estimate.value)
    if estimate.low < 0 < estimate.high < math.inf:
        # A mean whose sign is uncertain is judged by its interval.
        size = max(size, np.nan_to_num(estimate.high - estimate.low, posinf=0) / 2)
    mass = SIGNIFICANT_SHARE * size * integrand.unit
    return min(mass, max(gap_to_limit, NEGLIGIBLE_SHARE * mass))
