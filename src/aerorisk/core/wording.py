"""The sentences and table cells that describe a result, shared by the terminal and the report."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from .cells import answer_cells
from .cells import interval_title as interval_title
from .digits import round_towards_zero, short
from .glossary import NO_INTERVAL, Glossary, format_with_interval, format_with_unit
from .opposite import as_estimated
from .results import QuantileLevel, Result, Verdict, ZoneLevel, numeric_fields, to_json_value

# The key of a level's interval, until its title is known.
_INTERVAL = "interval of the level"
# The sentence that explains each overall verdict.
VERDICT_MEANINGS: dict[Verdict | None, str] = {
    "pass": "Every requirement is met.",
    "fail": "A requirement is not met.",
    "inconclusive": "The results do not show whether every requirement is met.",
    None: "No requirement was set.",
}
# The sentence on the driving inputs names at most this many, each with at least this share.
MAX_NAMED_DRIVERS = 4
MIN_DRIVER_SHARE = 0.005
# A derivative is a poor guide to a step that changes the logarithm of the answer by more than this.
MAX_LOG_CHANGE = 2.0


def cells(result: Result) -> dict[str, str]:
    """Return the table cells of a result by column title: estimate, interval, limit and verdict.

    Numbers carry their unit, and only the digits that the interval supports.
    """
    return answer_cells(vars(result))


def common_title(titles: Sequence[str], intervals: Sequence[str]) -> tuple[str, list[str]]:
    """Return one title for a column of intervals. Cells state their levels if these differ."""
    if len(set(titles)) == 1:
        return titles[0], list(intervals)
    return "Interval", [f"{cell} ({title})" for cell, title in zip(intervals, titles, strict=True)]


def _is_guaranteed(result: Result) -> bool:
    """Return whether the interval is a rigorous bound instead of a confidence interval."""
    return result.confidence == 1 and result.reliable


def answer_sentence(result: Result) -> str:
    """State the answer in words, for a reader who is not a statistician."""
    value, interval = format_with_interval(
        result.estimate, result.interval, result.details["unit"], result.limit
    )
    subject = result.details["subject"]
    if "worst_case" in result.details:
        subject = f"In the worst case over the parameter ranges, {subject[:1].lower()}{subject[1:]}"
    if result.interval == NO_INTERVAL:
        text = f"{subject} is about {value}. The method gives no estimate of its error."
    elif _is_guaranteed(result):
        text = f"{subject} is {value}, and is guaranteed to lie in the range {interval}."
    elif result.details.get("one_sided"):
        level = short(100 * result.confidence, 10)
        text = f"{subject} is {value} ({interval}, where each bound has {level}% confidence)."
    else:
        level = short(100 * result.confidence, 10)
        text = f"{subject} is {value} ({level}% confidence interval {interval})."
    if result.kind == "zone" and result.levels:
        rarest = min(result.levels, key=lambda level: level.exceedance)
        row = _level_row(to_json_value(rarest), result.details, is_builtin=True)
        text += f" The zone covers {row['Area']}."
    if not result.reliable:
        text += " This answer is not reliable; see the warnings."
    return text


def margin(result: Result, floor: bool) -> str:
    """Describe the distance from the limit to the end of the interval that decides the verdict.

    `floor` says that the limit is a minimum. The margin is rounded down, so it is never overstated.
    """
    limit = result.limit
    if limit is None:
        return "-"
    if result.verdict == "inconclusive":
        return "The interval contains the limit" if result.reliable else "Not known"
    if (estimated := as_estimated(result)) is not result:
        return f"Opposite event: {margin(replace(estimated, details={'unit': ''}), False)}"
    low, high = result.interval
    is_under = (result.verdict == "pass") != floor
    end = high if is_under else low
    side = "under" if is_under else "over"
    if result.kind != "quantile" and not result.details.get("unit") and min(end, limit) > 0:
        ratio = max(end / limit, limit / end)
        if ratio >= 2:
            return f"{short(round_towards_zero(ratio))} times {side} the limit"
        return f"{short(round_towards_zero(100 * abs(end / limit - 1)))}% {side} the limit"
    gap = round_towards_zero(abs(end - limit)) if math.isfinite(end) else None
    unit = result.details["unit"]
    size = format_with_unit(gap, "percentage points" if unit == "%" else unit, 2)
    return f"{size} {side} the {'minimum' if floor else 'limit'}"


def drivers_sentence(result: Result) -> str:
    """Name the inputs that drive the event, or return "" if there are not several to rank."""
    drivers = result.details.get("drivers", ())
    if len(drivers) < 2 or result.kind == "zone":
        return ""
    glossary = Glossary.of(result.details)
    ranked = ", ".join(
        f"{glossary[driver['input']].label} ({driver['share']:.0%}, {driver['when']})"
        for driver in drivers[:MAX_NAMED_DRIVERS]
        if driver["share"] >= MIN_DRIVER_SHARE
    )
    return f"Driven by {ranked}."


def main_dependence(result: Result) -> str:
    """Describe the assumption on which the answer depends most."""
    if stated := result.details.get("depends_on"):
        return str(stated)
    drivers = result.details.get("drivers")
    if not drivers:
        return "No sensitivity was measured for this answer; see the assumptions."
    label = Glossary.of(result.details)[drivers[0]["input"]].label
    return (
        f"The distribution of {label}, the input whose values are most unusual in the samples "
        "that determine the answer."
    )


def level_rows(result: Result) -> list[dict[str, str]]:
    """Return a table row for each level of a quantile, a zone or a plugin's question."""
    title = interval_title(result.confidence, result.details)
    if result.kind == "sobol":
        return [_index_row(entry, result.details) for entry in result.details.get("indices", ())]
    rows = [
        _level_row(
            to_json_value(level), result.details, isinstance(level, QuantileLevel | ZoneLevel)
        )
        for level in result.levels or ()
    ]
    return [{title if key == _INTERVAL else key: cell for key, cell in row.items()} for row in rows]


