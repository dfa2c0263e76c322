"""Watching the random number generators that outlive the calls of a function.

A function may draw from such a generator, as from one that is made at the top of a notebook.
Each worker, or even each piece of work, then starts from the same state and repeats the same
numbers. The calls are not independent, and far too few of them reach the tails.
"""

import gc
import os
import pickle
import random
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from types import ModuleType
from typing import Self, TypeVar

import numpy as np

from ..reading.errors import ModelError
from .numerics import Array

T = TypeVar("T")

_GENERATOR_TYPES = frozenset({np.random.Generator, np.random.RandomState, random.Random})


def live_generators() -> list[object]:
    """Return all the generators of numpy and of the standard library in this process."""
    return [each for each in gc.get_objects() if type(each) in _GENERATOR_TYPES]


def held_generators(holder: object) -> list[object]:
    """Return the generators that an object or a function can reach in at most two steps.

    A step leads to an attribute, to a variable of a function's module or closure, or to the object
    of a method.
    """
    near = _variables(holder)
    reached = [*near, *(each for variable in near for each in _attributes(variable))]
    return [each for each in reached if type(each) in _GENERATOR_TYPES]


def _variables(holder: object) -> list[object]:
    variables = [*_attributes(holder), *getattr(holder, "__globals__", {}).values()]
    for cell in getattr(holder, "__closure__", None) or ():
        with suppress(ValueError):
            variables.append(cell.cell_contents)
    return [*variables, getattr(holder, "__self__", None)]


def _attributes(holder: object) -> list[object]:
    """Return the values of an instance's attributes, without running any of its code."""
    try:
        is_instance = not issubclass(type(holder), ModuleType | type)
        return list(object.__getattribute__(holder, "__dict__").values()) if is_instance else []
    except AttributeError:
        return []


def visible_state(holder: object) -> bytes:
    """Return the state of the global generators, and of those that an object or function holds."""
    global_states = [np.random.get_state(), random.getstate()]  # noqa: NPY002
    return b"".join(states([*global_states, *held_generators(holder)]))


def states(generators: Sequence[object]) -> list[bytes]:
    return [pickle.dumps(each) for each in generators]


@dataclass(frozen=True)
class HostGenerators:
    """The generators of the process that sends a function to its workers.

    If they are pickled together with the function, their copies are the ones that its copy uses.
    """

    process_id: int
    generators: list[object]

    @classmethod
    def here(cls) -> Self:
        return cls(os.getpid(), live_generators())

    @property
    def are_copies(self) -> bool:
        return os.getpid() != self.process_id

    def twins_among(self, generators: Sequence[object]) -> list[object]:
        """Return the generators that are in the same state as one of the host's."""
        known = set(states(self.generators))
        pairs = zip(generators, states(generators), strict=True)
        return [generator for generator, state in pairs if state in known]


def call_with_copied_generators(
    call: Callable[[Array], T], x: Array, generators: Sequence[object]
) -> T:
    """Return `call(x)`, or raise an error if it keeps drawing from one of these generators.

    If their states change, two more calls at one point show whether the draws go on. They do not
    if the model seeds the generator in each call, or only draws a table on first use.
    """
    before = states(generators)
    result = call(x)
    if states(generators) == before:
        return result
    call(x[:1])
    after_first = states(generators)
    call(x[:1])
    if states(generators) != after_first:
        raise ModelError(
            "the model draws from a random number generator that it keeps between calls, so all "
            "workers would repeat the same numbers. Make the generator in each call, from the "
            'input seed = { distribution = "seed" }, or run without workers'
        )
    return result
