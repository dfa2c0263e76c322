"""An uncontrolled re-entry, which may come down anywhere under its orbit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator
from scipy.special import ndtr, ndtri

from aerorisk import (
    Answer,
    Array,
    Context,
    Estimate,
    Estimator,
    Goal,
    InputError,
    Inputs,
    Model,
    Notice,
    Problem,
)

from .dynamics import atmosphere
from .dynamics.debris import MOST_CLASSES, Debris, DebrisSpec, harmful
from .exposure.population import Grid, Population
from .exposure.spec import CASUALTIES, NOT_MODELLED, PeopleSpec, unknown_notice
from .geometry.earth import RADIUS_M
from .parameters import RANGES, Uncertain, mean, number, score
from .report import labels as words

GRAVITY_MPS2 = 9.80665
# The Earth is taken as a sphere, whose bands are off by up to this share in area.
SPHERE = 0.007
# An equatorial orbit is given this inclination, which shares it between the rows on both sides.
LEAST_INCLINATION_DEG = 1e-6
DISC_SLICES, SCORES, BAND_DEG = 32, 1 << 14, 2


@dataclass
class ReentryModel(Model):
    inputs: Inputs
    inclination_deg: float
    area_m2: float
    """The mean of the casualty areas' sum."""
    population: Population
    assumptions: Sequence[str] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    notices: Sequence[Notice] = ()

    outputs = ("casualties", "impact_latitude_deg", "impact_longitude_deg")
    questions = (CASUALTIES,)
    quantities = words.quantities(outputs)

    def __call__(self, x: Array) -> dict[str, Array]:
        """Pieces are taken to land apart, so each is a point."""
        along, around = np.pi * (ndtr(x.T) - 1 / 2)
        latitudes, longitudes = np.degrees([np.arcsin(self.sine * np.sin(along)), 2 * around])
        density = self.population.harm(latitudes, longitudes, np.ones(len(x))).casualties
        return dict(zip(self.outputs, (self.area_m2 * density, latitudes, longitudes), strict=True))

    @property
    def sine(self) -> float:
        tilt = min(self.inclination_deg, 180 - self.inclination_deg)
        return math.sin(math.radians(max(tilt, LEAST_INCLINATION_DEG)))

    def time_below(self, latitudes_deg: Array) -> Array:
        """The share of an orbit that is spent south of each, less a half."""
        return np.arcsin(np.clip(np.sin(np.radians(latitudes_deg)) / self.sine, -1, 1)) / np.pi

    def doubts(self, question: Mapping[str, Any], estimate: Estimate) -> list[Notice]:
        if question["method"] == "latitude-bands" or question.get("output") != "casualties":
            return []
        message = 'Sampling misses small cities. For the mean, use method = "auto".'
        return [Notice("missed-people", message, unreliable=True)]


class ReentrySpec(PeopleSpec):
    """An uncontrolled re-entry from a circular orbit, and the pieces that survive it."""

    inclination_deg: float = Field(ge=0, le=180)
    population: str
    casualty_area_m2: Uncertain = None
    debris: list[DebrisSpec] = Field(default_factory=list, max_length=MOST_CLASSES)

    template = Path(__file__).with_name("reentry.toml")

    @model_validator(mode="after")
    def _one_area(self) -> Self:
        if (self.casualty_area_m2 is None) != bool(self.debris):
            raise InputError("give either casualty_area_m2 or debris")
        return self

    def build(self, context: Context) -> ReentryModel:
        known = context.nominal.population if isinstance(context.nominal, ReentryModel) else None
        people = self.people(context, known)
        assert people
        if self.debris:
            area = surviving_area_m2(Debris.of(context, self.debris))
        else:
            where = "casualty_area_m2"
            area = mean(number(context, f"model.{where}", self.casualty_area_m2, RANGES[where]))
        place = dict.fromkeys(("along_orbit", "node"), score("uniform"))
        assumptions = [
            "The orbit is circular, and any place along it and any longitude are equally likely.",
            "The pieces are those that survive, and fall at their terminal speed.",
            NOT_MODELLED,
            *self.assumed(people),
        ]
        details = {"casualty_area_m2": area, "notes": [f"The casualty area is {area:,.4g} m²."]}
        inputs = context.own_inputs("reentry", place)
        model = ReentryModel(inputs, self.inclination_deg, area, people, assumptions, details)
        if self.leaves_ground_out(people) and (chance := _unknown_share(model)):
            model.notices = [unknown_notice(chance, self.source, unreliable=True)]
        return model


