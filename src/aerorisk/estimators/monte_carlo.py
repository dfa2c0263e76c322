"""Crude Monte Carlo (Pastel 2012, chapter 1), in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from ..core import confidence, intervals
from ..core.goal import Goal
from ..core.model import Model
from ..core.numerics import Array
from ..core.problem import Estimator, Problem
from ..core.results import Estimate
from ..core.sample import Batch, WeightedSample
from .batch_effects import draw_and_compare_batches

# The size of a chunk of samples, and of the samples stored for each stratum of scores. Both count
# array elements and not points, so that memory does not grow with the dimension.
CHUNK_ELEMENTS = 1 << 19
STRATUM_ELEMENTS = 1 << 20
# A stratum has room for at least this many points, whatever the dimension.
MIN_STRATUM_CAPACITY = 2000
# The lengths of vector outputs are learned from this many samples, before a whole chunk is drawn.
OPENING_SAMPLES = 256


class MonteCarlo(Estimator):
    """Crude Monte Carlo sampling, with an exact binomial interval.

    It assumes nothing about the model, and needs about 400/p calls for ±10% on a probability p.

    The calls must be independent. A vectorised function is therefore called in several batches, and
    the run stops if a rank test shows that they differ.
    """

    returns_sample = True

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        """Nothing can steer a seed, so no method does better if all inputs are seeds."""
        return 2.0 if model.inputs.dimension and model.inputs.unordered.all() else 0.1

    @classmethod
    def guarantee(cls, model: Model, goal: Goal) -> str | None:
        if goal.event or goal.exceedances:
            return (
                "The samples follow the inputs' own distribution, so the exact interval allows for "
                "any failure region that they missed."
            )
        return None

    @classmethod
    def memory(cls, model: Model, budget: int) -> float:
        """Return the bytes for two copies of the points in four strata."""
        elements_per_point = model.inputs.dimension + 3 + sum(model.output_sizes.values())
        return 2 * 8.0 * elements_per_point * min(budget, 4 * MIN_STRATUM_CAPACITY)

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        return problem.refine(lambda stage: monte_carlo_sample(stage, rng))


@dataclass(frozen=True)
class CountedSample(WeightedSample):
    """A crude Monte Carlo sample in which every point is counted, but not every point is stored.

    Once a stratum of scores is full, its further points only raise the weights of the stored ones.
    """

    thinned_strata: tuple[tuple[float, float], ...] = ()
    """The lower and the upper score of each stratum in which points were dropped."""
    unthinned_count: int = 0
    """The number of samples that were drawn before any was dropped."""
    moments: Sequence[tuple[int, float, float]] = ()
    """For an expectation, the count, mean and sum of squared deviations of each chunk."""
    averaged_terms: tuple[Array, Array] | None = None
    """The goal's terms at the stored points. The moments describe only these values."""

    def first(self, groups: int) -> Self | None:
        return None if self.thinned_strata else super().first(groups)

    def probability(self, inside: Array) -> Estimate:
        trials = self.group_count
        for low, high in self.thinned_strata:
            in_stratum = (self.scores > low) & (self.scores <= high)
            # The count is not exact for an event that divides a thinned stratum.
            if len(np.unique(inside[in_stratum])) > 1:
                trials = self.unthinned_count
        failures = min(round(self.weights[inside].sum() * trials), trials)
        return intervals.binomial(failures, trials)

    def mean(self, values: Array, inside: Array, conditional: bool) -> Estimate:
        if not (self.thinned_strata and inside.any() and self._has_moments_of(values, inside)):
            return super().mean(values, inside, conditional)
        counts, means, squares = np.array(self.moments).T
        if not conditional:
            # The points outside the condition form one more chunk, whose values are all zero.
            counts = np.append(counts, self.group_count - counts.sum())
            means = np.append(means, 0.0)
        value = float(np.average(means, weights=counts))
        standard_error = np.sqrt(squares.sum() + counts @ (means - value) ** 2) / counts.sum()
        half_width = float(confidence.current().sigmas * standard_error)
        return Estimate(value, value - half_width, value + half_width)

    def _has_moments_of(self, values: Array, inside: Array) -> bool:
        if self.averaged_terms is None:
            return False
        averaged, counted = self.averaged_terms
        return np.array_equal(inside, counted) and np.array_equal(values[inside], averaged[inside])


