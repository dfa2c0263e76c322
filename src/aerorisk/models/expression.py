"""A model written as formulas in the scenario."""

from typing import Self

from pydantic import Field, model_validator

from ..core.inputs import Inputs
from ..core.model import Context, Model, ModelSpec
from ..core.numerics import Array
from ..reading.errors import InputError
from . import TEMPLATES
from .formulas import Formulas, check_interp_ranges


class ExpressionModel(Model):
    """A model with one formula for each output."""

    parallel = False

    def __init__(self, inputs: Inputs, formulas: Formulas) -> None:
        self.inputs = inputs
        self.formulas = formulas
        self.outputs = list(formulas.by_name)
        self.output_sizes = formulas.vector_sizes
        self.used_inputs = formulas.names

    def __call__(self, x: Array) -> dict[str, Array]:
        return self.formulas(self.inputs.named(x), len(x))


class ExpressionSpec(ModelSpec):
    """Formulas of the inputs. They are parsed, and can run no code."""

    expression: str | None = None
    """One formula, whose output is called `value`."""
    outputs: dict[str, str] | None = Field(None, min_length=1)
    """Formulas by name. Each may use the outputs before it."""

    template = TEMPLATES / "expression.toml"

    @model_validator(mode="after")
    def _check_one_form(self) -> Self:
        if (self.expression is None) == (self.outputs is None):
            raise InputError('give either expression = "..." or outputs = { name = "..." }')
        return self

    def build(self, context: Context) -> ExpressionModel:
        texts = self.outputs or {"value": self.expression or ""}
        where = "model.outputs.{}" if self.outputs else "model.expression"
        formulas = Formulas.parse(texts, context.inputs.sizes, where, allow_vectors=True)
        model = ExpressionModel(context.inputs, formulas)
        check_interp_ranges(model, model.formulas)
        return model
