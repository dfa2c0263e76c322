"""The tables of an assessment that are written as CSV files."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.model import Outputs
from ..core.results import Assessment, Result, numeric_fields, to_json_value
from ..execution.call_log import CallLog
from ..scenario.earlier_calls import FAILURE_COLUMN
from ..scenario.load import Scenario
from .records import records

Rows = list[Sequence[Any]]

# The calls of a model that runs no code are cheap, and are written only up to this number.
MAX_CHEAP_CALLS = 10_000


class Sheet(NamedTuple):
    """A table, and the name from which its file name is made."""

    name: str
    header: Sequence[str]
    rows: Rows


def summary_sheet(assessment: Assessment) -> Sheet:
    """Return the table of `results.csv`, which has a row for each question."""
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
            result.name,
            result.kind,
            result.estimate,
            *result.interval,
            result.limit,
            result.verdict,
            result.reliable,
            result.method,
            result.calls,
            " ".join(warning.code for warning in result.warnings),
            result.details.get("unit", ""),
        )
        for result in assessment.results
    ]
    return Sheet("results", header, rows)


def result_sheets(result: Result) -> Iterator[Sheet]:
    """Yield each table that a result has the data for, such as its levels and its drivers."""
    if result.kind == "zone" or result.levels:
        yield _levels_sheet(result)
    if curve := result.details.get("curve"):
        points = zip(curve["threshold"], curve["probability"], curve["interval"], strict=True)
        yield Sheet(
            "curve",
            ("threshold", "probability", "low", "high"),
            [(threshold, probability, *interval) for threshold, probability, interval in points],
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
        yield Sheet("sensitivity", keys, [list(map(effect.get, keys)) for effect in effects])
    if indices := records(result, "indices", "first_order"):
        header = (
            "input",
            "first_order",
            "first_order_low",
            "first_order_high",
            "total",
            "total_low",
            "total_high",
        )
        rows: Rows = [
            (
                each["input"],
                each["first_order"],
                *each["first_order_interval"],
                each["total"],
                *(each["total_interval"] or (None, None)),
            )
            for each in indices
        ]
        yield Sheet("indices", header, rows)
    if drivers := result.details.get("drivers"):
        yield Sheet("drivers", tuple(drivers[0]), [tuple(driver.values()) for driver in drivers])
    if conditions := records(result, "components", "shares"):
        yield _components_sheet(conditions)
    if conditions := records(result, "histories", "samples"):
        yield _histories_sheet(conditions)
    if combinations := records(result, "combinations", "states"):
        yield _combinations_sheet(combinations)


def _components_sheet(conditions: Sequence[Mapping[str, Any]]) -> Sheet:
    """Tabulate the share of each component, or of each block of components in a long output."""
    rows: Rows = []
    for entry in conditions:
        for position, share in enumerate(entry["shares"]):
            first = position * entry["block"]
            last = min(first + entry["block"], entry["length"]) - 1
            rows.append((entry["output"], entry["side"], entry["threshold"], first, last, share))
    header = ("output", "side", "threshold", "first_component", "last_component", "share")
    return Sheet("components", header, rows)


def _histories_sheet(conditions: Sequence[Mapping[str, Any]]) -> Sheet:
    """Tabulate the failing histories, with a row for each component of each."""
    rows: Rows = [
        (entry["output"], entry["side"], entry["threshold"], number, index, value)
        for entry in conditions
        for number, sample in enumerate(entry["samples"], 1)
        for index, value in zip(sample["indices"], sample["values"], strict=True)
    ]
    header = ("output", "side", "threshold", "history", "component", "value")
    return Sheet("histories", header, rows)


def _combinations_sheet(combinations: Sequence[Mapping[str, Any]]) -> Sheet:
    """Tabulate the combinations. An input's cell is empty if it is in its most likely state."""
    labels = list(dict.fromkeys(label for entry in combinations for label in entry["states"]))
    rows: Rows = [
        (entry["probability"], entry["share"], *map(entry["states"].get, labels))
        for entry in combinations
    ]
    return Sheet("combinations", ("probability", "share", *labels), rows)


def _levels_sheet(result: Result) -> Sheet:
    """Tabulate the levels of a zone, a quantile or a plugin's question."""
    levels = result.levels or ()
    if result.kind == "zone":
        rows: Rows = [
            (level.exceedance, level.area, level.escape.estimate, *level.escape.interval)
            for level in levels
        ]
        return Sheet("levels", ("exceedance", "area", "escape", "low", "high"), rows)
    if result.kind == "quantile":
        rows = [(level.exceedance, level.estimate, *level.interval) for level in levels]
        return Sheet("levels", ("exceedance", "estimate", "low", "high"), rows)
    records = [numeric_fields(to_json_value(level)) for level in levels]
    return Sheet("levels", list(records[0]), [list(record.values()) for record in records])


def calls_sheet(scenario: Scenario) -> Sheet | None:
    """Return the distinct model calls of all cases, in the form that `earlier_calls` reads.

    A call that failed has blank outputs and its reason. There is no table if no call was recorded,
    or for a large run of a model that runs no code.
    """
    log, model = scenario.log, scenario.model
    if model._is_table:
        return None
    if not model.runs_code and (log.calls > MAX_CHEAP_CALLS or log.is_full):
        return None
    earlier = CallLog()
    if scenario.calls.confirmed and len(table := scenario.calls.table):
        earlier.add(model, table.points, {}, Outputs(table.outputs), stopped=False)
    batches = [*earlier.batches, *log.batches]
    inputs = dict.fromkeys(label for batch in batches for label in batch.inputs)
    outputs = dict.fromkeys(label for batch in batches for label in batch.outputs)
    has_failures = any(batch.failures for batch in batches)
    rows: dict[bytes, list[Any]] = {}
    for batch in batches:
        blank = np.full(len(next(iter(batch.inputs.values()))), np.nan)
        columns = [batch.inputs.get(label, blank) for label in inputs]
        columns += [batch.outputs.get(label, blank) for label in outputs]
        for index, row in enumerate(np.column_stack(columns)):
            reason = [batch.failures.get(index, "")] if has_failures else []
            rows.setdefault(row.tobytes(), [*row.tolist(), *reason])
    header = [*inputs, *outputs, *([FAILURE_COLUMN] if has_failures else [])]
    return Sheet("calls", header, list(rows.values())) if rows else None
