"""The population keys, which a fall and a re-entry share."""

from typing import Literal

import numpy as np
from pydantic import Field

from aerorisk import Context, ModelSpec, Notice, remark, short

from ..reading.population import read_population
from .population import Population

NOT_MODELLED = "Shelter, blast, toxic release and burning up are not modelled."


def unknown_population_notice(probability: float, source: str, unreliable: bool) -> Notice:
    """Return the warning that pieces may land on ground whose population is not given."""
    message = (
        f"With a probability of up to about {short(min(probability, 1), 2)}, a piece lands where "
        f"{source} gives no population: beyond its edge, or in a place with no number of people. "
        "Give a file that covers that ground; or if it is empty, as the sea is, set "
        'model.population_outside = "nobody".'
    )
    return Notice("population-unknown", message, unreliable)


class PopulationSpec(ModelSpec):
    """The keys that say where people are."""

    population: str | None = None
    """An ESRI ASCII grid, a GeoTIFF of one band or a table of towns, as a file or as a string of
    several lines."""
    population_unit: Literal["people", "people-per-km2"] = "people"
    """What the cells of a grid hold."""
    population_outside: Literal["unknown", "nobody"] = "unknown"
    """What lies beyond the edge of a grid."""
    town_radius_m: float | None = Field(None, ge=1, le=1e6)
    """The radius of any town whose size is not given."""

    @property
    def _population_source(self) -> str:
        """The population's file name, or its key if the table is written in the scenario."""
        return "model.population" if "\n" in str(self.population) else str(self.population)

    def _read_population(
        self, context: Context, nominal: Population | None = None
    ) -> Population | None:
        """Read the population, or reuse the one that the scenario's nominal model has read."""
        population_keys = {"population_unit", "population_outside", "town_radius_m"}
        stated_keys = self.model_fields_set & population_keys
        if self.population is None:
            for key in sorted(stated_keys):
                remark("unused-key", f"There is no population, so {key} is not used.")
            return None
        if nominal and self.town_radius_m is None:
            return nominal
        per_km2 = None
        if "population_unit" in stated_keys:
            per_km2 = self.population_unit == "people-per-km2"
        return read_population(context, self.population, per_km2, self.town_radius_m)

    def _has_unknown_ground(self, population: Population | None) -> bool:
        """Return whether there is ground that is neither in the file nor declared empty."""
        if not population or self.population_outside == "nobody":
            return False
        return population.distance_to_unknown_m(np.zeros(1), np.zeros(1)) is not None

    def _population_assumptions(self, population: Population | None) -> list[str]:
        if not population:
            return []
        return [
            f"The {population.people.sum():,.0f} people of {self._population_source} are in the "
            "open and evenly spread within each cell or town, and nobody is anywhere else."
        ]
