"""The dyadic tree of cubes that are inside the event, outside it, or uncertain (section 3)."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from aerorisk import Array, Problem

from .masses import Metropolis, corners, exact_masses

INSIDE, OUTSIDE, UNCERTAIN = 1, -1, 0
DEEPEST = 44
# Cubes within this factor of the likeliest are split together, so that calls come in batches.
ALIKE = 1.5


@dataclass(frozen=True)
class Cubes:
    numbers: Array
    """In the order of creation. The root is 0, and siblings are together."""
    parents: Array
    cells: Array
    """Each cube is this one of the 2^depth along each axis."""
    depths: Array
    masses: Array
    scores: Array
    labels: Array

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: Any) -> "Cubes":
        return Cubes(*(getattr(self, each.name)[rows] for each in fields(self)))

    @staticmethod
    def join(parts: list["Cubes"]) -> "Cubes":
        return Cubes(
            *(
                np.concatenate([getattr(part, each.name) for part in parts])
                for each in fields(Cubes)
            )
        )

    @classmethod
    def root(cls, dimension: int) -> "Cubes":
        zero = np.zeros(1, int)
        return cls(
            zero,
            zero,
            np.zeros((1, dimension), int),
            zero,
            np.ones(1),
            np.full(1, np.nan),
            zero + UNCERTAIN,
        )


class Tree:
    def __init__(
        self, problem: Problem, box: Array, constant: float, chains: Metropolis | None
    ) -> None:
        self.problem, self.box, self.constant, self.chains = problem, box, constant, chains
        self.generations = [Cubes.root(problem.dimension)]
        self.uncertain, self.lower = self.generations[0], 0.0

    @property
    def upper(self) -> float:
        return self.lower + float(self.uncertain.masses.sum())

    def place(self, cells: Array, depths: Array, share: float = 0.5) -> Array:
        """The point that lies `share` of the way across each cube."""
        return self.box[0] + (cells + share) / 2.0 ** depths[:, None] * (self.box[1] - self.box[0])

    def choose(self, by_level: bool) -> Array:
        """The rows of `uncertain` to split next: a whole level, or the likeliest."""
        cubes, most = self.uncertain, self.problem.remaining >> self.problem.dimension
        rows = np.flatnonzero(
            (cubes.depths < DEEPEST) & (cubes.masses > 0) & ~np.isinf(cubes.scores)
        )
        if len(rows) and not by_level:
            rows = rows[np.argsort(-cubes.masses[rows], kind="stable")]
            rows = rows[cubes.masses[rows] > cubes.masses[rows[0]] / ALIKE]
        return rows[:most]

    def split(self, rows: Array) -> None:
        """Call the model at the centre of each child, and label it by Definition 3.1."""
        goal = self.problem.goal.event
        parents = self.uncertain[rows]
        offsets = corners(self.problem.dimension)
        assert goal
        cells = (2 * parents.cells[:, None] + offsets).reshape(-1, self.problem.dimension)
        depths = np.repeat(parents.depths + 1, len(offsets))
        start = self.generations[-1].numbers[-1] + 1
        scores = self.problem.evaluate_at(self.place(cells, depths)).scores
        reach = self.constant * np.ptp(self.box, axis=0).max() / 2.0 ** (depths + 1)
        # A failed call has an infinite score, and says nothing of its cube.
        margins = np.where(np.isinf(scores), 0, scores - goal.threshold)
        labels = np.select([margins > reach, margins < -reach], [INSIDE, OUTSIDE], UNCERTAIN)
        children = Cubes(
            start + np.arange(len(cells)), np.repeat(parents.numbers, len(offsets)), cells, depths,
            self._masses(parents, cells, depths), scores, labels,
        )  # fmt: skip
        self.generations.append(children)
        self.lower += float(children.masses[labels == INSIDE].sum())
        waiting = self.uncertain[np.delete(np.arange(len(self.uncertain)), rows)]
        self.uncertain = Cubes.join([waiting, children[labels == UNCERTAIN]])

    def _masses(self, parents: Cubes, cells: Array, depths: Array) -> Array:
        if self.chains is None:
            return exact_masses(self.problem.model.inputs, self.box, cells, depths)
        lows, highs = (self.place(parents.cells, parents.depths, share) for share in (0, 1))
        return (parents.masses[:, None] * self.chains.shares(lows, highs - lows)).ravel()

    def variance(self, with_uncertain: bool) -> float:
        """σ² of Theorem 4.4 for the inside leaves, or those and the uncertain ones.

        Its sum over pairs of leaves regroups into one multinomial variance for each split cube.
        """
        cubes, variance = Cubes.join(self.generations), 0.0
        held = cubes.masses * (cubes.labels == INSIDE)
        held[self.uncertain.numbers] = self.uncertain.masses * with_uncertain
        for children in self.generations[:0:-1]:
            own, parents = held[children.numbers], cubes.masses[children.parents]
            np.add.at(held, children.parents, own)
            variance += np.sum(own**2 * parents / np.maximum(children.masses, 1e-300))
            variance -= np.sum(held[np.unique(children.parents)] ** 2)
        return max(float(variance), 0.0)