def surviving_area_m2(debris: Debris) -> float:
    """Of the pieces whose terminal speed at sea level can harm, averaged over their laws."""
    from scipy.stats import qmc

    names = list(debris.inputs(thrown=False))
    count = SCORES if names else 1
    cube = qmc.Sobol(max(len(names), 1), rng=0).random(count) + 2.0**-31
    scores = dict(zip(names, ndtri(cube).T, strict=False))
    density = np.interp(0, atmosphere.altitudes_m(), atmosphere.standard_air()[0])
    total = 0.0
    for kind, (pieces, drag) in enumerate(zip(debris.counts, debris.drag, strict=True)):
        own = debris.drawn(np.full(count, kind), scores)
        resistance = density * own["area_m2"] * own["drag_coefficient"] * drag[0, 1] + 1e-30
        speeds = np.sqrt(2 * own["mass_kg"] * GRAVITY_MPS2 / resistance)
        total += pieces * np.mean(own["casualty_area_m2"] * harmful(own["mass_kg"], speeds))
    return float(total)


def _unknown_share(model: ReentryModel) -> float:
    """Of the orbit's time, over ground that the file leaves out."""
    people = model.population
    if not isinstance(people, Grid):
        unknown = getattr(people, "unknown", None)
        return float(_densities(model, unknown)[1] @ unknown.areas_m2) if unknown else 0.0
    north, (rows, columns) = people.corner_deg[1], people.shape
    inside = np.ptp(model.time_below(np.array([north - rows * people.cell_deg[1], north])))
    return round(1 - inside * min(columns * people.cell_deg[0] / 359.99, 1), 9)


def _densities(model: ReentryModel, people: Population) -> tuple[Array, Array]:
    """The latitude of each place, and the mean density of impacts over it, for each m²."""
    if isinstance(people, Grid):
        halves, cuts = np.full(len(people.people), people.cell_deg[1] / 2), np.array([-1.0, 1.0])
    else:
        halves, cuts = np.degrees(people.radii_m / RADIUS_M), np.linspace(-1, 1, DISC_SLICES + 1)
    shares = np.diff(np.arcsin(cuts) + cuts * np.sqrt(1 - cuts**2)) / np.pi
    edges = np.clip(people.latitudes_deg[:, None] + halves[:, None] * cuts, -90, 90)
    bands = 2 * np.pi * RADIUS_M**2 * np.diff(np.sin(np.radians(edges)))
    return people.latitudes_deg, np.diff(model.time_below(edges)) / (bands + 1e-9) @ shares


def _bands(people: Population) -> Array:
    """Their edges. Those of a grid hold whole rows."""
    north, step = (people.corner_deg[1], people.cell_deg[1]) if isinstance(people, Grid) else (0, 1)
    step *= math.ceil(BAND_DEG / step - 1e-6)
    return np.unique(np.clip(north + step * np.arange(-180 // step - 1, 180 // step + 2), -90, 90))


class LatitudeBands(Estimator):
    """A re-entry's casualties in closed form, from the time that the orbit spends in each band.

    The share of time between two latitudes is the difference of asin(sin φ / sin i) / π.
    """

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        able = isinstance(model, ReentryModel) and (goal.mean_of, goal.largest_by) == (
            "casualties",
            None,
        )
        return None if able else "only gives the expected casualties of a reentry model"

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        return 10.0

    @classmethod
    def guarantee(cls, model: Model, goal: Goal) -> str:
        return f"Every place is summed. The interval is ±{SPHERE:.1%}, for the Earth's flattening."

    def run(self, problem: Problem, rng: Generator) -> Answer:
        model = problem.model
        assert isinstance(model, ReentryModel)
        latitudes, densities = _densities(model, model.population)
        by_place = model.area_m2 * densities * model.population.people
        total, edges = float(by_place.sum()), _bands(model.population)
        details = model.population.adding_most(by_place) | {
            "depends_on": f"The casualty area of {model.area_m2:,.4g} m², in proportion.",
            "people_per_km2": float(1e6 * densities @ model.population.people),
            "by_latitude": {
                "edges_deg": edges,
                "casualties": np.histogram(latitudes, edges, weights=by_place)[0],
                "time_share": np.diff(model.time_below(edges)),
            },
        }
        return Answer(Estimate(total, total * (1 - SPHERE), total * (1 + SPHERE)), details=details)
