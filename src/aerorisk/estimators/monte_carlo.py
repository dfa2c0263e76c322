"""Crude Monte Carlo (Pastel 2012, chapter 1), in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from ..core import intervals
from ..core.goal import Goal
from ..core.model import Model
from ..core.numerics import Array
from ..core.problem import Estimator, Problem
from ..core.results import Estimate
from ..core.sample import Batch, WeightedSample

# Sizes count coordinates, not points, so that memory does not grow with the dimension.
CHUNK_NUMBERS = 1 << 19
STRATUM_NUMBERS = 1 << 20
FEWEST_KEPT = 2000


class MonteCarlo(Estimator):
    """Plain random draws, with an exact binomial interval.

    It assumes nothing about the model, and needs about 400/p calls for ±10% on a probability p.
    """

    returns_sample = True

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        return 0.1

    @classmethod
    def guarantee(cls, model: Model, goal: Goal) -> str | None:
        if goal.event or goal.exceedances:
            return "The draws are plain, so the exact interval allows for any region that none hit."
        return None

    @classmethod
    def memory(cls, model: Model, budget: int) -> float:
        """Two copies of four strata."""
        return 2 * 8.0 * (model.inputs.dimension + 3) * min(budget, 4 * FEWEST_KEPT)

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        return problem.refine(lambda part: plain_sample(part, rng))


@dataclass(frozen=True)
class CountedSample(WeightedSample):
    """Plain draws. Of a crowded range of scores only the first points are kept, but all count."""

    thinned: tuple[tuple[float, float], ...] = ()
    whole: int = 0
    """How many draws were made before any was dropped."""
    moments: Sequence[tuple[int, float, float]] = ()
    """For a mean: each chunk's count, mean and sum of squared deviations."""

    def first(self, groups: int) -> Self | None:
        return None if self.thinned else super().first(groups)

    def probability(self, inside: Array) -> Estimate:
        draws = self.group_count
        for low, high in self.thinned:
            if len(np.unique(inside[(self.scores > low) & (self.scores <= high)])) > 1:
                draws = self.whole
        hits = min(round(self.weights[inside].sum() * draws), draws)
        return intervals.binomial(hits, draws)

    def mean(self, values: Array, inside: Array, conditional: bool) -> Estimate:
        if not self.thinned or not inside.any():
            return super().mean(values, inside, conditional)
        counts, means, squares = np.array(self.moments).T
        if not conditional:
            outside = self.group_count - counts.sum()
            counts, means = np.append(counts, outside), np.append(means, 0.0)
        value = float(np.average(means, weights=counts))
        error = np.sqrt(squares.sum() + counts @ (means - value) ** 2) / counts.sum()
        width = float(-ndtri(intervals.TAIL) * error)
        return Estimate(value, value - width, value + width)


def plain_sample(problem: Problem, rng: Generator) -> CountedSample:
    """Spend the problem's calls on plain draws."""
    draws, width = problem.remaining, problem.dimension + 3
    chunk, capacity = max(CHUNK_NUMBERS // width, 1), max(STRATUM_NUMBERS // width, FEWEST_KEPT)
    kept = [problem.draw(min(draws, chunk), rng)]
    edges = _edges(problem.goal, WeightedSample.independent(kept[0]))
    counts = np.bincount(np.searchsorted(edges, kept[0].scores), minlength=len(edges) + 1)
    whole, moments = len(kept[0]), _moments(problem.goal, kept[0])
    while problem.remaining:
        batch = problem.draw(min(problem.remaining, chunk), rng)
        strata = np.searchsorted(edges, batch.scores)
        if (wanted := (counts < capacity)[strata]).any():
            kept.append(batch[wanted])
        moments += _moments(problem.goal, batch)
        whole += len(batch) * bool(wanted.all() and whole == counts.sum())
        counts += np.bincount(strata, minlength=len(counts))
    batch = Batch.join(kept)
    strata = np.searchsorted(edges, batch.scores)
    sizes = np.bincount(strata, minlength=len(counts))
    log_weights = np.log(counts[strata] / sizes[strata] / draws)
    ends = [-np.inf, *edges, np.inf]
    thinned = tuple((ends[i], ends[i + 1]) for i in np.flatnonzero(sizes < counts))
    return CountedSample(
        batch,
        log_weights,
        np.arange(len(batch)),
        draws,
        thinned=thinned,
        whole=whole,
        moments=moments,
    )


def _moments(goal: Goal, batch: Batch) -> list[tuple[int, float, float]]:
    if (terms := goal.terms(batch)) is None or not len(values := terms[0][terms[1]]):
        return []
    return [(len(values), values.mean(), values.var() * len(values))]


def _edges(goal: Goal, first: WeightedSample) -> Array:
    """Scores that cut the draws into strata: the goal's own, and two that set the tail apart."""
    tail = [first.threshold(2.0**-6), first.threshold(2.0**-12)]
    return np.unique([*goal.landmarks(first), *tail])
