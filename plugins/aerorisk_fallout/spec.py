"""The keys of a `fallout` model, and how the model is built from them."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from aerorisk import Array, Context, InputError, Inputs, Notice, Settings, Variable, located, remark

from .dynamics.debris import MAX_CLASSES, Debris, DebrisSpec, parse_drag_table
from .dynamics.failures import MAX_MODES, FailureSpec, Schedule
from .dynamics.model import CONSTANT_DRAG_TABLE, WIND_MEMBER, Dynamics
from .dynamics.trajectory import Trajectory
from .exposure.ground_spec import GroundSpec
from .exposure.spec import NOT_MODELLED
from .extrapolation_check import check_extrapolation
from .geometry.earth import Chart, format_coordinates
from .impact_model import ZONES_QUESTION
from .impacts import SELECTOR
from .model import FalloutModel
from .parameters import (
    STATE_KEYS,
    VALID_RANGES,
    Uncertain,
    normal_score_input,
    parse_lookup_table,
    parse_parameter,
)
from .reading.trajectory import read_trajectory
from .reading.wind import MAX_WIND_MPS, read_wind, read_wind_ensemble

Rows = Annotated[list[list[float]], Field(min_length=1)]

# The keys that describe a single body, in place of classes of debris.
BODY_KEYS = ("mass_kg", "area_m2", "drag_coefficient")
WIND_KEYS = ("wind_east_mps", "wind_north_mps", "wind_factor", "wind_turn_deg")
# The default contours: those of 14 CFR 450.133(e)(2), for a large ship and an airliner in cruise.
SHIPS_QUESTION = {
    "name": "ships",
    "kind": "contour",
    "target_area_m2": 10_000,
    "probability": [1e-5, 1e-6],
}
CRUISE_ALTITUDE_M = 10_000
AIRCRAFT_QUESTION = {
    "name": "aircraft",
    "kind": "contour",
    "target_area_m2": 1000,
    "target_front_area_m2": 150,
    "target_speed_mps": 250,
    "altitude_m": CRUISE_ALTITUDE_M,
    "probability": [1e-6, 1e-7],
}


class Dispersions(Settings):
    """Errors that are added to the trajectory's state at the time of failure."""

    latitude_deg: Uncertain = 0.0
    """The error of the latitude."""
    longitude_deg: Uncertain = 0.0
    """The error of the longitude."""
    altitude_m: Uncertain = 0.0
    """The error of the altitude."""
    speed_mps: Uncertain = 0.0
    """The error of the speed."""
    flight_path_deg: Uncertain = 0.0
    """The error of the flight path angle."""
    azimuth_deg: Uncertain = 0.0
    """The error of the azimuth."""


