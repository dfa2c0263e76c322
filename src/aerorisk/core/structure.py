"""Protocols for models that know more than their outputs, and that a general method can use.

A model declares one by inheriting from it. One that only has the attributes may mean something
else by them, so a few calls must confirm either claim before an answer rests on it.
"""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

from .inputs import Inputs
from .numerics import Array

State = Mapping[str, Array]


@runtime_checkable
class Halfspaces(Protocol):
    """The only output is max(normals·x - offsets)."""

    normals: Array
    offsets: Array


@runtime_checkable
class Chain(Protocol):
    """A Markov chain. Input column j·(steps + 1) + k is the j-th noise of step k."""

    steps: int
    noise: Inputs
    """What is drawn afresh for the start, which is step 0, and for every step."""

    def advance(self, state: State, noise: Array, step: int) -> State:
        """The state after `step`, from the one before it, which is empty at the start."""

    def finish(self, state: State) -> State:
        """The outputs, if the chain ended in this state."""


def declares(model: object, protocol: type) -> bool:
    return protocol in type(model).__mro__
