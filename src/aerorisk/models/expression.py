"""A model written as formulas in the scenario."""

from collections.abc import Mapping
from typing import Self

from pydantic import Field, model_validator

from ..core.inputs import Inputs
from ..core.model import Context, Model, ModelSpec
from ..core.numerics import Array
from ..reading.errors import InputError, located
from ..reading.formula import Formula
from . import TEMPLATES


class ExpressionModel(Model):
    parallel = False

    def __init__(self, inputs: Inputs, formulas: Mapping[str, Formula]) -> None:
        self.inputs, self.formulas, self.outputs = inputs, formulas, list(formulas)
        self.used_inputs = {name for formula in formulas.values() for name in formula.names}

    def __call__(self, x: Array) -> dict[str, Array]:
        values = self.inputs.named(x)
        return {name: formula(values, len(x)) for name, formula in self.formulas.items()}


class ExpressionSpec(ModelSpec):
    """Formulas of the inputs. They are parsed, and can run no code."""

    expression: str | None = None
    outputs: dict[str, str] | None = Field(None, min_length=1)

    template = TEMPLATES / "expression.toml"

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.expression is None) == (self.outputs is None):
            raise InputError('give either expression = "..." or outputs = { name = "..." }')
        return self

    def build(self, context: Context) -> ExpressionModel:
        formulas = {}
        for name, text in (self.outputs or {"value": self.expression or ""}).items():
            with located(f"model.outputs.{name}" if self.outputs else "model.expression"):
                formulas[name] = Formula(text, context.inputs.sizes)
        return ExpressionModel(context.inputs, formulas)
