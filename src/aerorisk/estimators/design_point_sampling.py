"""Importance sampling around the design points that the search finds (Melchers 1989)."""

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, softmax

from ..core.integrand import indicator
from ..core.problem import Estimator, Problem
from ..core.results import Estimate
from ..core.sample import WeightedSample
from ..densities.proposals import MixtureDensity, ShiftedNormals
from ..search.early import search_early
from ..search.region_search import search_of
from .importance import final_sample

# The largest share of the calls that may go to tracing failure points.
TRACING_SHARE = 0.6
# Most of the sample is truncated at planes parallel to the tangent planes. Each pair gives a share
# of the sample, and the logarithm of the factor by which moving the planes inwards raises their
# probability. The first is exact for a flat limit state, and the others cover curved ones.
TRUNCATIONS = ((0.3, 0.0), (0.35, 1.2), (0.2, 3.0))
# The rest is only shifted to the design points, so that it reaches everywhere.
SHIFTED_SHARE = 0.15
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
    returns_sample = True

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        search = search_of(problem, rng)
        nothing = WeightedSample(search.explored[:0], np.empty(0), np.empty(0, int), 1)
        expected = Estimate(self.probability, self.probability, self.probability)
        event = indicator("the event", self.threshold, expected, limited=False)
        regions = search_early(search, int(TRACING_SHARE * problem.remaining), nothing, [event], [])
        if not (regions and problem.remaining):
            return nothing

        axes = np.array([region.axis for region in regions])
        distances = np.array([region.offset for region in regions])
        shares = (1 - EVEN_SHARE) * softmax(log_ndtr(-distances)) + EVEN_SHARE / len(regions)
        components = [(SHIFTED_SHARE, ShiftedNormals(axes, distances, shares, truncated=False))]
        for share, log_factor in TRUNCATIONS:
            planes = distances - log_factor / np.maximum(distances, 1)
            components.append((share, ShiftedNormals(axes, planes, shares, truncated=True)))
        proposal = MixtureDensity.of(*components)
        return final_sample(problem, proposal, rng, calibrate=True)
