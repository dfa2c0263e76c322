"""The closed-form estimator of the expected casualties of an uncontrolled re-entry."""

import math

import numpy as np
from numpy.random import Generator

from aerorisk import Answer, Array, Estimate, Estimator, Goal, Model, Problem

from .exposure.grid import Grid
from .exposure.population import Population
from .reentry import ReentryModel, impact_densities

# The Earth's oblateness makes the speed along a nearly circular orbit uneven by under this share.
ORBIT_ERROR = 0.007
# The casualties are reported in bands of latitude that are at least this wide.
BAND_DEG = 2


class LatitudeBands(Estimator):
    """A re-entry's casualties in closed form, from the time that the orbit spends in each band.

    The share of time between two latitudes is the difference of asin(sin φ / sin i) / π, where φ
    is the geocentric latitude of the orbit above a place.

    That latitude is taken 78 km above the place, where the break-up is. The interval is ±0.7%, for
    the orbit's departure from a circle. The `details` have `by_latitude`, `people_per_km2` and
    `places`.
    """

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        asks_casualties = goal.mean_of == "casualties" and goal.largest_by is None
        if isinstance(model, ReentryModel) and asks_casualties:
            return None
        return "only gives the expected casualties of a reentry model"

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        return 10.0

    @classmethod
    def guarantee(cls, model: Model, goal: Goal) -> str:
        return (
            f"Every place is summed. The interval is ±{ORBIT_ERROR:.1%}, for the orbit's "
            "departure from a circle."
        )

    def run(self, problem: Problem, rng: Generator) -> Answer:
        model = problem.model
        assert isinstance(model, ReentryModel)
        population = model.population
        densities = impact_densities(model, population)
        by_place = model.area_m2 * densities * population.people
        edges = _band_edges_deg(population)
        details = population.top_places_details(by_place) | {
            "depends_on": (
                f"The casualty area of {model.area_m2:,.4g} m², to which the answer is "
                "proportional."
            ),
            "people_per_km2": float(1e6 * densities @ population.people),
            "by_latitude": {
                "edges_deg": edges,
                "casualties": np.histogram(population.latitudes_deg, edges, weights=by_place)[0],
                "time_share": np.diff(model.time_below(edges)),
            },
        }
        total = float(by_place.sum())
        estimate = Estimate(total, total * (1 - ORBIT_ERROR), total * (1 + ORBIT_ERROR))
        return Answer(estimate, details=details)


def _band_edges_deg(population: Population) -> Array:
    """Return the edges of the reported latitude bands. For a grid, each band holds whole rows."""
    origin: float = 0
    step: float = 1
    if isinstance(population, Grid):
        origin = population.north_deg
        step = population.cell_height_deg
    step *= math.ceil(BAND_DEG / step - 1e-6)
    return np.unique(np.clip(origin + step * np.arange(-180 // step - 1, 180 // step + 2), -90, 90))
