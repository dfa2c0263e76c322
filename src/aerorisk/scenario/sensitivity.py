"""How a probability moves with each parameter of its inputs, by reweighting its own sample."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri, ndtri_exp

from ..core.digits import floored, short
from ..core.glossary import IN_ITS_UNIT, Glossary, amount
from ..core.inputs import Inputs
from ..core.numerics import Array, effective_size, log_sum
from ..core.problem import AMPLE_EFFECTIVE
from ..core.results import Estimate, Result, plain
from ..core.sample import WeightedSample
from ..core.wording import small_change
from ..reading.errors import InputError, listing
from .parameters import CORRELATION, Parameter, WidenedError, parameters

# A step is sized until the weights' root-mean-square change lies between these.
FIRST_STEP, LEAST_CHANGE, MOST_CHANGE = 1e-5, 1e-7, 1e-2
# A bound can only move inwards, and shows in the points that it passes: about this much of them.
BOUND_CHANGE = 0.04
RESIZINGS = 8
# The limit is looked for at these multiples of the change that the slope alone would ask for.
STRIDES = (0.2, 0.4, 0.6, 0.8, 1.0, 1.25, 1.6, 2.0, 3.0, 4.5)
# Validation vouches for parts of 2% of the answer. One so small could matter past this factor.
MOST_FACTOR = 50
# A parameter is not extrapolated by more than this many times itself, or its input's spread.
FARTHEST_CHANGE = 3
TURNED = 6
# An input is idle if a change of its spread, or by its spread, moves the log of the answer less.
IDLE = 0.1
# A parameter of which 1% more moves the answer by less than this is not worth naming.
FEEBLE = 0.005


@dataclass(frozen=True)
class Effect:
    parameter: Parameter
    slope: Estimate
    """Of the log of the probability."""
    turns_at: float | None = None
    """The value at which the top of the interval meets the limit."""
    extrapolated: bool = False

    @property
    def strength(self) -> float:
        """0 where even the sign is unknown."""
        signed = self.slope.low * self.slope.high > 0
        return abs(self.slope.value) * self.parameter.scale * signed

    @property
    def spreads(self) -> float:
        """Its strength for a change that is on the scale of the input's spread."""
        parameter = self.parameter
        relative = parameter.is_location and parameter.is_relative
        return self.strength * (parameter.spread / parameter.scale if relative else 1)

    @property
    def change(self) -> float:
        assert self.turns_at is not None
        return (self.turns_at - self.parameter.value) / self.parameter.scale


def sensitivity(inputs: Inputs, event: WeightedSample, result: Result, turns: bool) -> Result:
    """The result with `details.sensitivity` and a sentence. `event` has the points that count."""
    event = replace(event, batch=replace(event.batch, outputs={}))
    stated = parameters(inputs, event.batch.points)
    effects = [Effect(each, slope) for each in stated if (slope := _slope(each, event))]
    effects.sort(key=lambda each: -each.strength)
    if turns and result.reliable and result.limit and result.limit < 1 and result.interval[1] < 1:
        for group in {each.parameter.group for each in effects}:
            own = [k for k, each in enumerate(effects) if each.parameter.group == group]
            for k in own[:TURNED]:
                effects[k] = _turned(effects[k], event, result.interval[1], result.limit)
    details = result.details | {"sensitivity": [_record(e, result.estimate) for e in effects]}
    if result.reliable and (said := _sentence(effects, result, inputs.glossary)):
        details["depends_on"] = f"{said} {details.get('depends_on', '')}".strip()
        details["notes"] = [*details.get("notes", ()), said]
    return replace(result, details=details)


def _slope(parameter: Parameter, event: WeightedSample) -> Estimate | None:
    """None where no small change is possible, as for a count or the place of a bounded law."""
    step, weights = FIRST_STEP * parameter.scale, np.exp(event.log_weights - event.log_mass)
    for _ in range(RESIZINGS):
        sides, bounded = dict[float, Array](), False
        for each in (step, -step):
            try:
                sides[each] = np.expm1(np.minimum(parameter.log_ratios(parameter.value + each), 9))
            except WidenedError:
                bounded = True
            except InputError:
                pass
        if not sides:
            return None
        changes = np.mean([change / each for each, change in sides.items()], axis=0)
        size = step * (abs(weights @ changes) if bounded else math.sqrt(weights @ changes**2))
        if bounded and len(sides) == 1:
            if BOUND_CHANGE / 2 < size < 2 * BOUND_CHANGE or step > parameter.spread / 10:
                break
            step *= min(BOUND_CHANGE / max(size, 1e-300), 30, parameter.spread / 5 / step)
        elif LEAST_CHANGE < size < MOST_CHANGE or not size:
            break
        else:
            step *= min(math.sqrt(LEAST_CHANGE * MOST_CHANGE) / size, 1e3)
    found = WeightedSample.mean(event, changes, np.ones(len(event), bool), conditional=True)
    return found if math.isfinite(found.value) else None


