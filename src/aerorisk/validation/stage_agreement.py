"""The check that a method's final sample has not lost probability that its first stage found.

`agreement-of-stages` fails if the first stage found more probability than the final sample, by 3.5
standard errors or a factor of 15, or found a region that the final sample has lost
(`stages-disagree`).
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..core.check import Check
from ..core.integrand import Integrand
from ..core.problem import Problem
from ..core.results import Estimate
from ..core.sample import WeightedSample
from ..search.exploration import MODE_CLEARANCE
from ..search.region_mass import integral
from ..search.regions import FailureRegion

NAME = "agreement-of-stages"
# The first stage may be too high by this many of its own half-widths. That is 3.5σ, or one false
# alarm in about 4,000 runs.
TOLERATED_HALF_WIDTHS = 1.8
# This relative error is added, because a few dozen points that all lie in the event show no error.
MIN_RELATIVE_ERROR = 0.1
# A stage whose particles all share one ancestor cannot measure its error, but it is seldom too high
# by more than this factor.
MAX_OVERESTIMATE = 15
# Such a stage may also put the probability of many similar failure modes into the one that it kept.
# A region therefore counts as lost only if the final sample has this many times less in it.
LOST_REGION_FACTOR = 200

REMEDY = 'Raise the budget, or try method = "splitting".'


def check(
    problem: Problem, sample: WeightedSample, regions: list[FailureRegion]
) -> Iterator[Check]:
    """Compare the final sample with the first stage, if the method has one.

    When importance sampling goes wrong it finds too little, so only a decrease is suspect.
    `regions` are the failure regions that the search found.
    """
    first_stage = sample.body
    if first_stage is None:
        return
    integrands = problem.goal.integrands(sample)
    if not integrands:
        return
    first = integral(first_stage, integrands[0])
    final = integral(sample, integrands[0])
    if not (first.value and final.value):
        return

    if _has_lost_region(sample, first_stage, first.value, integrands[0], regions):
        finding = (
            "The method's first, rougher stage found a failure region that its final sample does "
            "not cover, so the answer leaves that region out."
        )
        yield Check(NAME, False, finding, "stages-disagree", REMEDY)
    else:
        yield replace(check_stage_agreement(first, final), remedy=REMEDY)


def check_stage_agreement(first: Estimate, final: Estimate) -> Check:
    """Check that an earlier stage's estimate is no higher than its error can explain."""
    log_tolerance = min(
        TOLERATED_HALF_WIDTHS * first.relative_half_width + MIN_RELATIVE_ERROR,
        math.log(MAX_OVERESTIMATE),
    )
    passed = bool(first.value * math.exp(-log_tolerance) <= final.high)
    finding = _describe_ratio(first.value / max(final.value, 1e-300), passed)
    return Check(NAME, passed, finding, "stages-disagree", "Raise the budget.")


def _has_lost_region(
    sample: WeightedSample,
    first_stage: WeightedSample,
    first_estimate: float,
    integrand: Integrand,
    regions: list[FailureRegion],
) -> bool:
    """Return whether the final sample holds almost nothing outside the regions the search added.

    In a comparison of totals, those regions would hide the loss of one that the first stage found.
    """
    failure_points = first_stage.batch.points[integrand.values(first_stage.batch) > 0]
    added = [
        region for region in regions if not region.contains(failure_points, MODE_CLEARANCE).any()
    ]
    if not added:
        return False
    outside = ~np.any(
        [region.contains(sample.batch.points, MODE_CLEARANCE) for region in added], axis=0
    )
    return integral(sample, integrand, outside).value < first_estimate / LOST_REGION_FACTOR


def _describe_ratio(ratio: float, passed: bool) -> str:
    """Return the finding for a first estimate that is `ratio` times the final one."""
    subject = "The estimate from the method's first, rougher stage"
    if passed and ratio <= 1:
        return (
            f"{subject} is no higher than the final estimate, so there is no sign that a failure "
            "region was lost between the stages."
        )
    comparison = f"{subject} is {ratio:.3g} times the final estimate."
    if passed:
        return (
            f"{comparison} Sampling error can explain this, so there is no sign that a failure "
            "region was lost between the stages."
        )
    return (
        f"{comparison} Sampling error cannot explain this, so the final sample may have missed a "
        "failure region."
    )
