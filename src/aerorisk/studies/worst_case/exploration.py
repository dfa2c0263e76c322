"""Looking for failure modes that appear only at parameter values far from those already run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core.numerics import Array
from ...search.exploration import exploration_points
from .cases import CaseRun, CaseRunner

# The largest number of scattered cases that a search explores, or starts from.
MAX_SCATTERED_CASES = 24
# The exploration samples take this share of the budget, within the limits below.
EXPLORATION_SHARE = 0.03
MIN_EXPLORATION_SAMPLES = 12
MAX_EXPLORATION_SAMPLES = 2400
# They aim at a failure mode with only this share of the probability found so far, because a
# scattered case will not be that mode's worst case.
TARGET_MODE_SHARE = 0.1
# The probability found so far is taken to be at least this.
MIN_PROBABILITY = 1e-15
# A failure point belongs to a failure mode of another case if it also fails there, either as it is
# or after it is moved outwards by this factor.
SAME_MODE_FACTOR = 1.25
# Two cases are neighbours if they differ by at most this share of a half-range on every axis.
NEIGHBOUR_DISTANCE = 0.25


def scattered_points(
    cases: CaseRunner, base: Array, axes: Sequence[int], count: int, corners_only: bool = False
) -> list[Array]:
    """Return about `count` points that differ from `base` along `axes`, each a different case.

    Pairs of opposite corners come first, and then a Latin hypercube of interior points. Each point
    moves the parameters of only one fitted input.
    """
    axes = list(axes)
    rng = np.random.default_rng(len(axes))
    signs = rng.choice([-1.0, 1.0], (count, len(axes)))
    corners = np.unique(signs * signs[:, :1], axis=0)
    pair_count = (count + 1) // (2 if corners_only else 4)
    corners = rng.permutation(corners)[:pair_count]

    interior_count = 0 if corners_only else max(count - 2 * len(corners), 0)
    strata = rng.permuted(np.tile(np.arange(interior_count), (len(axes), 1)), axis=1).T
    interior = (2 * strata + 1) / max(interior_count, 1) - 1

    fits = [
        indices for indices in cases.scenario.epistemic.fit_coordinates if indices.start in axes
    ]
    points = {}
    for row, coordinates in enumerate([*corners, *-corners, *interior]):
        point = base.copy()
        point[axes] = coordinates
        for fit, indices in enumerate(fits):
            if fit != row % len(fits):
                point[indices] = 0
        points[cases.key(point)] = point
    return list(points.values())


@dataclass
class Exploration:
    """Exploration samples in scattered cases, and the failure points that no run explains."""

    cases: CaseRunner
    reference: CaseRun
    """The run with the most extreme answer when the exploration began."""
    points: list[Array]
    """The scattered cases."""
    failures: list[Array]
    """The unexplained failure points of each scattered case."""
    sample_count: int

    @classmethod
    def of(cls, cases: CaseRunner, reference: CaseRun, base: Array, axes: Sequence[int]) -> Self:
        """Evaluate exploration samples in cases that are scattered around `base` along `axes`."""
        calls = EXPLORATION_SHARE * cases.task.budget
        total = int(np.clip(calls, MIN_EXPLORATION_SAMPLES, MAX_EXPLORATION_SAMPLES))
        points = scattered_points(cases, base, axes, min(total // 2, MAX_SCATTERED_CASES))
        probability = reference.tail_probability or reference.result.limit or 0
        target = TARGET_MODE_SHARE * max(probability, MIN_PROBABILITY)
        dimension = reference.answered.model.inputs.dimension

        failures = []
        sample_count = 0
        for point in points:
            samples = exploration_points(target, total // len(points), dimension, cases.rng)
            failures.append(samples[cases.margins(point, samples, reference, -np.inf) > 0])
            sample_count += len(samples)

        exploration = cls(cases, reference, points, failures, sample_count)
        exploration.discard_explained_by(reference.point)
        exploration._discard_explained_by_neighbours()
        return exploration

    def take_most_promising(self) -> Array | None:
        """Return the case with the most unexplained failure points, if any, and clear them."""
        index = int(np.argmax([len(failures) for failures in self.failures]))
        if not len(self.failures[index]):
            return None
        self.failures[index] = self.failures[index][:0]
        return self.points[index]

    def discard_explained_by(self, point: Array) -> None:
        """Discard the failure points that belong to a failure mode of the case at `point`."""
        self.failures = [self._unexplained(failures, point) for failures in self.failures]

    def _discard_explained_by_neighbours(self) -> None:
        """Discard the failure points whose probability a run in a neighbouring case has covered."""
        run_points = np.array([run.point for run in self.cases.runs])
        for index, point in enumerate(self.points):
            distances = np.abs(run_points - point).max(axis=1)
            if distances.min() <= NEIGHBOUR_DISTANCE:
                neighbour = run_points[np.argmin(distances)]
                self.failures[index] = self._unexplained(self.failures[index], neighbour)

    def _unexplained(self, failures: Array, point: Array) -> Array:
        """Return the failure points that belong to no failure mode of the case at `point`."""
        for factor in (SAME_MODE_FACTOR, 1):
            if len(failures):
                margins = self.cases.margins(point, factor * failures, self.reference, -np.inf)
                failures = failures[margins <= 0]
        return failures
