"""Converting between the result for an event and the result for its opposite.

A required probability of success is close to 1, so it is the failure that is rare. The methods
therefore estimate the failure, and the result is turned round only at the end.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .glossary import NO_INTERVAL
from .results import Result

# The entry of `details` that holds the answer for the event that was estimated.
KEY = "opposite"


def as_success(failure: Result, at_least: float) -> Result:
    """Return the result for the success. Its verdict is the same as that for the failure."""
    original = {
        "estimate": failure.estimate,
        "interval": list(failure.interval),
        "limit": failure.limit,
    }
    details = _with_cases_reversed(failure.details) | {KEY: original}
    low, high = failure.interval
    return replace(
        failure,
        estimate=1 - failure.estimate,
        interval=NO_INTERVAL if failure.interval == NO_INTERVAL else (1 - high, 1 - low),
        limit=at_least,
        details=details,
    )


def as_estimated(result: Result) -> Result:
    """Return the result for the event that the method estimated, which the diagnostics describe."""
    original = result.details.get(KEY)
    if not (isinstance(original, Mapping) and "limit" in original):
        return result
    low, high = original["interval"]
    estimate = result.estimate if original["estimate"] is None else original["estimate"]
    return replace(result, estimate=estimate, interval=(low, high), limit=original["limit"])


def _with_cases_reversed(details: Mapping[str, Any]) -> dict[str, Any]:
    changed = dict(details)
    for key in ("worst_case", "best_case"):
        if key in changed:
            changed[key] = _reversed(changed[key])
    if "fit_limits" in changed:
        changed["fit_limits"] = {
            key: _reversed(each) for key, each in details["fit_limits"].items()
        }
    return changed


def _reversed(case: Mapping[str, Any]) -> dict[str, Any]:
    low, high = case["interval"]
    estimate = None if case["estimate"] is None else 1 - case["estimate"]
    return {**case, "estimate": estimate, "interval": [1 - high, 1 - low]}