class FalloutSpec(GroundSpec):
    """What falls through the atmosphere: a spent stage, or the debris of a launch that fails.

    A distribution that reaches an impossible value within 8 standard deviations is refused.

    A table of winds has the altitude: above sea level, geopotential, or `AGL`, which is measured
    from the median `ground_altitude_m`. Then come east and north components, or a speed and the
    direction that it comes from (or `towards`). ERA5's `pressure_level`, `z`, `u` and `v` are read
    too. Rows with a missing value are left out.

    A table of drag has Mach and `cd`, or just those two columns with no header. `CD Power-Off` is
    preferred to `CD`. Coefficients at a repeated Mach number are averaged, and a table that depends
    on a third variable is refused. Beyond the end of a drag or wind table, its last value is used.
    There is a warning if 50% more drag, or calm air, in that range would move the impact by more
    than a quarter of its spread.

    A table of towns has latitude and longitude (or `deg S`, `deg W`), the population or its
    density, and a radius, diameter or area. GeoJSON points give them as properties, such as
    `pop_max`. The polygons of an asset must be split at the antimeridian, as RFC 7946 asks, or
    continue past 180°. An asset's file may be as large as a map of the world's coasts.

    A trajectory's velocity may also be given as north, east and down components, and OpenRocket's
    exports are read with their altitudes above `ground_altitude_m`. States are interpolated
    linearly. A trajectory is refused if its times are out of order, if a state is under the ground,
    or if a failure can happen in a time step over 4 times as long as those around it. If its
    positions and its velocities disagree by a quarter of the path's length, the answer is
    unreliable. A piece that reaches orbit hits nothing, and a warning gives the expected number of
    such pieces.

    The probability of hitting ground of unknown population is estimated with about 12,000
    trajectories, or up to 30% of the budget. With fewer than 800 the answer is unreliable. That
    ground is taken to be as dense as the densest place, and to have at least 10,000 people per km².
    If that could overturn a pass, or change an answer that has no limit by 2%, the answer is
    unreliable.

    A piece harms the people under its casualty area, and never more people than live there. On a
    grid, an area smaller than a cell harms only the cell in which its centre lands.

    Longitudes continue from that of the nominal impact with no jump at ±180°, so 179.9° W may be
    given as 180.1. `east_m` and `north_m` have true distances and bearings from the nominal impact.
    Distances at right angles to that bearing are stretched by 0.4% at 1,000 km.
    """

    latitude_deg: Uncertain = None
    """The geodetic latitude at separation."""
    longitude_deg: Uncertain = None
    """The longitude at separation."""
    altitude_m: Uncertain = None
    """The height above the ellipsoid at separation."""
    speed_mps: Uncertain = None
    """The speed at separation."""
    flight_path_deg: Uncertain = None
    """The angle of the velocity above the horizon."""
    azimuth_deg: Uncertain = None
    """The direction of the velocity, clockwise from north."""
    trajectory: str | None = None
    """A table of states against time, in place of a single state."""
    dispersions: Dispersions | None = None
    """Errors that are added to the trajectory's state at a failure."""
    failures: list[FailureSpec] = Field(default_factory=list, max_length=MAX_MODES)
    """The failure modes. Their probabilities add up to at most 1."""
    velocity_frame: Literal["earth-fixed", "inertial"] = "earth-fixed"
    """Angles are from the geodetic horizon if it is earth-fixed, and from the geocentric one if it
    is inertial."""
    mass_kg: Uncertain = None
    """The mass of a single body."""
    area_m2: Uncertain = None
    """The reference area of its drag coefficient."""
    drag_coefficient: Any = None
    """A number, rows of `[mach, cd]`, or a CSV file."""
    debris: list[DebrisSpec] = Field(default_factory=list, max_length=MAX_CLASSES)
    """Classes of pieces, in place of a single body."""
    drag_factor: Uncertain = 1.0
    """Multiplies the drag coefficient."""
    density_factor: Uncertain = 1.0
    """Multiplies the air's density."""
    wind_east_mps: Uncertain = 0.0
    """A wind towards the east at all altitudes, which is added to any profile."""
    wind_north_mps: Uncertain = 0.0
    """A wind towards the north, likewise."""
    wind_profile: str | Rows | None = None
    """Rows of `[altitude_m, east_mps, north_mps]`, a CSV file, or a sounding in a format of the
    University of Wyoming or IGRA 2."""
    wind_time: datetime | None = None
    """Selects a sounding in an IGRA file. Without it the latest of several is used, and the answers
    are unreliable."""
    wind_ensemble: bool = False
    """Makes the file's 2 to 2,000 profiles one discrete input, `wind_member`. They are equally
    likely, and are numbered in the order of their mean winds."""
    wind_factor: Uncertain = 1.0
    """Scales the profile."""
    wind_turn_deg: Uncertain = 0.0
    """Turns the profile clockwise."""
    ground_altitude_m: Uncertain = 0.0
    """The height of the ground above the ellipsoid."""
    max_flight_time_s: float = Field(86_400, gt=0, le=1e7)
    """A body that is still aloft after this time is a failed call."""
    casualty_area_m2: Uncertain = 0.0
    """The area in which a single body harms people."""

    template = Path(__file__).with_name("template.toml")

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        self._require_either(STATE_KEYS, "trajectory", "put its errors in model.dispersions")
        self._require_either(BODY_KEYS, "debris", "give it for each class")
        if self.trajectory and not self.failures:
            raise InputError("a trajectory needs failures; add a [[model.failures]]")
        if self.dispersions and not self.trajectory:
            raise InputError("dispersions apply to a trajectory; give one")
        if self.debris and self.casualty_area_m2 != 0:
            raise InputError(
                "casualty_area_m2 cannot be combined with debris; give it for each class"
            )
        has_people = self.population is not None or self.personnel is not None
        if not self.debris and has_people == (self.casualty_area_m2 == 0):
            raise InputError("population and casualty_area_m2 go together; give both")
        if self.wind_profile is None and {"wind_factor", "wind_turn_deg"} & self.model_fields_set:
            raise InputError("wind_factor and wind_turn_deg act on a wind_profile; give one")
        if self.wind_time and not isinstance(self.wind_profile, str):
            raise InputError("wind_time selects a sounding from a wind_profile file; give one")
        if self.wind_ensemble and (self.wind_time or not isinstance(self.wind_profile, str)):
            raise InputError("wind_ensemble needs a wind_profile file, and no wind_time")
        return self

    def _require_either(self, keys: tuple[str, ...], alternative: str, advice: str) -> None:
        """Raise an error unless the scenario gives all of `keys`, or the alternative and none."""
        has_alternative = bool(getattr(self, alternative))
        for key in keys:
            has_key = getattr(self, key) is not None
            if not has_key and not has_alternative:
                raise InputError(f"{key} is missing; add it, or give {alternative}")
            if has_key and has_alternative:
                raise InputError(f"{key} cannot be combined with {alternative}; {advice}")

    def build(self, context: Context) -> FalloutModel:
        nominal = context.nominal if isinstance(context.nominal, FalloutModel) else None
        model = self._build_flight_model(context)
        if nominal:
            model = replace(model, chart=nominal.chart, details=nominal.details)
        else:
            model = _centre_on_nominal_impact(model)
        check_extrapolation(model)
        model = replace(model, ground=self.build_ground(context))
        model.questions = _default_questions(model)
        model.assumptions = self._assumptions(model)
        return model

    def _build_flight_model(self, context: Context) -> FalloutModel:
        """Build a model of the fall alone, with no assets or people, and a provisional chart."""
        debris = Debris.from_specs(context, self.debris) if self.debris else None
        drag = parse_drag_table(context, self.drag_coefficient, "model.drag_coefficient")
        parameters = self._parse_parameters(context, has_drag_table=drag is not CONSTANT_DRAG_TABLE)
        if debris:
            parameters |= debris.inputs()
        ground = Inputs({"ground": parameters["ground_altitude_m"]})
        median_ground_m = ground.describe(ground.median()[0])["ground"]
        trajectory = self._read_trajectory(context, median_ground_m)
        schedule = self._build_schedule(debris, trajectory)
        if schedule.is_random:
            parameters[SELECTOR] = normal_score_input(
                "selects a debris class and a time of failure"
            )
        ensemble = self._read_wind_ensemble(context, median_ground_m)
        if ensemble:
            members = {"distribution": "discrete", "values": list(range(1, len(ensemble) + 1))}
            parameters[WIND_MEMBER] = parse_parameter(
                context, "model.wind_ensemble", members, (1, len(ensemble))
            )
        dynamics = Dynamics(
            wind=None if ensemble else self._read_wind_profile(context, median_ground_m),
            ensemble=ensemble,
            drag=debris.drag if debris else [drag],
            inertial=self.velocity_frame == "inertial",
            max_flight_time_s=self.max_flight_time_s,
        )
        inputs = context.own_inputs("fallout", parameters)
        return FalloutModel(inputs, dynamics, Chart(0.0, 0.0), schedule, debris, trajectory)

    def _parse_parameters(
        self, context: Context, has_drag_table: bool
    ) -> dict[str, Variable | float]:
        """Parse the numbers and distributions. With a trajectory, state keys hold dispersions."""
        values = dict(self)
        if has_drag_table:
            values["drag_coefficient"] = 1
        if self.debris:
            del values["casualty_area_m2"]
        parameters = {
            key: parse_parameter(context, f"model.{key}", values[key], valid_range)
            for key, valid_range in VALID_RANGES.items()
            if values.get(key) is not None
        }
        if self.dispersions:
            for key in sorted(self.dispersions.model_fields_set):
                value = getattr(self.dispersions, key)
                largest = VALID_RANGES[key][1]
                parameters[key] = parse_parameter(
                    context, f"model.dispersions.{key}", value, (-largest, largest)
                )
        return parameters

    def _read_trajectory(self, context: Context, ground_m: float) -> Trajectory | None:
        if not self.trajectory:
            return None
        read = partial(read_trajectory, ground_m=ground_m, frame=self.velocity_frame)
        return context.read(self.trajectory, read)

    def _build_schedule(self, debris: Debris | None, trajectory: Trajectory | None) -> Schedule:
        names = debris.names if debris else ["body"]
        counts = debris.counts if debris else np.ones(1)
        span_s = trajectory.span_s if trajectory else None
        schedule = Schedule.from_modes(self.failures, names, counts, span_s)
        if trajectory:
            with located(self.trajectory):
                trajectory.check_gaps(schedule.starts_s, schedule.stops_s)
        return schedule

    def _read_wind_ensemble(self, context: Context, ground_m: float) -> list[Array]:
        if not self.wind_ensemble:
            return []
        profiles = context.read(
            str(self.wind_profile), partial(read_wind_ensemble, ground_m=ground_m)
        )
        if not any(isinstance(getattr(self, key), Mapping) for key in WIND_KEYS):
            remark(
                "few-winds",
                f"The wind is always one of the {len(profiles):,} profiles, so no answer allows "
                f"for a wind that is rarer than about 1 in {len(profiles):,}. To allow for one, "
                "also give wind_east_mps and wind_north_mps as distributions.",
            )
        return profiles

    def _read_wind_profile(self, context: Context, ground_m: float) -> Array | None:
        if self.wind_profile is None:
            return None
        if isinstance(self.wind_profile, str):
            time = self.wind_time
            if time and time.tzinfo:
                time = time.astimezone(UTC)
            return context.read(self.wind_profile, partial(read_wind, ground_m=ground_m, time=time))
        with located("model.wind_profile"):
            rows = parse_lookup_table(self.wind_profile, ("altitude_m", "east_mps", "north_mps"))
            if np.abs(rows[:, 1:]).max() > MAX_WIND_MPS:
                raise InputError(f"has a wind over {MAX_WIND_MPS} m/s")
        return rows

    def _assumptions(self, model: FalloutModel) -> list[str]:
        subject = "Each piece" if self.debris else "One body"
        sentences = [
            f"{subject} falls without lift or further break-up, on the rotating WGS-84 Earth "
            "with J2.",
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
                f"{model.outcomes:.4g} pieces are expected to fall, including the probability of "
                "any failure. The probability of a hit, or of an escape from a zone, is given as "
                "the expected number of such pieces, which is never less than the probability of "
                "at least one."
            )
        if model.fall.ensemble:
            sentences.append(f"The {len(model.fall.ensemble):,} wind profiles are equally likely.")
        return [*sentences, *model.ground.assumptions]


