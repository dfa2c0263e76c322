"""The keys of a `fallout` model, and the model that they describe."""

from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, WithJsonSchema, model_validator

from aerorisk import Array, Context, InputError, ModelSpec, Notice, Variable, located, remark

from .assets import Asset, AssetSpec
from .census import read_population
from .doubts import UnknownGround
from .drag import read_drag
from .earth import Chart
from .fall import Fall
from .geojson import read_geojson
from .model import RANGES, FalloutModel
from .population import Population
from .table_ends import check_ends
from .wind import FASTEST_MPS, read_wind

Uncertain = Annotated[Any, WithJsonSchema({"type": ["number", "object"]})]
Rows = Annotated[list[list[float]], Field(min_length=1)]

# A distribution may not pass an input's range within this many standard deviations.
REACH = 8.0
# 97% for ships under 14 CFR 450.133, and 99.999% for a sea landing under the French rules.
USUAL_EXCEEDANCES = [3e-2, 1e-5]
# The collective and individual limits of 14 CFR 450.101.
CASUALTY_LIMIT, INDIVIDUAL_LIMIT = 1e-4, 1e-6


class FalloutSpec(ModelSpec):
    """A body that falls through the atmosphere to the ground, such as a spent stage."""

    latitude_deg: Uncertain
    longitude_deg: Uncertain
    altitude_m: Uncertain
    speed_mps: Uncertain
    flight_path_deg: Uncertain
    azimuth_deg: Uncertain
    velocity_frame: Literal["earth-fixed", "inertial"] = "earth-fixed"
    mass_kg: Uncertain
    area_m2: Uncertain
    drag_coefficient: Any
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
    population: str | None = None
    population_unit: Literal["people", "people-per-km2"] = "people"
    population_outside: Literal["unknown", "nobody"] = "unknown"
    town_radius_m: float | None = Field(None, ge=1, le=1e6)
    casualty_area_m2: Uncertain = 0.0
    backdrop: str | None = None

    template = Path(__file__).with_name("template.toml")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.population is None) != (self.casualty_area_m2 == 0):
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
        by_mach = isinstance(self.drag_coefficient, str | list)
        numbers = {name: getattr(self, name) for name in RANGES} | (
            {"drag_coefficient": 1} if by_mach else {}
        )
        inputs = context.own_inputs(
            "fallout", {k: _input(context, k, v) for k, v in numbers.items()}
        )
        drag = self._drag(context) if by_mach else np.array([[0.0, 1.0]])
        wind = self._wind(context, inputs.describe(inputs.median()[0])["ground_altitude_m"])
        fall = Fall(wind, [drag], self.velocity_frame == "inertial", self.max_flight_time_s)
        nominal = context.nominal if isinstance(context.nominal, FalloutModel) else None
        model = FalloutModel(inputs, fall, Chart(0.0, 0.0))
        if nominal:
            model = replace(model, chart=nominal.chart, details=nominal.details)
        else:
            model = _centred(model)
        check_ends(model)
        assets, people = [asset.asset(context) for asset in self.assets], self._people(context)
        unknown = None
        if people and self.population_outside == "unknown":
            lacking = people.unknown_m(np.zeros(1), np.zeros(1)) is not None
            unknown = UnknownGround(model, people, str(self.population)) if lacking else None
        assumptions = [
            "One body falls without lift or break-up, on the rotating WGS-84 Earth with J2.",
            "The air is the U.S. Standard Atmosphere 1976, times the density factor at all "
            "altitudes.",
            "The ground is level, at its given height above the ellipsoid.",
        ]
        if people:
            assumptions.append(
                f"The {people.people.sum():,.0f} people of {self.population} are unsheltered and "
                "evenly spread in their places, and nobody is anywhere else."
            )
        backdrop = context.read(self.backdrop, read_geojson) if self.backdrop else []
        questions = _questions(assets, people is not None)
        return replace(
            model,
            assets=assets,
            population=people,
            backdrop=backdrop,
            questions=questions,
            assumptions=assumptions,
            unknown_ground=unknown,
        )

    def _people(self, context: Context) -> Population | None:
        stated = self.model_fields_set & {"population_unit", "population_outside", "town_radius_m"}
        if self.population is None:
            for key in sorted(stated):
                remark("unused-key", f"There is no population, so {key} is not used.")
            return None
        per_km2 = self.population_unit == "people-per-km2" if "population_unit" in stated else None
        return read_population(context, self.population, per_km2, self.town_radius_m)

    def _drag(self, context: Context) -> Array:
        with located("model.drag_coefficient"):
            if isinstance(self.drag_coefficient, str):
                return _mach_table(context.read(self.drag_coefficient, read_drag))
            return _mach_table(self.drag_coefficient)

    def _wind(self, context: Context, ground_m: float) -> Array | None:
        if isinstance(self.wind_profile, str):
            time = self.wind_time
            time = time.astimezone(UTC) if time and time.tzinfo else time
            return context.read(self.wind_profile, partial(read_wind, ground_m=ground_m, time=time))
        with located("model.wind_profile"):
            rows = (
                None
                if self.wind_profile is None
                else _rising(self.wind_profile, "altitude_m, east_mps, north_mps")
            )
            if rows is not None and np.abs(rows[:, 1:]).max() > FASTEST_MPS:
                raise InputError(f"has a wind over {FASTEST_MPS} m/s")
        return rows


