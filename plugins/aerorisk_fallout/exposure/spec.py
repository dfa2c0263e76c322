"""The keys that say where people are, which a fall and a re-entry share."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from aerorisk import Context, ModelSpec, Notice, remark, short

from ..reading.grids import read_population
from .population import Population

# With the collective and individual limits of 14 CFR 450.101.
CASUALTIES: dict[str, Any] = {
    "name": "casualties",
    "kind": "expectation",
    "output": "casualties",
    "limit": 1e-4,
}
INDIVIDUAL = CASUALTIES | {
    "name": "individual risk",
    "output": "individual_risk",
    "largest_by": "place",
    "limit": 1e-6,
}
NOT_MODELLED = "Shelter, blast, toxic release and burning up are not modelled."


def unknown_notice(chance: float, name: str, unreliable: bool) -> Notice:
    message = (
        f"With a probability of about {short(min(chance, 1), 2)} something lands where {name} "
        "says nothing: beyond its edge, or in a place with no number. Give a file that covers that "
        'ground; or if it is empty, as the sea is, set model.population_outside = "nobody".'
    )
    return Notice("population-unknown", message, unreliable)


class PeopleSpec(ModelSpec):
    population: str | None = None
    population_unit: Literal["people", "people-per-km2"] = "people"
    population_outside: Literal["unknown", "nobody"] = "unknown"
    town_radius_m: float | None = Field(None, ge=1, le=1e6)

    @property
    def source(self) -> str:
        """Its file, unless the table is written in the scenario."""
        return "model.population" if "\n" in str(self.population) else str(self.population)

    def people(self, context: Context, known: Population | None = None) -> Population | None:
        """`known` is what another case of the same scenario has read."""
        stated = self.model_fields_set & {"population_unit", "population_outside", "town_radius_m"}
        if self.population is None:
            for key in sorted(stated):
                remark("unused-key", f"There is no population, so {key} is not used.")
            return None
        if known and self.town_radius_m is None:
            return known
        per_km2 = self.population_unit == "people-per-km2" if "population_unit" in stated else None
        return read_population(context, self.population, per_km2, self.town_radius_m)

    def leaves_ground_out(self, people: Population | None) -> bool:
        if not people or self.population_outside == "nobody":
            return False
        return people.unknown_m(np.zeros(1), np.zeros(1)) is not None

    def assumed(self, people: Population | None) -> list[str]:
        if not people:
            return []
        return [
            f"The {people.people.sum():,.0f} people of {self.source} are in the open and "
            "evenly spread in their places, and nobody is anywhere else."
        ]
