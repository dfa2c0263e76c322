"""Where the files of a fall say too little for one of its answers."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import aerorisk
from aerorisk import Array, Estimate, Model, Notice

from .population import Population

# Ground that the file leaves out is taken to be as dense as its densest place, and at least as a
# city (10,000 people a square kilometre).
CITY_PER_M2 = 1e-2
# With no limit to judge by, what is left out matters from this share of the answer.
MATTERS = 0.02
CALLS = 4000


@dataclass(frozen=True)
class UnknownGround:
    """Ground beyond a grid's edge, or in a town whose people are not given."""

    flight: Model
    people: Population
    name: str

    @cached_property
    def chance(self) -> float:
        """Of landing there."""

        def distance_m(u: Array) -> Array:
            landed = self.flight(self.flight.inputs.from_normal(u))
            found = self.people.unknown_m(
                *np.nan_to_num([landed["impact_latitude_deg"], landed["impact_longitude_deg"]])
            )
            return np.where(np.isnan(landed["east_m"]), np.nan, np.asarray(found))

        law = {"distribution": "normal", "mean": 0, "std": 1, "size": self.flight.inputs.dimension}
        found = aerorisk.probability(
            distance_m, {"u": law}, below=0, invalid="no-event", budget=CALLS, method="mixture"
        )
        return found.estimate

    def doubts(self, question: Mapping[str, Any], estimate: Estimate) -> list[Notice]:
        asked = {each.get("output") for each in _conditions(question)}
        if not asked & {"casualties", "individual_risk", "population_distance_m"}:
            return []
        area = _casualty_area_m2(self.flight)
        worth = {
            "casualties": area
            * max((self.people.people / self.people.areas_m2).max(), CITY_PER_M2),
            "individual_risk": min(area / self.people.areas_m2.min(), 1),
        }.get(question.get("output") or "", 1)
        added, limit = (
            self.chance * (worth if question["kind"] == "expectation" else 1),
            question["limit"],
        )
        if question["kind"] == "quantile":
            doubtful = notable = added > MATTERS * np.min(question["exceedance"])
        else:
            notable = added > MATTERS * estimate.value
            doubtful = notable if limit is None else estimate.low <= limit < estimate.high + added
        if not (added and (notable or doubtful)):
            return []
        message = (
            f"With a probability of about {self.chance:.2g} the body lands where {self.name} says "
            "nothing: beyond its edge, or in a place with no number. Give a file that covers that "
            'ground; or if it is empty, as the sea is, set model.population_outside = "nobody".'
        )
        return [Notice("population-unknown", message, unreliable=bool(doubtful))]


def far_longitudes(question: Mapping[str, Any], centre_deg: float) -> Iterator[Notice]:
    """Longitudes run on through ±180° from the nominal impact, and so must their thresholds."""
    for each in _conditions(question):
        keys = ("above", "below", *["limit"] * (each.get("kind", "probability") != "probability"))
        for value in filter(None, map(each.get, keys)):
            if each.get("output") == "impact_longitude_deg" and abs(value - centre_deg) > 180:
                meant = value + 360 * round((centre_deg - value) / 360)
                message = (
                    f"Longitudes run on from the nominal impact's {centre_deg:.4f}° with no jump, "
                    f"so write {value:g}° as {meant:g}."
                )
                yield Notice("far-longitude", message, unreliable=True)


def crowded_places(
    question: Mapping[str, Any], flight: Model, people: Population
) -> Iterator[Notice]:
    """A point counts for one place, which understates a person's risk if it harms several."""
    if question.get("output") != "individual_risk":
        return
    area = _casualty_area_m2(flight)
    small = people.tree.data[people.areas_m2 < area]
    if len(small) and people.tree.query(small, [2])[0].min() < 2 * math.sqrt(area / math.pi):
        message = (
            "The casualty area covers several places at once, so the risk to one person is too low."
            " Give the people in cells or towns that are larger than casualty_area_m2."
        )
        yield Notice("places-too-small", message, unreliable=True)


def _casualty_area_m2(flight: Model) -> float:
    return flight.inputs.describe(flight.inputs.median()[0])["casualty_area_m2"]


def _conditions(question: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The question and its conditions, each with the output that it is about."""
    inner = [*(question.get("any") or ()), *(question.get("all") or ()), question.get("given")]
    return [question, *(c | {"output": c["output"] or question["output"]} for c in inner if c)]
