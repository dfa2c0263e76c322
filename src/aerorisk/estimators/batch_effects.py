"""Drawing independent samples from a vectorised function, with a test that they are independent.

A function that draws one random error for a whole batch, or that mixes its rows, shifts all the
scores of a batch together. The Kruskal-Wallis test finds such shifts at no cost in calls.
"""

import numpy as np
from numpy.random import Generator
from scipy.special import chdtri

from ..core.numerics import Array
from ..core.problem import Problem
from ..core.sample import Batch
from ..reading.errors import ModelError

# The samples are divided into this many batches, if each then has at least the size that follows.
BATCHES = 16
MIN_BATCH_SIZE = 8
# The test's nominal level. With many tied scores, its true level rises to about 1e-6.
FALSE_ALARM_PROBABILITY = 1e-9


def draw_and_compare_batches(problem: Problem, count: int, rng: Generator) -> Batch:
    """Draw independent samples, and raise an error if the batch of a sample affects its score."""
    model = problem.model
    takes_whole_batch = model.runs_code and model.batch_size is None
    if not takes_whole_batch or count < BATCHES * MIN_BATCH_SIZE:
        return problem.draw(count, rng)
    sizes = np.diff(np.arange(BATCHES + 1) * count // BATCHES)
    batch = Batch.join([problem.draw(int(size), rng) for size in sizes])
    if kruskal_wallis(batch.scores, sizes) > chdtri(BATCHES - 1, FALSE_ALARM_PROBABILITY):
        raise ModelError(
            "the outputs differ between batches of samples by far more than chance allows, so the "
            "samples are not independent. Draw a random number for each sample, as in "
            "rng.normal(size=len(x)), and keep the samples apart, as in np.max(x, axis=1)"
        )
    return batch


def kruskal_wallis(values: Array, sizes: Array) -> float:
    """Return the statistic, corrected for ties, for consecutive groups of these sizes."""
    _, rows, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(counts) == 1:
        return 0.0
    ranks = (np.cumsum(counts) - counts / 2)[rows] - len(values) / 2
    group_sums = np.add.reduceat(ranks, np.cumsum(sizes) - sizes)
    return float((len(values) - 1) * np.sum(group_sums**2 / sizes) / np.sum(ranks**2))
