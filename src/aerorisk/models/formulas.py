"""Groups of named formulas, in which each formula may use the results of earlier ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from ..core.model import Model
from ..core.numerics import Array, unit
from ..reading.errors import located
from ..reading.formula import Formula
from ..reading.interpolation import exceeded_ranges
from ..reading.remarks import remark

# Tables of `interp` are checked this many standard deviations out, where events of about 1e-9 lie.
CHECK_RADIUS = 6.0
# They are checked along this many random directions, and along at most this many axes.
CHECK_DIRECTIONS = 200


@dataclass(frozen=True)
class Formulas:
    """Named formulas that are evaluated in order."""

    by_name: Mapping[str, Formula]

    @classmethod
    def parse(
        cls,
        texts: Mapping[str, str],
        sizes: Mapping[str, int | None],
        where: str,
        allow_vectors: bool = False,
    ) -> Self:
        """Parse the formulas. `where` is their place in the scenario, with {} for the name.

        Later formulas cannot use a result that is named pi or like an input, since that name keeps
        its meaning.
        """
        known = dict(sizes)
        formulas = {}
        for name, text in texts.items():
            with located(where.format(name)):
                formulas[name] = _parse(text, tuple(known.items()), allow_vectors)
            if name != "pi":
                known = {name: formulas[name].size} | known
        return cls(formulas)

    @property
    def names(self) -> set[str]:
        """The names of the inputs and earlier results that the formulas use."""
        return {name for formula in self.by_name.values() for name in formula.names}

    @property
    def vector_sizes(self) -> dict[str, int]:
        """The number of components of each result that is a vector."""
        return {name: formula.size for name, formula in self.by_name.items() if formula.size}

    def __call__(self, values: Mapping[str, Array], count: int) -> dict[str, Array]:
        outputs: dict[str, Array] = {}
        for name, formula in self.by_name.items():
            outputs[name] = formula({**outputs, **values}, count)
        return outputs


@lru_cache(maxsize=256)
def _parse(text: str, sizes: tuple[tuple[str, int | None], ...], allow_vector: bool) -> Formula:
    """Parse a formula once, since a scenario with ranges builds its model in many cases."""
    return Formula(text, dict(sizes), allow_vector)


def check_interp_ranges(model: Model, *groups: Formulas) -> None:
    """Warn if plausible inputs take `interp` outside its table, where no values were given."""
    if not any("interp" in formula.text for group in groups for formula in group.by_name.values()):
        return
    size = model.inputs.dimension
    axes = np.eye(min(size, CHECK_DIRECTIONS), size)
    directions = np.random.default_rng(0).standard_normal((CHECK_DIRECTIONS, size))
    if size:
        directions = unit(directions)
    points = CHECK_RADIUS * np.vstack([axes, -axes, directions])
    with exceeded_ranges() as ranges, located("model"):
        model(model.inputs.from_normal(points))
    for low, high in ranges:
        remark(
            "beyond-table",
            f"A table of interp runs from {low:g} to {high:g}, and the inputs can go outside that "
            "range, where the value stays constant. Extend the table if it should not.",
        )
