"""A Markov chain written as formulas."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from ..core.inputs import Inputs
from ..core.model import Context, Model, ModelSpec
from ..core.numerics import Array
from ..core.structure import Chain, State
from ..reading.errors import InputError, unknown_name_error
from . import TEMPLATES
from .formulas import Formulas, check_interp_ranges


class ChainModel(Model, Chain):
    """A chain whose inputs are vectors that hold the noise of the start and of every step."""

    parallel = False

    def __init__(
        self, noise: Inputs, steps: int, start: Formulas, step: Formulas, final: Formulas
    ) -> None:
        self.noise = noise
        self.steps = steps
        self.start = start
        self.step = step
        self.final = final
        paths = {
            name: replace(variable, size=steps + 1) for name, variable in noise.variables.items()
        }
        self.inputs = Inputs(paths)
        self.outputs = list(final.by_name or start.by_name)
        self.output_sizes = final.vector_sizes
        self.used_inputs = start.names | step.names | final.names

    def __call__(self, x: Array) -> State:
        state: State = {}
        for step in range(self.steps + 1):
            state = self.advance(state, x[:, step :: self.steps + 1], step)
        return self.finish(state)

    def advance(self, state: State, noise: Array, step: int) -> State:
        values = {**self.noise.named(noise), **state, "k": np.full(len(noise), float(step))}
        formulas = self.start if step == 0 else self.step
        return {**state, **formulas(values, len(noise))}

    def finish(self, state: State) -> State:
        count = len(next(iter(state.values())))
        constants = {
            name: np.broadcast_to(value, (count, *value.shape))
            for name, value in self.noise.constants.items()
        }
        return self.final(constants | dict(state), count) or state


class ChainSpec(ModelSpec):
    """A Markov chain. The inputs are sampled anew for its start and for each step `k`."""

    start: dict[str, str] = Field(min_length=1)
    """A formula for each state variable. The inputs are sampled anew for the start and for each
    step."""
    step: dict[str, str] = Field(min_length=1)
    """Formulas for the state after step `k`. A variable that is left out keeps its value."""
    steps: int = Field(ge=1)
    """The number of steps."""
    outputs: dict[str, str] = Field(default_factory=dict)
    """Formulas of the final state."""

    template = TEMPLATES / "chain.toml"

    def build(self, context: Context) -> ChainModel:
        noise = context.inputs
        states = dict.fromkeys(self.start)
        if any(variable.size for variable in noise.variables.values()):
            raise InputError("the inputs of a chain must be single numbers; give each its own name")
        # States, inputs and the step number k share one set of names.
        clashes = states.keys() & {*noise.sizes, "k"}
        if "k" in noise.sizes:
            clashes.add("k")
        if clashes:
            raise InputError(f"model.start: the name {min(clashes)!r} is taken; choose another")
        for name in self.step.keys() - states.keys():
            raise InputError(f"model.step: {unknown_name_error('state', name, states)}")
        sizes = noise.sizes | {"k": None}
        constants = {name: sizes[name] for name in noise.constants}
        start = Formulas.parse(self.start, sizes, "model.start.{}")
        step = Formulas.parse(self.step, sizes | states, "model.step.{}")
        final = Formulas.parse(
            self.outputs, constants | states, "model.outputs.{}", allow_vectors=True
        )
        model = ChainModel(noise, self.steps, start, step, final)
        check_interp_ranges(model, start, step, final)
        return model
