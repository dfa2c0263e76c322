"""Tables of formulas, in which each may use those before it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.model import Model
from ..core.numerics import Array, unit
from ..reading.errors import located
from ..reading.formula import Formula
from ..reading.interpolation import exceeded_ranges
from ..reading.remarks import remark

# Tables are tried this many standard deviations out, where events of about 1e-9 lie.
REACH, DIRECTIONS = 6.0, 200


@dataclass(frozen=True)
class Formulas:
    by_name: Mapping[str, Formula]

    @classmethod
    def parse(cls, texts: Mapping[str, str], sizes: Mapping[str, int | None], where: str) -> Self:
        """`where` has {} for the name. An output with an input's name, or pi, is hidden by it."""
        known, formulas = dict(sizes), {}
        for name, text in texts.items():
            with located(where.format(name)):
                formulas[name] = Formula(text, known)
            known = {name: None} | known if name != "pi" else known
        return cls(formulas)

    @property
    def names(self) -> set[str]:
        return {name for formula in self.by_name.values() for name in formula.names}

    def __call__(self, values: Mapping[str, Array], count: int) -> dict[str, Array]:
        outputs: dict[str, Array] = {}
        for name, formula in self.by_name.items():
            outputs[name] = formula({**outputs, **values}, count)
        return outputs


def try_tables(model: Model, *tables: Formulas) -> None:
    """Say so if likely inputs run off the end of a table, where nobody gave its values."""
    if not any("interp" in each.text for table in tables for each in table.by_name.values()):
        return
    size = model.inputs.dimension
    axes = np.eye(min(size, DIRECTIONS), size)
    others = np.random.default_rng(0).standard_normal((DIRECTIONS, size))
    with exceeded_ranges() as ends, located("model"):
        model(
            model.inputs.from_normal(
                REACH * np.vstack([axes, -axes, unit(others) if size else others])
            )
        )
    for low, high in ends:
        remark(
            "beyond-table",
            f"A table of interp runs from {low:g} to {high:g}, and the inputs can pass that. "
            "Beyond it the value stays level; extend the table if it should not.",
        )
