"""Classes of pieces, and the harm that a piece can do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field

from aerorisk import Array, Context, InputError, Settings, Variable, located

from ..parameters import RANGES, Uncertain, mean, number, rising, score
from ..reading.drag import read_drag
from .model import NO_TABLE

# NASA-STD-8719.14: the least energy that injures, and the root of the area of a standing person.
HARMFUL_J, PERSON_M = 15.0, 0.6
MOST_CLASSES = 1000
KEYS = ("mass_kg", "area_m2", "drag_coefficient", "delta_v_mps", "casualty_area_m2")
DIRECTION = "imparted_direction"


class DebrisSpec(Settings):
    """A class of like pieces."""

    name: str = Field(min_length=1, max_length=100)
    count: Uncertain = 1
    mass_kg: Uncertain
    area_m2: Uncertain
    drag_coefficient: Any
    delta_v_mps: Uncertain = 0.0
    casualty_area_m2: Uncertain = None


def drag_table(context: Context, given: Any, where: str) -> Array:
    """Rows of Mach number and coefficient, if they are given in place of a number."""
    if not isinstance(given, str | list):
        return NO_TABLE
    with located(where):
        rows = context.read(given, read_drag) if isinstance(given, str) else given
        table = rising(rows, "mach, drag_coefficient")
        if not ((table >= 0) & (table <= 1e3)).all():
            raise InputError("has a number that is negative or over 1,000")
    return table


@dataclass(frozen=True)
class Debris:
    """All classes share one input for each key, which is a piece's score in its own class's law."""

    names: list[str]
    counts: Array
    """Their means, which is all that an expected number of hits depends on."""
    numbers: dict[str, list[Variable | float]]
    """By key, each class's. A casualty area that follows from the size is NaN."""
    drag: list[Array]

    @classmethod
    def of(cls, context: Context, specs: Sequence[DebrisSpec]) -> Self:
        names, counts, drag = [spec.name for spec in specs], [], []
        numbers: dict[str, list[Variable | float]] = {key: [] for key in KEYS}
        for index, spec in enumerate(specs):
            where = f"model.debris[{index}]"
            if names.count(spec.name) > 1:
                raise InputError(f"{where}.name {spec.name!r} is taken; give each its own name")
            counts.append(mean(number(context, f"{where}.count", spec.count, (0, 1e9))))
            drag.append(drag_table(context, spec.drag_coefficient, f"{where}.drag_coefficient"))
            given = dict(spec) | ({} if drag[-1] is NO_TABLE else {"drag_coefficient": 1})
            for key, entries in numbers.items():
                stated = given[key] is not None
                entries.append(
                    number(context, f"{where}.{key}", given[key], RANGES[key]) if stated else np.nan
                )
        return cls(names, np.array(counts), numbers, drag)

    def inputs(self, thrown: bool = True) -> dict[str, Variable]:
        found = {
            f"piece_{key}": score("as given for each class of debris")
            for key, entries in self.numbers.items()
            if any(isinstance(each, Variable) for each in entries)
        }
        if thrown and any(self.numbers["delta_v_mps"]):
            found[DIRECTION] = score("a direction, all being equally likely", 3)
        return found

    def drawn(self, kinds: Array, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """The numbers of pieces of these classes."""
        order, values = np.argsort(kinds, kind="stable"), {}
        members = np.split(order, np.cumsum(np.bincount(kinds, minlength=len(self.names)))[:-1])
        for key, entries in self.numbers.items():
            values[key] = np.array([0.0 if isinstance(e, Variable) else e for e in entries])[kinds]
            for entry, rows in zip(entries, members, strict=True):
                if isinstance(entry, Variable) and len(rows):
                    values[key][rows] = entry.distribution.from_normal(inputs[f"piece_{key}"][rows])
        stated, by_size = values["casualty_area_m2"], (PERSON_M + np.sqrt(values["area_m2"])) ** 2
        values["casualty_area_m2"] = np.where(np.isnan(stated), by_size, stated)
        if DIRECTION in inputs:
            lengths = np.maximum(np.linalg.norm(inputs[DIRECTION], axis=1), 1e-300)
            values["imparted_mps"] = (
                inputs[DIRECTION] / lengths[:, None] * values["delta_v_mps"][:, None]
            )
        return values


def harmful(mass_kg: Array, speed_mps: Array) -> Array:
    return mass_kg * speed_mps**2 / 2 >= HARMFUL_J
