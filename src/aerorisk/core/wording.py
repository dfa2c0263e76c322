"""A result in sentences and tables, for the terminal and the report alike."""

import math
from collections.abc import Mapping
from typing import Any

from .digits import floored, short
from .glossary import Glossary, amount, with_interval
from .results import Result, Verdict, numbers_of, plain

MEANINGS: dict[Verdict | None, str] = {
    "pass": "Every requirement is met.",
    "fail": "A requirement is not met.",
    "inconclusive": "It cannot be said whether every requirement is met.",
    None: "No requirement was set.",
}
# A driver with less of the share than this is not named.
SLIGHT_DRIVER = 0.005
# A slope says little of a step that moves the logarithm of an answer by more than this.
STEEPEST_STEP = 2.0


def cells(result: Result) -> dict[str, str]:
    """A result's part of a table, with its unit and only the digits that its interval supports."""
    unit = result.details.get("unit", "")
    value, interval = with_interval(result.estimate, result.interval, unit)
    certain = " (certain)" * (result.confidence == 1 and result.reliable)
    return {
        "Estimate": value + " (unreliable)" * (not result.reliable),
        "95% interval": "none" if result.interval == (0, 1) else interval + certain,
        "Limit": "-" if result.limit is None else amount(result.limit, unit),
        "Verdict": result.verdict or "-",
    }


def sentence(result: Result) -> str:
    """The answer, for someone who is no statistician."""
    value, interval = with_interval(result.estimate, result.interval, result.details["unit"])
    subject = result.details["subject"]
    if "worst_case" in result.details:
        subject = f"In the worst case of the ranges, {subject[:1].lower()}{subject[1:]}"
    if result.interval == (0, 1):
        text = f"{subject} is about {value}. The method cannot say how far off that is."
    elif result.confidence == 1 and result.reliable:
        text = f"{subject} is {value}, and for certain in the range {interval}."
    else:
        text = f"{subject} is {value} ({result.confidence:.0%} confidence interval {interval})."
    if result.kind == "zone" and result.levels:
        rarest = min(result.levels, key=lambda each: each.exceedance)
        text += f" It covers {_level(plain(rarest), result.details)['Area']}."
    return text if result.reliable else f"{text} This answer is not reliable; see the warnings."


def margin(result: Result, floor: bool) -> str:
    """From the limit to the end of the interval that the verdict rests on."""
    limit, (low, high) = result.limit, result.interval
    if limit is None:
        return "-"
    if result.verdict == "inconclusive":
        return "The interval holds the limit" if result.reliable else "Not known"
    under = (result.verdict == "pass") != floor
    end, side = (high, "under") if under else (low, "over")
    if result.kind != "quantile" and not result.details.get("unit") and min(end, limit) > 0:
        ratio = max(end / limit, limit / end)
        if ratio >= 2:
            return f"{short(floored(ratio))} times {side} the limit"
        return f"{short(floored(100 * abs(end / limit - 1)))}% {side} the limit"
    gap = floored(abs(end - limit)) if math.isfinite(end) else None
    unit = result.details["unit"]
    size = amount(gap, "percentage points" if unit == "%" else unit, 2)
    return f"{size} {side} the {'minimum' if floor else 'limit'}"


def drivers(result: Result) -> str:
    found, words = result.details.get("drivers", ()), Glossary.of(result.details)
    if len(found) < 2 or result.kind == "zone":
        return ""
    ranked = ", ".join(
        f"{words[each['input']].label} ({each['share']:.0%}, {each['when']})"
        for each in found[:4]
        if each["share"] >= SLIGHT_DRIVER
    )
    return f"Driven by {ranked}."


def depends_on(result: Result) -> str:
    """The assumption that the answer most rests on."""
    if said := result.details.get("depends_on"):
        return str(said)
    if not (found := result.details.get("drivers")):
        return "This method does not measure that; see the assumptions."
    label = Glossary.of(result.details)[found[0]["input"]].label
    return f"The distribution of {label}, which is the most unusual input in the cases that count."


def levels(result: Result) -> list[dict[str, str]]:
    """The rows of a quantile's, a zone's or a plugin's levels."""
    return [_level(plain(each), result.details) for each in result.levels or ()]


def _level(level: Mapping[str, Any], details: Mapping[str, Any]) -> dict[str, str]:
    words = Glossary.of(details)
    if "exceedance" not in level:
        return {
            words[key].label.capitalize(): amount(value, words[key].unit, 4)
            for key, value in numbers_of(level).items()
        }
    row, found = {"Exceedance": short(level["exceedance"])}, level.get("escape", level)
    if "area" not in level:
        value, interval = with_interval(found["estimate"], found["interval"], details["unit"])
        return row | {"Value": value, "95% interval": interval}
    first, second = (words[name].unit for name in details["outputs"])
    unit = "" if not (first and second) else f"{first}²" if first == second else f"{first}·{second}"
    value, interval = with_interval(found["estimate"], found["interval"], "")
    area = amount(level["area"], unit, 4)
    return row | {"Area": area, "Escape probability": value, "95% interval": interval}


def small_change(slope: float, step: float, value: float | None = None) -> tuple[str, float]:
    """A step of a parameter, and the factor on an answer whose logarithm has this slope.

    The step is cut by tens until the slope can speak for it. Given a `value`, it is in percent.
    """
    while abs(slope * step) > STEEPEST_STEP:
        step /= 10
    return f"{short(100 * step / value, 2)}%" if value else short(step, 2), math.exp(slope * step)
