"""The checks of a `footprint` answer, and the choice of its kernels' smoothing."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from aerorisk import Answer, Array, Check, Estimate, Notice, sampling

from .evaluator import FallEvaluator
from .sampler import LandingSample

# The kernels' shares of the spread, in the order in which they are tried.
SMOOTHINGS = (0.3, 0.15, 0.075, 0.04)
# The smoothing is not halved again once that changes the answer by less than this share.
SMOOTHING_TOLERANCE = 0.01
# An answer with fewer effective points than this may be bounded instead of estimated.
MAX_BOUNDED_SIZE = 200
# The exploration samples hit any half-space of the inputs that is more probable than this.
DETECTION_PROBABILITY = 1e-10


class SmoothedEstimate(NamedTuple):
    """An estimate whose interval includes the effect of the kernels."""

    estimate: Estimate
    smoothing: float
    change: float
    """How much the last halving of the smoothing changed the estimate."""


def reduce_smoothing(estimate_at: Callable[[float], Estimate]) -> SmoothedEstimate:
    """Halve the smoothing until that changes the estimate by less than its sampling error."""
    current = estimate_at(SMOOTHINGS[0])
    for smoothing in SMOOTHINGS[1:]:
        previous = current
        current = estimate_at(smoothing)
        change = current.value - previous.value
        half_width = current.high - current.value
        if abs(change) <= max(half_width, SMOOTHING_TOLERANCE * current.value):
            break
    half_width = math.hypot(half_width, change)
    value = current.value
    estimate = Estimate(value, max(value - half_width, 0), value + half_width)
    return SmoothedEstimate(estimate, smoothing, change)


def check_sampling(
    estimate: Estimate,
    sample: LandingSample,
    terms: Array,
    earlier: Sequence[Estimate],
    worst_case: float,
) -> tuple[Estimate, list[Check]]:
    """Return the final estimate, and the host's checks of its sample and its adaptive rounds.

    `worst_case` is the answer if every piece landed in the worst place. An answer under
    `DETECTION_PROBABILITY` times that needs no precision, and has that bound added to its upper
    end instead.
    """
    bound = DETECTION_PROBABILITY * worst_case
    largest = max(stage.value for stage in [estimate, *earlier])
    if sampling.effective_size(terms) < MAX_BOUNDED_SIZE and largest <= bound:
        finding = (
            "Hardly any piece landed nearby. The upper end of the interval is what the densest "
            f"place would add if it were hit with a probability of {DETECTION_PROBABILITY:g}, "
            "which the exploration samples would have detected."
        )
        bounded = Estimate(estimate.value, 0.0, estimate.high + bound)
        return bounded, [Check("effective-points", True, finding)]
    checks = [sampling.check_effective_size(terms, sample.groups, sample.replicates)]
    checks += [sampling.check_stage_agreement(stage, estimate) for stage in reversed(earlier)]
    return estimate, checks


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
    """Return the answer, with a warning if failed falls leave it undefined."""
    notices = []
    if evaluator.failures_are_events:
        message = 'Some pieces never land, and invalid = "event" does not say what harm they do.'
        notices.append(Notice("undefined-mean", message, unreliable=True))
    return Answer(estimate, notices, details, levels, checks=checks)
