"""Short runs of the `footprint` sampler that an answer about people is compared with."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aerorisk import Array, Check, Estimate, short

from .exposure.population import Population
from .exposure.spec import unknown_population_notice
from .footprint.casualties import estimate_casualties
from .footprint.events import adapt_to_event
from .footprint.individual_risk import estimate_individual_risk
from .footprint.sampler import AdaptiveSampler, LandingSample
from .landing_model import RISK_OUTPUTS
from .model import FalloutModel

# Ground that the file does not cover is taken to be as dense as its densest place, and at least as
# dense as a city of 10,000 people per km².
CITY_DENSITY_PER_M2 = 1e-2
# If there is no limit to judge by, an omission matters when it exceeds this share of the answer.
RELATIVE_TOLERANCE = 0.02


def compare_with_footprint(
    sampler: AdaptiveSampler, model: FalloutModel, question: Mapping[str, Any], estimate: Estimate
) -> Check:
    """Check that a short run of `footprint` does not find clearly more risk than another method.

    Other methods can miss a city inside a county, and report a place's mean risk as its maximum.
    """
    assert model.population
    estimator = estimate_individual_risk if question["largest_by"] else estimate_casualties
    reference = estimator(sampler, model.population).estimate
    two_half_widths_lower = 2 * reference.low - reference.value
    passed = two_half_widths_lower <= (1 + RELATIVE_TOLERANCE) * estimate.high
    outcome = "which is consistent with the answer"
    if not passed:
        outcome = "so this method has missed some of the risk"
    finding = f"A short run of the footprint method finds {short(reference.value, 3)}, {outcome}."
    remedy = 'Use method = "auto", with a budget of at least 3,000.'
    return Check("missed-people", passed, finding, remedy=remedy)


def check_unknown_ground(
    sampler: AdaptiveSampler, model: FalloutModel, question: Mapping[str, Any], estimate: Estimate
) -> Check:
    """Check that ground beyond a grid's edge, or in a town of unknown size, cannot matter."""
    population = model.population
    assert population and model.unknown_ground

    def score_landings(sample: LandingSample) -> tuple[Array, Array]:
        coordinates = np.nan_to_num(sample.landings[:2])
        distances = np.asarray(population.distance_to_unknown_m(*coordinates))
        # A piece that is too light to harm still counts as landing among people.
        counted = sample.landings.has_landed
        if question.get("output") in RISK_OUTPUTS:
            counted = sample.landings.is_hazard
        return sample.weights * counted * (distances < 0), np.where(counted, -distances, -np.inf)

    sample = adapt_to_event(sampler, score_landings)
    weights, _ = score_landings(sample)
    areas_m2 = np.nan_to_num(sample.landings.casualty_areas_m2)
    addition = float(np.sum(weights * _assumed_consequences(population, question, areas_m2)))
    if question["kind"] == "quantile":
        is_notable = addition > RELATIVE_TOLERANCE * np.min(question["exceedance"])
    else:
        is_notable = addition > RELATIVE_TOLERANCE * estimate.value
    limit = question["limit"]
    if question["kind"] == "quantile" or limit is None:
        could_change_verdict = is_notable
    else:
        could_change_verdict = estimate.low <= limit < estimate.high + addition

    notice = unknown_population_notice(weights.sum(), model.unknown_ground, unreliable=False)
    if addition and could_change_verdict:
        return Check(notice.code, False, notice.message)
    finding = (
        f"A piece lands on ground that {model.unknown_ground} does not cover with a probability of "
        f"about {short(min(weights.sum(), 1), 2)}, which cannot change the verdict."
    )
    return Check(notice.code, True, finding, caution=notice if addition and is_notable else None)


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