def _centre_on_nominal_impact(model: FalloutModel) -> FalloutModel:
    """Return the model with its chart's origin at the impact of the median inputs.

    If that fall fails, the origin is the point below the start.
    """
    median = model.inputs.median()
    nominal = model(median)
    if np.isnan(nominal["east_m"][0]):
        if model.ascent:
            start = model.ascent.state_at(model.schedule.starts_s, {})
        else:
            start = model.inputs.named(median)
        chart = Chart(float(start["latitude_deg"][0]), float(start["longitude_deg"][0]))
        reason = nominal.failures.get(0, "the piece stays in orbit")
        message = (
            f"At the median inputs {reason}. Distances are measured from the point below the start."
        )
        return replace(model, chart=chart, notices=[Notice("no-nominal-impact", message)])
    chart = Chart(
        float(nominal["impact_latitude_deg"][0]), float(nominal["impact_longitude_deg"][0])
    )
    origin = format_coordinates(chart.latitude_deg, chart.longitude_deg)
    details: dict[str, Any] = {"nominal_impact": vars(chart)}
    if model.schedule.is_random:
        note = f"East and north are measured from {origin}, where one of the pieces lands."
    else:
        note = f"The nominal impact is at {origin}, after {nominal['flight_time_s'][0]:.0f} s."
        details["nominal_range_m"] = float(nominal["range_m"][0])
    return replace(model, chart=chart, details=details | {"notes": [note]})


def _default_questions(model: FalloutModel) -> list[dict[str, Any]]:
    """Return the questions for a scenario that asks none.

    A planned fall gets zones, and a model with failure modes gets contours instead.
    """
    schedule = model.schedule
    if not schedule.modes:
        return [ZONES_QUESTION, *model.ground.questions]
    questions = [SHIPS_QUESTION, *model.ground.questions]
    if model.ascent or model.inputs.named(model.inputs.median())["altitude_m"] > CRUISE_ALTITUDE_M:
        questions.append(AIRCRAFT_QUESTION)
    if schedule.is_planned.any():
        questions.append(ZONES_QUESTION | {"name": "containment", "exceedance": 3e-2})
    return questions
