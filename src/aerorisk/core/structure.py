"""Protocols through which a model exposes its structure to methods that can exploit it.

A model declares a protocol by inheriting from it. A model that merely has the same attributes may
mean something else by them. In both cases a few calls must confirm the protocol before an answer
depends on it.
"""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

from .inputs import Inputs
from .numerics import Array

State = Mapping[str, Array]
"""The state variables of a batch of Markov chains, by name."""


@runtime_checkable
class Halfspaces(Protocol):
    """A model whose only output is the largest element of `normals @ x - offsets`.

    The output is therefore positive on a union of half-spaces.
    """

    normals: Array
    """The normal of each half-space in the user's units, with shape `(count, dimension)`."""
    offsets: Array
    """The offset of each half-space, with shape `(count,)`."""


@runtime_checkable
class Chain(Protocol):
    """A model that is a Markov chain, driven by independent noise at each step.

    Column `j * (steps + 1) + k` of the model's inputs is noise variable `j` of step `k`.
    """

    steps: int
    """The number of steps after the start, which is step 0."""
    noise: Inputs
    """The random variables that are sampled anew for the start and for every step."""

    def advance(self, state: State, noise: Array, step: int) -> State:
        """Return the state after `step`, given the previous state, which is empty at step 0.

        `noise` has one row for each chain and one column for each noise variable.
        """

    def finish(self, state: State) -> State:
        """Return the outputs that the model would have if the chain ended in this state."""


def declares(model: object, protocol: type) -> bool:
    """Return whether the model inherits from the protocol, and does not merely resemble it."""
    return protocol in type(model).__mro__
