"""The cells in which a table shows an answer, whether it is a result or its stored record."""

from collections.abc import Mapping
from typing import Any

from .digits import short
from .glossary import NO_INTERVAL, format_with_interval, format_with_unit


def answer_cells(result: Mapping[str, Any]) -> dict[str, str]:
    """Return the estimate, the interval, the limit and the verdict, by column title."""
    details = result["details"]
    estimate, interval = format_with_interval(
        result["estimate"], result["interval"], details.get("unit", ""), result["limit"]
    )
    if tuple(result["interval"]) == NO_INTERVAL:
        interval = "none"
    elif result["confidence"] == 1 and result["reliable"]:
        interval += " (certain)"
    return {
        "Estimate": mark_unreliable(estimate, result["reliable"]),
        interval_title(result["confidence"], details): interval,
        "Limit": format_limit(result["limit"], details),
        "Verdict": result["verdict"] or "-",
    }


def mark_unreliable(estimate: str, reliable: bool) -> str:
    """Return the text of an estimate, followed by "(unreliable)" unless it is reliable."""
    return estimate if reliable else f"{estimate} (unreliable)"


def format_limit(limit: float | None, details: Mapping[str, Any]) -> str:
    """Return a limit with its unit. A floor that was given as `at_least` says so."""
    if limit is None:
        return "-"
    if details.get("at_least"):
        return f"at least {format_with_unit(limit, details.get('unit', ''), 15)}"
    return format_with_unit(limit, details.get("unit", ""), 15)


def interval_title(confidence: float, details: Mapping[str, Any]) -> str:
    """Return the title of a column of intervals, such as "90% one-sided bounds"."""
    if confidence == 1:
        return "95% interval"
    kind = "one-sided bounds" if details.get("one_sided") else "interval"
    return f"{short(100 * confidence, 10)}% {kind}"


def flat_record(result: Mapping[str, Any]) -> dict[str, Any]:
    """Return the numbers of a result as one row of a data frame."""
    low, high = result["interval"]
    record = {"name": result["name"], "estimate": result["estimate"], "low": low, "high": high}
    record["unit"] = result["details"].get("unit", "")
    others = ("confidence", "limit", "verdict", "reliable", "kind", "method", "calls")
    return record | {key: result[key] for key in others}
