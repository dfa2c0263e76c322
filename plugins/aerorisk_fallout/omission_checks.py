"""Whether what an answer leaves out could change its verdict.

That is the ground for which no population is given, and where people live within a coarse cell.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aerorisk import Check, Estimate, Notice, short

from .dynamics.failures import Schedule
from .exposure.ground import People
from .exposure.population import CITY_DENSITY_PER_M2
from .exposure.spec import unknown_population_notice

# If there is no limit to judge by, unknown ground matters when it adds this share of the answer.
RELATIVE_TOLERANCE = 0.02


def check_unknown_ground(
    found: Mapping[str, float],
    people: People,
    schedule: Schedule,
    question: Mapping[str, Any],
    estimate: Estimate,
) -> Check:
    """Check that ground beyond a grid's edge, or in a town of unknown size, cannot matter."""
    assert people.unknown_ground
    addition = _assumed_addition(found, people, schedule, question)
    if question["kind"] == "quantile":
        is_notable = addition > RELATIVE_TOLERANCE * np.min(question["exceedance"])
    else:
        is_notable = addition > RELATIVE_TOLERANCE * estimate.value
    limit = question["limit"]
    if question["kind"] == "quantile" or limit is None:
        could_change_verdict = is_notable
    else:
        could_change_verdict = estimate.low <= limit < estimate.high + addition

    notice = unknown_population_notice(found["pieces"], people.unknown_ground, unreliable=False)
    if addition and could_change_verdict:
        return Check(notice.code, False, notice.message)
    finding = (
        f"A piece lands on ground that {people.unknown_ground} does not cover with a probability "
        f"of about {short(min(found['pieces'], 1), 2)}, which cannot change the verdict."
    )
    return Check(notice.code, True, finding, caution=notice if addition and is_notable else None)


def _assumed_addition(
    found: Mapping[str, float], people: People, schedule: Schedule, question: Mapping[str, Any]
) -> float:
    """Return what unknown ground adds if it is as dense as the densest place, or as a city."""
    population, area_m2 = people.population, found["casualty_area_m2"]
    casualties = area_m2 * max(population.max_density_per_m2, CITY_DENSITY_PER_M2)
    if question["kind"] == "conditional-casualties":
        periods = np.ptp([schedule.starts_s, schedule.stops_s]) / question["period_s"]
        rarest = schedule.probabilities[schedule.probabilities > 0].min(initial=1)
        return casualties * max(periods, 1) / rarest
    if question["kind"] == "expectation" and question["output"] == people.group.casualties:
        return casualties
    if question["kind"] == "expectation" and question["output"] == people.group.individual_risk:
        return min(area_m2 / population.areas_m2.min(), found["pieces"])
    return found["pieces"]


def check_resolution(found: Mapping[str, Any], limit: float | None, estimate: Estimate) -> Check:
    """Check that the verdict holds wherever the people of a coarse cell live."""
    highest = estimate.high + found["could_add"]
    finding = (
        f"The grid's cells are about {short(found['cell_m'] / 1e3, 2)} km wide, which is coarse "
        "beside the scatter of the impacts. If the people of each cell lived where the pieces "
        f"land, the casualties could be {short(highest, 2)}, mostly around {found['place']}."
    )
    remedy = (
        "Give a finer grid, or accept that people are spread evenly in each cell with "
        'model.population_spread = "even".'
    )
    if limit is None:
        is_notable = highest > 2 * estimate.high
        caution = Notice("coarse-grid", f"{finding} {remedy}") if is_notable else None
        return Check("grid-resolution", True, finding, caution=caution)
    passed = not estimate.high <= limit < highest
    return Check("grid-resolution", passed, finding, "coarse-grid", remedy)
