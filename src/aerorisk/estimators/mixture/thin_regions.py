"""A check that the proposal covers the whole of a thin, curved failure region.

The proposal's own samples cannot show what it leaves out. Local searches from new starting points
can, because they end all along the region whatever the proposal was fitted to.
"""

import math

import numpy as np
from numpy.random import Generator

from ...core.numerics import Array, squared_norm
from ...core.problem import Problem
from ...core.results import Notice
from ...core.sample import Batch
from ...densities.proposals import Proposal
from ...densities.training import orthonormal_basis
from ...search.restarts import THOROUGH, ascend, newton_step_calls
from .exploration import Exploration
from .fitting import Adaptation

# This many local searches find any given tenth of the region 98 times in 100.
LOCAL_SEARCHES = 40
# They take at most this share of the remaining calls.
LOCAL_SEARCH_SHARE = 0.5
# If fewer searches than this end in the event, even a quarter of the region could go unseen.
MIN_FAILURE_POINTS = 12
# A point is uncovered if one sample there would contribute more than this share of the answer. The
# region counts as covered if such points make up no more than the same share of it.
NEGLIGIBLE_SHARE = 0.02

THIN_REGION_NOT_COVERED = Notice(
    "thin-part",
    "The event is a thin, curved strip, and the samples may not reach all of it, so the answer "
    'may be too low. Compare it with method = "splitting" and 50,000 calls.',
    unreliable=True,
)


def covers_thin_regions(
    problem: Problem,
    exploration: Exploration,
    adaptation: Adaptation,
    proposal: Proposal,
    rng: Generator,
) -> bool:
    """Return whether the event has no thin region, or the proposal was shown to cover it."""
    if not exploration.has_thin_region:
        return True
    sample = adaptation.sample
    contributions = adaptation.contributions
    if not contributions.any():
        return False
    for_searches = problem.within(LOCAL_SEARCH_SHARE * problem.remaining)
    points = _find_failure_points(for_searches, adaptation, rng)
    if len(points) < MIN_FAILURE_POINTS:
        return False

    log_total_weight = sample[contributions > 0].log_mass + math.log(max(problem.remaining, 1))
    uncovered = -proposal.log_ratio(points) > log_total_weight + math.log(NEGLIGIBLE_SHARE)
    # A point counts less where the density of the inputs is lower than is typical of the event.
    basis = orthonormal_basis(exploration.normals)
    typical = np.average(squared_norm(sample.batch.points @ basis.T), weights=contributions)
    likelihoods = np.exp(-np.maximum(squared_norm(points @ basis.T) - typical, 0) / 2)
    return bool(likelihoods @ uncovered <= NEGLIGIBLE_SHARE * likelihoods.sum())


def _find_failure_points(problem: Problem, adaptation: Adaptation, rng: Generator) -> Array:
    """Run local searches from random starting points, and return the ends that lie in the event."""
    threshold = problem.goal.edge(adaptation.sample)
    failures = [adaptation.sample.batch[:0]]
    for std in rng.permutation(np.linspace(1, THOROUGH.max_std, LOCAL_SEARCHES)):
        if problem.remaining > newton_step_calls(problem):
            start = problem.probe(std * rng.standard_normal((1, problem.dimension)))
            end, _ = ascend(problem, start, threshold, THOROUGH.newton_steps)
            failures.append(end[end.above(threshold)])
    return Batch.join(failures).points
