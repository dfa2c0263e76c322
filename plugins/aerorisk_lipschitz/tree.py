"""The dyadic tree of cubes, each inside the failure region, outside it or uncertain (section 3)."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from aerorisk import Array, Problem

from .masses import MetropolisSampler, child_offsets, exact_masses

# The labels of a cube, relative to the failure region.
INSIDE = 1
OUTSIDE = -1
UNCERTAIN = 0
# A cube at this depth is not split any further.
MAX_DEPTH = 44
# Cubes whose probability is within this factor of the largest are split together, so that the model
# is called in batches.
BATCH_MASS_FACTOR = 1.5


@dataclass(frozen=True)
class Cubes:
    """A table of cubes, with one row for each."""

    ids: Array
    """The cubes' numbers in order of creation. The root is 0, and siblings are consecutive."""
    parents: Array
    """The number of each cube's parent."""
    cells: Array
    """Each cube's index along every axis, out of 2^depth."""
    depths: Array
    masses: Array
    """The probability of each cube."""
    scores: Array
    """The score at each cube's centre."""
    labels: Array

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Any) -> "Cubes":
        return Cubes(*(getattr(self, field.name)[rows] for field in fields(self)))

    @staticmethod
    def join(tables: list["Cubes"]) -> "Cubes":
        """Concatenate tables of cubes."""
        columns = {
            field.name: np.concatenate([getattr(table, field.name) for table in tables])
            for field in fields(Cubes)
        }
        return Cubes(**columns)

    @classmethod
    def root(cls, dimension: int) -> "Cubes":
        """Return the single uncertain cube that is the whole box."""
        return cls(
            ids=np.zeros(1, int),
            parents=np.zeros(1, int),
            cells=np.zeros((1, dimension), int),
            depths=np.zeros(1, int),
            masses=np.ones(1),
            scores=np.full(1, np.nan),
            labels=np.full(1, UNCERTAIN),
        )


class Tree:
    """A subdivision of the box of inputs, and the bounds on the probability that it gives.

    The lower bound is the probability of the cubes inside the failure region, and the upper bound
    adds that of the uncertain leaves. `generations` holds the cubes that each split created.
    """

    def __init__(
        self, problem: Problem, box: Array, constant: float, sampler: MetropolisSampler | None
    ) -> None:
        self.problem = problem
        self.box = box
        self.constant = constant
        self.sampler = sampler
        self.uncertain = Cubes.root(problem.dimension)
        self.generations = [self.uncertain]
        self.lower = 0.0

    @property
    def upper(self) -> float:
        return self.lower + float(self.uncertain.masses.sum())

    def points_in(self, cells: Array, depths: Array, fraction: float = 0.5) -> Array:
        """Return the point that lies this fraction of the way along each cube's diagonal."""
        low, high = self.box
        return low + (cells + fraction) / 2.0 ** depths[:, None] * (high - low)

    def next_to_split(self, by_level: bool) -> Array:
        """Return the rows of `uncertain` to split next: a whole level, or the most probable."""
        cubes = self.uncertain
        splittable = (cubes.depths < MAX_DEPTH) & (cubes.masses > 0) & ~np.isinf(cubes.scores)
        rows = np.flatnonzero(splittable)
        if len(rows) and not by_level:
            rows = rows[np.argsort(-cubes.masses[rows], kind="stable")]
            rows = rows[cubes.masses[rows] > cubes.masses[rows[0]] / BATCH_MASS_FACTOR]
        affordable_splits = self.problem.remaining // 2**self.problem.dimension
        return rows[:affordable_splits]

    def split(self, rows: Array) -> None:
        """Split these uncertain cubes, and call the model at the centre of each child."""
        parents = self.uncertain[rows]
        offsets = child_offsets(self.problem.dimension)
        cells = (2 * parents.cells[:, None] + offsets).reshape(-1, self.problem.dimension)
        depths = np.repeat(parents.depths + 1, len(offsets))
        scores = self.problem.evaluate_at(self.points_in(cells, depths)).scores
        labels = self._classify(scores, depths)
        children = Cubes(
            ids=self.generations[-1].ids[-1] + 1 + np.arange(len(cells)),
            parents=np.repeat(parents.ids, len(offsets)),
            cells=cells,
            depths=depths,
            masses=self._child_masses(parents, cells, depths),
            scores=scores,
            labels=labels,
        )
        self.generations.append(children)
        self.lower += float(children.masses[labels == INSIDE].sum())
        unsplit = self.uncertain[np.delete(np.arange(len(self.uncertain)), rows)]
        self.uncertain = Cubes.join([unsplit, children[labels == UNCERTAIN]])

    def _classify(self, scores: Array, depths: Array) -> Array:
        """Label cubes by the score at their centre, as in Definition 3.1."""
        event = self.problem.goal.event
        assert event
        max_change = self.constant * np.ptp(self.box, axis=0).max() / 2.0 ** (depths + 1)
        # A failed call has an infinite score, and says nothing about the rest of its cube.
        margins = np.where(np.isinf(scores), 0, scores - event.threshold)
        conditions = [margins > max_change, margins < -max_change]
        return np.select(conditions, [INSIDE, OUTSIDE], UNCERTAIN)

    def _child_masses(self, parents: Cubes, cells: Array, depths: Array) -> Array:
        """Return the probabilities of the parents' children, which have these cells and depths."""
        if self.sampler is None:
            return exact_masses(self.problem.model.inputs, self.box, cells, depths)
        lows = self.points_in(parents.cells, parents.depths, 0)
        highs = self.points_in(parents.cells, parents.depths, 1)
        return (parents.masses[:, None] * self.sampler.child_shares(lows, highs - lows)).ravel()

    def variance(self, include_uncertain: bool) -> float:
        """Return σ² of Theorem 4.4 for the inside leaves, with or without the uncertain leaves.

        The theorem's sum over pairs of leaves is regrouped into one multinomial variance for each
        cube that was split.
        """
        cubes = Cubes.join(self.generations)
        # The probability of the counted leaves within each cube, accumulated towards the root.
        counted = np.where(cubes.labels == INSIDE, cubes.masses, 0.0)
        if include_uncertain:
            counted[self.uncertain.ids] = self.uncertain.masses
        variance = 0.0
        for children in reversed(self.generations[1:]):
            in_children = counted[children.ids]
            parent_masses = cubes.masses[children.parents]
            np.add.at(counted, children.parents, in_children)
            variance += np.sum(in_children**2 * parent_masses / np.maximum(children.masses, 1e-300))
            variance -= np.sum(counted[np.unique(children.parents)] ** 2)
        return max(float(variance), 0.0)
