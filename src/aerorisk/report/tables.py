"""A result's tables, for the CSV files."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.results import Assessment, Result, numbers_of, plain
from ..scenario.load import Scenario

Rows = list[Sequence[Any]]


MOST_CHEAP_CALLS = 10_000


class Sheet(NamedTuple):
    name: str
    header: Sequence[str]
    rows: Rows


def summary(assessment: Assessment) -> Sheet:
    header = (
        "title",
        "name",
        "kind",
        "estimate",
        "low",
        "high",
        "limit",
        "verdict",
        "reliable",
        "method",
        "calls",
        "warnings",
        "unit",
    )
    rows: Rows = [
        (
            assessment.title,
            r.name,
            r.kind,
            r.estimate,
            *r.interval,
            r.limit,
            r.verdict,
            r.reliable,
            r.method,
            r.calls,
            " ".join(w.code for w in r.warnings),
            r.details.get("unit", ""),
        )
        for r in assessment.results
    ]
    return Sheet("results", header, rows)


def sheets(result: Result) -> Iterator[Sheet]:
    if result.kind == "zone":
        rows: Rows = [
            (each.exceedance, each.area, each.escape.estimate, *each.escape.interval)
            for each in result.levels or ()
        ]
        yield Sheet("levels", ("exceedance", "area", "escape", "low", "high"), rows)
    elif result.levels and result.kind != "quantile":
        records = [numbers_of(plain(each)) for each in result.levels]
        yield Sheet("levels", list(records[0]), [list(each.values()) for each in records])
    elif result.levels:
        rows = [(each.exceedance, each.estimate, *each.interval) for each in result.levels]
        yield Sheet("levels", ("exceedance", "estimate", "low", "high"), rows)
    if curve := result.details.get("curve"):
        points = zip(curve["threshold"], curve["probability"], curve["interval"], strict=True)
        yield Sheet(
            "curve",
            ("threshold", "probability", "low", "high"),
            [(x, p, *ends) for x, p, ends in points],
        )
    if effects := result.details.get("sensitivity"):
        keys = (
            "input",
            "parameter",
            "value",
            "derivative",
            "elasticity",
            "turns_at",
            "extrapolated",
        )
        yield Sheet("sensitivity", keys, [list(map(each.get, keys)) for each in effects])
    if drivers := result.details.get("drivers"):
        yield Sheet("drivers", tuple(drivers[0]), [tuple(each.values()) for each in drivers])


def calls(scenario: Scenario) -> Sheet | None:
    """In the form that `earlier_calls` reads. Of a cheap model, only a small run's are kept."""
    batch, inputs = scenario.calls.everything(), scenario.model.inputs
    if not len(batch) or not (scenario.model.runs_code or len(batch) <= MOST_CHEAP_CALLS):
        return None
    batch = batch[np.sort(np.unique(batch.points, axis=0, return_index=True)[1])]
    constants = inputs.flat_constants
    rows = np.column_stack(
        [batch.points, np.tile(list(constants.values()), (len(batch), 1)), *batch.outputs.values()]
    )
    return Sheet("calls", [*inputs.labels, *constants, *batch.outputs], rows.tolist())
