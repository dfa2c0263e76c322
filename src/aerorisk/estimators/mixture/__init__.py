"""The default method: find the event, fit a mixture to it, and sample that mixture independently.

`exploration` finds the failure regions, and `adaptation` runs rounds in which `fitting` mixes the
shapes of `candidates` and `many_modes`. `uncovered`, `unreached` and `thin_regions` look for what
the mixture leaves out.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ...core.goal import Goal
from ...core.model import Model
from ...core.problem import InMemoryEstimator, Problem
from ...core.results import Notice
from ...core.sample import WeightedSample
from ...search.region_search import search_of
from ..importance import final_sample
from ..monte_carlo import monte_carlo_sample
from ..splitting import Splitting, SubsetRun, annotated_sample
from .adaptation import (
    NEGLIGIBLE_SHARE,
    adapt,
    extend_to_uncovered,
    measures_bounded_regions,
    sobol_set_count,
)
from .exploration import explore
from .fitting import Adaptation, next_fit
from .thin_regions import THIN_REGION_NOT_COVERED, covers_thin_regions
from .uncovered import with_unknown_modes
from .unreached import calls_for_chains, with_unreached_share

# The effort is the number of calls for which exploration and adaptation are sized. Beyond this many
# a better proposal gains little, so further calls go to the final sample.
MAX_EFFORT = 400_000
# With a requested precision, the effort is this number divided by the precision, but at least the
# minimum, which is enough to find a difficult event. An event with many modes has a higher one.
EFFORT_TIMES_PRECISION = 100
MIN_EFFORT = 5000
CROWDED_EFFORT = 40_000
# With fewer calls, subset simulation has too few independent families to measure its error.
MIN_FALLBACK_CALLS = 8000
# It takes over if all the rounds together are worth fewer effective samples than this.
MIN_WORTH = 60
# The rounds' estimates are unbiased, so their mean is seldom this many times the upper bound.
MAX_ROUND_EXCESS = 3

LOST_PROBABILITY = Notice(
    "stages-disagree",
    "The trial samples to which the method fitted its density found far more probability than its "
    "final sample did, so the final sample may have lost a failure mode. Raise the budget.",
    unreliable=True,
)
FELL_BACK = Notice(
    "fell-back",
    "No importance sampling density with even weights was found, so the answer comes from subset "
    "simulation (splitting).",
)
BOUNDED_REGIONS_NOT_MEASURED = Notice(
    "parts-unweighed",
    "The event has small, separate failure regions, and not all of them could be found and "
    "measured. Raise the budget.",
    unreliable=True,
)


class Mixture(InMemoryEstimator):
    """Importance sampling from a mixture density that is fitted to the model, with no tuning.

    Subset simulation finds the event, and further searches add the failure regions that it missed.
    Densities of several shapes are fitted to those points and mixed so as to minimise the variance.
    The mixture is then fixed, and the answer comes from new quasi-random samples of it, so it is
    unbiased. If no mixture gives even weights, subset simulation gives the answer instead.

    1. Subset simulation ranks points with equal outputs by their distance from the median inputs,
       which is how every method crosses a plateau. If it stops short of the event, the most
       probable combinations of faults are added to its particles.
    2. The failure points are clustered into separate regions. Gradients give each region's active
       subspace, the few directions that bound it.
    3. The search for missed regions adds other failure modes, and Newton's method adds small
       bounded regions. Each mode that is found is also tried under the probable faults.
    4. Rounds of importance sampling fit Gaussian mixtures, truncated normal densities and spherical
       shells. For many similar modes they also fit products of one density for each input, and a
       half-space for each component of a vector output. Held-out points set the shares. Extreme
       points at which the density is still low are run, to find other modes.
    5. The final sample uses the components as control variates. Its interval is Student's, over 8
       or more Sobol sets.

    With many failure modes, the check `further-modes` fails if the last search outside the proposal
    found a mode that the interval does not cover (`unexplained-hits`). A probability that is
    already over its limit fails anyway, and its interval has no upper bound (`may-be-higher`).

    Markov chains also start from the final sample's failure points. The time that they spend where
    the proposal would place no point measures the probability there, which raises the upper bound.
    The check `reach` fails if most of them stay there (`degenerate-weights`). The answer is also
    unreliable if the rounds found three times its upper bound (`stages-disagree`).

    The answer is also unreliable if the calls run out before all small separate regions are
    measured, or if the Markov chains never left the place where they entered a very thin region
    (`parts-unweighed`). If they moved along only a part of that region, there is no warning, and
    the answer can be too low.

    A thin, curved strip, such as an output within a narrow tolerance, looks like many small
    regions. Once two pieces are found to join up, the strip is searched for from 40 new starting
    points. If the sample would not reach where those searches end, the answer is unreliable
    (`thin-part`). More calls seldom help, so compare it with `splitting` at 50,000 calls. A
    reliable interval for such an event is somewhat too narrow. Other methods lack this check, and
    `nais` can be a quarter too low without a warning.

    With only a few thousand calls, the method is also weak on limit states that curve towards the
    median in many directions.
    """

    # Together with the calls for validation, this makes a budget of 300.
    least_budget = 209

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        return 1.0

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        effort = _effort(problem)
        exploration = explore(problem, effort, rng)
        if not exploration.found_event:
            return _sample_unreached_event(problem, exploration.subset_run, rng)

        if exploration.is_crowded:
            # Many modes need a full adaptation, however low the requested precision is.
            effort = max(effort, min(problem.remaining, CROWDED_EFFORT))
        exploration, adaptation = adapt(problem, exploration, effort, rng)
        if adaptation.worth < MIN_WORTH and problem.remaining >= MIN_FALLBACK_CALLS:
            sample = Splitting().run(problem, rng).noting(FELL_BACK, stage="splitting")
            # Chains cannot travel along a thin region, so they stay in the pieces where they began.
            is_covered = not exploration.has_thin_region
        else:
            fit = next_fit(problem, exploration, adaptation, rng, final=True)
            adaptation, fit = extend_to_uncovered(
                problem, exploration, adaptation, fit, effort, rng
            )
            proposal = fit.proposal
            is_covered = covers_thin_regions(problem, exploration, adaptation, proposal, rng)
            sets = sobol_set_count(exploration, adaptation)
            for_chains = calls_for_chains(problem) if exploration.is_crowded else 0
            for_sample = problem.within(problem.remaining - for_chains)
            sample = final_sample(for_sample, proposal, rng, calibrate=True, min_sets=sets)
            sample = with_unreached_share(problem.within(for_chains), sample, proposal, rng)
            sample = sample.noting(stage="importance sampling", rounds=adaptation.rounds)

        sample = replace(sample, body=exploration.subset_run.sample)
        if _is_still_finding_modes(problem, adaptation, sample):
            sample = with_unknown_modes(problem, sample, search_of(problem, rng).limit)
        if _has_lost_probability(problem, adaptation, sample):
            sample = sample.noting(LOST_PROBABILITY)
        if not is_covered:
            sample = sample.noting(THIN_REGION_NOT_COVERED)
        if not measures_bounded_regions(exploration, adaptation):
            sample = sample.noting(BOUNDED_REGIONS_NOT_MEASURED)
        return sample


def _is_still_finding_modes(
    problem: Problem, adaptation: Adaptation, sample: WeightedSample
) -> bool:
    """Return whether the last search outside the proposal found more than the interval covers."""
    if adaptation.uncovered is None:
        return False
    estimate = sample.probability(problem.goal.importance(sample) > 0)
    return not adaptation.uncovered.is_settled(max(estimate.relative_half_width, NEGLIGIBLE_SHARE))


def _has_lost_probability(problem: Problem, adaptation: Adaptation, sample: WeightedSample) -> bool:
    """Return whether the rounds found far more of an event than the final sample allows for."""
    if not problem.goal.event:
        return False
    high = sample.probability(problem.goal.event.holds(sample)).high
    return bool(np.mean(adaptation.estimates) > MAX_ROUND_EXCESS * high)


def _effort(problem: Problem) -> int:
    """Return the number of calls for which exploration and adaptation are sized."""
    effort = min(problem.remaining, MAX_EFFORT)
    if problem.precision:
        return min(effort, max(int(EFFORT_TIMES_PRECISION / problem.precision), MIN_EFFORT))
    return effort


def _sample_unreached_event(
    problem: Problem, subset_run: SubsetRun, rng: Generator
) -> WeightedSample:
    """Return the sample for a run in which no search found a failure point.

    Only crude Monte Carlo can bound the probability of such an event.
    """
    if not problem.goal.event:
        return annotated_sample(subset_run, problem)
    exponent = subset_run.cloud.log_mass / math.log(10)
    most_extreme = np.max(subset_run.cloud.scores) * (problem.goal.sign or 1)
    note = (
        f"Subset simulation searched down to a probability of 1e{exponent:.0f}, and the most "
        f"extreme value that it reached was {most_extreme:.4g}."
    )
    return monte_carlo_sample(problem, rng).noting(stage="plain draws", notes=[note])
