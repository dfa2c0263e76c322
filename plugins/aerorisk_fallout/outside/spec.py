"""The keys of an `impacts` model, and how the model is built from them."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from aerorisk import Context, InputError, Settings, located

from ..exposure.ground_spec import GroundSpec
from ..exposure.spec import NOT_MODELLED
from ..geometry.earth import Chart, to_earth_fixed, to_geodetic
from ..parameters import VALID_RANGES, Uncertain, parameter_mean, parse_parameter
from ..rounding import rounding_notices
from .model import OutsideImpacts

# A file must hold at least this many impact points, and at most the next number.
MIN_POINTS = 30
MAX_POINTS = 200_000


class Origin(Settings):
    """The point from which offsets and distances are measured."""

    latitude_deg: float = Field(ge=-90, le=90)
    """The geodetic latitude."""
    longitude_deg: float = Field(ge=-360, le=360)
    """The longitude."""


class ImpactsSpec(GroundSpec):
    """The ground risk of your own simulator, or of a file of impact points.

    A simulator's other outputs can be asked about too. One that has the name of an output of this
    model, such as `distance_m`, gets the prefix `simulator_`. Without an `origin`, offsets count
    from the impact at the median inputs, which costs one call beyond the budget.

    A file has 30 to 200,000 rows, which cannot have weights. Its columns may also be titled like
    `Latitude (deg)` or `east (km)`, and a casualty area may be called a critical or a lethal area.
    """

    simulator: dict[str, Any] | None = None
    """A model of any kind that gives impact points from the scenario's inputs."""
    file: str | None = None
    """A table of impact points, in place of a simulator."""
    origin: Origin | None = None
    """The point from which offsets are measured."""
    probability: float = Field(1, gt=0, le=1)
    """The probability that the fall happens at all."""
    casualty_area_m2: Uncertain = None
    """The casualty area, unless an output or a column gives it."""
    random: bool = False
    """As for the `runs` model."""
    accept_missing: bool = False
    """As for the `runs` model."""

    template = Path(__file__).with_name("template.toml")

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if (self.simulator is None) == (self.file is None):
            raise InputError("give either a [model.simulator] table or a file of impact points")
        if self.simulator is not None and (self.random or self.accept_missing):
            raise InputError("random and accept_missing describe a file; remove them")
        return self

    def build(self, context: Context) -> OutsideImpacts:
        origin = Chart(**dict(self.origin)) if self.origin else None
        table = {"kind": "runs", **self.model_dump(include={"file", "random", "accept_missing"})}
        area_m2, ground = self._casualty_area_m2(context), self.build_ground(context)
        with nullcontext() if self.file else located("model.simulator"):
            source = table if self.simulator is None else self.simulator
            model = OutsideImpacts(source, context, origin, area_m2)
        with located(self.file or "model.simulator"):
            model.put_over(ground, self.probability)
            if model.runs is not None:
                _use_table(model)
        model.assumptions = [*model.source.assumptions, *self._assumptions(), *model.assumptions]
        return model

    def _casualty_area_m2(self, context: Context) -> float | None:
        if self.casualty_area_m2 is None:
            return None
        key = "casualty_area_m2"
        return parameter_mean(
            parse_parameter(context, f"model.{key}", self.casualty_area_m2, VALID_RANGES[key])
        )

    def _assumptions(self) -> list[str]:
        sentences = [NOT_MODELLED]
        if self.population or self.personnel:
            sentences.append(
                "A piece harms the people under its casualty area, unless its impact energy is "
                "given and is under 15 J. An area that comes with an impact replaces the model's."
            )
        if self.probability < 1:
            sentences.append(
                f"The fall happens with a probability of {self.probability:g}, which every "
                "probability and risk includes unless it is given that failure."
            )
        return sentences


def _use_table(model: OutsideImpacts) -> None:
    """Check all the points of a table, and keep the model from claiming more than they show."""
    assert model.runs is not None
    if len(model.runs) > MAX_POINTS:
        raise InputError(f"has over the limit of {MAX_POINTS:,} points; give a random part of them")
    landings = model.source_landings(model.runs)
    for row, reason in landings.failures.items():
        raise InputError(f"line {model.runs[row, 0]:.0f}: {reason}")
    landed = landings.subset(landings.has_landed)
    if len(landed) < MIN_POINTS:
        raise InputError(f"has {len(landed)} impact point(s); give at least {MIN_POINTS}")
    points = np.column_stack(landed.coordinates)
    model.notices = [*model.notices, *rounding_notices(points, np.ones(len(points)))]
    if not model.centre.chart:
        middle = np.median(to_earth_fixed(*landed.coordinates), axis=0, keepdims=True)
        (latitude,), (longitude,) = to_geodetic(middle)
        model.centre.place(Chart(float(latitude), float(longitude)), "the middle of the impacts")
    model.methods = ("kernel-density", *model.methods)
    zones, *others = model.questions
    model.questions = [{**zones, "exceedance": 3e-2}, *others]
