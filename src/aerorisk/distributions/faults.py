"""The faults of a model, which are the states of its discrete inputs other than the usual ones."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.inputs import Inputs
from ..core.numerics import Array
from .states import discrete_states


@dataclass(frozen=True)
class Faults:
    """Where the discrete inputs lie among the coordinates, and which of their states are faults."""

    usual: Array
    """The point at which each discrete input has its usual state, and all others their median."""
    is_continuous: Array
    columns: Array
    """The column of each fault, which is any state other than the usual one."""
    coordinates: Array
    edges: Array
    """The two ends of each fault's interval of coordinates."""
    log_probabilities: Array

    @classmethod
    def of(cls, inputs: Inputs) -> Self:
        all_states = discrete_states(inputs)
        usual = np.zeros(inputs.dimension)
        usual[list(all_states)] = [each.coordinates[each.usual] for each in all_states.values()]
        is_continuous = ~(inputs.unordered | np.isin(range(inputs.dimension), list(all_states)))
        rows = [
            (column, states.coordinates[k], *states.edges[k : k + 2], states.probabilities[k])
            for column, states in all_states.items()
            for k in np.flatnonzero(states.probabilities)
            if k != states.usual
        ]
        table = np.reshape(rows, (-1, 5))
        columns = table[:, 0].astype(int)
        return cls(usual, is_continuous, columns, table[:, 1], table[:, 2:4], np.log(table[:, 4]))

    def present(self, points: Array) -> Array:
        """Return a mask with a row for each point and a column for each fault."""
        values = points[:, self.columns]
        return (self.edges[:, 0] < values) & (values <= self.edges[:, 1])

    def placed(self, is_present: Array) -> Array:
        """Return points with these faults. Of two faults of one input, the later is taken."""
        points = np.tile(self.usual, (len(is_present), 1))
        rows, faults = np.nonzero(is_present)
        points[rows, self.columns[faults]] = self.coordinates[faults]
        return points
