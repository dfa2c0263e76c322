"""A model of bounded inputs whose output changes no faster than a known constant."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
from pydantic import Field, model_validator

from aerorisk import Array, Context, Formula, InputError, Inputs, Model, ModelSpec, located

# For each key that can define the wrapped model, the kind of model that it defines.
_KINDS = {"expression": "expression", "function": "python", "command": "command"}


@runtime_checkable
class HasLipschitzConstant(Protocol):
    """A model that the `lipschitz` method can bound."""

    constant: float
    """The Lipschitz constant: |g(a) - g(b)| ≤ constant·max|a - b|, in the inputs' own units."""
    density: Callable[[Array], Array] | None
    """The inputs' joint density up to a constant factor, or None if they are independent."""


def input_box(inputs: Inputs) -> Array:
    """Return the lowest and the highest value of every input, as two rows."""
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
    """A wrapper that adds a Lipschitz constant, and optionally a joint density, to a model."""

    def __init__(self, inner: Model, constant: float, formula: Formula | None) -> None:
        self.inner = inner
        self.constant = constant
        self.formula = formula
        self.inputs = inner.inputs
        self.outputs = inner.outputs
        self.runs_code = inner.runs_code
        self.parallel = inner.parallel
        self.batch_size = inner.batch_size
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
        invalid = ~(np.isfinite(values) & (values >= 0))
        if invalid.any():
            point = self.inputs.sentence(self.inputs.describe(x[np.argmax(invalid)]))
            raise InputError(
                f"model.density must be finite and not negative, but is not at {point}"
            )
        return values


class LipschitzSpec(ModelSpec):
    """A formula, function or program of bounded inputs, with a known Lipschitz constant."""

    constant: float = Field(gt=0)
    """The bound on the output's slope, in the sup norm and the inputs' units. The inputs must be
    bounded and independent."""
    expression: str | None = None
    """The output as a formula."""
    function: Any = Field(None, json_schema_extra={"type": "string"})
    """The output as a Python function."""
    command: list[str] | None = None
    """The output as a program that reads CSV. Input decks are not supported."""
    density: str | None = None
    """A formula for the inputs' density up to a constant factor. Declare them uniform to use it."""
    # The remaining keys are passed to the wrapped model unchanged.
    vectorized: bool = True
    """As for the `python` model."""
    outputs: list[str] | None = None
    """As for the `python` or the `command` model."""
    batch_size: int | None = None
    """As for the `python` or the `command` model."""
    timeout_s: float | None = None
    """As for the `command` model."""
    retries: int | None = None
    """As for the `command` model."""

    template = Path(__file__).with_name("template.toml")

    @model_validator(mode="after")
    def _require_one_kind(self) -> Self:
        if sum(getattr(self, key) is not None for key in _KINDS) != 1:
            raise InputError("give exactly one of expression, function and command")
        return self

    def build(self, context: Context) -> LipschitzModel:
        input_box(context.inputs)
        if context.inputs.correlations:
            raise InputError("a lipschitz model takes no correlation; give model.density instead")
        (kind,) = (kind for key, kind in _KINDS.items() if getattr(self, key) is not None)
        table = {key: getattr(self, key) for key in self.model_fields_set - {"constant", "density"}}
        return LipschitzModel(
            context.build(table | {"kind": kind}, context),
            self.constant,
            self._density_formula(context.inputs),
        )

    def _density_formula(self, inputs: Inputs) -> Formula | None:
        if self.density is None:
            return None
        variables = inputs.variables.values()
        if any(variable.source.get("distribution") != "uniform" for variable in variables):
            raise InputError(
                "with model.density, the inputs only define the box of possible values; make them "
                "uniform"
            )
        with located("model.density"):
            return Formula(self.density, inputs.sizes)
