"""A union of half-spaces."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ..core.distributions import Normal
from ..core.inputs import Inputs, Variable
from ..core.model import Context, Model, ModelSpec
from ..core.numerics import Array, blocks
from ..core.structure import Halfspaces
from ..reading.errors import InputError
from ..reading.files import MEGABYTE
from ..reading.tables import Table
from . import TEMPLATES

MAX_BYTES = 512 * MEGABYTE


class HalfspacesModel(Model, Halfspaces):
    outputs = ("excess",)
    questions = ({"name": "union", "output": "excess", "above": 0.0},)
    parallel = False

    def __init__(self, inputs: Inputs, normals: Array, offsets: Array) -> None:
        self.inputs, self.normals, self.offsets = inputs, normals, offsets

    def __call__(self, x: Array) -> dict[str, Array]:
        parts = [
            (block @ self.normals.T - self.offsets).max(axis=1)
            for block in blocks(x, len(self.offsets))
        ]
        return {"excess": np.concatenate(parts)}


class HalfspacesSpec(ModelSpec):
    """The largest of normal·x - offset over many rows. With no inputs, x is standard normal."""

    normals: str | Annotated[list[Annotated[list[float], Field(min_length=1)]], Field(min_length=1)]
    offsets: str | float | list[float]

    template = TEMPLATES / "halfspaces.toml"

    def build(self, context: Context) -> HalfspacesModel:
        if not isinstance(self.normals, str) and len(set(map(len, self.normals))) > 1:
            raise InputError("model.normals must have rows of one length")
        normals, offsets = (
            context.read(given, Table.matrix, MAX_BYTES)
            if isinstance(given, str)
            else np.array(given)
            for given in (self.normals, self.offsets)
        )
        (count, width), inputs = normals.shape, context.inputs
        if not inputs.sizes:
            standard = Variable(
                Normal(mean=0, std=1),
                width,
                {"distribution": "normal", "mean": 0, "std": 1, "size": width},
            )
            inputs = context.own_inputs("halfspaces", {"x": standard})
        if inputs.constants or width != inputs.dimension:
            raise InputError(
                f"model.normals has {width} columns; give that many uncertain inputs, and no "
                "constants"
            )
        if offsets.ndim and (offsets.size != count or count not in offsets.shape):
            raise InputError(f"model.offsets must be one number, or {count}: one for each normal")
        return HalfspacesModel(inputs, normals, np.zeros(count) + offsets.ravel())
