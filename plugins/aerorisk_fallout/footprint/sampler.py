"""Adaptive importance sampling, in which each round samples around the last round's best pieces."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from aerorisk import Array, Estimate, sampling

from ..geometry.earth import to_earth_fixed
from ..impacts import is_smooth
from ..landings import Landings
from .evaluator import FallEvaluator
from .proposal import BROAD_COMPONENTS, EXPLORATION_COMPONENTS, Proposal
from .time_bins import TimeBins


class RoundSize(NamedTuple):
    """A round takes a share of the planned calls, up to a cap that grows with the time bins."""

    share: float
    base_cap: int
    cap_per_bin: int


# The first round has only exploration samples.
FIRST_ROUND = RoundSize(0.2, 8000, 60)
LATER_ROUND = RoundSize(0.08, 4000, 20)
# An adapted proposal gives these weights to exploration, to the components of the previous round,
# and to the newest components.
EXPLORATION_WEIGHT = 0.25
PREVIOUS_WEIGHT = 0.15
NEWEST_WEIGHT = 0.6
# The number of pieces that are resampled as parents of new components, and its bounds.
PARENTS_PER_STRATUM = 100
MIN_PARENTS = 100
MAX_PARENTS = 2000
# In a smooth model, the exploration samples hit any half-space that is more probable than this.
DETECTION_PROBABILITY = 1e-10
# A region in which this many samples are expected is hit with a probability of 95%.
EXPECTED_HITS = 3


@dataclass(frozen=True)
class LandingSample:
    """A weighted sample of falls. Σ weights·f estimates the sum of f over all expected pieces."""

    strata: Array
    time_fractions: Array
    points: Array
    weights: Array
    landings: Landings
    replicates: int
    """The rows form this many independent sets of equal size, one after the other."""

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def groups(self) -> Array:
        """The index of each row's replicate."""
        return np.arange(self.replicates).repeat(len(self) // self.replicates)

    @cached_property
    def impacts(self) -> Array:
        """The Earth-fixed impact points. A piece that never landed has an arbitrary one."""
        return to_earth_fixed(*self.landings.coordinates)

    @property
    def hazard_weights(self) -> Array:
        """The weights, with zero for each piece that never landed or is no hazard."""
        return self.weights * self.landings.is_hazard

    def estimate_sum(self, terms: Array) -> Estimate:
        """Return the sum of one weighted term for each piece, with its interval."""
        return clip_at_zero(sampling.estimate_sum(terms, self.groups, self.replicates))


def clip_at_zero(estimate: Estimate) -> Estimate:
    """Return the estimate of a quantity that cannot be negative."""
    return replace(estimate, low=max(estimate.low, 0.0))


def sum_of_replicates(values: Array) -> Estimate:
    """Return the sum of one value from each replicate, with its interval."""
    return clip_at_zero(sampling.estimate_total(values))


class AdaptiveSampler:
    """Draws weighted samples of falls from a proposal that the caller adapts between rounds."""

    def __init__(self, evaluator: FallEvaluator, rng: Generator) -> None:
        self.evaluator = evaluator
        self.model = evaluator.model
        self.rng = rng
        self.bins = TimeBins.linearise(evaluator)
        self._stratum_pieces = self.model.schedule.pieces.sum(axis=1)
        self._shapes = np.array(
            EXPLORATION_COMPONENTS if is_smooth(self.model) else BROAD_COMPONENTS
        )
        self._explored = 0.0
        self.samples: list[LandingSample] = []
        """Every sample so far, if the model is not known to be smooth."""
        exploration = Proposal.for_exploration(self.bins, self._stratum_pieces, self._shapes)
        self._exploration = Proposal.combine((1, exploration))
        self._proposal = self._exploration
        self._last_adapted: Proposal | None = None

    @property
    def undetected_probability(self) -> float:
        """The probability of a half-space of the inputs that the samples had a 5% chance to miss.

        In a smooth model only two directions move the impact, and those are explored far better.
        """
        if is_smooth(self.model):
            return DETECTION_PROBABILITY
        distances = np.linspace(0, 8, 801)
        hits = self._explored * ndtr(-distances[:, None] / self._shapes[:, 2]) @ self._shapes[:, 0]
        return float(ndtr(-distances[hits >= EXPECTED_HITS].max(initial=0)))

    def draw_first_round(self) -> LandingSample:
        return self._draw_round(FIRST_ROUND)

    def draw_later_round(self) -> LandingSample:
        return self._draw_round(LATER_ROUND)

    def _draw_round(self, size: RoundSize) -> LandingSample:
        cap = size.base_cap + size.cap_per_bin * len(self.bins)
        return self.draw(min(size.share * self.evaluator.planned_calls, cap))

    def draw(self, max_calls: float) -> LandingSample:
        """Sample and propagate up to `max_calls` falls."""
        count = int(min(max_calls, self.evaluator.remaining))
        uniforms, sets = sampling.sobol_sets(count, self._proposal.uniforms_per_point, self.rng)
        replicates = int(sets[-1]) + 1
        self._explored += len(uniforms) * (EXPLORATION_WEIGHT if self._last_adapted else 1)
        strata, time_fractions, points = self._proposal.sample(uniforms)
        ratios = self._proposal.density_ratios(strata, time_fractions, points)
        weights = self._stratum_pieces[strata] / ratios / len(strata)
        landings = self.evaluator(points, strata, time_fractions, weights)
        sample = LandingSample(strata, time_fractions, points, weights, landings, replicates)
        if not is_smooth(self.model):
            self.samples.append(sample)
        return sample

    def adapt(self, sample: LandingSample, importances: Array) -> None:
        """Centre the proposal on pieces that are resampled in proportion to their importances."""
        if not importances.any():
            return
        count = PARENTS_PER_STRATUM * self.model.schedule.stratum_count
        count = int(np.clip(count, MIN_PARENTS, MAX_PARENTS))
        parents = sampling.resample(importances, count, self.rng, systematic=True)
        rows, copies = np.unique(parents, return_counts=True)
        newest = Proposal.around(
            self.bins,
            copies.astype(float),
            sample.strata[rows],
            sample.time_fractions[rows],
            sample.points[rows],
            sample.impacts[rows],
        )
        mixtures = [(EXPLORATION_WEIGHT, self._exploration), (NEWEST_WEIGHT, newest)]
        if self._last_adapted is not None:
            mixtures.append((PREVIOUS_WEIGHT, self._last_adapted))
        self._proposal = Proposal.combine(*mixtures)
        self._last_adapted = newest

    def draw_final_sample(
        self, pilot: LandingSample, relative_half_width: Callable[[LandingSample], float]
    ) -> LandingSample:
        """Spend all remaining calls, or with a target precision, only as many as it needs.

        The size that is needed is predicted from the pilot sample, and then from each attempt.
        """
        precision = self.evaluator.precision
        sample = pilot
        while precision:
            # This is twice what the square-root law asks, because a width is itself uncertain.
            growth = 2 * (relative_half_width(sample) / precision) ** 2
            count = len(sample) * min(max(growth, 1), 16)
            if 2 * count > self.evaluator.remaining:
                break
            sample = self.draw(count)
            if relative_half_width(sample) <= precision:
                return sample
        return self.draw(self.evaluator.remaining)
