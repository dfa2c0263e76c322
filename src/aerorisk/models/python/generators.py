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
from typing import Self

import numpy as np

from ...reading.errors import ModelError

_GENERATOR_TYPES = frozenset({np.random.Generator, np.random.RandomState, random.Random})


def live_generators() -> list[object]:
    """Return all the generators of numpy and of the standard library in this process."""
    return [each for each in gc.get_objects() if type(each) in _GENERATOR_TYPES]


def visible_state(function: Callable[..., object]) -> bytes:
    """Return the state of the global generators, and of those in a function's module or closure."""
    variables = list(getattr(function, "__globals__", {}).values())
    for cell in getattr(function, "__closure__", None) or ():
        with suppress(ValueError):
            variables.append(cell.cell_contents)
    generators = [each for each in variables if type(each) in _GENERATOR_TYPES]
    global_states = [np.random.get_state(), random.getstate()]  # noqa: NPY002
    return b"".join(states([*global_states, *generators]))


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


def refuse_continued_draws(generators: Sequence[object], call: Callable[[], object]) -> None:
    """Raise an error if two equal calls leave the generators in different states.

    They do not if the function seeds them in each call, or only draws a table on first use.
    """
    call()
    after_first = states(generators)
    call()
    if states(generators) != after_first:
        raise ModelError(
            "the function draws from a random number generator that is made outside it, so all "
            "workers would repeat the same numbers. Make the generator inside the function, from "
            'the input seed = { distribution = "seed" }, or run without workers'
        )