def monte_carlo_sample(problem: Problem, rng: Generator) -> CountedSample:
    """Spend all the remaining calls on independent samples of the inputs."""
    total = problem.remaining
    first_chunk = _draw_first_chunk(problem, rng)
    elements_per_point = _elements_per_point(first_chunk)
    chunk_size = max(CHUNK_ELEMENTS // elements_per_point, 1)
    capacity = max(STRATUM_ELEMENTS // elements_per_point, MIN_STRATUM_CAPACITY)

    edges = _stratum_edges(problem.goal, WeightedSample.independent(first_chunk))
    counts = np.bincount(np.searchsorted(edges, first_chunk.scores), minlength=len(edges) + 1)
    moments = _chunk_moments(problem.goal, first_chunk)
    stored = [first_chunk]
    unthinned_count = len(first_chunk)
    while problem.remaining:
        chunk = problem.draw(min(problem.remaining, chunk_size), rng)
        strata = np.searchsorted(edges, chunk.scores)
        has_room = (counts < capacity)[strata]
        if has_room.any():
            stored.append(chunk[has_room])
        if has_room.all() and unthinned_count == counts.sum():
            unthinned_count += len(chunk)
        moments += _chunk_moments(problem.goal, chunk)
        counts += np.bincount(strata, minlength=len(counts))

    batch = Batch.join(stored)
    strata = np.searchsorted(edges, batch.scores)
    stored_counts = np.bincount(strata, minlength=len(counts))
    ends = [-np.inf, *edges, np.inf]
    thinned_strata = tuple((ends[i], ends[i + 1]) for i in np.flatnonzero(stored_counts < counts))
    return CountedSample(
        batch,
        np.log(counts[strata] / stored_counts[strata] / total),
        np.arange(len(batch)),
        total,
        thinned_strata=thinned_strata,
        unthinned_count=unthinned_count,
        moments=moments,
        averaged_terms=problem.goal.terms(batch),
    )


def _draw_first_chunk(problem: Problem, rng: Generator) -> Batch:
    """Draw the first chunk in two parts, because its size depends on the lengths of the outputs."""
    largest_chunk = max(CHUNK_ELEMENTS // (problem.dimension + 3), 1)
    count = min(problem.remaining, largest_chunk, OPENING_SAMPLES)
    opening = draw_and_compare_batches(problem, count, rng)
    rest = min(problem.remaining, CHUNK_ELEMENTS // _elements_per_point(opening) - len(opening))
    if rest <= 0:
        return opening
    return Batch.join([opening, draw_and_compare_batches(problem, rest, rng)])


def _elements_per_point(batch: Batch) -> int:
    """Return roughly how many numbers are stored for each point, including its vector outputs."""
    components = sum(values.shape[1] for values in batch.outputs.values() if values.ndim > 1)
    return int(batch.points.shape[1] + 3 + components)


def _chunk_moments(goal: Goal, chunk: Batch) -> list[tuple[int, float, float]]:
    """Return the count, mean and sum of squared deviations of the values that the goal averages.

    The list has one entry, or none if the chunk has no such values.
    """
    terms = goal.terms(chunk)
    if terms is None:
        return []
    all_values, counted = terms
    values = all_values[counted]
    if not len(values):
        return []
    return [(len(values), values.mean(), values.var() * len(values))]


def _stratum_edges(goal: Goal, first_chunk: WeightedSample) -> Array:
    """Return the scores that divide the strata: the goal's thresholds, and two in the tail."""
    tail = [first_chunk.threshold(2.0**-6), first_chunk.threshold(2.0**-12)]
    return np.unique([*goal.landmarks(first_chunk), *tail])
