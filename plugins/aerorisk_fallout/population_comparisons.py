"""Short runs of the `footprint` sampler that an answer about people is compared with."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aerorisk import Answer, Array, Check, Estimate, short

from .exposure.ground import People
from .exposure.sample_summary import unknown_ground_details
from .footprint.collective_risk import estimate_casualties
from .footprint.events import adapt_to_event
from .footprint.individual_risk import estimate_individual_risk
from .footprint.sampler import AdaptiveSampler, LandingSample

# Another method has missed people if `footprint` clearly finds more by this share.
RELATIVE_TOLERANCE = 0.02


def run_footprint(sampler: AdaptiveSampler, people: People, question: Mapping[str, Any]) -> Answer:
    estimator = estimate_individual_risk if question["largest_by"] else estimate_casualties
    return estimator(sampler, people)


def compare_with_footprint(reference: Estimate, estimate: Estimate) -> Check:
    """Check that a short run of `footprint` does not find clearly more risk than another method.

    Other methods can miss a city inside a county, and report a place's mean risk as its maximum.
    """
    two_half_widths_lower = 2 * reference.low - reference.value
    passed = two_half_widths_lower <= (1 + RELATIVE_TOLERANCE) * estimate.high
    outcome = "which is consistent with the answer"
    if not passed:
        outcome = "so this method has missed some of the risk"
    finding = f"A short run of the footprint method finds {short(reference.value, 3)}, {outcome}."
    remedy = 'Use method = "auto", with a budget of at least 3,000.'
    return Check("missed-people", passed, finding, remedy=remedy)


def survey_unknown_ground(
    sampler: AdaptiveSampler, people: People, only_hazards: bool
) -> dict[str, Any]:
    """Sample towards the ground that the population's file does not cover, and summarise it."""

    def score_landings(sample: LandingSample) -> tuple[Array, Array]:
        landings = sample.landings
        distances = np.asarray(people.population.distance_to_unknown_m(*landings.coordinates))
        counted = landings.is_hazard if only_hazards else landings.has_landed
        return sample.weights * counted * (distances < 0), np.where(counted, -distances, -np.inf)

    sample = adapt_to_event(sampler, score_landings)
    return unknown_ground_details(people, sample.landings, score_landings(sample)[0])
