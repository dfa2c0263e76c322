"""Markov kernels that leave the standard normal distribution invariant and adapt their step."""

import math
from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from numpy.random import Generator

from ..core.numerics import Array, squared_norm
from ..core.problem import Problem
from ..core.sample import Batch, Level

KernelName = Literal["gaussian", "metropolis", "redraw"]

# The step size before any adaptation.
INITIAL_STEP = 0.7
# This acceptance rate is near the optimum for a random walk in one dimension, which here is the
# direction that crosses the level.
TARGET_ACCEPTANCE = 0.42
# The log of the step size changes by this gain times the error in the acceptance rate.
ADAPTATION_GAIN = 1.5
# The gain is lower when the rate is measured on few proposals, and is halved at this number.
HALF_GAIN_PROPOSALS = 30
MIN_STOCHASTIC_STEP = 0.25
# One move takes at most this many steps, even if too few particles have moved by then.
MAX_STEPS_PER_MOVE = 30
# The particles' principal axes are used when there are this many distinct points per input.
POINTS_PER_INPUT = 10
# Particles with common ancestors have a small variance in some directions by chance. Small steps in
# those directions would keep it small, and bias the estimate by a large factor. Variances within
# this factor of the median variance are therefore set to the median.
MIN_VARIANCE_CONTRAST = 5
# Below this step, some moves change a single input. Their share is the gain times their acceptance
# rate, within the two bounds.
SMALL_STEP = 0.08
SINGLE_INPUT_GAIN = 4
MIN_SINGLE_INPUT_SHARE = 0.1
MAX_SINGLE_INPUT_SHARE = 0.6
# In a plane, the principal axes already separate the confined direction from the free one.
MIN_SINGLE_INPUT_DIMENSION = 3


class Kernel(ABC):
    """A Markov kernel for the standard normal distribution, conditioned on exceeding a level."""

    max_step = 1.0

    def __init__(self, step: float = INITIAL_STEP) -> None:
        self.step = step

    def prepare(self, seeds: Array) -> None:  # noqa: B027
        """Adapt the kernel to the points that are about to be moved. The default does nothing."""

    @abstractmethod
    def propose(self, points: Array, rng: Generator) -> tuple[Array, Array]:
        """Return the indices of the points for which a move is proposed, and their candidates."""

    def move(
        self,
        problem: Problem,
        batch: Batch,
        level: Level | tuple[Array, Array],
        rng: Generator,
        moved_share: float = 0.0,
    ) -> Batch:
        """Apply the kernel once, and then until `moved_share` of the particles have moved.

        A candidate is accepted if it lies above `level`, which is either common to all particles
        or given for each. The repetition follows Cérou et al. (2012).
        """
        has_moved = np.zeros(len(batch), bool)
        for _ in range(MAX_STEPS_PER_MOVE):
            rows, points = self.propose(batch.points, rng)
            if len(rows) > problem.remaining:
                break
            candidates = problem.evaluate(points)
            row_levels = level if isinstance(level, Level) else (level[0][rows], level[1][rows])
            accepted = candidates.above(row_levels)
            batch = batch.updated(rows[accepted], candidates[accepted])
            has_moved[rows[accepted]] = True
            self.adapt(accepted, len(batch))
            if problem.is_stochastic:
                # The noise rejects moves however short they are.
                self.step = max(self.step, MIN_STOCHASTIC_STEP)
            if has_moved.mean() >= moved_share:
                break
        return batch

    def adapt(self, accepted: Array, particles: int) -> None:
        """Learn from the mask of the latest proposals that were accepted."""
        self._adapt_step(int(accepted.sum()), particles)

    def _adapt_step(self, accepted: int, proposed: int) -> None:
        """Change the step size so that the acceptance rate approaches its target."""
        gain = ADAPTATION_GAIN * proposed / (proposed + HALF_GAIN_PROPOSALS)
        log_change = gain * (accepted / proposed - TARGET_ACCEPTANCE)
        self.step = min(max(self.step * math.exp(log_change), 1e-9), self.max_step)