def _input(context: Context, name: str, given: object) -> Variable | float:
    entry, (low, high) = context.variable(given, f"model.{name}"), RANGES[name]
    if isinstance(entry, list) or (isinstance(entry, Variable) and entry.size):
        raise InputError(f"model.{name} must be one number, or the distribution of one")
    demand = "be positive" if 0 < low < 1 else f"lie between {low:g} and {high:g}"
    if not isinstance(entry, Variable):
        if not low <= entry <= high:
            raise InputError(f"model.{name} must {demand} (got {entry:g})")
        return entry
    with np.errstate(over="ignore"):
        ends = entry.distribution.from_normal(np.array([-REACH, REACH]))
    for end in ends[~((ends >= low) & (ends <= high))]:
        raise InputError(
            f"model.{name} must {demand}, but its distribution reaches {end:.4g} within "
            f"{REACH:g} standard deviations; use a lognormal or a truncated-normal"
        )
    return entry


def _rising(rows: Any, columns: str) -> Array:
    try:
        table = np.array(rows, dtype=float)
    except (ValueError, TypeError, OverflowError):
        table = np.empty(0)
    shaped = (
        table.ndim == 2 and table.shape[1] == columns.count(",") + 1 and np.isfinite(table).all()
    )
    if not shaped or (np.diff(table[:, 0]) <= 0).any():
        raise InputError(f"must be rows of [{columns}], with the first number rising")
    return np.ascontiguousarray(table)


def _mach_table(rows: Any) -> Array:
    table = _rising(rows, "mach, drag_coefficient")
    if not ((table >= 0) & (table <= 1e3)).all():
        raise InputError("has a number that is negative or over 1,000")
    return table


def _centred(model: FalloutModel) -> FalloutModel:
    """The model with its chart at the impact of the median inputs."""
    median = model.inputs.median()
    nominal, start = model(median), model.inputs.describe(median[0])
    if nominal.failures:
        message = f"At the median inputs {nominal.failures[0]}. Distances are from below the start."
        return replace(
            model,
            chart=Chart(start["latitude_deg"], start["longitude_deg"]),
            notices=[Notice("no-nominal-impact", message)],
        )
    chart = Chart(
        float(nominal["impact_latitude_deg"][0]), float(nominal["impact_longitude_deg"][0])
    )
    north, east = chart.latitude_deg, chart.longitude_deg
    note = (
        f"The nominal impact is at {abs(north):.4f}° {'NS'[north < 0]}, {abs(east):.4f}° "
        f"{'EW'[east < 0]}, after {nominal['flight_time_s'][0]:.0f} s."
    )
    return replace(model, chart=chart, details={"nominal_impact": vars(chart), "notes": [note]})


def _questions(assets: list[Asset], people: bool) -> list[dict[str, Any]]:
    questions: list[dict[str, Any]] = [
        {
            "name": "zones",
            "kind": "zone",
            "outputs": ["east_m", "north_m"],
            "exceedance": USUAL_EXCEEDANCES,
        },
        *(
            {"name": f"hit {a.name}", "output": a.output, "below": 0, "limit": a.limit}
            for a in assets
        ),
    ]
    collective = {
        "name": "casualties",
        "kind": "expectation",
        "output": "casualties",
        "limit": CASUALTY_LIMIT,
    }
    individual = {
        "name": "individual risk",
        "output": "individual_risk",
        "largest_by": "place",
        "limit": INDIVIDUAL_LIMIT,
    }
    return questions + [collective, collective | individual] * people
