"""The cross-entropy method (Rubinstein; Pastel 2012, §2.2.2)."""

from typing import Literal

import numpy as np
from numpy.random import Generator
from pydantic import Field

from ..core.problem import KeepsPoints, Problem
from ..core.sample import WeightedSample
from ..densities.gaussians import affordable_components, fit_gaussians
from ..densities.proposals import Independent, MixtureDensity, Proposal
from ..densities.training import TrainingSet, subspace
from ..reading.settings import Share
from .adaptive import Fit, adaptive_sample, default_batch
from .importance import Defensive

# These bound the cost of a fit.
MOST_COMPONENTS, MOST_POINTS = 8, 3000
# One Gaussian over all the points takes this share, to cover the gaps between components.
WHOLE_SHARE = 0.2
# A Laplace law of this scale has the standard normal's variance.
UNIT_SCALE = 0.7


def _gaussian(training: TrainingSet, rng: Generator, components: int = 1) -> Proposal:
    training, dimension = training.at_most(MOST_POINTS, rng), training.points.shape[1]
    basis = np.eye(dimension) if dimension <= 3 else subspace(training)
    components = min(components, affordable_components(training, basis))
    fitted = fit_gaussians(training, basis, components, rng)
    # The plain fit narrows faster than the level rises, and would stall.
    return MixtureDensity.of((0.5, fitted), (0.5, fitted.widened()))


def _gaussian_mixture(training: TrainingSet, rng: Generator) -> Proposal:
    parts, whole = _gaussian(training, rng, MOST_COMPONENTS), _gaussian(training, rng)
    return MixtureDensity.of((1 - WHOLE_SHARE, parts), (WHOLE_SHARE, whole))


def _laplace(training: TrainingSet, rng: Generator) -> Proposal:
    points, weights = training.points, training.weights
    centre = np.quantile(points, 0.5, axis=0, weights=weights, method="inverted_cdf")
    scale = np.maximum(weights @ np.abs(points - centre), 1e-6)
    fitted, wider = (
        Independent(centre, each, True) for each in (scale, np.maximum(scale, UNIT_SCALE))
    )
    return MixtureDensity.of((0.5, fitted), (0.5, wider))


_FAMILIES: dict[str, Fit] = {
    "gaussian": _gaussian,
    "gaussian-mixture": _gaussian_mixture,
    "laplace": _laplace,
}


class CrossEntropy(KeepsPoints):
    """Importance sampling from a parametric density that is refitted at rising levels.

    Each round keeps its highest points and fits the family to them. The answer comes from a
    fresh sample of the last density alone.
    """

    family: Literal["gaussian", "gaussian-mixture", "laplace"] = "gaussian-mixture"
    batch: int | None = Field(None, ge=20)
    keep: Share = 0.2
    defensive: float = Defensive

    least_budget = 300

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        batch, fit = self.batch or default_batch(problem), _FAMILIES[self.family]
        return adaptive_sample(problem, fit, batch, self.keep, self.defensive, rng)
