"""The exploration samples of one run, and what they can be trusted to have shown."""

import math

import numpy as np
from numpy.random import Generator

from ..core.numerics import Array
from ..core.problem import Problem
from ..core.sample import Batch
from . import exploration


class OutOfCallsError(Exception):
    """The search needs more calls than are left."""


def probe(problem: Problem, points: Array) -> Batch:
    """Call the model. A call that fails counts as the event unless the scenario says not."""
    if len(points) > problem.remaining:
        raise OutOfCallsError
    return problem.probe(points, failure=math.inf)


class ExplorationSamples:
    """All the extreme points at which the search has called the model."""

    def __init__(self, dimension: int, rng: Generator) -> None:
        self.dimension = dimension
        self.rng = rng
        self.batch = Batch(np.empty((0, dimension)), {}, np.empty(0))
        self.is_followed = np.empty(0, bool)
        """A mask of the failure points that have been traced or descended from."""
        self.is_ignored = np.empty(0, bool)
        """A mask of the failure points that were neither explained nor followed at the end."""
        self.is_near_boundary = np.empty(0, bool)
        """A mask of the points that were drawn just inside the boundary of the known event."""
        # The probability that each sample was scaled to find; 0 if it has no known power.
        self._scaled_for = np.empty(0)
        self._corners = self.batch.points
        self._has_fault_samples = False

    def add(
        self, problem: Problem, points: Array, scaled_for: float = 0.0, near_boundary: bool = False
    ) -> Batch:
        """Evaluate and keep more points."""
        new = probe(problem, points)
        self.batch = Batch.join([self.batch, new])
        self._scaled_for = np.append(self._scaled_for, np.full(len(new), scaled_for))
        self.is_near_boundary = np.append(self.is_near_boundary, np.full(len(new), near_boundary))
        self.is_followed = np.append(self.is_followed, np.zeros(len(new), bool))
        self.is_ignored = np.append(self.is_ignored, np.zeros(len(new), bool))
        return new

    def wide_points(self, probability: float, count: int) -> Array:
        """Return points that are scaled to find a half-space of this probability."""
        return exploration.exploration_points(probability, count, self.dimension, self.rng)

    def add_wide(self, problem: Problem, probability: float, count: int) -> Batch:
        return self.add(problem, self.wide_points(probability, count), probability)

    def add_corners(self, problem: Problem, probability: float, pairs: int) -> Batch:
        """Evaluate up to this many new pairs of opposite corners of the exploration box."""
        points = exploration.corner_pairs(probability, pairs, self._corners, self.rng)
        self._corners = np.vstack([self._corners, points])
        return self.add(problem, points)

    def add_faults(
        self, problem: Problem, probability: float, count: int, failure_points: Array
    ) -> Batch:
        """Try the combinations of discrete states that have this probability, if none has been."""
        if self._has_fault_samples:
            return self.batch[:0]
        inputs = problem.model.inputs
        points = exploration.fault_points(inputs, probability, count, failure_points, self.rng)
        self._has_fault_samples = bool(len(points))
        return self.add(problem, points) if len(points) else self.batch[:0]

    def hit_probabilities(self, probability: float) -> Array:
        """Return the probability that each sample had of lying in a half-space of this size."""
        scales, rows = np.unique(self._scaled_for, return_inverse=True)
        by_scale = [
            exploration.hit_probability(probability, each) if each else 0.0 for each in scales
        ]
        return np.array(by_scale)[rows]

    def miss_probability(self, probability: float) -> float:
        """Return the probability that all samples would miss a half-space of this probability."""
        if len(self._corners) == 2**self.dimension:
            return 0.0
        corners_miss = (1 - exploration.PAIR_HIT_PROBABILITY) ** (len(self._corners) // 2)
        return float(np.prod(1 - self.hit_probabilities(probability)) * corners_miss)

    def safe_points(self, threshold: float, near_boundary: bool) -> Array:
        """Return the safe points of one kind that would have revealed a region, had they failed.

        If some failure points of that kind were ignored, its safe points count only in proportion.
        """
        is_of_kind = self.is_near_boundary == near_boundary
        followed = np.count_nonzero(self.is_followed & is_of_kind)
        ignored = np.count_nonzero(self.is_ignored & ~self.is_followed & is_of_kind)
        rows = np.flatnonzero(is_of_kind & (self.batch.scores <= threshold))
        credited = len(rows) * followed // (followed + ignored) if ignored else len(rows)
        return self.batch.points[rows[:credited]]
