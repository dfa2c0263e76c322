"""Checks of whether a fall's files, or the chosen method, are enough to support an answer."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from aerorisk import Array, Estimate, Notice, short

from .exposure.population import Population
from .exposure.spec import unknown_population_notice
from .footprint.casualties import estimate_casualties
from .footprint.evaluator import FallEvaluator
from .footprint.events import adapt_to_event
from .footprint.individual_risk import estimate_individual_risk
from .footprint.sampler import AdaptiveSampler, LandingSample
from .landing_model import RISK_OUTPUTS, LandingModel

# Ground that the file does not cover is taken to be as dense as its densest place, and at least as
# dense as a city of 10,000 people per km².
CITY_DENSITY_PER_M2 = 1e-2
# If there is no limit to judge by, an omission matters when it exceeds this share of the answer.
RELATIVE_TOLERANCE = 0.02
# A check may propagate this many falls outside the budget, and this many more for each stratum.
BASE_CALLS = 12_000
CALLS_PER_STRATUM = 200


def check_assumptions(
    model: LandingModel,
    question: Mapping[str, Any],
    estimate: Estimate,
    incomplete_source: str | None,
) -> Iterator[Notice]:
    """Yield a warning for each assumption that could change this answer.

    `incomplete_source` names the population's file, if there is ground that it does not cover.
    """
    yield from _check_longitude_thresholds(question, model.chart.longitude_deg)
    outputs = {condition.get("output") for condition in _conditions(question)}
    asks_risk = not outputs.isdisjoint(RISK_OUTPUTS)
    population = model.population
    if not population or not (asks_risk or "population_distance_m" in outputs):
        return
    is_plain_mean = question["kind"] == "expectation" and not question["given"]
    if incomplete_source:
        yield from _check_unknown_ground(model, population, question, estimate, incomplete_source)
    if is_plain_mean and question["method"] != "footprint":
        yield from _compare_with_footprint(model, population, question, estimate)
    if asks_risk and not is_plain_mean and model.outcomes != 1:
        message = (
            "With several pieces or a probability of failure, the casualties of a sample are only "
            "one piece's contribution to the mean. Ask only for their expectation."
        )
        yield Notice("only-the-mean", message, unreliable=True)


def _new_sampler(model: LandingModel) -> AdaptiveSampler:
    """Return a sampler with a fixed seed, whose calls do not count against the budget."""
    calls = BASE_CALLS + CALLS_PER_STRATUM * model.schedule.stratum_count
    return AdaptiveSampler(FallEvaluator(model, calls), np.random.default_rng(0))


def _compare_with_footprint(
    model: LandingModel, population: Population, question: Mapping[str, Any], estimate: Estimate
) -> Iterator[Notice]:
    """Warn if a short run of `footprint` finds clearly more risk than another method did.

    Other methods can miss a city inside a county, and report a place's mean risk as its maximum.
    """
    estimators = {
        ("casualties", None): estimate_casualties,
        ("individual_risk", "place"): estimate_individual_risk,
    }
    estimator = estimators.get((question["output"], question["largest_by"]))
    if not estimator:
        return
    reference = estimator(_new_sampler(model), population).estimate
    two_half_widths_lower = 2 * reference.low - reference.value
    if two_half_widths_lower > (1 + RELATIVE_TOLERANCE) * estimate.high:
        message = (
            f"A short run of the footprint method finds {short(reference.value, 3)}, so this "
            'method has missed some of the risk. Use method = "auto", with a budget of at least '
            "3,000."
        )
        yield Notice("missed-people", message, unreliable=True)


def _check_unknown_ground(
    model: LandingModel,
    population: Population,
    question: Mapping[str, Any],
    estimate: Estimate,
    source: str,
) -> Iterator[Notice]:
    """Warn if ground beyond a grid's edge, or in a town of unknown population, could matter."""

    def score_landings(sample: LandingSample) -> tuple[Array, Array]:
        coordinates = np.nan_to_num(sample.landings[:2])
        distances = np.asarray(population.distance_to_unknown_m(*coordinates))
        scores = np.where(sample.landings.counts, -distances, -np.inf)
        return sample.hazard_weights * (distances < 0), scores

    sample = adapt_to_event(_new_sampler(model), score_landings)
    weights, _ = score_landings(sample)
    areas_m2 = np.nan_to_num(sample.landings.casualty_areas_m2)
    addition = float(np.sum(weights * _assumed_consequences(population, question, areas_m2)))
    if question["kind"] == "quantile":
        is_notable = addition > RELATIVE_TOLERANCE * np.min(question["exceedance"])
    else:
        is_notable = addition > RELATIVE_TOLERANCE * estimate.value
    limit = question["limit"]
    if question["kind"] == "quantile" or limit is None:
        unreliable = is_notable
    else:
        unreliable = estimate.low <= limit < estimate.high + addition
    if addition and (is_notable or unreliable):
        yield unknown_population_notice(weights.sum(), source, bool(unreliable))


def _assumed_consequences(
    population: Population, question: Mapping[str, Any], areas_m2: Array
) -> Array | float:
    """Return what each landing on unknown ground is assumed to add to the answer."""
    if question["kind"] == "expectation":
        if question["output"] == "casualties":
            return areas_m2 * max(population.max_density_per_m2, CITY_DENSITY_PER_M2)
        if question["output"] == "individual_risk":
            return np.minimum(areas_m2 / population.areas_m2.min(), 1)
    return 1.0


def _check_longitude_thresholds(question: Mapping[str, Any], centre_deg: float) -> Iterator[Notice]:
    """Warn of a threshold on the longitude that is over 180° from the nominal impact.

    Output longitudes continue through ±180° without a jump, so thresholds must do the same.
    """
    for condition in _conditions(question):
        if condition.get("output") != "impact_longitude_deg":
            continue
        keys = ["above", "below"]
        if condition.get("kind", "probability") != "probability":
            keys.append("limit")
        for key in keys:
            value = condition.get(key)
            if value and abs(value - centre_deg) > 180:
                unwrapped = value + 360 * round((centre_deg - value) / 360)
                message = (
                    f"Longitudes continue from the nominal impact's {centre_deg:.4f}° with no jump "
                    f"at ±180°, so write {value:g}° as {unwrapped:g}."
                )
                yield Notice("far-longitude", message, unreliable=True)


def _conditions(question: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Return the question and its conditions, each with the output that it refers to."""
    conditions = [question]
    nested = [*(question.get("any") or ()), *(question.get("all") or ()), question.get("given")]
    for condition in filter(None, nested):
        conditions.append(condition | {"output": condition["output"] or question["output"]})
    return conditions
