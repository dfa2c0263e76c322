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
from .model import OutsideImpacts

# A file must hold at least this many impact points, and at most the next number.
MIN_POINTS = 30
MAX_POINTS = 200_000


class Origin(Settings):
    """The point from which offsets and distances are measured."""

    latitude_deg: float = Field(ge=-90, le=90)
    longitude_deg: float = Field(ge=-360, le=360)


class ImpactsSpec(GroundSpec):
    """The ground risk of your own simulator, or of a file of impact points."""

    simulator: dict[str, Any] | None = None
    file: str | None = None
    origin: Origin | None = None
    probability: float = Field(1, gt=0, le=1)
    casualty_area_m2: Uncertain = None
    random: bool = False
    accept_missing: bool = False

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
    if not model.centre.chart:
        middle = np.median(to_earth_fixed(*landed.coordinates), axis=0, keepdims=True)
        (latitude,), (longitude,) = to_geodetic(middle)
        model.centre.place(Chart(float(latitude), float(longitude)), "the middle of the impacts")
    model.methods = ("kernel-density", *model.methods)
    zones, *others = model.questions
    model.questions = [{**zones, "exceedance": 3e-2}, *others]
