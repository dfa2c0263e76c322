"""The sensitivity of a probability to the parameters of its inputs, as records and a summary.

The failure points of the sample are reweighted by the ratio of the changed density to the original
one. `details.sensitivity` has an entry for each parameter as it was written, with the others held
fixed:

- `input`, `parameter` and `value` name it. All components of a vector input change together. A
  multivariate normal also has `spread`, a factor on all its standard deviations. The first 20
  correlations have the `input` "a and b" and the `parameter` "correlation".
- `derivative` is that of the probability, and `interval` is its sampling error. The derivative with
  respect to a bound is one-sided, and accurate to about 10%.
- `elasticity` is the percentage change of the probability for a change of 1% in the parameter.
- `turns_at`, for the most influential parameters, is the value at which the upper end of the
  interval reaches the limit.
- `extrapolated` is true if, at that value, fewer than 100 effective points remain, a bound of the
  input has been passed, or the probability is over 50 times as large.

The summary names the parameter that is nearest to changing the verdict in each of three groups:
spreads and shapes, locations, and correlations. It states a change in a lognormal's `mu` as one of
its median.
"""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

from ..core.digits import round_towards_zero, short
from ..core.glossary import PARAMETERS_IN_INPUT_UNIT, Glossary, format_with_unit
from ..core.inputs import Inputs
from ..core.results import Result, to_json_value
from ..core.sample import WeightedSample
from ..core.wording import small_change
from ..reading.errors import join_names
from .parameter_effects import Effect, find_critical_value, log_probability_slope
from .parameters import CORRELATION, Parameter, ParameterGroup, input_parameters

# Critical values are searched for only among this many of the strongest parameters of each group.
CRITICAL_VALUES_PER_GROUP = 6
# An input has little effect if changing its spread, or shifting it by its spread, changes the log
# probability by less than this.
NEGLIGIBLE_INPUT_EFFECT = 0.1
# The summary does not name a parameter if a 1% increase changes the log probability by less than
# this.
NEGLIGIBLE_PARAMETER_EFFECT = 0.005
# The words that the summary uses for abbreviated scenario keys.
_PARAMETER_WORDS = {
    "std": "standard deviation",
    "cov": "coefficient of variation",
    "error_factor": "error factor",
    "low": "lower bound",
    "high": "upper bound",
    "loc": "location",
}


def add_sensitivity(
    inputs: Inputs, failures: WeightedSample, result: Result, critical_values: bool
) -> Result:
    """Return the result with `details.sensitivity` and, if it is reliable, a summary in words.

    `failures` holds the points of the result's sample at which the event occurs. They are
    reweighted, so the model is not called. If `critical_values` is true, the parameter values at
    which the verdict would change are estimated too.
    """
    failures = replace(failures, batch=replace(failures.batch, outputs={}))
    effects = []
    for parameter in input_parameters(inputs, failures.batch.points):
        if slope := log_probability_slope(parameter, failures):
            effects.append(Effect(parameter, slope))
    effects.sort(key=lambda effect: -effect.strength)

    upper_bound = result.interval[1]
    limit = result.limit
    if critical_values and result.reliable and limit and limit < 1 and upper_bound < 1:
        effects = _with_critical_values(effects, failures, upper_bound, limit)

    records = [_record(effect, result.estimate) for effect in effects]
    details = result.details | {"sensitivity": records}
    summary = _summary(effects, result, inputs.glossary) if result.reliable else ""
    if summary:
        details["depends_on"] = f"{summary} {details.get('depends_on', '')}".strip()
        details["notes"] = [*details.get("notes", ()), summary]
    return replace(result, details=details)


def _with_critical_values(
    effects: list[Effect], failures: WeightedSample, upper_bound: float, limit: float
) -> list[Effect]:
    """Add critical values to the first effects of each group, which are its strongest."""
    counts: Counter[ParameterGroup] = Counter()
    updated = []
    for effect in effects:
        counts[effect.parameter.group] += 1
        if counts[effect.parameter.group] <= CRITICAL_VALUES_PER_GROUP:
            effect = find_critical_value(effect, failures, upper_bound, limit)
        updated.append(effect)
    return updated


def _record(effect: Effect, probability: float) -> dict[str, Any]:
    """Return the entry of `details.sensitivity` for one parameter."""
    parameter = effect.parameter
    slope = effect.slope
    record = {
        "input": parameter.input,
        "parameter": parameter.name,
        "value": float(parameter.value),
        "derivative": probability * slope.value,
        "interval": to_json_value([probability * slope.low, probability * slope.high]),
        "elasticity": float(parameter.value * slope.value),
    }
    if effect.critical_value is not None:
        record |= to_json_value(
            {"turns_at": effect.critical_value, "extrapolated": effect.extrapolated}
        )
    return record


def _summary(effects: list[Effect], result: Result, glossary: Glossary) -> str:
    """Describe what would change the verdict, or else the strongest effect. It may be empty."""
    nearest = _nearest_in_each_group(effects)
    if not nearest:
        return _describe_slope(effects[0], glossary) if effects else ""
    if result.verdict == "pass":
        return _describe_margin(nearest, effects, glossary)
    changes = [_describe_critical_value(effect, glossary, passes=False) for effect in nearest]
    return f"The limit would be met if {', or if '.join(changes)}."


