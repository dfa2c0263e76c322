"""The effect of one input parameter on a probability, estimated by reweighting its sample."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, ndtri_exp

from ..core.numerics import Array, effective_size, log_sum_exp
from ..core.problem import AMPLE_EFFECTIVE_SIZE
from ..core.results import Estimate
from ..core.sample import WeightedSample
from ..reading.errors import InputError
from .parameters import Parameter, WiderSupportError

# The first finite-difference step, as a fraction of the parameter's scale.
INITIAL_STEP = 1e-5
# The step is resized until the root-mean-square relative change of the weights is in this range.
MIN_WEIGHT_CHANGE = 1e-7
MAX_WEIGHT_CHANGE = 1e-2
# A bound can only move inwards, and its effect shows only in the points that it excludes. Its step
# is resized until it changes the probability by about this fraction.
BOUND_STEP_CHANGE = 0.04
# The number of step sizes that are tried.
MAX_STEP_TRIALS = 8
# A critical value is searched for at these multiples of the change that the slope predicts.
SEARCH_MULTIPLES = (0.2, 0.4, 0.6, 0.8, 1.0, 1.25, 1.6, 2.0, 3.0, 4.5)
# That change is shortened up to this many times while the first multiple already passes the limit.
MAX_SHORTENINGS = 4
# Validation finds the failure regions that hold at least 2% of the probability. A smaller region
# could matter once the probability has grown by this factor, so the result is an extrapolation.
MAX_PROBABILITY_FACTOR = 50
# A parameter is not extrapolated by more than this many times its scale.
MAX_EXTRAPOLATION = 3


@dataclass(frozen=True)
class Effect:
    """The sensitivity of a probability to one parameter."""

    parameter: Parameter
    slope: Estimate
    """The derivative of the log probability with respect to the parameter."""
    critical_value: float | None = None
    """The parameter value at which the upper end of the confidence interval equals the limit."""
    extrapolated: bool = False
    """Whether the critical value lies beyond the range that the sample supports."""

    @property
    def strength(self) -> float:
        """The size of the slope per unit of the parameter's scale, or 0 if its sign is unknown."""
        if self.slope.low * self.slope.high > 0:
            return abs(self.slope.value) * self.parameter.scale
        return 0.0

    @property
    def strength_per_spread(self) -> float:
        """The strength for a change that is comparable to the spread of the input."""
        parameter = self.parameter
        if parameter.is_location and parameter.is_relative:
            return self.strength * (parameter.spread / parameter.scale)
        return self.strength

    @property
    def critical_change(self) -> float:
        """The change that reaches the critical value, in units of the parameter's scale."""
        assert self.critical_value is not None
        return (self.critical_value - self.parameter.value) / self.parameter.scale


def log_probability_slope(parameter: Parameter, failures: WeightedSample) -> Estimate | None:
    """Estimate the derivative of the log probability by finite differences of the weights.

    Returns None if the parameter cannot change by a small amount. Examples are an integer
    parameter and the location of a bounded distribution.
    """
    step = INITIAL_STEP * parameter.scale
    weights = np.exp(failures.log_weights - failures.log_mass)
    for _ in range(MAX_STEP_TRIALS):
        quotients, moves_bound = _difference_quotients(parameter, step)
        if not quotients:
            return None
        scores = np.mean(quotients, axis=0)
        if moves_bound:
            change = step * abs(weights @ scores)
            is_on_target = BOUND_STEP_CHANGE / 2 < change < 2 * BOUND_STEP_CHANGE
            if is_on_target or step > parameter.spread / 10:
                break
            step *= min(BOUND_STEP_CHANGE / max(change, 1e-300), 30, parameter.spread / 5 / step)
        else:
            change = step * math.sqrt(weights @ scores**2)
            if MIN_WEIGHT_CHANGE < change < MAX_WEIGHT_CHANGE or not change:
                break
            step *= min(math.sqrt(MIN_WEIGHT_CHANGE * MAX_WEIGHT_CHANGE) / change, 1e3)
    slope = WeightedSample.mean(failures, scores, np.ones(len(failures), bool), conditional=True)
    return slope if math.isfinite(slope.value) else None


