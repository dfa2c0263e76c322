"""Non-parametric adaptive importance sampling (Zhang 1996; Pastel 2012, §2.2.3 and chapter 5)."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator
from pydantic import Field

from ..core.numerics import Array, squared_norm
from ..core.problem import InMemoryEstimator, Problem
from ..core.results import Notice
from ..core.sample import WeightedSample
from ..densities import KernelShape
from ..densities.gaussians import GaussianMixture, fit_gaussians
from ..densities.proposals import MixtureDensity, Proposal
from ..densities.training import TrainingSet, informative_subspace
from ..reading.settings import OpenFraction
from .adaptive import adaptive_sample, default_batch_size, refine_proposal
from .importance import (
    DEFENSIVE_SHARE_FIELD,
    Scale,
    Shift,
    defensive_mixture,
    final_sample,
    gaussian_from_options,
    sample_proposal,
)

if TYPE_CHECKING:
    from ..densities.kde import TailDensity

# The largest number of kernels in a density estimate.
MAX_KERNELS = 500
# The points are whitened, so the kernels must leave some of the unit variance to their centres.
MAX_KERNEL_STD = 0.95
# Narrow or compact kernels leave the far side of the failure region uncovered, so a Gaussian with
# no variance below 1 has this share of the proposal.
WIDE_GAUSSIAN_SHARE = 0.25
# That Gaussian is too wide to sample a thin failure region. The ends of such a region are covered
# by a Gaussian of the region's own shape, which has this share.
SHAPED_GAUSSIAN_SHARE = 0.1
# The default initial density has a scale of 1 + this / √d, so its samples lie about this many
# standard deviations farther from the origin.
INITIAL_EXTRA_SIGMAS = 2.5
# The number of rounds in which NAIS adapts its proposal.
NAIS_ROUNDS = 4


@dataclass(frozen=True)
class KernelProposal:
    """A proposal made of a kernel density estimate in whitened coordinates."""

    density: "TailDensity"
    mean: Array
    axes: Array
    scales: Array

    def draw(self, cube: Array, rng: Generator) -> Array:
        whitened = self.density.sample(len(cube), int(rng.integers(2**32)))
        return self.mean + (whitened * self.scales) @ self.axes.T

    def log_ratio(self, u: Array) -> Array:
        log_whitened = self.density.score_samples((u - self.mean) @ self.axes / self.scales)
        log_standard_normal = -(squared_norm(u) + u.shape[1] * math.log(2 * math.pi)) / 2
        return log_whitened - np.log(self.scales).sum() - log_standard_normal


def _fit_kernels(
    training: TrainingSet, gaussian: GaussianMixture, kernel: KernelShape, rng: Generator
) -> KernelProposal:
    """Fit a kernel density estimate to the points, after whitening them by a fitted Gaussian."""
    from ..densities.kde import cross_validate_std, kde_with_std

    basis = gaussian.basis
    dimension = training.points.shape[1]
    residual = gaussian.residual_variance * (np.eye(dimension) - basis.T @ basis)
    variances, axes = np.linalg.eigh(basis.T @ gaussian.covariances[0] @ basis + residual)
    mean = gaussian.means[0] @ basis
    scales = np.sqrt(variances)
    centres = training.at_most(MAX_KERNELS, rng)
    whitened = (centres.points - mean) @ axes / scales
    # Scott's rule suits a single Gaussian, and is too wide for a ring or for separate modes.
    scott = min(centres.size ** (-1 / (dimension + 4)), MAX_KERNEL_STD)
    std = cross_validate_std(whitened, centres.weights, (scott, scott / 2, scott / 4))
    # Shrinking the centres towards their mean preserves the total variance, which the kernels would
    # otherwise nearly double in high dimensions.
    whitened *= math.sqrt(1 - std**2)
    density = kde_with_std(std, kernel, dimension)
    density.fit(whitened, sample_weight=centres.weights)
    return KernelProposal(density, mean, axes, scales)


class _KernelMethod(InMemoryEstimator):
    """The options and the proposal that NAIS and ANAIS share."""

    kernel: KernelShape = "gaussian"
    """The shape of the density's kernel."""
    batch: int | None = Field(None, ge=20)
    """The points in each round. The default follows the budget."""
    defensive: float = DEFENSIVE_SHARE_FIELD
    """The share of samples from a wide density that covers all directions."""

    least_budget = 300

    def fit(self, training: TrainingSet, rng: Generator) -> Proposal:
        """Fit a kernel density estimate, and mix it with two wider Gaussians."""
        dimension = training.points.shape[1]
        basis = np.eye(dimension) if dimension <= 3 else informative_subspace(training)
        gaussian = fit_gaussians(training, basis, 1, rng)
        kernels = _fit_kernels(training, gaussian, self.kernel, rng)
        return MixtureDensity.of(
            (1 - WIDE_GAUSSIAN_SHARE - SHAPED_GAUSSIAN_SHARE, kernels),
            (WIDE_GAUSSIAN_SHARE, gaussian.with_variance_floor()),
            (SHAPED_GAUSSIAN_SHARE, gaussian.with_double_width()),
        )


class Nais(_KernelMethod):
    """Importance sampling from a kernel density estimate, started from a given Gaussian.

    The starting density must produce some failure points. Each round adds its failure points to the
    density estimate, and the answer comes from a fresh sample of the last one.

    The density is scikit-learn's `KernelDensity`. Held-out points choose its bandwidth: by
    likelihood here, and by area for a zone. Gaussian kernels are evaluated by matrix products, and
    the others by scikit-learn's tree, which is slower. Its cosine kernel is left out, since that
    does not integrate to one in an even number of dimensions.
    """

    shift: Shift = 0.0
    """The mean of the starting density, as for `importance`."""
    scale: Scale | None = None
    """The standard deviation of the starting density."""

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        batch_size = min(self.batch or 3 * default_batch_size(problem), problem.remaining // 4)
        scale = self.scale or 1 + INITIAL_EXTRA_SIGMAS / math.sqrt(problem.dimension)
        gaussian = gaussian_from_options(problem, self.shift, scale)
        initial_proposal = defensive_mixture(gaussian, self.defensive, problem.dimension, 0)
        problem.draw(batch_size // 10 + 1, rng)
        first_sample = sample_proposal(problem, initial_proposal, batch_size, rng)
        if not problem.goal.importance(first_sample).any():
            message = (
                "The starting density never reached the event. Give it a shift or a larger scale, "
                'or use method = "anais".'
            )
            return first_sample.noting(Notice("start-missed", message, unreliable=True))
        adaptation = problem.within(problem.remaining // 2)
        proposal = refine_proposal(
            adaptation, first_sample, self.fit, batch_size // 2, self.defensive, rng, NAIS_ROUNDS
        )
        return replace(final_sample(problem, proposal, rng), body=first_sample)


class Anais(_KernelMethod):
    """Importance sampling from a kernel density estimate that is refitted at rising levels.

    It needs no starting density. The levels never decrease, and the answer uses only a fresh sample
    of the last density estimate.
    """

    keep: OpenFraction = 0.2
    """The share of points that exceeds each level."""

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        batch_size = self.batch or default_batch_size(problem)
        return adaptive_sample(problem, self.fit, batch_size, self.keep, self.defensive, rng)
