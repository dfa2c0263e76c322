"""What validation lends to a method that learns a surrogate."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np
from numpy.random import Generator

from ..core.problem import Estimator, Problem, Solver
from ..core.sample import Batch, WeightedSample
from ..search.coverage import MATTERS
from ..search.exploration import PAIR_CHANCE
from ..search.region_search import Search

# A first surrogate may say anything. Draws for a rarer answer than this would be absurd.
RAREST = 1e-15
# Calls that are to spare go on searching until a half-space would be missed this seldom.
WANTED_MISS_CHANCE = 1e-3


class Loan:
    """See `core.problem.Validation`."""

    def __init__(self, search: Search, validated: Callable[[Estimator], Solver]) -> None:
        self.search, self.validated, self.evaluator = search, validated, search.problem.evaluator
        self.far_count = min(search.calls.reserve, search.calls.wanted_draws)

    def far_draws(self, probability: float) -> Batch:
        self.evaluator.reserved -= self.far_count
        return self._usable(self.search.draw_for(_least(probability), self.far_count))

    def more_draws(self, probability: float, most: int) -> Batch:
        excess = max(self.search.miss_chance(least := _least(probability)) / WANTED_MISS_CHANCE, 1)
        pairs = min(math.ceil(math.log(excess) / -math.log1p(-PAIR_CHANCE)), most // 2)
        return self._usable(self.search.draw_corners(least, pairs))

    def release(self) -> None:
        self.evaluator.reserved = self.far_count

    def solve(self, estimator: Estimator, problem: Problem, rng: Generator) -> WeightedSample:
        return cast(WeightedSample, self.validated(estimator)(problem, rng))

    def _usable(self, far: Batch) -> Batch:
        """Unless the scenario says what a failure counts as, one so far out teaches nothing."""
        return far[np.isfinite(far.scores)] if self.evaluator.invalid == "stop" else far


def _least(probability: float) -> float:
    return MATTERS * min(max(probability, RAREST), 1)
