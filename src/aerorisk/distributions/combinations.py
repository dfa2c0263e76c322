"""The most probable combinations of the states of independent discrete inputs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..core.numerics import Array
from .states import States


@dataclass(frozen=True)
class Combinations:
    """Combinations of states in order of falling probability."""

    states: Mapping[int, States]
    """The states of each discrete input, by its column."""
    indices: Array
    """The state of each discrete input, with a row for each combination."""
    probabilities: Array
    unlisted: float
    """The total probability of all other combinations."""

    def __len__(self) -> int:
        return len(self.probabilities)

    def remainder(self, count: int) -> float:
        """Return the total probability of all but the first `count` combinations."""
        return float(self.probabilities[count:].sum() + self.unlisted)

    def placed_in(self, points: Array, rows: Array | slice) -> Array:
        """Return a copy of the points whose discrete inputs take the combinations at `rows`."""
        points = points.copy()
        indices = self.indices[rows]
        for position, (column, states) in enumerate(self.states.items()):
            points[:, column] = states.coordinates[indices[:, position]]
        return points

    def contains(self, points: Array, count: int) -> Array:
        """Return a mask of the points whose combination is among the first `count`."""
        listed = {row.tobytes() for row in self.indices[:count]}
        return np.array(
            [row.tobytes() in listed for row in state_indices(self.states, points)], bool
        )


def state_indices(states: Mapping[int, States], points: Array) -> Array:
    """Return the state of each discrete input at each point."""
    columns = [each.index(points[:, column]) for column, each in states.items()]
    return np.column_stack(columns).astype(np.int8)


def combination_count(states: Mapping[int, States]) -> int:
    return math.prod(len(each.values) for each in states.values())


def most_probable(states: Mapping[int, States], count: int) -> Combinations:
    """Return the `count` most probable combinations.

    The inputs are independent, so each of those combinations begins with one of the `count` most
    probable combinations of the first few inputs. Adding up what is dropped on the way gives the
    remainder without subtracting from 1, which would lose a small one.
    """
    probabilities = np.ones(1)
    unlisted = 0.0
    choices = []
    for each in states.values():
        extended: Array = np.outer(probabilities, each.probabilities)
        unlisted += extended[:, each.is_merged].sum()
        extended[:, each.is_merged] = 0
        extended = extended.ravel()
        order = np.flatnonzero(extended)
        if len(order) > count:
            order = order[np.argpartition(-extended[order], count)]
            unlisted += extended[order[count:]].sum()
            order = order[:count]
        choices.append(order.astype(np.int32))
        probabilities = extended[order]

    rows = np.argsort(-probabilities, kind="stable")
    probabilities = probabilities[rows]
    indices = np.empty((len(rows), len(states)), np.int8)
    for position, each in reversed(list(enumerate(states.values()))):
        rows, indices[:, position] = np.divmod(choices[position][rows], len(each.values))
    return Combinations(states, indices, probabilities, float(unlisted))