def _turned(effect: Effect, event: WeightedSample, high: float, limit: float) -> Effect:
    """Reliability indices are followed, since they are nearly straight in any parameter."""
    if not effect.strength:
        return effect
    parameter, start, goal = effect.parameter, float(ndtri(high)), float(ndtri(limit))
    rate = effect.slope.value * high * math.sqrt(2 * math.pi) * math.exp(start**2 / 2)
    guess = (goal - start) / rate
    way, known = [(0.0, start)], False
    with suppress(InputError, WidenedError):
        for stride in STRIDES:
            logs = event.log_weights + parameter.log_ratios(parameter.value + stride * guess)
            if effective_size(np.exp(logs - max(logs.max(), -1e300))) < AMPLE_EFFECTIVE:
                break
            log_high = math.log(high) + float(log_sum(logs)) - event.log_mass
            way.append((stride, float(ndtri_exp(min(log_high, -1e-9)))))
            if known := (way[-1][1] - goal) * (goal - start) >= 0:
                break
        else:
            return effect
    (before, was), (last, now) = way[-2:] if way[1:] else (way[0], (1.0, goal))
    if (now - was) * (goal - start) <= 0:
        return effect
    value = parameter.value + guess * (last + (last - before) * (goal - now) / (now - was))
    if not known and abs(value - parameter.value) > FARTHEST_CHANGE * parameter.scale:
        return effect
    try:
        with suppress(WidenedError):
            parameter.log_ratios(value)
    except InputError:
        return effect
    return replace(effect, turns_at=value, extrapolated=not known or limit > MOST_FACTOR * high)


def _record(effect: Effect, probability: float) -> dict[str, Any]:
    parameter, slope = effect.parameter, effect.slope
    record = {
        "input": parameter.input,
        "parameter": parameter.name,
        "value": float(parameter.value),
        "derivative": probability * slope.value,
        "interval": plain([probability * slope.low, probability * slope.high]),
        "elasticity": float(parameter.value * slope.value),
    }
    turning = {"turns_at": effect.turns_at, "extrapolated": effect.extrapolated}
    return record if effect.turns_at is None else record | plain(turning)


def _sentence(effects: list[Effect], result: Result, words: Glossary) -> str:
    """A mean can seldom move by as many percent as a spread, so the nearest of each is named."""
    turning = sorted((e for e in effects if e.turns_at is not None), key=lambda e: abs(e.change))
    nearest = {each.parameter.group: each for each in reversed(turning)}
    chosen = [nearest[group] for group in sorted(nearest)]
    if chosen and result.verdict == "pass":
        active = {each.parameter.input for each in effects if each.spreads > IDLE}
        inputs = {each.parameter.input for each in effects if each.parameter.name != CORRELATION}
        idle = [words[name].label for name in sorted(inputs - active)]
        unseen = (
            f" The sample shows little effect of {listing(idle, 3)}, and cannot show one through a "
            "failure mode that is now too rare to be seen."
        )
        changes = ", or ".join(_changed(each, "is", words) for each in chosen)
        sooner = " It may turn sooner than an extrapolation says; risk sweep --solve finds where."
        far = any(each.extrapolated for each in chosen)
        return f"The verdict holds until {changes}." + sooner * far + unseen * bool(idle)
    if chosen:
        changes = ", or if ".join(_changed(each, "were", words) for each in chosen)
        return f"The limit would be met if {changes}."
    if not (effects and effects[0].strength):
        return ""
    parameter, slope = effects[0].parameter, effects[0].slope.value
    value = parameter.value if parameter.is_relative else None
    more, factor = small_change(slope, (value or float(short(parameter.scale, 2))) / 100, value)
    if abs(math.log(factor)) < FEEBLE:
        # That would only weaken what the model says the answer rests on.
        feeble = "A small change in any one parameter of the inputs hardly moves the answer."
        return "" if "depends_on" in result.details else feeble
    return (
        f"The answer is most sensitive to the {parameter.name} of {words[parameter.input].label}: "
        f"at its present slope, {more} more multiplies it by {short(factor, 3)}."
    )


def _changed(effect: Effect, verb: str, words: Glossary) -> str:
    # A pass is not said to hold for longer than it does, and an extrapolation gets few digits.
    parameter, rounded = effect.parameter, floored if verb == "is" else lambda size, _: size
    change = rounded(effect.change, 2)
    gap = rounded(effect.change * parameter.scale, 2 if effect.extrapolated else 3)
    own = words[parameter.input]
    # A share of an angle or a temperature means little.
    unit = own.unit if parameter.is_location and parameter.name in IN_ITS_UNIT else ""
    new, old = (amount(each, unit, 5) for each in (parameter.value + gap, parameter.value))
    changed = f"{new} in place of {old}"
    if parameter.is_relative and parameter.value > 0 and not unit:
        changed = f"{short(100 * abs(change), 2)}% {'larger' if change > 0 else 'smaller'}"
    doubt = " (an extrapolation)" * effect.extrapolated
    return f"the {parameter.name} of {own.label} {verb} {changed}{doubt}"
