"""Non-parametric adaptive importance sampling (Zhang 1996; Pastel 2012, §2.2.3 and chapter 5)."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator
from pydantic import Field

from ..core.numerics import Array, squared_norm
from ..core.problem import KeepsPoints, Problem
from ..core.results import Notice
from ..core.sample import WeightedSample
from ..densities import KernelShape
from ..densities.gaussians import fit_gaussians
from ..densities.proposals import MixtureDensity, Proposal
from ..densities.training import TrainingSet, subspace
from ..reading.settings import Share
from .adaptive import adaptive_sample, default_batch, refined
from .importance import Defensive, Scale, Shift, defended, draw, final_sample, given_density

if TYPE_CHECKING:
    from ..densities.kde import TailDensity

MOST_CENTRES = 500
# The points are whitened, so kernels must leave some of the unit variance to their centres.
WIDEST_KERNEL = 0.95
# Narrow or compact kernels leave the far side of the event uncovered, so a Gaussian has a share.
# That one is too wide to hit a thin event, whose ends are left to another of the event's own shape.
WIDE_SHARE, SHAPED_SHARE = 0.25, 0.1
# The default start is 1 + this / √d times as wide, so its points lie about this much farther out.
START_SIGMAS = 2.5
ROUNDS = 4


@dataclass(frozen=True)
class Kernels:
    """A kernel density estimate of whitened points."""

    density: "TailDensity"
    mean: Array
    axes: Array
    scales: Array

    def draw(self, cube: Array, rng: Generator) -> Array:
        white = self.density.sample(len(cube), int(rng.integers(2**32)))
        return self.mean + (white * self.scales) @ self.axes.T

    def log_ratio(self, u: Array) -> Array:
        own = self.density.score_samples((u - self.mean) @ self.axes / self.scales)
        prior = -(squared_norm(u) + u.shape[1] * math.log(2 * math.pi)) / 2
        return own - np.log(self.scales).sum() - prior


class _KernelMethod(KeepsPoints):
    kernel: KernelShape = "gaussian"
    batch: int | None = Field(None, ge=20)
    defensive: float = Defensive

    least_budget = 300

    def fit(self, training: TrainingSet, rng: Generator) -> Proposal:
        from ..densities.kde import held_out_deviation, with_deviation

        dimension = training.points.shape[1]
        basis = np.eye(dimension) if dimension <= 3 else subspace(training)
        whole = fit_gaussians(training, basis, 1, rng)
        rest = whole.rest_variance * (np.eye(dimension) - basis.T @ basis)
        variances, axes = np.linalg.eigh(basis.T @ whole.covariances[0] @ basis + rest)
        mean, scales = whole.means[0] @ basis, np.sqrt(variances)
        centres = training.at_most(MOST_CENTRES, rng)
        white = (centres.points - mean) @ axes / scales
        # Scott's rule suits one Gaussian bump, and is too wide for a ring or for separate modes.
        scott = min(centres.size ** (-1 / (dimension + 4)), WIDEST_KERNEL)
        width = held_out_deviation(white, centres.weights, (scott, scott / 2, scott / 4))
        # Drawing the centres in keeps the total variance, which the kernels would otherwise
        # nearly double in many dimensions.
        white *= math.sqrt(1 - width**2)
        density = with_deviation(width, self.kernel, dimension)
        density.fit(white, sample_weight=centres.weights)
        kernels = Kernels(density, mean, axes, scales)
        return MixtureDensity.of(
            (1 - WIDE_SHARE - SHAPED_SHARE, kernels),
            (WIDE_SHARE, whole.widened()),
            (SHAPED_SHARE, whole.doubled()),
        )


class Nais(_KernelMethod):
    """Importance sampling from a kernel density estimate, started from a given Gaussian.

    The starting density must reach the event. Each round adds its points in the event to the
    estimate, and the answer comes from a fresh sample of the last one.
    """

    shift: Shift = 0.0
    scale: Scale | None = None

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        batch = min(self.batch or 3 * default_batch(problem), problem.remaining // 4)
        scale = self.scale or 1 + START_SIGMAS / math.sqrt(problem.dimension)
        start = defended(
            given_density(problem, self.shift, scale), self.defensive, problem.dimension, 0
        )
        problem.draw(batch // 10 + 1, rng)
        first = draw(problem, start, batch, rng)
        if not problem.goal.importance(first).any():
            message = (
                "The starting density never reached the event. Give it a shift or a larger scale, "
                'or use method = "anais".'
            )
            return first.noting(Notice("start-missed", message, unreliable=True))
        learning = problem.within(problem.remaining // 2)
        proposal = refined(learning, [first], self.fit, batch // 2, self.defensive, rng, ROUNDS)
        return replace(final_sample(problem, proposal, rng), body=first)


class Anais(_KernelMethod):
    """Importance sampling from a kernel density estimate that is refitted at rising levels.

    It needs no starting density. The levels never fall, and the answer comes from a fresh sample
    of the last estimate alone.
    """

    keep: Share = 0.2

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        batch = self.batch or default_batch(problem)
        return adaptive_sample(problem, self.fit, batch, self.keep, self.defensive, rng)
