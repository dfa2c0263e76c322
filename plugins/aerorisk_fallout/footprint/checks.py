"""The checks of a `footprint` answer, and the choice of its kernels' smoothing."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from aerorisk import Answer, Estimate, Notice, short

from .evaluator import FallEvaluator

# The kernels' shares of the spread, in the order in which they are tried.
SMOOTHINGS = (0.3, 0.15, 0.075, 0.04)
# The smoothing is not halved again once that changes the answer by less than this share.
SMOOTHING_TOLERANCE = 0.01
MIN_EFFECTIVE_SIZE = 50
# An adaptive round may exceed the final estimate by this many of their combined half-widths, plus
# this share of the final estimate.
STAGE_HALF_WIDTHS = 2.0
STAGE_TOLERANCE = 0.05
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


@dataclass
class Checks:
    """Collects the entries of an answer's `details.checks`, and a warning for each that fails."""

    records: list[dict[str, Any]] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    def add(
        self,
        name: str,
        passed: bool,
        finding: str,
        code: str = "",
        remedy: str = "Raise the budget.",
    ) -> None:
        """Record a check. If it failed, add a warning with this code that gives the remedy."""
        self.records.append({"name": name, "passed": bool(passed), "finding": finding})
        if not passed:
            self.notices.append(Notice(code, f"{finding} {remedy}", unreliable=True))

    def check_sampling(
        self,
        estimate: Estimate,
        effective_size: float,
        earlier: Sequence[Estimate],
        worst_case: float,
    ) -> Estimate:
        """Check the effective sample size and the adaptive rounds, and return the final estimate.

        `worst_case` is the answer if every piece landed in the worst place. An answer under
        `DETECTION_PROBABILITY` times that needs no precision, and has that bound added to its
        upper end instead.
        """
        bound = DETECTION_PROBABILITY * worst_case
        largest = max(stage.value for stage in [estimate, *earlier])
        if effective_size < 4 * MIN_EFFECTIVE_SIZE and largest <= bound:
            finding = (
                "Hardly any piece landed nearby. The upper end of the interval is what the densest "
                f"place would add if it were hit with a probability of {DETECTION_PROBABILITY:g}, "
                "which the exploration samples would have detected."
            )
            self.add("effective-points", True, finding)
            return Estimate(estimate.value, 0.0, estimate.high + bound)
        self._check_effective_size(effective_size)
        self._check_stages_agree(earlier, estimate)
        return estimate

    def _check_effective_size(self, effective_size: float) -> None:
        finding = (
            f"The answer's effective sample size is {effective_size:,.0f}, where "
            f"{MIN_EFFECTIVE_SIZE} are needed to measure its error."
        )
        passed = effective_size >= MIN_EFFECTIVE_SIZE
        self.add("effective-points", passed, finding, "degenerate-weights")

    def _check_stages_agree(self, earlier: Sequence[Estimate], final: Estimate) -> None:
        """Check that no adaptive round found clearly more than the final sample."""

        def excess(stage: Estimate) -> float:
            half_width = math.hypot(stage.high - stage.value, final.high - final.value)
            return (
                stage.value - (1 + STAGE_TOLERANCE) * final.value - STAGE_HALF_WIDTHS * half_width
            )

        worst = max(earlier, key=excess)
        passed = excess(worst) <= 0
        outcome = "is consistent with that" if passed else "has missed some of that"
        finding = (
            f"The adaptive rounds estimated up to {short(worst.value, 3)}, and the final sample "
            f"{outcome}."
        )
        self.add("agreement-of-stages", passed, finding, "stages-disagree")

    def record_smoothing(self, smoothed: SmoothedEstimate) -> None:
        """Record the effect of the kernels. This check cannot fail."""
        relative_change = abs(smoothed.change) / (smoothed.estimate.value or 1)
        finding = (
            f"Landings were spread over {smoothed.smoothing:.1%} of their scatter. Doubling that "
            f"moves the answer by {relative_change:.2%}, which the interval includes."
        )
        self.add("smoothing", True, finding)

    def build_answer(
        self,
        evaluator: FallEvaluator,
        estimate: Estimate,
        details: Mapping[str, Any],
        levels: Sequence[Any] | None = None,
    ) -> Answer:
        """Return the answer, with the recorded checks and their warnings."""
        if evaluator.failures_are_events:
            message = (
                'Some pieces never land, and invalid = "event" does not say what harm they do.'
            )
            self.notices.append(Notice("undefined-mean", message, unreliable=True))
        return Answer(estimate, self.notices, {**details, "checks": self.records}, levels)
