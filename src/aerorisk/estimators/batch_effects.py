"""Drawing independent samples from a vectorised function, with a test that they are independent.

A function that draws one random error for a whole batch, or that mixes its rows, shifts all the
scores of a batch together. The Kruskal-Wallis test finds such shifts at no cost in calls.
"""

from numpy.random import Generator
from scipy.special import chdtri

from ..core.problem import Problem
from ..core.rank_tests import equal_sizes, kruskal_wallis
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
    sizes = equal_sizes(count, BATCHES)
    batch = Batch.join([problem.draw(size, rng) for size in sizes])
    if kruskal_wallis(batch.scores, sizes) > chdtri(BATCHES - 1, FALSE_ALARM_PROBABILITY):
        raise ModelError(
            "the outputs differ between batches of samples by far more than chance allows, so the "
            "samples are not independent. Draw a random number for each sample, as in "
            "rng.normal(size=len(x)), and keep the samples apart, as in np.max(x, axis=1)"
        )
    return batch
