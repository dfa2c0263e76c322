"""The keys of a `fallout` model, and the model that they describe."""

from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from aerorisk import Array, Context, InputError, Inputs, Notice, Settings, Variable, located

from .dynamics.debris import MOST_CLASSES, Debris, DebrisSpec, drag_table
from .dynamics.failures import MOST_MODES, FailureSpec, Schedule
from .dynamics.model import NO_TABLE, Fall
from .dynamics.trajectory import Ascent, read_ascent
from .exposure.assets import AssetSpec
from .exposure.population import spot
from .exposure.spec import CASUALTIES, INDIVIDUAL, NOT_MODELLED, PeopleSpec
from .extrapolation_check import check_ends
from .geometry.earth import Chart
from .landing_model import SELECTOR
from .model import FalloutModel
from .parameters import RANGES, STATE, Uncertain, number, rising, score
from .reading.geojson import read_geojson
from .reading.wind import FASTEST_MPS, read_wind

Rows = Annotated[list[list[float]], Field(min_length=1)]

BODY = ("mass_kg", "area_m2", "drag_coefficient")
# 97% for ships under 14 CFR 450.133, and 99.999% for a sea landing under the French rules.
USUAL_EXCEEDANCES = [3e-2, 1e-5]
# The contours for ships of 14 CFR 450.133, for a large ship.
SHIPS = {"kind": "contour", "target_area_m2": 10_000, "probability": [1e-5, 1e-6]}


class Dispersions(Settings):
    """Added to the trajectory's state at the time of failure."""

    latitude_deg: Uncertain = 0.0
    longitude_deg: Uncertain = 0.0
    altitude_m: Uncertain = 0.0
    speed_mps: Uncertain = 0.0
    flight_path_deg: Uncertain = 0.0
    azimuth_deg: Uncertain = 0.0


