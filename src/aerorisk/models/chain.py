"""A Markov chain written as formulas."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from pydantic import Field

from ..core.inputs import Inputs
from ..core.model import Context, Model, ModelSpec
from ..core.numerics import Array
from ..core.structure import Chain, State
from ..reading.errors import InputError, located, unknown
from ..reading.formula import Formula
from . import TEMPLATES

Formulas = Mapping[str, Formula]


class ChainModel(Model, Chain):
    parallel = False

    def __init__(
        self, noise: Inputs, steps: int, start: Formulas, step: Formulas, final: Formulas
    ) -> None:
        self.noise, self.steps, self.start, self.step, self.final = noise, steps, start, step, final
        paths = {
            name: replace(variable, size=steps + 1) for name, variable in noise.variables.items()
        }
        self.inputs, self.outputs = Inputs(paths), list(final or start)
        formulas = [*start.values(), *step.values(), *final.values()]
        self.used_inputs = {name for formula in formulas for name in formula.names}

    def __call__(self, x: Array) -> State:
        state: State = {}
        for step in range(self.steps + 1):
            state = self.advance(state, x[:, step :: self.steps + 1], step)
        return self.finish(state)

    def advance(self, state: State, noise: Array, step: int) -> State:
        values = {**self.noise.named(noise), **state, "k": np.full(len(noise), float(step))}
        formulas = self.step if step else self.start
        return {
            **state,
            **{name: formula(values, len(noise)) for name, formula in formulas.items()},
        }

    def finish(self, state: State) -> State:
        count = len(next(iter(state.values())))
        values = {
            name: np.broadcast_to(c, (count, *c.shape)) for name, c in self.noise.constants.items()
        } | dict(state)
        return {name: formula(values, count) for name, formula in self.final.items()} or state


class ChainSpec(ModelSpec):
    """A Markov chain. The inputs are drawn afresh for its start and for each step `k`."""

    start: dict[str, str] = Field(min_length=1)
    step: dict[str, str] = Field(min_length=1)
    steps: int = Field(ge=1)
    outputs: dict[str, str] = Field(default_factory=dict)

    template = TEMPLATES / "chain.toml"

    def build(self, context: Context) -> ChainModel:
        noise, states = context.inputs, dict.fromkeys(self.start)
        if any(variable.size for variable in noise.variables.values()):
            raise InputError("the inputs of a chain must be single numbers; give each its own name")
        if taken := sorted(states.keys() & {*noise.sizes, "k"} | noise.sizes.keys() & {"k"}):
            raise InputError(f"model.start: the name {taken[0]!r} is taken; choose another")
        for name in self.step.keys() - states.keys():
            raise InputError(f"model.step: {unknown('state', name, states)}")
        known = noise.sizes | {"k": None}
        constants = {name: known[name] for name in noise.constants}
        start, step = (
            _parsed("start", self.start, known),
            _parsed("step", self.step, known | states),
        )
        return ChainModel(
            noise, self.steps, start, step, _parsed("outputs", self.outputs, constants | states)
        )


def _parsed(key: str, texts: Mapping[str, str], sizes: Mapping[str, int | None]) -> Formulas:
    formulas = {}
    for name, text in texts.items():
        with located(f"model.{key}.{name}"):
            formulas[name] = Formula(text, sizes)
    return formulas
