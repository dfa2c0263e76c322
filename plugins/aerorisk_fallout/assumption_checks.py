"""Where the files of a fall, or the method that was named, say too little for an answer."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from aerorisk import Array, Estimate, Notice, short

from .exposure.population import Population
from .exposure.spec import unknown_notice
from .footprint.casualties import casualties
from .footprint.evaluator import Flights
from .footprint.events import steer
from .footprint.individual_risk import most_exposed
from .footprint.sampler import Cloud, Sampler
from .landing_model import LandingModel

# Ground that the file leaves out is taken to be as dense as its densest place, and at least as a
# city (10,000 people a square kilometre).
CITY_PER_M2 = 1e-2
# With no limit to judge by, what is left out matters from this share of the answer.
MATTERS = 0.02
# Trajectories outside the budget: a number, and a number for each track of the schedule.
CALLS = (12_000, 200)
RISKS = ("casualties", "individual_risk")


def doubts(
    model: LandingModel, question: Mapping[str, Any], estimate: Estimate, unknown_ground: str | None
) -> Iterator[Notice]:
    yield from _far_longitudes(question, model.chart.longitude_deg)
    asked = {each.get("output") for each in _conditions(question)}
    if not (people := model.population) or not asked & {*RISKS, "population_distance_m"}:
        return
    plain_mean = question["kind"] == "expectation" and not question["given"]
    if unknown_ground:
        yield from _unknown_ground(model, people, question, estimate, unknown_ground)
    if plain_mean and question["method"] != "footprint":
        yield from _second_opinion(model, people, question, estimate)
    if asked & {*RISKS} and not plain_mean and model.outcomes != 1:
        message = (
            "With several pieces or a failure's probability, a sample's casualties are one piece's "
            "share of the mean. Ask only for their expectation."
        )
        yield Notice("only-the-mean", message, unreliable=True)


def _sampler(model: LandingModel) -> Sampler:
    calls = CALLS[0] + CALLS[1] * len(model.schedule.kinds)
    return Sampler(Flights(model, calls), np.random.default_rng(0))


def _second_opinion(
    model: LandingModel, people: Population, question: Mapping[str, Any], estimate: Estimate
) -> Iterator[Notice]:
    """Other methods can miss a city inside a county, and give a place's mean for its maximum."""
    ways = {("casualties", None): casualties, ("individual_risk", "place"): most_exposed}
    if not (read := ways.get((question["output"], question["largest_by"]))):
        return
    found = read(_sampler(model), people).estimate
    if 2 * found.low - found.value > (1 + MATTERS) * estimate.high:
        message = (
            f"A short run of the method for falls finds {short(found.value, 3)}, which this one "
            'has missed. Use method = "auto", with a budget of at least 3,000.'
        )
        yield Notice("missed-people", message, unreliable=True)


def _unknown_ground(
    model: LandingModel,
    people: Population,
    question: Mapping[str, Any],
    estimate: Estimate,
    source: str,
) -> Iterator[Notice]:
    """Ground beyond a grid's edge, or in a town whose people are not given."""

    def judge(cloud: Cloud) -> tuple[Array, Array]:
        distances = np.asarray(people.unknown_m(*np.nan_to_num(cloud.landed[:2])))
        return cloud.counted * (distances < 0), np.where(cloud.landed.counts, -distances, -np.inf)

    cloud = steer(_sampler(model), judge)
    terms, areas = judge(cloud)[0], np.nan_to_num(cloud.landed.casualty_areas_m2)
    worth = {
        "casualties": areas * max((people.people / people.areas_m2).max(), CITY_PER_M2),
        "individual_risk": np.minimum(areas / people.areas_m2.min(), 1),
    }.get(question["output"] if question["kind"] == "expectation" else "", 1)
    added, limit = float(np.sum(terms * worth)), question["limit"]
    if question["kind"] == "quantile":
        doubtful = notable = added > MATTERS * np.min(question["exceedance"])
    else:
        notable = added > MATTERS * estimate.value
        doubtful = notable if limit is None else estimate.low <= limit < estimate.high + added
    if added and (notable or doubtful):
        yield unknown_notice(terms.sum(), source, bool(doubtful))


def _far_longitudes(question: Mapping[str, Any], centre_deg: float) -> Iterator[Notice]:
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


def _conditions(question: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The question and its conditions, each with the output that it is about."""
    inner = [*(question.get("any") or ()), *(question.get("all") or ()), question.get("given")]
    return [question, *(c | {"output": c["output"] or question["output"]} for c in inner if c)]
