"""Crude Monte Carlo (Pastel 2012, chapter 1), in bounded memory."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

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


class MonteCarlo(Estimator):
    """Plain random draws, with an exact binomial interval.

    It assumes nothing about the model, and needs about 400/p calls for ±10% on a probability p.
    """

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        return 0.1

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        return problem.refine(lambda part: plain_sample(part, rng))


@dataclass(frozen=True)
class CountedSample(WeightedSample):
    """Plain draws. Of a crowded range of scores only the first points are kept, but all count."""

    thinned: tuple[tuple[float, float], ...] = ()
    whole: int = 0
    """How many draws were made before any was dropped."""

    def probability(self, inside: Array) -> Estimate:
        draws = self.group_count
        for low, high in self.thinned:
            if len(np.unique(inside[(self.scores > low) & (self.scores <= high)])) > 1:
                draws = self.whole
        hits = min(round(self.weights[inside].sum() * draws), draws)
        return intervals.binomial(hits, draws)


def plain_sample(problem: Problem, rng: Generator) -> CountedSample:
    """Spend the problem's calls on plain draws."""
    draws, width = problem.remaining, problem.dimension + 3
    chunk, capacity = max(CHUNK_NUMBERS // width, 1), max(STRATUM_NUMBERS // width, 2000)
    kept = [problem.draw(min(draws, chunk), rng)]
    edges = _edges(problem.goal, WeightedSample.independent(kept[0]))
    counts = np.bincount(np.searchsorted(edges, kept[0].scores), minlength=len(edges) + 1)
    whole = len(kept[0])
    while problem.remaining:
        batch = problem.draw(min(problem.remaining, chunk), rng)
        strata = np.searchsorted(edges, batch.scores)
        if (wanted := (counts < capacity)[strata]).any():
            kept.append(batch[wanted])
        whole += len(batch) * bool(wanted.all() and whole == counts.sum())
        counts += np.bincount(strata, minlength=len(counts))
    batch = Batch.join(kept)
    strata = np.searchsorted(edges, batch.scores)
    sizes = np.bincount(strata, minlength=len(counts))
    log_weights = np.log(counts[strata] / sizes[strata] / draws)
    ends = [-np.inf, *edges, np.inf]
    thinned = tuple((ends[i], ends[i + 1]) for i in np.flatnonzero(sizes < counts))
    return CountedSample(
        batch, log_weights, np.arange(len(batch)), draws, thinned=thinned, whole=whole
    )


def _edges(goal: Goal, first: WeightedSample) -> Array:
    """Scores that cut the draws into strata: the goal's own, and two that set the tail apart."""
    tail = [first.threshold(2.0**-6), first.threshold(2.0**-12)]
    return np.unique([*goal.landmarks(first), *tail])
