"""The rows of a compliance matrix, each of which is one requirement in the form of JSON."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ...core import wording
from ...core.results import Result, to_json_value
from ...core.verdict import unassessed

Row = dict[str, Any]
# The entries of a result's details that a row keeps.
_KEPT_DETAILS = ("unit", "one_sided", "at_least", "limit_is_floor", "default_limit", "opposite")
_RANKS = {"fail": 0, "inconclusive": 1, "pass": 2, None: 3}


def rows_of(record: Mapping[str, Any], scenario: str, folder: str) -> Iterator[Row]:
    """Yield a row for each result of a stored assessment."""
    for result in record["results"]:
        name = result["details"].get("requirement") or f"{folder}: {result['name']}"
        yield row_of(result, name) | {
            "scenario": scenario,
            "title": record["title"],
            "folder": folder,
        }


def row_of(result: Mapping[str, Any], requirement: str) -> Row:
    """Return the row of a stored result."""
    details = {key: result["details"][key] for key in _KEPT_DETAILS if key in result["details"]}
    kept = ("name", "kind", "estimate", "interval", "confidence", "limit", "verdict", "reliable")
    return {
        "requirement": requirement,
        **{key: result[key] for key in kept},
        "subject": result["details"].get("subject", result["name"]).rstrip(","),
        "details": details,
        "warnings": result["warnings"],
    }


def error_rows(requirements: list[str], scenario: str, folder: str, error: Exception) -> list[Row]:
    """Return an inconclusive row for each requirement of a scenario that could not be assessed."""
    result = to_json_value(unassessed(Path(scenario).name, "not-assessed", str(error)))
    where = {"scenario": scenario, "title": scenario, "folder": None, "error": str(error)}
    return [row_of(result, name) | where for name in requirements or [folder]]


def is_floor(row: Row) -> bool:
    return bool(row["details"].get("at_least") or row["details"].get("limit_is_floor"))


def ends(answer: Mapping[str, Any]) -> tuple[float, float]:
    """Return an interval in which an end that is not known is infinite."""
    low, high = answer["interval"]
    return -math.inf if low is None else low, math.inf if high is None else high


def margin(row: Row) -> str:
    """Describe the distance from the limit to the end of the interval that decides the verdict."""
    if row.get("error"):
        return "Not assessed"
    fields = {
        key: row[key] for key in ("name", "kind", "confidence", "reliable", "limit", "verdict")
    }
    estimate = math.nan if row["estimate"] is None else row["estimate"]
    details = {"unit": ""} | row["details"]
    others: dict[str, Any] = {"method": "", "calls": 0, "warnings": [], "details": details}
    result = Result(**fields, **others, estimate=estimate, interval=ends(row))
    return wording.margin(result, is_floor(row))


def severity(row: Row) -> tuple[int, float]:
    """Return a sort key that puts the worst verdict first, and then the least margin."""
    answer = row["details"].get("opposite", row)
    (low, high), limit = ends(answer), answer["limit"]
    if limit is None or row.get("error"):
        return _RANKS[row["verdict"]], -math.inf
    excess = limit - low if answer is row and is_floor(row) else high - limit
    return _RANKS[row["verdict"]], -excess / (abs(limit) or 1)
