"""What lies under a fall: assets and groups of people, and what a landing does to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from aerorisk import Array

from ..landings import Landings
from .assets import Asset
from .population import Population

# The distance from anything on the ground that is given to a piece in orbit.
FAR_AWAY_M = 2e7


@dataclass(frozen=True)
class Group:
    """The names of the outputs for one group of people, and its limits in 14 CFR 450.101(a)."""

    title: str
    """What stands before "casualties" in a question's name."""
    casualties: str
    individual_risk: str
    place: str
    distance: str
    collective_limit: float
    individual_limit: float

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.distance, self.casualties, self.individual_risk, self.place

    @property
    def risks(self) -> list[tuple[str, str | None]]:
        """The `output` and the `largest_by` of its collective and its individual risk."""
        return [(self.casualties, None), (self.individual_risk, self.place)]

    @property
    def questions(self) -> list[dict[str, Any]]:
        collective = {"name": f"{self.title}casualties", "output": self.casualties}
        individual = {"name": f"{self.title}individual risk", "output": self.individual_risk}
        return [
            collective | {"kind": "expectation", "limit": self.collective_limit},
            individual
            | {"kind": "expectation", "largest_by": self.place, "limit": self.individual_limit},
        ]


PUBLIC = Group("", "casualties", "individual_risk", "place", "population_distance_m", 1e-4, 1e-6)
PERSONNEL = Group(
    "personnel ",
    "personnel_casualties",
    "personnel_individual_risk",
    "personnel_place",
    "personnel_distance_m",
    2e-4,
    1e-5,
)


@dataclass(frozen=True)
class People:
    """Where the people of one group are."""

    group: Group
    population: Population
    unknown_ground: str | None = None
    """The name of the population's file, if there is ground that the file does not cover."""

    def outputs(self, landings: Landings, pieces: float) -> dict[str, Array]:
        """Return the group's outputs for pieces that have all landed."""
        latitudes, longitudes = landings.latitudes_deg, landings.longitudes_deg
        harm = self.population.harm(latitudes, longitudes, landings.casualty_areas_m2)
        distances_m = self.population.distance_m(latitudes, longitudes)
        hazards = landings.is_hazard * pieces
        # The distance is approximate, so its sign is taken from whether a place is hit.
        distances_m = np.where(
            harm.places >= 0, np.minimum(distances_m, -1e-3), np.maximum(distances_m, 0)
        )
        values = distances_m, hazards * harm.casualties, hazards * harm.individual_risk, harm.places
        return dict(zip(self.group.outputs, values, strict=True))


@dataclass(frozen=True)
class Ground:
    """The assets and the people that a piece may hit. `GroundSpec` builds it from a scenario."""

    assets: Sequence[Asset] = ()
    people: Sequence[People] = ()
    cleared: Sequence[Asset] = ()
    """The areas from which the public has been removed."""
    backdrop: Sequence[Any] = ()
    """Geometries to draw under the map."""
    is_evenly_spread: bool = False
    """Whether the user accepts that people are spread evenly over a coarse cell."""
    assumptions: Sequence[str] = ()

    @property
    def output_names(self) -> list[str]:
        of_people = [name for people in self.people for name in people.group.outputs]
        return [*(asset.output for asset in self.assets), *of_people]

    @property
    def questions(self) -> list[dict[str, Any]]:
        """The questions about each asset, and about both risks to each group of people."""
        of_people = [question for people in self.people for question in people.group.questions]
        return [*(asset.question for asset in self.assets), *of_people]

    def people_of(self, output: str | None) -> People | None:
        """Return the people that an output is about, if there are any."""
        return next((each for each in self.people if output in each.group.outputs), None)

    def outputs(self, landings: Landings, pieces: float) -> dict[str, Array]:
        """Return the outputs for pieces that have all landed. `pieces` are expected in all."""
        coordinates = landings.latitudes_deg, landings.longitudes_deg
        outputs = {asset.output: asset.distance_m(*coordinates) for asset in self.assets}
        for people in self.people:
            outputs |= people.outputs(landings, pieces)
        return outputs

    @property
    def outputs_in_orbit(self) -> dict[str, float]:
        """The outputs of a piece that never comes down."""
        outputs = {asset.output: FAR_AWAY_M for asset in self.assets}
        for people in self.people:
            outputs |= dict(zip(people.group.outputs, (FAR_AWAY_M, 0, 0, -1), strict=True))
        return outputs
