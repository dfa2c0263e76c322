"""Markov kernels that keep the standard normal law, each tuning its own step."""

import math
from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from numpy.random import Generator

from ..core.numerics import Array, squared_norm
from ..core.problem import Problem
from ..core.sample import Batch, Level

KernelName = Literal["gaussian", "metropolis", "redraw"]

# Near the best for a random walk in one dimension, the one that crosses the level.
TARGET_ACCEPTANCE = 0.42
# The log of the step moves by this times the miss, or half as far on so few tries.
GAIN, FEW_TRIES = 1.5, 30
# A cloud's axes are used with this many distinct points for each input.
POINTS_PER_INPUT = 10
# A cloud of relatives is thin in some directions by chance. Small steps there would keep it so, and
# bias the answer many times over; so variances within this factor of the typical one count as it.
STARK = 5
FIRST_STEP = 0.7
MOST_TRIES = 30


class Kernel(ABC):
    largest_step = 1.0

    def __init__(self, step: float = FIRST_STEP) -> None:
        self.step, self.tries, self.accepted = step, 0, 0

    def prepare(self, seeds: Array) -> None:  # noqa: B027
        """Look at the points that are about to be moved."""

    @abstractmethod
    def propose(self, points: Array, rng: Generator) -> tuple[Array, Array]:
        """The indices of the points that try to move, and where to."""

    def move(
        self,
        problem: Problem,
        batch: Batch,
        level: Level | tuple[Array, Array],
        rng: Generator,
        moved_share: float = 0.0,
    ) -> Batch:
        """Step above `level` at least once, and until a share has moved (Cérou et al. 2012)."""
        moved = np.zeros(len(batch), bool)
        for _ in range(MOST_TRIES):
            rows, points = self.propose(batch.points, rng)
            if len(rows) > problem.remaining:
                break
            tried = problem.evaluate(points)
            taken = tried.above(
                level if isinstance(level, Level) else (level[0][rows], level[1][rows])
            )
            batch, moved[rows[taken]] = batch.updated(rows[taken], tried[taken]), True
            self._tune(int(taken.sum()), len(batch))
            if moved.mean() >= moved_share:
                break
        return batch

    def _tune(self, accepted: int, tries: int) -> None:
        self.tries, self.accepted = self.tries + tries, self.accepted + accepted
        change = GAIN * tries / (tries + FEW_TRIES) * (accepted / tries - TARGET_ACCEPTANCE)
        self.step = min(max(self.step * math.exp(change), 1e-9), self.largest_step)


class GaussianKernel(Kernel):
    """u' = √(1 - s²)·u + s·z, reversible whatever s (Pastel, Property 3.1.4).

    With enough points, each principal axis of the cloud gets an s in proportion to its spread.
    """

    def __init__(self, step: float = FIRST_STEP) -> None:
        super().__init__(step)
        self.axes: Array | None = None
        self.spread: Array = np.ones(1)

    def prepare(self, seeds: Array) -> None:
        dimension = seeds.shape[1]
        self.axes, variances = None, np.ones(1)
        if dimension > 1 and len(np.unique(seeds[:, 0])) >= POINTS_PER_INPUT * dimension:
            variances, self.axes = np.linalg.eigh(np.cov(seeds.T))
            # Beyond 1 a variance shows separate modes, not room to move.
            variances = np.clip(variances, 1e-4 * min(variances.max(), 1) + 1e-18, 1)
            typical = variances[dimension // 2]
            variances[np.abs(np.log(variances / typical)) < math.log(STARK)] = typical
        self.spread = np.sqrt(variances / variances.min())

    def propose(self, points: Array, rng: Generator) -> tuple[Array, Array]:
        size = np.minimum(self.step * self.spread, 1)
        turned = points if self.axes is None else points @ self.axes
        turned = np.sqrt(1 - size**2) * turned + size * rng.standard_normal(points.shape)
        return np.arange(len(points)), turned if self.axes is None else turned @ self.axes.T


class MetropolisKernel(Kernel):
    """A random walk. Steps that the normal density refuses cost no call."""

    largest_step = 3.0

    def propose(self, points: Array, rng: Generator) -> tuple[Array, Array]:
        tried = points + self.step * rng.standard_normal(points.shape)
        rise = (squared_norm(tried) - squared_norm(points)) / 2
        rows = np.flatnonzero(rng.standard_exponential(len(points)) > rise)
        return rows, tried[rows]


class RedrawKernel(Kernel):
    """Draws a share of the coordinates afresh, and at least one. Suits many discrete inputs."""

    def propose(self, points: Array, rng: Generator) -> tuple[Array, Array]:
        rows, chosen = np.arange(len(points)), rng.random(points.shape) < self.step
        chosen[rows, rng.integers(points.shape[1], size=len(points))] = True
        return rows, np.where(chosen, rng.standard_normal(points.shape), points)


KERNELS: dict[KernelName, type[Kernel]] = {
    "gaussian": GaussianKernel,
    "metropolis": MetropolisKernel,
    "redraw": RedrawKernel,
}