def _nearest_in_each_group(effects: list[Effect]) -> list[Effect]:
    """Return, for each group, the effect whose critical value needs the smallest change.

    The groups are kept apart because a mean can seldom change by as many percent as a spread.
    """
    candidates = [effect for effect in effects if effect.critical_value is not None]
    nearest: dict[ParameterGroup, Effect] = {}
    for effect in sorted(candidates, key=lambda effect: abs(effect.critical_change)):
        nearest.setdefault(effect.parameter.group, effect)
    return [nearest[group] for group in sorted(nearest)]


def _describe_margin(nearest: list[Effect], effects: list[Effect], glossary: Glossary) -> str:
    """Say how far the parameters can move before a pass is lost, and what that leaves out."""
    changes = [_describe_critical_value(effect, glossary, passes=True) for effect in nearest]
    sentences = [f"The verdict holds until {', or '.join(changes)}."]
    if any(effect.extrapolated for effect in nearest):
        sentences.append(
            "An extrapolation is rough, and a smaller change may already exceed the limit; "
            "use risk sweep --solve to find the value."
        )
    if labels := [glossary[name].label for name in _inputs_with_little_effect(effects)]:
        sentences.append(
            f"The sample shows little effect of {join_names(labels, 3)}. A change "
            "there could still "
            "matter through a failure mode that is now too rare to appear in the sample."
        )
    return " ".join(sentences)


def _inputs_with_little_effect(effects: list[Effect]) -> list[str]:
    names = set()
    influential = set()
    for effect in effects:
        if effect.parameter.name != CORRELATION:
            names.add(effect.parameter.input)
        if effect.strength_per_spread > NEGLIGIBLE_INPUT_EFFECT:
            influential.add(effect.parameter.input)
    return sorted(names - influential)


def _describe_slope(effect: Effect, glossary: Glossary) -> str:
    """Say how a small increase of the parameter changes the probability, unless it hardly does."""
    if not effect.strength:
        return ""
    parameter = effect.parameter
    slope = effect.slope.value
    if parameter.is_log_median:
        # Adding 0.01 to the logarithm of the median makes the median 1% larger.
        increase, factor = small_change(slope, 0.01, 1.0)
    elif parameter.is_relative and parameter.value > 0:
        increase, factor = small_change(slope, parameter.value / 100, parameter.value)
    else:
        step, factor = small_change(slope, float(short(parameter.scale, 2)) / 100)
        increase = format_with_unit(float(step), _unit(parameter, glossary))
    if abs(math.log(factor)) < NEGLIGIBLE_PARAMETER_EFFECT:
        return ""

    if factor >= 2:
        outcome = f"makes the probability about {short(factor, 2)} times as large"
    else:
        verb = "raises" if factor > 1 else "lowers"
        outcome = f"{verb} the probability by about {short(100 * abs(factor - 1), 2)}%"
    subject = _describe_parameter(parameter, glossary)
    return f"The answer is most sensitive to {subject}: an increase of {increase} {outcome}."


def _describe_critical_value(effect: Effect, glossary: Glossary, passes: bool) -> str:
    """Return a clause such as "the standard deviation of load is 7.7% larger".

    If the result `passes`, the change is rounded towards zero so that it does not overstate the
    margin.
    """
    parameter = effect.parameter
    unit = _unit(parameter, glossary)
    if parameter.is_log_median:
        change = _describe_fraction(math.expm1(effect.critical_change), passes)
    elif parameter.is_relative and parameter.value > 0 and not unit:
        change = _describe_fraction(effect.critical_change, passes)
    else:
        # A location with a unit is given as a value, because a percentage of an angle or of a
        # temperature means little.
        difference = effect.critical_change * parameter.scale
        if passes:
            difference = round_towards_zero(difference, 2 if effect.extrapolated else 3)
        new_value = format_with_unit(parameter.value + difference, unit, 5)
        change = f"{new_value} instead of {format_with_unit(parameter.value, unit, 5)}"

    verb = "is" if passes else "were"
    clause = f"{_describe_parameter(parameter, glossary)} {verb} {change}"
    return f"{clause} (an extrapolation)" if effect.extrapolated else clause


def _describe_fraction(change: float, round_down: bool) -> str:
    """Return a relative change as text such as "7.7% larger"."""
    direction = "larger" if change > 0 else "smaller"
    size = abs(round_towards_zero(change, 2) if round_down else change)
    return f"{short(100 * size, 2)}% {direction}"


def _describe_parameter(parameter: Parameter, glossary: Glossary) -> str:
    """Return a phrase such as "the standard deviation of load"."""
    if parameter.is_log_median:
        name = "median"
    else:
        name = _PARAMETER_WORDS.get(parameter.name, parameter.name)
    return f"the {name} of {glossary[parameter.input].label}"


def _unit(parameter: Parameter, glossary: Glossary) -> str:
    """Return the input's unit if the parameter is a location in that unit, or else no text."""
    if parameter.is_location and parameter.name in PARAMETERS_IN_INPUT_UNIT:
        return glossary[parameter.input].unit
    return ""