def _index_row(entry: Mapping[str, Any], details: Mapping[str, Any]) -> dict[str, str]:
    row = {"Input": Glossary.of(details)[entry["input"]].label}
    for key, title in (("first_order", "First-order index"), ("total", "Total index")):
        if entry[key] is not None:
            row[title] = "{:.3f} ({:.3f} to {:.3f})".format(entry[key], *entry[f"{key}_interval"])
    return row


def _level_row(
    level: Mapping[str, Any], details: Mapping[str, Any], is_builtin: bool
) -> dict[str, str]:
    glossary = Glossary.of(details)
    if not is_builtin:
        # A plugin's levels may have any fields, so every number gets a column.
        return {
            glossary[key].label.capitalize(): format_with_unit(value, glossary[key].unit, 4)
            for key, value in numeric_fields(level).items()
        }
    row = {"Exceedance": short(level["exceedance"])}
    answer = level.get("escape", level)
    if "area" not in level:
        value, interval = format_with_interval(
            answer["estimate"], answer["interval"], details["unit"]
        )
        return row | {"Value": value, _INTERVAL: interval}
    x_unit, y_unit = (glossary[name].unit for name in details["outputs"])
    area = format_with_unit(level["area"], _area_unit(x_unit, y_unit), 4)
    value, interval = format_with_interval(answer["estimate"], answer["interval"], "")
    return row | {"Area": area, "Escape probability": value, _INTERVAL: interval}


def _area_unit(x_unit: str, y_unit: str) -> str:
    if not (x_unit and y_unit):
        return ""
    return f"{x_unit}²" if x_unit == y_unit else f"{x_unit}·{y_unit}"


def small_change(slope: float, step: float, value: float | None = None) -> tuple[str, float]:
    """Return a small step of a parameter as text, and the factor by which it changes the answer.

    `slope` is the derivative of the answer's logarithm with respect to the parameter. `step` is
    divided by ten until a first-order estimate is meaningful. If the parameter's `value` is given,
    the step is written as a percentage of it.
    """
    while abs(slope * step) > MAX_LOG_CHANGE:
        step /= 10
    step_text = f"{short(100 * step / value, 2)}%" if value else short(step, 2)
    return step_text, math.exp(slope * step)