class GaussianKernel(Kernel):
    """The kernel u' = √(1 - s²)·u + s·z, which is reversible for any s (Pastel, Property 3.1.4).

    With enough particles, each of their principal axes has its own step s, in proportion to their
    standard deviation along it. If the step has become small, a few inputs probably confine the
    particles, so some moves change one input alone by a large step instead.
    """

    def __init__(self, step: float = INITIAL_STEP) -> None:
        super().__init__(step)
        self.axes: Array | None = None
        self.relative_steps: Array = np.ones(1)
        self._single_input_share = MAX_SINGLE_INPUT_SHARE
        self._moves_one_input = np.empty(0, bool)

    def prepare(self, seeds: Array) -> None:
        dimension = seeds.shape[1]
        self.axes = None
        variances = np.ones(1)
        if dimension > 1 and len(np.unique(seeds[:, 0])) >= POINTS_PER_INPUT * dimension:
            variances, self.axes = np.linalg.eigh(np.cov(seeds.T))
            # A variance above 1 comes from separate failure modes, and gives no more room to move.
            variances = np.clip(variances, 1e-4 * min(variances.max(), 1) + 1e-18, 1)
            median = variances[dimension // 2]
            variances[np.abs(np.log(variances / median)) < math.log(MIN_VARIANCE_CONTRAST)] = median
        self.relative_steps = np.sqrt(variances / variances.min())

    def propose(self, points: Array, rng: Generator) -> tuple[Array, Array]:
        steps = np.minimum(self.step * self.relative_steps, 1)
        coordinates = points if self.axes is None else points @ self.axes
        candidates = np.sqrt(1 - steps**2) * coordinates + steps * rng.standard_normal(points.shape)
        if self.axes is not None:
            candidates = candidates @ self.axes.T
        self._moves_one_input = np.zeros(len(points), bool)
        if self.step < SMALL_STEP and points.shape[1] >= MIN_SINGLE_INPUT_DIMENSION:
            self._moves_one_input = rng.random(len(points)) < self._single_input_share
            candidates[self._moves_one_input] = _move_one_input(points[self._moves_one_input], rng)
        return np.arange(len(points)), candidates

    def adapt(self, accepted: Array, particles: int) -> None:
        is_single = self._moves_one_input
        if not is_single.all():
            self._adapt_step(int(accepted[~is_single].sum()), int(np.sum(~is_single)))
        if is_single.any():
            wanted = min(SINGLE_INPUT_GAIN * accepted[is_single].mean(), MAX_SINGLE_INPUT_SHARE)
            average = (3 * self._single_input_share + wanted) / 4
            self._single_input_share = max(average, MIN_SINGLE_INPUT_SHARE)


def _move_one_input(points: Array, rng: Generator) -> Array:
    """Return candidates in which one random coordinate of each point has taken a large step."""
    rows = np.arange(len(points))
    columns = rng.integers(points.shape[1], size=len(points))
    steps = rng.uniform(2 * SMALL_STEP, 1, len(points))
    candidates = points.copy()
    candidates[rows, columns] *= np.sqrt(1 - steps**2)
    candidates[rows, columns] += steps * rng.standard_normal(len(points))
    return candidates


class MetropolisKernel(Kernel):
    """Random-walk Metropolis. A candidate that the normal density rejects costs no model call."""

    max_step = 3.0

    def propose(self, points: Array, rng: Generator) -> tuple[Array, Array]:
        candidates = points + self.step * rng.standard_normal(points.shape)
        log_density_drop = (squared_norm(candidates) - squared_norm(points)) / 2
        rows = np.flatnonzero(rng.standard_exponential(len(points)) > log_density_drop)
        return rows, candidates[rows]


class RedrawKernel(Kernel):
    """A kernel that resamples a share `step` of the coordinates, and always at least one.

    It suits models with many discrete inputs.
    """

    def propose(self, points: Array, rng: Generator) -> tuple[Array, Array]:
        rows = np.arange(len(points))
        redrawn = rng.random(points.shape) < self.step
        redrawn[rows, rng.integers(points.shape[1], size=len(points))] = True
        return rows, np.where(redrawn, rng.standard_normal(points.shape), points)


KERNELS: dict[KernelName, type[Kernel]] = {
    "gaussian": GaussianKernel,
    "metropolis": MetropolisKernel,
    "redraw": RedrawKernel,
}
