"""A sample of a surrogate, corrected by real calls."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from .numerics import Array
from .problem import Problem
from .results import Estimate
from .sample import WeightedSample

# A correction that would take away nearly all is noise, and leaves this share.
LEAST_FACTOR = 0.05
# The interval rests on the surrogate's own standard deviation, which means little for one that is
# in doubt over this share of the answer, or is so many of them away from foreseeing a real hit.
# On generated problems most runs that missed a mode were in more doubt than this.
MOST_DOUBT, MOST_SURPRISE = 0.15, 4.0
# Nor for one that the audit finds so many of them off, unless even that comes to very little.
MOST_ERROR, SLIGHT_DOUBT = 10.0, 0.02


@dataclass(frozen=True)
class Audit:
    """What fresh calls said of a frozen surrogate. The last three have an entry for each level."""

    predicted: Array
    actual: Array
    wrong: int
    """How many were on the other side of a threshold."""
    error_sigmas: float
    """Their root-mean-square error, in the surrogate's own standard deviations."""
    surprise_sigmas: float
    """How far outside the event the other calls would put any of the real hits, likewise."""
    bounded: bool
    """Whether the surrogate's event ends on its far side."""
    chances: Array
    """The surrogate's probabilities, rising."""
    corrections: Array
    half_widths: Array
    """Both as shares of those."""

    @property
    def doubt(self) -> float:
        """The largest share of an answer that the interval or the correction comes to."""
        return float(np.maximum(self.half_widths, np.abs(self.corrections)).max())

    @property
    def passed(self) -> bool:
        honest = self.error_sigmas <= MOST_ERROR or self.doubt <= SLIGHT_DOUBT
        return self.doubt <= MOST_DOUBT and honest

    @property
    def foreseen(self) -> bool:
        return self.surprise_sigmas <= MOST_SURPRISE


@dataclass(frozen=True, kw_only=True)
class AuditedSample(WeightedSample):
    """A surrogate's points, with the correction in its weights and the error in its intervals."""

    audit: Audit
    integration: tuple[Problem, WeightedSample]
    """The problem of the surrogate itself and its uncorrected sample, for validation to check."""

    @classmethod
    def of(
        cls, sample: WeightedSample, audit: Audit, integration: tuple[Problem, WeightedSample]
    ) -> "AuditedSample":
        logs = np.log(np.maximum(1 + audit.corrections, LEAST_FACTOR))
        log_weights = sample.log_weights + logs[0]
        if len(logs) > 1:
            # Each level's tail gets its own factor.
            order = np.argsort(-sample.scores)
            tails = np.cumsum(sample.weights[order]) + 1e-300
            tails *= np.exp(np.interp(np.log(tails), np.log(audit.chances), logs))
            steps = np.diff(np.maximum.accumulate(tails), prepend=0)
            log_weights[order] = np.log(np.maximum(steps, 1e-300))
        own = {each.name: getattr(sample, each.name) for each in fields(WeightedSample)}
        return cls(**own | {"log_weights": log_weights}, audit=audit, integration=integration)

    def first(self, groups: int) -> None:
        """More of the surrogate's points would show nothing of the audit's error."""

    def probability(self, inside: Array) -> Estimate:
        found, audit = super().probability(inside), self.audit
        if not found.value:
            return found
        widths = audit.half_widths / np.maximum(1 + audit.corrections, LEAST_FACTOR)
        width = (
            np.interp(math.log(found.value), np.log(audit.chances + 1e-300), widths) * found.value
        )
        low = found.value - math.hypot(found.value - found.low, width)
        high = found.value + math.hypot(found.high - found.value, width)
        return replace(found, low=max(low, 0.0), high=min(high, 1.0))
