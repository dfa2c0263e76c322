"""A model of bounded inputs whose output changes no faster than a known constant."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
from pydantic import Field, model_validator

from aerorisk import Array, Context, Formula, InputError, Inputs, Model, ModelSpec, located

_KINDS = {"expression": "expression", "function": "python", "command": "command"}


@runtime_checkable
class HasConstant(Protocol):
    constant: float
    """|g(a) - g(b)| ≤ constant·max|a - b|, in the inputs' own units."""
    density: Callable[[Array], Array] | None
    """The inputs' density up to a factor, if they are not independent."""


def box(inputs: Inputs) -> Array:
    """The lowest and the highest value of every input, as two rows."""
    ends = [
        variable.distribution.support
        for variable in inputs.variables.values()
        for _ in range(variable.size or 1)
    ]
    for label, (low, high) in zip(inputs.labels, ends, strict=True):
        if not 0 < high - low < np.inf:
            raise InputError(
                f"inputs.{label} is not bounded on both sides, and Lipschitz bounds need a box; "
                "use uniform, triangular or truncated-normal"
            )
    return np.reshape(ends, (-1, 2)).T


class LipschitzModel(Model):
    def __init__(self, inner: Model, constant: float, formula: Formula | None) -> None:
        self.inner, self.constant, self.formula = inner, constant, formula
        self.inputs, self.outputs = inner.inputs, inner.outputs
        self.runs_code, self.parallel, self.batch_size = (
            inner.runs_code,
            inner.parallel,
            inner.batch_size,
        )
        self.density = self._density if formula else None
        self.assumptions = [
            f"The output changes by at most {constant:g} times the largest change of any input."
        ]
        if formula:
            self.methods = ["lipschitz"]
            self.assumptions.append(f"The inputs' density is proportional to {formula.text}.")

    def __call__(self, x: Array) -> Mapping[str, Array]:
        return self.inner(x)

    def _density(self, x: Array) -> Array:
        assert self.formula
        values = self.formula(self.inputs.named(x), len(x))
        if (wrong := ~(np.isfinite(values) & (values >= 0))).any():
            place = self.inputs.sentence(self.inputs.describe(x[np.argmax(wrong)]))
            raise InputError(
                f"model.density must be finite and not negative, but is not at {place}"
            )
        return values


class LipschitzSpec(ModelSpec):
    """A formula, function or program of bounded inputs, with a known Lipschitz constant."""

    constant: float = Field(gt=0)
    expression: str | None = None
    function: Any = Field(None, json_schema_extra={"type": "string"})
    command: list[str] | None = None
    density: str | None = None
    # These go to the wrapped model as they are.
    vectorized: bool = True
    outputs: list[str] | None = None
    batch_size: int | None = None
    timeout_s: float | None = None
    retries: int | None = None

    template = Path(__file__).with_name("template.toml")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(getattr(self, key) is not None for key in _KINDS) != 1:
            raise InputError("give exactly one of expression, function and command")
        return self

    def build(self, context: Context) -> LipschitzModel:
        box(context.inputs)
        if context.inputs.correlations:
            raise InputError("a lipschitz model takes no correlation; give model.density instead")
        (kind,) = (kind for key, kind in _KINDS.items() if getattr(self, key) is not None)
        table = {key: getattr(self, key) for key in self.model_fields_set - {"constant", "density"}}
        return LipschitzModel(
            context.build(table | {"kind": kind}, context),
            self.constant,
            self._formula(context.inputs),
        )

    def _formula(self, inputs: Inputs) -> Formula | None:
        if self.density is None:
            return None
        if any(each.source.get("distribution") != "uniform" for each in inputs.variables.values()):
            raise InputError("with model.density the inputs only give the box; make them uniform")
        with located("model.density"):
            return Formula(self.density, inputs.sizes)
