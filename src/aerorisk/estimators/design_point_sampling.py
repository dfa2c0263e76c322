"""Importance sampling around the design points that the search finds (Melchers 1989)."""

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, softmax

from ..core.integrand import indicator
from ..core.problem import Estimator, Problem
from ..core.results import Estimate
from ..core.sample import WeightedSample
from ..densities.proposals import MixtureDensity, ShiftedNormals
from ..search.region_search import search_of
from .importance import final_sample

# The largest share of the calls that may go to tracing failure points.
TRACING_SHARE = 0.6
# Half of the sample is truncated at the tangent planes, which is exact for a flat limit state. The
# other half is only shifted there, and covers a limit state that bends towards the origin.
TRUNCATED_SHARE = 0.5
# This share of the sample is spread evenly over the regions, and the rest by their probability.
EVEN_SHARE = 0.3


class DesignPointSampling(Estimator):
    """A cheap estimate of a probability whose size is already roughly known.

    It is not offered as a method. The host uses it to check an answer that has no sample.
    """

    threshold: float
    """The score above which the event lies."""
    probability: float
    """The expected probability, which scales the search."""

    least_budget = 64

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        search = search_of(problem, rng)
        nothing = WeightedSample(search.explored[:0], np.empty(0), np.empty(0, int), 1)
        expected = Estimate(self.probability, self.probability, self.probability)
        event = indicator("the event", self.threshold, expected, limited=False)
        regions = search.search_early(int(TRACING_SHARE * problem.remaining), nothing, [event], [])
        if not (regions and problem.remaining):
            return nothing

        axes = np.array([region.axis for region in regions])
        distances = np.array([region.offset for region in regions])
        shares = (1 - EVEN_SHARE) * softmax(log_ndtr(-distances)) + EVEN_SHARE / len(regions)
        proposal = MixtureDensity.of(
            (TRUNCATED_SHARE, ShiftedNormals(axes, distances, shares, cut=True)),
            (1 - TRUNCATED_SHARE, ShiftedNormals(axes, distances, shares, cut=False)),
        )
        return final_sample(problem, proposal, rng, calibrate=True)
