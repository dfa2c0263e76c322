"""A method: Latin hypercube sampling (McKay, Beckman and Conover 1979).

It returns a weighted sample, so it answers every kind of question with no more code.
"""

import numpy as np
from numpy.random import Generator
from pydantic import Field
from scipy.special import ndtri

from aerorisk import Batch, Estimator, Problem, WeightedSample


class LatinHypercube(Estimator):
    """Samples that cover every input's range evenly, for means and for events that are not rare.

    The error comes from the spread of several independent designs.
    """

    designs: int = Field(20, ge=5, le=100)

    least_budget = 100
    returns_sample = True

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        size = problem.remaining // self.designs
        strata = np.tile(np.arange(size)[:, None], problem.dimension)
        batches = []
        for _ in range(self.designs):
            cube = (rng.permuted(strata, axis=0) + rng.uniform(1e-12, 1, strata.shape)) / size
            batches.append(problem.evaluate(ndtri(cube)))
        count = size * self.designs
        return WeightedSample(
            Batch.join(batches),
            log_weights=np.full(count, -np.log(count)),
            groups=np.arange(count) // size,
            group_count=self.designs,
            stratified=True,
        )
