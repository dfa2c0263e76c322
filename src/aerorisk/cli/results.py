"""Results as a person reads them."""

import math
from collections.abc import Sequence
from pathlib import Path

from ..core.digits import short, supported
from ..core.inputs import Inputs
from ..core.results import Assessment, QuantileLevel, Result, ZoneLevel, numbers_of, plain
from ..terminal import cells, say, table

_COLUMNS = ("Estimate", "95% interval", "Limit", "Verdict", "Method", "Calls")


def show(assessment: Assessment) -> None:
    say(assessment.title, bold=True)
    say()
    table(
        ("Question", *_COLUMNS), [(result.name, *_cells(result)) for result in assessment.results]
    )
    for result in assessment.results:
        if result.kind == "zone":
            say()
            table(
                (result.name, "Area", "Escape", "95% interval"),
                map(_zone_cells, result.levels or ()),
            )
        elif result.levels and result.kind != "quantile":
            records = [numbers_of(plain(each)) for each in result.levels]
            say(f"\n{result.name}:")
            table(list(records[0]), [[short(v, 4) for v in each.values()] for each in records])
        elif result.levels and len(result.levels) > 1:
            say()
            table((result.name, "Value", "95% interval"), map(_level_cells, result.levels))
    results = assessment.results
    remarks = [
        [*result.details.get("notes", ()), *_insight(result), *_warnings(result)]
        for result in results
    ]
    shared = [line for line in remarks[0] if all(line in others for others in remarks)]
    _paragraph(shared)
    for result, lines in zip(results, remarks, strict=True):
        if own := [line for line in lines if line not in shared]:
            _paragraph([f"{result.name}:", *own])


def _paragraph(lines: list[str]) -> None:
    for line in [""] * bool(lines) + lines:
        say(line, fg="yellow" if line.startswith("Warning") else None)


def show_ranked(rows: Sequence[tuple[Path, Result]], unread: int) -> None:
    """The results of several files in one table, the worst first."""
    ranked = sorted(rows, key=lambda row: _severity(row[1]), reverse=True)
    named = len({result.name for _, result in rows}) > 1
    lines = [
        (
            path.name + f": {result.name}" * named,
            *_cells(result),
            ", ".join(dict.fromkeys(w.code for w in result.warnings)),
        )
        for path, result in ranked
    ]
    table(("File", *_COLUMNS, "Warnings"), lines)
    if any(result.warnings for _, result in rows):
        say("\nAssess a file alone to read its warnings in full.")
    if unread:
        say(f"\n{unread} file(s) could not be assessed, and are not in the table.", fg="red")


def _severity(result: Result) -> tuple[int, float]:
    comparable = result.limit or result.kind == "probability"
    size = (
        (result.estimate / (result.limit or 1) if math.isfinite(result.estimate) else math.inf)
        if comparable
        else 0
    )
    return {"fail": 2, "inconclusive": 1}.get(result.verdict or "", 0), size


def _cells(result: Result) -> list[str]:
    return [*cells(result).values(), result.method, f"{result.calls:,}"]


def _level_cells(level: QuantileLevel) -> list[str]:
    value, low, high = supported(level.estimate, *level.interval)
    return [f"exceedance {short(level.exceedance)}", value, f"{low} to {high}"]


def _zone_cells(level: ZoneLevel) -> list[str]:
    value, low, high = supported(level.escape.estimate, *level.escape.interval)
    return [
        f"exceedance {short(level.exceedance)}",
        short(level.area, 4),
        value,
        f"{low} to {high}",
    ]


def _insight(result: Result) -> list[str]:
    drivers, modes = result.details.get("drivers", ()), result.details.get("modes", ())
    if len(drivers) < 2 or result.kind == "zone":
        return []
    ranked = ", ".join(
        f"{d['input']} ({d['share']:.0%}, {d['when']})" for d in drivers[:4] if d["share"] >= 0.005
    )
    lines = [f"Driven by {ranked}."]
    if modes and len(Inputs.sentence(modes[0]["inputs"], 100)) < 150:
        several = f" of the largest of {len(modes)} modes" * (len(modes) > 1)
        lines.append(f"Likeliest point{several}: {Inputs.sentence(modes[0]['inputs'])}.")
    return lines


def _warnings(result: Result) -> list[str]:
    return [f"Warning: {warning.message}" for warning in result.warnings]
