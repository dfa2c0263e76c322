"""The cross-entropy method (Rubinstein; Pastel 2012, §2.2.2)."""

from typing import Literal

import numpy as np
from numpy.random import Generator
from pydantic import Field

from ..core.problem import InMemoryEstimator, Problem
from ..core.sample import WeightedSample
from ..densities.gaussians import affordable_components, fit_gaussians
from ..densities.proposals import MixtureDensity, ProductDensity, Proposal
from ..densities.training import TrainingSet, informative_subspace
from ..reading.settings import OpenFraction
from .adaptive import FitProposal, adaptive_sample, default_batch_size
from .importance import DEFENSIVE_SHARE_FIELD

# These limits on the mixture components and the training points bound the cost of a fit.
MAX_COMPONENTS = 8
MAX_TRAINING_POINTS = 3000
# A single Gaussian fitted to all the points has this share, to cover the gaps between components.
SINGLE_GAUSSIAN_SHARE = 0.2
# A Laplace distribution with this scale has about the variance of the standard normal.
UNIT_VARIANCE_LAPLACE_SCALE = 0.7


def _fit_gaussian(training: TrainingSet, rng: Generator, max_components: int = 1) -> Proposal:
    """Fit Gaussian components, and mix them equally with a copy that has no variance below 1."""
    dimension = training.points.shape[1]
    training = training.at_most(MAX_TRAINING_POINTS, rng)
    basis = np.eye(dimension) if dimension <= 3 else informative_subspace(training)
    components = min(max_components, affordable_components(training, basis))
    fitted = fit_gaussians(training, basis, components, rng)
    # Without the wider copy, the proposal would narrow faster than the level rises, and stall.
    return MixtureDensity.of((0.5, fitted), (0.5, fitted.with_variance_floor()))


def _fit_gaussian_mixture(training: TrainingSet, rng: Generator) -> Proposal:
    mixture = _fit_gaussian(training, rng, MAX_COMPONENTS)
    single = _fit_gaussian(training, rng)
    return MixtureDensity.of((1 - SINGLE_GAUSSIAN_SHARE, mixture), (SINGLE_GAUSSIAN_SHARE, single))


def _fit_laplace(training: TrainingSet, rng: Generator) -> Proposal:
    """Fit independent Laplace coordinates, and mix them equally with a wider copy."""
    points, weights = training.points, training.weights
    centre = np.quantile(points, 0.5, axis=0, weights=weights, method="inverted_cdf")
    scale = np.maximum(weights @ np.abs(points - centre), 1e-6)
    fitted = ProductDensity(centre, scale, laplace=True)
    wider = ProductDensity(centre, np.maximum(scale, UNIT_VARIANCE_LAPLACE_SCALE), laplace=True)
    return MixtureDensity.of((0.5, fitted), (0.5, wider))


_FAMILIES: dict[str, FitProposal] = {
    "gaussian": _fit_gaussian,
    "gaussian-mixture": _fit_gaussian_mixture,
    "laplace": _fit_laplace,
}


class CrossEntropy(InMemoryEstimator):
    """Importance sampling from a parametric density that is refitted at rising levels.

    Each round fits the proposal density to the samples that came closest to failure. The estimate
    uses only a fresh sample from the last proposal.
    """

    family: Literal["gaussian", "gaussian-mixture", "laplace"] = "gaussian-mixture"
    """The parametric family of the proposal."""
    batch: int | None = Field(None, ge=20)
    """The points in each round. The default follows the budget."""
    keep: OpenFraction = 0.2
    """The share of points that exceeds each level."""
    defensive: float = DEFENSIVE_SHARE_FIELD
    """The share of samples from a wide density that covers all directions."""

    least_budget = 300

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        batch_size = self.batch or default_batch_size(problem)
        fit = _FAMILIES[self.family]
        return adaptive_sample(problem, fit, batch_size, self.keep, self.defensive, rng)
