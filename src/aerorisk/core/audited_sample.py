"""A sample of a surrogate, corrected by an audit with real model calls."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from . import confidence
from .numerics import Array
from .problem import Problem
from .results import Estimate
from .sample import WeightedSample

# A correction that would remove nearly all of the probability is noise, so this share always stays.
MIN_CORRECTION_FACTOR = 0.05
# The interval rests on the surrogate's own standard deviation. That cannot be trusted if more than
# this share of the answer is uncertain. On generated problems, most runs that missed a failure mode
# were more uncertain than this.
MAX_RELATIVE_UNCERTAINTY = 0.15
# Nor can it be trusted if a real failure point is predicted to be safe by more than this many
# standard deviations.
MAX_SURPRISE_SIGMAS = 4.0
# Nor if the audit's errors exceed this many standard deviations, unless even such errors leave only
# a slight share of the answer uncertain.
MAX_ERROR_SIGMAS = 10.0
SLIGHT_RELATIVE_UNCERTAINTY = 0.02


@dataclass(frozen=True)
class Audit:
    """The comparison of a finished surrogate with new model calls.

    The last three fields have one entry for each level of the question.
    """

    predicted: Array
    """The surrogate's score at each of the audit's calls."""
    actual: Array
    """The model's score at each of them."""
    misclassified: int
    """The number of calls that the surrogate put on the wrong side of a threshold."""
    error_sigmas: float
    """The root-mean-square error at the calls, in the surrogate's own standard deviations."""
    surprise_sigmas: float
    """The farthest that a fit to the other calls puts a real failure point outside the event, in
    standard deviations."""
    bounded: bool
    """Whether the surrogate's failure region is bounded."""
    probabilities: Array
    """The surrogate's probabilities, in increasing order."""
    corrections: Array
    """The corrections to those probabilities, as shares of them."""
    half_widths: Array
    """The half-widths of the corrections' intervals, also as shares of the probabilities."""

    @property
    def relative_uncertainty(self) -> float:
        """The largest half-width or correction at any level, as a share of the probability."""
        return float(np.maximum(self.half_widths, np.abs(self.corrections)).max())

    @property
    def passed(self) -> bool:
        """Whether the surrogate is accurate enough for the interval to be trusted."""
        errors_are_tolerable = (
            self.error_sigmas <= MAX_ERROR_SIGMAS
            or self.relative_uncertainty <= SLIGHT_RELATIVE_UNCERTAINTY
        )
        return self.relative_uncertainty <= MAX_RELATIVE_UNCERTAINTY and errors_are_tolerable

    @property
    def failures_predicted(self) -> bool:
        """Whether each real failure point was plausible given the other training points."""
        return self.surprise_sigmas <= MAX_SURPRISE_SIGMAS


@dataclass(frozen=True, kw_only=True)
class AuditedSample(WeightedSample):
    """A surrogate's sample, whose weights and intervals include the results of its audit."""

    audit: Audit
    integration: tuple[Problem, WeightedSample]
    """The problem of the surrogate itself and its uncorrected sample, for validation to check."""

    @classmethod
    def of(
        cls, sample: WeightedSample, audit: Audit, integration: tuple[Problem, WeightedSample]
    ) -> "AuditedSample":
        """Apply the audit's corrections to the weights of the surrogate's sample."""
        log_factors = np.log(_correction_factors(audit))
        log_weights = sample.log_weights + log_factors[0]
        if len(log_factors) > 1:
            # Each level's tail probability gets its own factor, with interpolation between levels.
            order = np.argsort(-sample.scores)
            tails = np.cumsum(sample.weights[order]) + 1e-300
            tails *= np.exp(np.interp(np.log(tails), np.log(audit.probabilities), log_factors))
            weights = np.diff(np.maximum.accumulate(tails), prepend=0)
            log_weights[order] = np.log(np.maximum(weights, 1e-300))
        values = {each.name: getattr(sample, each.name) for each in fields(WeightedSample)}
        values["log_weights"] = log_weights
        return cls(**values, audit=audit, integration=integration)

    def first(self, groups: int) -> None:
        """Return no subsample, because the sample's size says nothing about the audit's error."""

    def probability(self, inside: Array) -> Estimate:
        """Return the probability, with the audit's error added to the sampling error."""
        estimate = super().probability(inside)
        value = estimate.value
        if not value:
            return estimate
        relative_widths = self.audit.half_widths / _correction_factors(self.audit)
        log_levels = np.log(self.audit.probabilities + 1e-300)
        half_width = np.interp(math.log(value), log_levels, relative_widths) * value
        half_width *= confidence.current().sigmas / confidence.STANDARD.sigmas
        low = value - math.hypot(value - estimate.low, half_width)
        high = value + math.hypot(estimate.high - value, half_width)
        return replace(estimate, low=max(low, 0.0), high=min(high, 1.0))


def _correction_factors(audit: Audit) -> Array:
    return np.maximum(1 + audit.corrections, MIN_CORRECTION_FACTOR)
