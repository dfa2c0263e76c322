"""Does the proposal reach all of a thin, curved part? Its draws cannot show what it leaves out."""

import math

import numpy as np
from numpy.random import Generator

from ...core.numerics import Array, squared_norm
from ...core.problem import Problem
from ...core.results import Notice
from ...core.sample import Batch
from ...densities.proposals import Proposal
from ...densities.training import orthonormal_basis
from ...search.restarts import THOROUGH, ascend, step_calls
from .adaptation import Adapted
from .exploration import Exploration

# So many climbs find a tenth of the part 98 times in 100. They take at most this share of calls.
CLIMBS, CLIMB_SHARE = 40, 0.5
# With fewer ends than this in the event, even a quarter of the part could go unseen.
FEWEST_ENDS = 12
# A place is out of reach if one draw there would be worth this share of the answer, and the part
# is covered while such places hold no more than that share either.
NEGLIGIBLE = 0.02

THIN_PART = Notice(
    "thin-part",
    "The event is a thin, curved strip, and the draws may not reach all of it, so the answer "
    'may be too low. Compare it with method = "splitting" and 50,000 calls.',
    unreliable=True,
)


def covers_thin_parts(
    problem: Problem, exploration: Exploration, adapted: Adapted, proposal: Proposal, rng: Generator
) -> bool:
    """Climbs from new starts end all along the part, whatever the proposal has learnt of it."""
    if not exploration.thin:
        return True
    if not adapted.terms.any():
        return False
    ends = _ends(problem.within(CLIMB_SHARE * problem.remaining), adapted, rng)
    if len(ends) < FEWEST_ENDS:
        return False
    sample, basis = adapted.sample, orthonormal_basis(exploration.normals)
    log_answer = sample[adapted.terms > 0].log_mass + math.log(max(problem.remaining, 1))
    unreached = -proposal.log_ratio(ends) > log_answer + math.log(NEGLIGIBLE)
    # An end counts less where the inputs' density is lower than is typical of the event.
    typical = np.average(squared_norm(sample.batch.points @ basis.T), weights=adapted.terms)
    likelihoods = np.exp(-np.maximum(squared_norm(ends @ basis.T) - typical, 0) / 2)
    return bool(likelihoods @ unreached <= NEGLIGIBLE * likelihoods.sum())


def _ends(problem: Problem, adapted: Adapted, rng: Generator) -> Array:
    threshold, ends = problem.goal.edge(adapted.sample), [adapted.sample.batch[:0]]
    for spread in rng.permutation(np.linspace(1, THOROUGH.widest, CLIMBS)):
        if problem.remaining > step_calls(problem):
            start = problem.probe(spread * rng.standard_normal((1, problem.dimension)))
            end = ascend(problem, start, threshold, THOROUGH.newton_steps)[0]
            ends.append(end[end.above(threshold)])
    return Batch.join(ends).points