class FalloutSpec(PeopleSpec):
    """What falls through the atmosphere: a spent stage, or the debris of a launch that fails."""

    latitude_deg: Uncertain = None
    longitude_deg: Uncertain = None
    altitude_m: Uncertain = None
    speed_mps: Uncertain = None
    flight_path_deg: Uncertain = None
    azimuth_deg: Uncertain = None
    trajectory: str | None = None
    dispersions: Dispersions | None = None
    failures: list[FailureSpec] = Field(default_factory=list, max_length=MOST_MODES)
    velocity_frame: Literal["earth-fixed", "inertial"] = "earth-fixed"
    mass_kg: Uncertain = None
    area_m2: Uncertain = None
    drag_coefficient: Any = None
    debris: list[DebrisSpec] = Field(default_factory=list, max_length=MOST_CLASSES)
    drag_factor: Uncertain = 1.0
    density_factor: Uncertain = 1.0
    wind_east_mps: Uncertain = 0.0
    wind_north_mps: Uncertain = 0.0
    wind_profile: str | Rows | None = None
    wind_time: datetime | None = None
    wind_factor: Uncertain = 1.0
    wind_turn_deg: Uncertain = 0.0
    ground_altitude_m: Uncertain = 0.0
    max_flight_time_s: float = Field(86_400, gt=0, le=1e7)
    assets: list[AssetSpec] = Field(default_factory=list, max_length=1000)
    casualty_area_m2: Uncertain = 0.0
    backdrop: str | None = None

    template = Path(__file__).with_name("template.toml")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for keys, other, advice in (
            (STATE, "trajectory", "an error about the table goes in model.dispersions"),
            (BODY, "debris", "each class has its own"),
        ):
            for key in keys:
                if getattr(self, key) is None and not getattr(self, other):
                    raise InputError(f"{key} is missing; add it, or give {other}")
                if getattr(self, key) is not None and getattr(self, other):
                    raise InputError(f"{key} cannot stand beside {other}; {advice}")
        if self.trajectory and not self.failures:
            raise InputError("a trajectory needs failures; add a [[model.failures]]")
        if self.dispersions and not self.trajectory:
            raise InputError("dispersions are about a trajectory; give one")
        if self.debris and self.casualty_area_m2 != 0:
            raise InputError("casualty_area_m2 cannot stand beside debris; each class has its own")
        if not self.debris and (self.population is None) != (self.casualty_area_m2 == 0):
            raise InputError("population and casualty_area_m2 go together; give both")
        if self.wind_profile is None and {"wind_factor", "wind_turn_deg"} & self.model_fields_set:
            raise InputError("wind_factor and wind_turn_deg act on a wind_profile; give one")
        if self.wind_time and not isinstance(self.wind_profile, str):
            raise InputError("wind_time picks a sounding from a wind_profile file; give one")
        names = [asset.name for asset in self.assets]
        if len({*names, "population"}) <= len(names):
            raise InputError('each asset needs a name of its own, other than "population"')
        return self

    def build(self, context: Context) -> FalloutModel:
        nominal = context.nominal if isinstance(context.nominal, FalloutModel) else None
        model = self._flight(context)
        if nominal:
            model = replace(model, chart=nominal.chart, details=nominal.details)
        else:
            model = _centred(model)
        check_ends(model)
        people = self.people(context, nominal.population if nominal else None)
        drawn = nominal.backdrop if nominal else []
        if self.backdrop and not nominal:
            drawn = context.read(self.backdrop, read_geojson)
        model = replace(
            model,
            assets=[asset.asset(context) for asset in self.assets],
            population=people,
            backdrop=drawn,
            unknown_ground=self.source if self.leaves_ground_out(people) else None,
        )
        return replace(model, questions=_questions(model), assumptions=self._assumptions(model))

    def _flight(self, context: Context) -> FalloutModel:
        debris = Debris.of(context, self.debris) if self.debris else None
        drag = drag_table(context, self.drag_coefficient, "model.drag_coefficient")
        entries = self._numbers(context, drag is not NO_TABLE) | (debris.inputs() if debris else {})
        ground = Inputs({"ground": entries["ground_altitude_m"]})
        ground_m = ground.describe(ground.median()[0])["ground"]
        ascent: Ascent | None = None
        if self.trajectory:
            read = partial(read_ascent, ground_m=ground_m, frame=self.velocity_frame)
            ascent = context.read(self.trajectory, read)
        names, counts = (debris.names, debris.counts) if debris else (["body"], np.ones(1))
        schedule = Schedule.of(self.failures, names, counts, ascent.span_s if ascent else None)
        if ascent:
            with located(self.trajectory):
                ascent.refuse_gaps(schedule.starts_s, schedule.stops_s)
        if schedule.varies:
            entries[SELECTOR] = score("picks a class of piece and a time of failure")
        inertial, wind = self.velocity_frame == "inertial", self._wind(context, ground_m)
        fall = Fall(wind, debris.drag if debris else [drag], inertial, self.max_flight_time_s)
        inputs = context.own_inputs("fallout", entries)
        return FalloutModel(inputs, fall, Chart(0.0, 0.0), schedule, debris, ascent)

    def _numbers(self, context: Context, by_mach: bool) -> dict[str, Variable | float]:
        given = dict(self) | ({"drag_coefficient": 1} if by_mach else {})
        entries = {
            key: number(context, f"model.{key}", given[key], ends)
            for key, ends in RANGES.items()
            if given.get(key) is not None and not (self.debris and key == "casualty_area_m2")
        }
        for key in sorted(self.dispersions.model_fields_set) if self.dispersions else ():
            most, where = RANGES[key][1], f"model.dispersions.{key}"
            entries[key] = number(context, where, getattr(self.dispersions, key), (-most, most))
        return entries

    def _wind(self, context: Context, ground_m: float) -> Array | None:
        if isinstance(self.wind_profile, str):
            time = self.wind_time
            time = time.astimezone(UTC) if time and time.tzinfo else time
            return context.read(self.wind_profile, partial(read_wind, ground_m=ground_m, time=time))
        if self.wind_profile is None:
            return None
        with located("model.wind_profile"):
            rows = rising(self.wind_profile, "altitude_m, east_mps, north_mps")
            if np.abs(rows[:, 1:]).max() > FASTEST_MPS:
                raise InputError(f"has a wind over {FASTEST_MPS} m/s")
        return rows

    def _assumptions(self, model: FalloutModel) -> list[str]:
        what = "Each piece falls" if self.debris else "One body falls"
        sentences = [
            f"{what} without lift or further break-up, on the rotating WGS-84 Earth with J2.",
            "The air is the U.S. Standard Atmosphere 1976, times the density factor at all "
            "altitudes.",
            "The ground is level, at its given height above the ellipsoid.",
            NOT_MODELLED,
        ]
        if self.trajectory:
            sentences.append(
                "The vehicle fails on its trajectory, within the dispersions, and breaks up at "
                "once. It makes no turn before that."
            )
        if model.outcomes != 1 or self.failures:
            sentences.append(
                f"{model.outcomes:.4g} pieces are expected to fall, with any failure's probability "
                "counted. The probability of a hit, or of an escape from a zone, is the expected "
                "number of such pieces, which is never less than the chance of any."
            )
        return sentences + self.assumed(model.population)


def _centred(model: FalloutModel) -> FalloutModel:
    """The model with its chart at the impact of the median inputs."""
    median = model.inputs.median()
    nominal = model(median)
    if nominal.failures:
        start = (
            model.ascent.at(model.schedule.starts_s, {})
            if model.ascent
            else model.inputs.named(median)
        )
        chart = Chart(float(start["latitude_deg"][0]), float(start["longitude_deg"][0]))
        message = f"At the median inputs {nominal.failures[0]}. Distances are from below the start."
        return replace(model, chart=chart, notices=[Notice("no-nominal-impact", message)])
    chart = Chart(
        float(nominal["impact_latitude_deg"][0]), float(nominal["impact_longitude_deg"][0])
    )
    place = spot(chart.latitude_deg, chart.longitude_deg)
    note = f"The nominal impact is at {place}, after {nominal['flight_time_s'][0]:.0f} s."
    if model.schedule.varies:
        note = f"East and north are counted from {place}, where one of the pieces lands."
    return replace(model, chart=chart, details={"nominal_impact": vars(chart), "notes": [note]})


def _questions(model: FalloutModel) -> list[dict[str, Any]]:
    """A failure is no planned fall, so it gets contours in place of zones."""
    zones = {"kind": "zone", "outputs": ["east_m", "north_m"], "exceedance": USUAL_EXCEEDANCES}
    return [
        {"name": "ships"} | SHIPS if model.schedule.modes else {"name": "zones"} | zones,
        *(asset.question for asset in model.assets),
        *[CASUALTIES, INDIVIDUAL] * (model.population is not None),
    ]
