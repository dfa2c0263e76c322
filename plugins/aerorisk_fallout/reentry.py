"""An uncontrolled re-entry, which may come down anywhere under its orbit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr, ndtri

from aerorisk import Array, Context, Estimate, InputError, Inputs, Model, Notice

from .dynamics import atmosphere
from .dynamics.debris import MAX_CLASSES, Debris, DebrisSpec, is_harmful
from .exposure.grid import FULL_CIRCLE_DEG, Grid
from .exposure.ground import PUBLIC
from .exposure.population import Population
from .exposure.spec import NOT_MODELLED, PopulationSpec, unknown_population_notice
from .exposure.towns import Towns
from .geometry.earth import ECCENTRICITY_2, POLAR_RADIUS_M, RADIUS_M
from .parameters import VALID_RANGES, Uncertain, normal_score_input, parameter_mean, parse_parameter
from .report.labels import label_quantities

GRAVITY_MPS2 = 9.80665
# A piece comes down at the geodetic latitude of its break-up, which is at this altitude.
BREAK_UP_ALTITUDE_M = 78e3
# The tangent of the geocentric latitude there, over that of the geodetic latitude.
TANGENT_RATIO = 1 - ECCENTRICITY_2 * RADIUS_M / (RADIUS_M + BREAK_UP_ALTITUDE_M)
# An equatorial orbit is given this inclination, which shares it between the rows on both sides.
MIN_INCLINATION_DEG = 1e-6
# The impact density over a town is averaged over this many slices of latitude.
DISC_SLICES = 32
# The casualty area of uncertain debris is averaged over this many Sobol points.
SOBOL_POINTS = 1 << 14


@dataclass
class ReentryModel(Model):
    """A re-entry that is equally likely at any point of a circular orbit, and at any longitude."""

    inputs: Inputs
    inclination_deg: float
    area_m2: float
    """The expected total casualty area of all the pieces."""
    population: Population
    assumptions: Sequence[str] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    notices: Sequence[Notice] = ()

    outputs = ("casualties", "impact_latitude_deg", "impact_longitude_deg")
    questions = (PUBLIC.questions[0],)
    quantities = label_quantities(outputs)

    def __call__(self, x: Array) -> dict[str, Array]:
        """Return the impacts and their casualties. The pieces land apart, so each is a point."""
        orbit_angle, half_longitude = np.pi * (ndtr(x.T) - 1 / 2)
        geocentric = np.arcsin(self._sin_inclination * np.sin(orbit_angle))
        latitudes_rad = np.arctan2(np.sin(geocentric), TANGENT_RATIO * np.cos(geocentric))
        latitudes, longitudes = np.degrees([latitudes_rad, 2 * half_longitude])
        density = self.population.harm(latitudes, longitudes, np.ones(len(x))).casualties
        return dict(zip(self.outputs, (self.area_m2 * density, latitudes, longitudes), strict=True))

    @property
    def _sin_inclination(self) -> float:
        max_latitude_deg = min(self.inclination_deg, 180 - self.inclination_deg)
        return math.sin(math.radians(max(max_latitude_deg, MIN_INCLINATION_DEG)))

    def time_below(self, latitudes_deg: Array) -> Array:
        """Return the share of an orbit that is spent south of each geodetic latitude, minus ½."""
        angles = np.radians(latitudes_deg)
        geocentric = np.arctan2(TANGENT_RATIO * np.sin(angles), np.cos(angles))
        ratios = np.sin(geocentric) / self._sin_inclination
        return np.arcsin(np.clip(ratios, -1, 1)) / np.pi

    def doubts(self, question: Mapping[str, Any], estimate: Estimate) -> list[Notice]:
        if question["method"] == "latitude-bands" or question.get("output") != "casualties":
            return []
        message = 'Sampling misses small cities. For the mean, use method = "auto".'
        return [Notice("missed-people", message, unreliable=True)]


class ReentrySpec(PopulationSpec):
    """An uncontrolled re-entry from a circular orbit, and the pieces that survive it."""

    inclination_deg: float = Field(ge=0, le=180)
    """The inclination of a circular orbit, from any point of which the fall may start."""
    population: str
    """A world grid of people."""
    casualty_area_m2: Uncertain = None
    """The casualty area of all that survives."""
    debris: list[DebrisSpec] = Field(default_factory=list, max_length=MAX_CLASSES)
    """The classes of pieces that survive. Their terminal speed at sea level decides whether they
    can harm."""

    template = Path(__file__).with_name("reentry.toml")

    @model_validator(mode="after")
    def _check_area_or_debris(self) -> Self:
        has_area = self.casualty_area_m2 is not None
        if has_area == bool(self.debris):
            raise InputError("give either casualty_area_m2 or debris")
        return self

    def build(self, context: Context) -> ReentryModel:
        nominal = context.nominal.population if isinstance(context.nominal, ReentryModel) else None
        population = self._read_population(context, nominal)
        assert population
        area = self._mean_casualty_area_m2(context)
        assumptions = [
            "The orbit is circular, and any place along it and any longitude are equally likely.",
            "The pieces are those that survive, and fall at their terminal speed.",
            NOT_MODELLED,
            *self._population_assumptions(population),
        ]
        details = {"casualty_area_m2": area, "notes": [f"The casualty area is {area:,.4g} m²."]}
        angles = dict.fromkeys(("along_orbit", "node"), normal_score_input("uniform"))
        inputs = context.own_inputs("reentry", angles)
        model = ReentryModel(inputs, self.inclination_deg, area, population, assumptions, details)
        if self._has_unknown_ground(population):
            probability = _unknown_ground_probability(model)
            if probability:
                source = self._population_source
                model.notices = [unknown_population_notice(probability, source, unreliable=True)]
        return model

    def _mean_casualty_area_m2(self, context: Context) -> float:
        if self.debris:
            return _harmful_casualty_area_m2(Debris.from_specs(context, self.debris))
        key = "casualty_area_m2"
        area = parse_parameter(context, f"model.{key}", self.casualty_area_m2, VALID_RANGES[key])
        return parameter_mean(area)


def _harmful_casualty_area_m2(debris: Debris) -> float:
    """Return the expected total casualty area of the pieces that can injure.

    A piece's energy is taken at its terminal speed at sea level.
    """
    from scipy.stats import qmc

    names = list(debris.inputs(with_direction=False))
    count = SOBOL_POINTS if names else 1
    uniforms = qmc.Sobol(max(len(names), 1), rng=0).random(count) + 2.0**-31
    scores = dict(zip(names, ndtri(uniforms).T, strict=False))
    density = np.interp(0, atmosphere.altitudes_m(), atmosphere.standard_air()[0])
    total = 0.0
    for index, (pieces, drag) in enumerate(zip(debris.counts, debris.drag, strict=True)):
        values = debris.piece_values(np.full(count, index), scores)
        resistance = density * values["area_m2"] * values["drag_coefficient"] * drag[0, 1] + 1e-30
        speeds = np.sqrt(2 * values["mass_kg"] * GRAVITY_MPS2 / resistance)
        harmful_areas = values["casualty_area_m2"] * is_harmful(values["mass_kg"], speeds)
        total += pieces * np.mean(harmful_areas)
    return float(total)


def _unknown_ground_probability(model: ReentryModel) -> float:
    """Return the share of the orbit's time that is spent over ground of unknown population."""
    population = model.population
    if isinstance(population, Grid):
        edges_deg = np.array([population.south_deg, population.north_deg])
        latitude_share = np.ptp(model.time_below(edges_deg))
        longitude_share = min(population.width_deg / FULL_CIRCLE_DEG, 1)
        return round(1 - latitude_share * longitude_share, 9)
    if isinstance(population, Towns) and population.unknown:
        return float(impact_densities(model, population.unknown) @ population.unknown.areas_m2)
    return 0.0


def impact_densities(model: ReentryModel, population: Population) -> Array:
    """Return the mean probability of an impact per m² over each place."""
    if isinstance(population, Grid):
        half_heights_deg = np.full(len(population.people), population.cell_height_deg / 2)
        cuts = np.array([-1.0, 1.0])
    else:
        half_heights_deg = np.degrees(population.radii_m / RADIUS_M)
        cuts = np.linspace(-1, 1, DISC_SLICES + 1)
    slice_shares = np.diff(np.arcsin(cuts) + cuts * np.sqrt(1 - cuts**2)) / np.pi
    edges = np.clip(population.latitudes_deg[:, None] + half_heights_deg[:, None] * cuts, -90, 90)
    sines = np.sin(np.radians(edges))
    middles = (sines[:, 1:] + sines[:, :-1]) / 2
    squared_radii_m2 = POLAR_RADIUS_M**2 / (1 - ECCENTRICITY_2 * middles**2) ** 2
    band_areas_m2 = 2 * np.pi * squared_radii_m2 * np.diff(sines)
    return np.diff(model.time_below(edges)) / (band_areas_m2 + 1e-9) @ slice_shares
