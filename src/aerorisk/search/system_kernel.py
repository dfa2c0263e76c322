"""A Markov kernel for events with many similar failure modes.

A random walk stays in the mode in which it began, and its steps are as short as the most confined
input requires. This kernel also exchanges similar inputs, which leads to a similar mode, and moves
groups of inputs on their own. Every move leaves the standard normal distribution invariant.
"""

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from ..core.inputs import Inputs
from ..core.numerics import Array
from ..densities.product_fit import find_pools
from .kernels import Kernel

# An input counts as extreme beyond a cut, which each move draws from this range.
CUT_RANGE = (0.8, 2.8)
# The step of a move of some pools, and that of a move of all inputs, lie in these ranges. A step
# beyond 1 samples the inputs anew.
POOL_STEP_RANGE = (0.25, 1.3)
WHOLE_STEP_RANGE = (0.15, 0.6)
# This share of the exchanges pairs inputs of different pools, with either sign.
ACROSS_POOLS_SHARE = 0.25


class SystemKernel(Kernel):
    """A random choice, for each point, among moves that suit different kinds of system."""

    def __init__(self, inputs: Inputs) -> None:
        super().__init__()
        self.pools = find_pools(inputs)
        self.pool_of = np.empty(inputs.dimension, int)
        for index, pool in enumerate(self.pools):
            self.pool_of[pool] = index
        self.moves = [self._move_ordinary, self._move_pool, self._exchange, self._move_all]
        self.vectors = [pool for pool in self.pools if len(pool) > 1]
        if self.vectors:
            self.moves.append(self._rotate_pool)

    def propose(self, points: Array, rng: Generator) -> tuple[Array, Array]:
        candidates = points.copy()
        choices = rng.integers(len(self.moves), size=len(points))
        for index, move in enumerate(self.moves):
            if (rows := choices == index).any():
                candidates[rows] = move(points[rows], rng)
        return np.arange(len(points)), candidates

    def adapt(self, accepted: Array, particles: int) -> None:
        """Do nothing, since each move draws its own step."""

    def _move_all(self, points: Array, rng: Generator) -> Array:
        return _stepped(points, rng.uniform(*WHOLE_STEP_RANGE, (len(points), 1)), rng)

    def _move_pool(self, points: Array, rng: Generator) -> Array:
        """Take a long step in some of the pools, or in some of the inputs if there is one pool."""
        groups = self.pool_of if len(self.pools) > 1 else np.arange(points.shape[1])
        shares = rng.uniform(0, 1 / 2, (len(points), 1))
        uniforms = rng.random((len(points), groups.max() + 1))
        is_moved = (uniforms <= np.maximum(shares, uniforms.min(axis=1, keepdims=True)))[:, groups]
        steps = np.minimum(rng.uniform(*POOL_STEP_RANGE, (len(points), 1)), 1)
        return _stepped(points, steps * is_moved, rng)

    def _move_ordinary(self, points: Array, rng: Generator) -> Array:
        """Sample anew all the inputs that are not extreme, so that they remain so."""
        cuts = rng.uniform(*CUT_RANGE, (len(points), 1))
        tails = ndtr(-cuts)
        new = ndtri(tails + (1 - 2 * tails) * rng.random(points.shape))
        return np.where(np.abs(points) < cuts, new, points)

    def _exchange(self, points: Array, rng: Generator) -> Array:
        """Swap the value of an input, most probably an extreme one, with that of another input."""
        rows = np.arange(len(points))
        first = np.argmin(rng.standard_exponential(points.shape) / (points**4 + 1e-9), axis=1)
        is_across = rng.random(len(points)) < ACROSS_POOLS_SHARE
        is_eligible = (self.pool_of == self.pool_of[first, None]) | is_across[:, None]
        is_eligible[rows, first] = False
        second = np.argmax(is_eligible + rng.random(points.shape), axis=1)
        signs = np.where(is_across, rng.choice([-1.0, 1.0], len(points)), 1.0)
        candidates = points.copy()
        candidates[rows, first] = signs * points[rows, second]
        candidates[rows, second] = signs * points[rows, first]
        return candidates

    def _rotate_pool(self, points: Array, rng: Generator) -> Array:
        """Shift a pool cyclically, which moves a failure to another part or another time step.

        Half of the time, all pools of that length are shifted together, since each may hold one
        property of the same parts.
        """
        candidates = points.copy()
        for row, index in enumerate(rng.integers(len(self.vectors), size=len(points))):
            chosen = self.vectors[index]
            alike = [pool for pool in self.vectors if len(pool) == len(chosen)]
            columns = np.array(alike if rng.random() < 1 / 2 else [chosen])
            sign = -1 if rng.random() < ACROSS_POOLS_SHARE else 1
            shift = rng.integers(1, len(chosen))
            candidates[row, columns] = sign * np.roll(points[row, columns], shift, axis=1)
        return candidates


def _stepped(points: Array, steps: Array, rng: Generator) -> Array:
    """Return a preconditioned Crank-Nicolson step, which samples anew where the step is 1."""
    return np.sqrt(1 - steps**2) * points + steps * rng.standard_normal(points.shape)
