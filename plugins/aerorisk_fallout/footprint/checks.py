"""The checks of a `footprint` answer, and the choice of its kernels' smoothing."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from aerorisk import Answer, Array, Check, Estimate, Notice, sampling, short

from ..impacts import is_smooth
from ..rounding import rounding_notices
from .evaluator import FallEvaluator
from .sampler import AdaptiveSampler, LandingSample

# The kernels' shares of the spread, in the order in which they are tried.
SMOOTHINGS = (0.3, 0.15, 0.075, 0.04)
# The smoothing is not halved again once that changes the answer by less than this share.
SMOOTHING_TOLERANCE = 0.01
# An answer with fewer effective points than this may be bounded instead of estimated.
MAX_BOUNDED_SIZE = 200
# What may have been missed earns a warning if it is more than this share of the estimate.
NOTABLE_SHARE = 0.5


class SmoothedEstimate(NamedTuple):
    """An estimate whose interval includes the effect of the kernels."""

    estimate: Estimate
    smoothing: float
    change: float
    """How much the last halving of the smoothing changed the estimate."""


def reduce_smoothing(
    estimate_at: Callable[[float], Estimate], smoothings: Sequence[float] = SMOOTHINGS
) -> SmoothedEstimate:
    """Halve the smoothing until that changes the estimate by less than its sampling error."""
    current = estimate_at(smoothings[0])
    for smoothing in smoothings[1:]:
        previous = current
        current = estimate_at(smoothing)
        change = current.value - previous.value
        half_width = current.high - current.value
        if abs(change) <= max(half_width, SMOOTHING_TOLERANCE * current.value):
            break
    value = current.value
    low = value - math.hypot(value - current.low, change)
    estimate = Estimate(value, max(low, 0), value + math.hypot(half_width, change))
    return SmoothedEstimate(estimate, smoothing, change)


def with_counts(smoothed: Estimate, counted: Estimate) -> Estimate:
    """Return the count of hits in place of the kernels' estimate, if it is clearly higher.

    Kernels blur a cluster of landings that is far narrower than they are. A count does not.
    """
    return counted if counted.low > smoothed.high else smoothed


def check_sampling(
    sampler: AdaptiveSampler,
    estimate: Estimate,
    sample: LandingSample,
    terms: Array,
    earlier: Sequence[Estimate],
    worst_case: float,
) -> tuple[Estimate, list[Check]]:
    """Return the final estimate, and the host's checks of its sample and its adaptive rounds.

    `worst_case` is the answer if every piece landed in the worst place. An answer that the samples
    could not have detected needs no precision, and has that bound added to its upper end instead.
    So has any answer for a model that may have outcomes of which the samples show nothing.
    """
    probability = sampler.undetected_probability
    bound = probability * worst_case
    size_check = sampling.check_effective_size(terms, sample.groups, sample.replicates)
    is_sparse = sampling.effective_size(terms) < MAX_BOUNDED_SIZE
    if not is_smooth(sampler.model):
        is_sparse = not (size_check.passed and terms.any())
        for doubt in rounding_notices(sample.impacts, sample.hazard_weights):
            return estimate, [Check(doubt.code, False, doubt.message)]
    if is_sparse and max(stage.value for stage in [estimate, *earlier]) <= bound:
        finding = (
            "Hardly any piece landed nearby. The upper end of the interval is what the densest "
            f"place would add if it were hit with a probability of {probability:.1g}, "
            "which the exploration samples would have detected."
        )
        bounded = Estimate(estimate.value, 0.0, estimate.high + bound)
        return bounded, [Check("effective-points", True, finding)]
    checks = [size_check]
    checks += [sampling.check_stage_agreement(stage, estimate) for stage in reversed(earlier)]
    if is_smooth(sampler.model):
        return estimate, checks
    finding = (
        "The samples could have missed a separate outcome of the model with a probability of up to "
        f"{short(probability, 1)}. The upper end of the interval allows for one in the worst place."
    )
    is_notable = bound > max(estimate.high - estimate.low, NOTABLE_SHARE * estimate.value)
    caution = Notice("weak-search", f"{finding} A larger budget lowers it.") if is_notable else None
    checks.append(Check("unexplored", True, finding, caution=caution))
    return replace(estimate, high=estimate.high + bound), checks


def describe_smoothing(smoothed: SmoothedEstimate) -> Check:
    """Return the record of the kernels' effect. This check cannot fail."""
    relative_change = abs(smoothed.change) / (smoothed.estimate.value or 1)
    finding = (
        f"Landings were spread over {smoothed.smoothing:.1%} of their scatter. Doubling that "
        f"moves the answer by {relative_change:.2%}, which the interval includes."
    )
    return Check("smoothing", True, finding)


def build_answer(
    evaluator: FallEvaluator,
    estimate: Estimate,
    checks: Sequence[Check],
    details: Mapping[str, Any],
    levels: Sequence[Any] | None = None,
) -> Answer:
    """Return the answer, with the warnings about pieces that did not land."""
    if evaluator.orbit_notices:
        details = {**details, "pieces_in_orbit": evaluator.in_orbit}
    return Answer(estimate, evaluator.notices, details, levels, checks=checks)
