"""Comparing a stored assessment with a fresh one, digit by digit or by their intervals.

Both assessments are in the form of `result.json`.
"""

import math
from collections.abc import Iterator
from typing import Any

from ..core.digits import format_estimate
from ..core.glossary import NO_INTERVAL
from ..reading.errors import InputError, short_repr

# Two numbers count as equal within this relative tolerance.
TOLERANCE = 1e-9
# An approximation without an interval, such as FORM, is given one of this relative half-width,
# because it may differ between two versions.
APPROXIMATION_TOLERANCE = 0.02
# Zones from two samples differ by a few percent of their area, and by up to this fraction when
# there are few model calls.
ZONE_AREA_TOLERANCE = 0.25


def exact_differences(path: str, stored: Any, fresh: Any) -> Iterator[str]:
    """Describe each place where two JSON values differ. `path` is their dotted location."""
    if isinstance(stored, dict) and isinstance(fresh, dict):
        for key in stored | fresh:
            key_path = f"{path}.{key}".lstrip(".")
            yield from exact_differences(key_path, stored.get(key), fresh.get(key))
    elif isinstance(stored, list) and isinstance(fresh, list) and len(stored) == len(fresh):
        for index, pair in enumerate(zip(stored, fresh, strict=True)):
            yield from exact_differences(f"{path}[{index}]", *pair)
    elif stored != fresh:
        are_floats = isinstance(stored, float) and isinstance(fresh, float)
        if not (are_floats and math.isclose(stored, fresh, rel_tol=TOLERANCE)):
            yield f"{path} was {short_repr(stored)} and is {short_repr(fresh)}"


def statistical_differences(stored: dict[str, Any], fresh: dict[str, Any]) -> Iterator[str]:
    """Describe the differences between two assessments that sampling error does not explain."""
    try:
        if [r["name"] for r in stored["results"]] != [r["name"] for r in fresh["results"]]:
            yield "the questions are not the same"
            return
        for key in ("title", "seed", "verdict"):
            yield from exact_differences(key, stored[key], fresh[key])
        for old, new in zip(stored["results"], fresh["results"], strict=True):
            yield from _result_differences(old, new)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"is not a complete result ({short_repr(error)})") from None


def _result_differences(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    """Compare the verdict, the interval and the levels of one question."""
    name = new["name"]
    for key in ("kind", "limit", "verdict", "reliable"):
        yield from exact_differences(f"{name}: {key}", old[key], new[key])
    levels = zip(old.get("levels", ()), new.get("levels", ()), strict=True)
    for old_entry, new_entry in [(old, new), *levels]:
        old_answer = old_entry.get("escape", old_entry)
        new_answer = new_entry.get("escape", new_entry)
        if {"estimate", "interval"} <= new_answer.keys() and not _intervals_overlap(
            old_answer, new_answer
        ):
            yield f"{name} was {_format_answer(old_answer)} and is {_format_answer(new_answer)}"
        if "geometry" in new_entry and not _zones_match(old_entry, new_entry):
            yield f"{name} covers a different region from the stored one"


def _intervals_overlap(*answers: dict[str, Any]) -> bool:
    """Return whether the intervals overlap, and each contains its own estimate."""
    lows = []
    highs = []
    for answer in answers:
        estimate = answer["estimate"]
        low, high = answer["interval"]
        if (low, high) == NO_INTERVAL and estimate is not None:
            low = estimate * (1 - APPROXIMATION_TOLERANCE)
            high = estimate * (1 + APPROXIMATION_TOLERANCE)
        lows.append(-math.inf if low is None else low)
        highs.append(math.inf if high is None else high)
        if estimate is not None and not lows[-1] <= estimate <= highs[-1]:
            return False
    return max(lows) <= min(highs) + TOLERANCE * abs(min(highs))


def _zones_match(*levels: dict[str, Any]) -> bool:
    """Return whether two zones agree in both their shape and their stated area."""
    import shapely

    old, new = (shapely.make_valid(shapely.geometry.shape(level["geometry"])) for level in levels)
    areas = [level.get("area", shape.area) for level, shape in zip(levels, (old, new), strict=True)]
    mismatch = max(old.symmetric_difference(new).area, max(areas) - min(areas))
    return bool(mismatch <= ZONE_AREA_TOLERANCE * max(areas))


def _format_answer(answer: dict[str, Any]) -> str:
    return "{} ({} to {})".format(*format_estimate(answer["estimate"], *answer["interval"]))
