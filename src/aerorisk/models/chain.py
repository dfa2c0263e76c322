"""A Markov chain written as formulas."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from ..core.inputs import Inputs
from ..core.model import Context, Model, ModelSpec
from ..core.numerics import Array
from ..core.structure import Chain, State
from ..reading.errors import InputError, unknown
from . import TEMPLATES
from .formulas import Formulas, try_tables


class ChainModel(Model, Chain):
    parallel = False

    def __init__(
        self, noise: Inputs, steps: int, start: Formulas, step: Formulas, final: Formulas
    ) -> None:
        self.noise, self.steps, self.start, self.step, self.final = noise, steps, start, step, final
        paths = {
            name: replace(variable, size=steps + 1) for name, variable in noise.variables.items()
        }
        self.inputs, self.outputs = Inputs(paths), list(final.by_name or start.by_name)
        self.used_inputs = start.names | step.names | final.names

    def __call__(self, x: Array) -> State:
        state: State = {}
        for step in range(self.steps + 1):
            state = self.advance(state, x[:, step :: self.steps + 1], step)
        return self.finish(state)

    def advance(self, state: State, noise: Array, step: int) -> State:
        values = {**self.noise.named(noise), **state, "k": np.full(len(noise), float(step))}
        return {**state, **(self.step if step else self.start)(values, len(noise))}

    def finish(self, state: State) -> State:
        count = len(next(iter(state.values())))
        values = {
            name: np.broadcast_to(c, (count, *c.shape)) for name, c in self.noise.constants.items()
        } | dict(state)
        return self.final(values, count) or state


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
        start = Formulas.parse(self.start, known, "model.start.{}")
        step = Formulas.parse(self.step, known | states, "model.step.{}")
        final = Formulas.parse(self.outputs, constants | states, "model.outputs.{}")
        try_tables(model := ChainModel(noise, self.steps, start, step, final), start, step, final)
        return model
