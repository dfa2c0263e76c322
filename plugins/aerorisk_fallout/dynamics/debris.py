"""Classes of debris, and whether a piece has the energy to injure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field

from aerorisk import Array, Context, InputError, Settings, Variable, located

from ..parameters import (
    VALID_RANGES,
    Uncertain,
    normal_score_input,
    parameter_mean,
    parse_lookup_table,
    parse_parameter,
)
from ..reading.drag import read_drag
from .model import CONSTANT_DRAG_TABLE

# The least kinetic energy that injures (NASA-STD-8719.14).
HARMFUL_ENERGY_J = 15.0
# The square root of the area of a standing person (NASA-STD-8719.14).
PERSON_WIDTH_M = 0.6
MAX_CLASSES = 1000
# The parameters that each class gives for its pieces.
PIECE_KEYS = ("mass_kg", "area_m2", "drag_coefficient", "delta_v_mps", "casualty_area_m2")
# The name of the input that sets the direction of the imparted velocity.
DIRECTION_INPUT = "imparted_direction"


class DebrisSpec(Settings):
    """A class of similar pieces of debris."""

    name: str = Field(min_length=1, max_length=100)
    """The name of the class."""
    count: Uncertain = 1
    """The number of pieces. Only its mean matters to an expected number of hits."""
    mass_kg: Uncertain
    """The mass of each piece."""
    area_m2: Uncertain
    """The reference area of each piece."""
    drag_coefficient: Any
    """As for a single body."""
    delta_v_mps: Uncertain = 0.0
    """The speed that the break-up imparts, in a random direction."""
    casualty_area_m2: Uncertain = None
    """The default is (0.6 m + √`area_m2`)², as in NASA-STD-8719.14."""


def parse_drag_table(context: Context, value: Any, key: str) -> Array:
    """Return the rows of Mach number and drag coefficient that a list or a file gives.

    For any other value, such as a number or a distribution, this returns `CONSTANT_DRAG_TABLE`.
    """
    if not isinstance(value, str | list):
        return CONSTANT_DRAG_TABLE
    with located(key):
        rows = context.read(value, read_drag) if isinstance(value, str) else value
        table = parse_lookup_table(rows, ("mach", "drag_coefficient"))
        if not ((table >= 0) & (table <= 1e3)).all():
            raise InputError("has a number that is negative or over 1,000")
    return table


@dataclass(frozen=True)
class Debris:
    """The debris classes of a model.

    All classes share one standard normal input for each uncertain parameter. A piece transforms
    that input with the distribution of its class.
    """

    names: list[str]
    counts: Array
    """The mean number of pieces in each class. Expected numbers of hits depend on nothing more."""
    parameters: dict[str, list[Variable | float]]
    """For each key, the value in each class. A casualty area that follows from the size is NaN."""
    drag: list[Array]
    """The drag table of each class."""

    @classmethod
    def from_specs(cls, context: Context, specs: Sequence[DebrisSpec]) -> Self:
        """Parse and check the entries of `model.debris`."""
        names = [spec.name for spec in specs]
        counts = []
        drag_tables = []
        parameters: dict[str, list[Variable | float]] = {key: [] for key in PIECE_KEYS}
        for index, spec in enumerate(specs):
            prefix = f"model.debris[{index}]"
            if names.count(spec.name) > 1:
                raise InputError(
                    f"{prefix}.name {spec.name!r} is used twice; give each class a different name"
                )
            count = parse_parameter(context, f"{prefix}.count", spec.count, (0, 1e9))
            counts.append(parameter_mean(count))
            table = parse_drag_table(context, spec.drag_coefficient, f"{prefix}.drag_coefficient")
            drag_tables.append(table)
            values = dict(spec)
            if table is not CONSTANT_DRAG_TABLE:
                values["drag_coefficient"] = 1
            for key, by_class in parameters.items():
                if values[key] is None:
                    by_class.append(np.nan)
                else:
                    by_class.append(
                        parse_parameter(context, f"{prefix}.{key}", values[key], VALID_RANGES[key])
                    )
        return cls(names, np.array(counts), parameters, drag_tables)

    def inputs(self, with_direction: bool = True) -> dict[str, Variable]:
        """Return the random inputs that the classes share."""
        inputs = {
            f"piece_{key}": normal_score_input("as given for each class of debris")
            for key, by_class in self.parameters.items()
            if any(isinstance(parameter, Variable) for parameter in by_class)
        }
        if with_direction and any(self.parameters["delta_v_mps"]):
            inputs[DIRECTION_INPUT] = normal_score_input("a direction, all being equally likely", 3)
        return inputs

    def piece_values(self, classes: Array, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Return the parameter values of pieces of the given classes, at the given inputs."""
        class_sizes = np.bincount(classes, minlength=len(self.names))
        rows_by_class = np.split(np.argsort(classes, kind="stable"), np.cumsum(class_sizes)[:-1])
        values = {}
        for key, by_class in self.parameters.items():
            constants = [0.0 if isinstance(entry, Variable) else entry for entry in by_class]
            values[key] = np.array(constants)[classes]
            for entry, rows in zip(by_class, rows_by_class, strict=True):
                if isinstance(entry, Variable) and len(rows):
                    values[key][rows] = entry.distribution.from_normal(inputs[f"piece_{key}"][rows])
        stated_areas = values["casualty_area_m2"]
        default_areas = (PERSON_WIDTH_M + np.sqrt(values["area_m2"])) ** 2
        values["casualty_area_m2"] = np.where(np.isnan(stated_areas), default_areas, stated_areas)
        if DIRECTION_INPUT in inputs:
            lengths = np.maximum(np.linalg.norm(inputs[DIRECTION_INPUT], axis=1), 1e-300)
            directions = inputs[DIRECTION_INPUT] / lengths[:, None]
            values["imparted_mps"] = directions * values["delta_v_mps"][:, None]
        return values


def is_harmful(mass_kg: Array, speed_mps: Array) -> Array:
    """Mark the pieces that have enough kinetic energy to injure a person."""
    return mass_kg * speed_mps**2 / 2 >= HARMFUL_ENERGY_J
