"""The method for a table of finished runs, which counts them and makes no others."""

import math

import numpy as np
from numpy.random import Generator

from ..core.derived import innermost
from ..core.goal import Goal
from ..core.model import Model, TableModel
from ..core.numerics import Array
from ..core.problem import Estimator, Problem
from ..core.sample import WeightedSample
from .monte_carlo import CountedSample


class Runs(Estimator):
    """Every run in the table is counted once, and nothing is extrapolated beyond them.

    A probability has Clopper and Pearson's exact binomial bounds, and a quantile is bounded by
    order statistics. A mean has Student's interval. A zone is shaped on some runs and sized on the
    others.

    An end of a quantile's interval is infinite if there are too few runs to bound it. A mean is
    reliable only if the number of runs is at least 25 times the squared skewness. First-order Sobol
    indices need 50 runs, which are sorted into bins by each column in `inputs`. That column's index
    is the share of the variance that a straight-line fit within each bin explains.
    """

    returns_sample = True

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        return None if model._is_table else "needs a model of the kind runs"

    @classmethod
    def guarantee(cls, model: Model, goal: Goal) -> str:
        if goal.event or goal.exceedances:
            return (
                "The runs are a random sample, so the exact interval allows for any kind of "
                "failure that they missed."
            )
        return "The answer describes the runs. An outcome too rare to be among them is not in it."

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        model = innermost(problem.model)
        assert isinstance(model, TableModel)
        # A zone asks twice, and must get different runs. Any order will do for the whole table.
        used, count = problem.evaluator.calls, min(problem.remaining, len(model.lines))
        rows = np.arange(len(model.lines))
        if count < len(model.lines):
            rows = np.sort(np.random.default_rng(0).permutation(rows)[used : used + count])
        return sample_of_rows(problem, model.lines[rows])


def sample_of_rows(problem: Problem, lines: Array) -> CountedSample:
    batch = problem.evaluate_at(lines[:, None].astype(float))
    count = len(batch)
    problem.tally.plain_draws += count
    problem.tally.plain_failures = problem.evaluator.failed
    return CountedSample(batch, np.full(count, -math.log(count)), np.arange(count), count)
