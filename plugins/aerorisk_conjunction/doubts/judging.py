"""Deciding which doubts could change the verdict of an answer."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from aerorisk import Array, Estimate, Inputs, MultivariateNormal, Notice, Problem, Variable, short

from ..encounter.collision_rate import CollisionRate
from ..encounter.counted_motion import CountedMotion
from ..encounter.design_points import trace_design_points
from ..model import ConjunctionModel
from ..orbits.approaches import Approach
from .alternatives import Alternative, Doubt, LinearPasses

# The 2D formula stands for the full model if its value is within this factor of the estimate.
MAX_2D_RATIO = 1.3
# Without a limit, a doubt matters if it could change the probability by this factor.
MAX_QUIET_RATIO = 2.0
# In that comparison, a probability counts as at least this.
NEGLIGIBLE_PROBABILITY = 1e-10
# For any other question, it matters if the position may be off by this share of the answer.
MAX_DISTANCE_SHARE = 0.05
# Above this speed a pass is straight enough for the 2D formula to show that it is impossible, which
# is below the log probability that follows.
STRAIGHT_SPEED_MPS = 1000.0
IMPOSSIBLE_LOG_PROBABILITY = -700.0


@dataclass(frozen=True)
class Judge:
    """Turns a model's doubts into warnings for one answer."""

    model: ConjunctionModel
    approaches: Sequence[Approach]
    covariance: Array
    doubts: Sequence[Doubt]

    def __call__(self, question: Mapping[str, Any], estimate: Estimate) -> Iterator[Notice]:
        radius_m, limit = self._radius_and_limit(question)
        for doubt in self.doubts:
            if not doubt.alternatives:
                is_fail = limit is not None and estimate.low > limit
                yield Notice(doubt.code, f"{doubt.cause} {doubt.remedy}", unreliable=not is_fail)
            elif radius_m > 0 and math.isfinite(estimate.value):
                yield from self._judge(doubt, radius_m, limit, estimate)
            elif doubt.error_m > MAX_DISTANCE_SHARE * self.approaches[0].distance_m:
                yield Notice(doubt.code, f"{doubt.cause} {doubt.remedy}", unreliable=True)

    def _radius_and_limit(self, question: Mapping[str, Any]) -> tuple[float, float | None]:
        """Return the radius of a question about a collision, or else zero, and its limit."""
        is_compound = any(question.get(key) for key in ("any", "all", "given"))
        above, at_least = question.get("above"), question.get("at_least")
        if question.get("kind") != "probability" or is_compound:
            return 0.0, None
        if above is not None and at_least is not None and at_least >= 1 / 2:
            # The estimate is then that of the opposite event.
            return above, 1 - at_least
        if above is not None or at_least is not None:
            return 0.0, None
        return question.get("below") or self.model.radius_m, question.get("limit")

    def _judge(
        self, doubt: Doubt, radius_m: float, limit: float | None, estimate: Estimate
    ) -> Iterator[Notice]:
        values = [self._probability(each, radius_m, estimate.value) for each in doubt.alternatives]
        lowest, highest = min(values), max(values)
        if limit is None:
            floor = NEGLIGIBLE_PROBABILITY
            could_rise = highest > MAX_QUIET_RATIO * max(estimate.value, floor)
            could_fall = MAX_QUIET_RATIO * max(lowest, floor) < estimate.value
            blocks = doubt.is_approximation
        else:
            could_rise = estimate.high <= limit < highest + estimate.high - estimate.value
            could_fall = lowest + estimate.low - estimate.value <= limit < estimate.low
            blocks = doubt.is_approximation or (could_rise and not doubt.is_advisory)
        if could_rise or could_fall:
            change = (
                f"as high as {short(highest, 3)}" if could_rise else f"as low as {short(lowest, 3)}"
            )
            message = f"{doubt.cause} The probability could then be {change}. {doubt.remedy}"
            yield Notice(doubt.code, message, unreliable=blocks)
        elif doubt.is_always_shown:
            yield Notice(doubt.code, f"{doubt.cause} That does not change this answer.")

    @cached_property
    def _passes(self) -> LinearPasses:
        jacobians = [approach.jacobian(self.model.motion) for approach in self.approaches]
        return LinearPasses(self.approaches, jacobians, self.covariance)

    def _probability(self, alternative: Alternative, radius_m: float, estimate: float) -> float:
        """Return the estimate, scaled by the approximate effect of the alternative."""
        nominal = self._passes.log_probability(radius_m, Alternative())
        changed = self._passes.log_probability(radius_m, alternative)
        is_flat = estimate > 0 and abs(nominal - math.log(estimate)) < math.log(MAX_2D_RATIO)
        is_straight = self.approaches[0].speed_mps > STRAIGHT_SPEED_MPS
        is_impossible = is_straight and not estimate and changed < IMPOSSIBLE_LOG_PROBABILITY
        if alternative.changes_only_the_inputs and not (is_flat or is_impossible):
            nominal = self._log_entries(radius_m, Alternative())
            changed = self._log_entries(radius_m, alternative)
        if alternative.has_unknown_part or not estimate or nominal == -math.inf:
            return math.exp(min(changed, 0.0))
        return math.exp(min(math.log(estimate) + changed - nominal, 0.0))

    def _log_entries(self, radius_m: float, alternative: Alternative) -> float:
        """Return the log probability of curved or slow passes, from their design points."""
        covariance = self.covariance if alternative.covariance is None else alternative.covariance
        errors = MultivariateNormal(mean=[0.0] * 12, covariance=covariance.tolist())
        model = replace(self.model, inputs=Inputs({"errors": Variable(errors, 12)}))
        radius_m = alternative.radius_m or radius_m
        motion = CountedMotion.for_model(cast(Problem, _NoBudget()), model, radius_m)
        points, _ = trace_design_points(motion)
        if not points.significant.any():
            return -math.inf
        rate = CollisionRate.tabulate(points, radius_m)
        return float(np.logaddexp(rate.log_entries, rate.log_overlap))


class _NoBudget:
    """Stands in for a problem. These propagations check the model, and are no part of a sample."""

    dimension = 12
    remaining = 10_000

    def charge(self, calls: int) -> None:
        pass