def _difference_quotients(parameter: Parameter, step: float) -> tuple[list[Array], bool]:
    """Return the relative change of each weight per unit step, for each direction that is valid.

    The second result tells whether a direction was left out because it widens the input's support.
    """
    quotients = []
    moves_bound = False
    for signed_step in (step, -step):
        try:
            log_ratios = parameter.log_ratios(parameter.value + signed_step)
        except WiderSupportError:
            moves_bound = True
        except InputError:
            pass
        else:
            quotients.append(np.expm1(np.minimum(log_ratios, 9)) / signed_step)
    return quotients, moves_bound


def find_critical_value(
    effect: Effect, failures: WeightedSample, upper_bound: float, limit: float
) -> Effect:
    """Add the parameter value at which `upper_bound`, the top of the interval, equals `limit`.

    The search interpolates the probit of the probability (the reliability index with its sign
    reversed), which is nearly linear in any parameter. If it finds no value, the effect is
    returned unchanged.
    """
    if not effect.strength:
        return effect
    parameter = effect.parameter
    start = float(ndtri(upper_bound))
    target = float(ndtri(limit))
    rate = effect.slope.value * upper_bound * math.sqrt(2 * math.pi) * math.exp(start**2 / 2)
    predicted_change = (target - start) / rate

    # Near a peak the slope is small, and predicts a change far beyond the critical value.
    for _ in range(MAX_SHORTENINGS):
        first_trial = parameter.value + SEARCH_MULTIPLES[0] * predicted_change
        probit = _reweighted_probit(parameter, first_trial, failures, upper_bound)
        if probit is None or (probit - target) * (target - start) < 0:
            break
        predicted_change *= SEARCH_MULTIPLES[0]

    multiples, probits = [0.0], [start]
    is_bracketed = False
    for multiple in SEARCH_MULTIPLES:
        trial_value = parameter.value + multiple * predicted_change
        probit = _reweighted_probit(parameter, trial_value, failures, upper_bound)
        if probit is None:
            break
        multiples.append(multiple)
        probits.append(probit)
        is_bracketed = (probit - target) * (target - start) >= 0
        if is_bracketed:
            break
    else:
        return effect
    if len(multiples) == 1:
        # The sample supports none of the trial values, so only the slope's prediction is left.
        multiples.append(1.0)
        probits.append(target)

    last_rise = probits[-1] - probits[-2]
    if last_rise * (target - start) <= 0:
        return effect
    secant_step = (multiples[-1] - multiples[-2]) * (target - probits[-1]) / last_rise
    value = parameter.value + predicted_change * (multiples[-1] + secant_step)
    if not is_bracketed and abs(value - parameter.value) > MAX_EXTRAPOLATION * parameter.scale:
        return effect
    if not _is_valid_value(parameter, value):
        return effect
    extrapolated = not is_bracketed or limit > MAX_PROBABILITY_FACTOR * upper_bound
    return replace(effect, critical_value=value, extrapolated=extrapolated)


def _reweighted_probit(
    parameter: Parameter, value: float, failures: WeightedSample, upper_bound: float
) -> float | None:
    """Return the probit of `upper_bound` after reweighting to another value of the parameter.

    Returns None if the sample cannot be reweighted to that value, or too few effective points
    remain.
    """
    try:
        log_weights = failures.log_weights + parameter.log_ratios(value)
    except (InputError, WiderSupportError):
        return None
    if effective_size(np.exp(log_weights - max(log_weights.max(), -1e300))) < AMPLE_EFFECTIVE_SIZE:
        return None
    log_upper_bound = math.log(upper_bound) + float(log_sum_exp(log_weights)) - failures.log_mass
    return float(ndtri_exp(min(log_upper_bound, -1e-9)))


def _is_valid_value(parameter: Parameter, value: float) -> bool:
    """Return whether the value gives a valid distribution, even one with a wider support."""
    try:
        with suppress(WiderSupportError):
            parameter.log_ratios(value)
    except InputError:
        return False
    return True
