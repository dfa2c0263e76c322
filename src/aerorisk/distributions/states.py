"""The states of discrete inputs, as intervals of their standard normal coordinates."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtr

from ..core.distribution import MAX_SIGMAS, Distribution
from ..core.inputs import Inputs
from ..core.numerics import Array

# An input is treated as discrete if it has at most this many states. Its rarest states are merged
# if they would exceed the number and lie more than `COMMON_SIGMAS` from the median.
MAX_STATES = 64
COMMON_SIGMAS = 7.0
# This many halvings locate the edge between two states to the precision of a float.
BISECTION_STEPS = 60
# Edges are looked for up to this distance, beyond which the probability is about 1e-300.
REACH = MAX_SIGMAS - 1

_known_states: WeakKeyDictionary[Inputs, dict[int, "States"]] = WeakKeyDictionary()


def interval_probabilities(edges: Array) -> Array:
    """Return the standard normal probability between successive edges, along the last axis."""
    low, high = edges[..., :-1], edges[..., 1:]
    return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))


@dataclass(frozen=True, eq=False)
class States:
    """The values that one discrete input can take, in increasing order."""

    values: Array
    edges: Array
    """State k lies between edges k and k + 1. The first edge and the last are infinite."""
    is_merged: Array
    """A mask of the outermost states, if they also stand for rarer values beyond them."""

    @cached_property
    def probabilities(self) -> Array:
        return interval_probabilities(self.edges)

    @cached_property
    def usual(self) -> int:
        """The index of the most probable state."""
        return int(np.argmax(self.probabilities))

    @cached_property
    def coordinates(self) -> Array:
        """A coordinate inside each state, near its most probable end."""
        return _inner_coordinates(self.edges)

    def index(self, coordinates: Array) -> Array:
        """Return the state in which each coordinate lies."""
        return np.searchsorted(self.edges[1:-1], coordinates)


def discrete_states(inputs: Inputs) -> dict[int, States]:
    """Return the states of each discrete input, by its column.

    A correlated input is left out, because its state depends on several coordinates.
    """
    if inputs not in _known_states:
        correlated = {label for pair in inputs.correlations for label in pair[:2]}
        found: dict[int, States] = {}
        for name, variable in inputs.variables.items():
            if states := find_states(variable.distribution):
                columns = range(inputs.dimension)[inputs.columns[name]]
                found |= {k: states for k in columns if inputs.labels[k] not in correlated}
        _known_states[inputs] = found
    return _known_states[inputs]


def find_states(distribution: Distribution) -> States | None:
    """Return the states of any distribution that has only a few, and otherwise None.

    They are read from `from_normal`, so a plugin's distribution needs to declare nothing.
    """
    if distribution.joint_size or distribution.gaussian or not distribution.ordered:
        return None
    with np.errstate(all="ignore"):
        common = np.linspace(-COMMON_SIGMAS, COMMON_SIGMAS, 4 * MAX_STATES)
        if len(np.unique(distribution.from_normal(common))) > MAX_STATES:
            return None
        edges = _find_edges(distribution)
        if np.count_nonzero(np.abs(edges) < COMMON_SIGMAS) >= MAX_STATES:
            return None
        edges = np.sort(edges[np.argsort(np.abs(edges))[: MAX_STATES - 1]])
        edges = np.concatenate([[-np.inf], edges, [np.inf]])
        values = distribution.from_normal(_inner_coordinates(edges))
        is_merged = np.zeros(len(values), bool)
        is_merged[[0, -1]] = values[[0, -1]] != distribution.from_normal(np.array([-REACH, REACH]))
    return States(values, edges, is_merged)


def _inner_coordinates(edges: Array) -> Array:
    low, high = edges[:-1], edges[1:]
    margins = np.minimum((high - low) / 2, 1e-3)
    return np.clip(0.0, low + margins, high - margins)


def _find_edges(distribution: Distribution) -> Array:
    """Return the coordinates at which the value changes, by bisecting every interval with one."""
    low, high = np.array([-REACH]), np.array([REACH])
    low_values, high_values = distribution.from_normal(low), distribution.from_normal(high)
    for _ in range(BISECTION_STEPS):
        middle = (low + high) / 2
        values = distribution.from_normal(middle)
        low, low_values = np.append(low, middle), np.append(low_values, values)
        high, high_values = np.append(middle, high), np.append(values, high_values)
        changes = np.flatnonzero(low_values < high_values)
        kept = changes[np.argsort(np.abs(low + high)[changes])[: 2 * MAX_STATES]]
        low, high, low_values, high_values = (
            low[kept],
            high[kept],
            low_values[kept],
            high_values[kept],
        )
    return np.unique(low)
