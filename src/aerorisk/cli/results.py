"""Results as a person reads them."""

import math
from collections.abc import Sequence
from pathlib import Path

from ..core import wording
from ..core.glossary import Glossary
from ..core.results import Assessment, Result
from ..terminal import COLOURS, cells, say, table

_COLUMNS = ("Estimate", "95% interval", "Limit", "Verdict", "Method", "Calls")


def show(assessment: Assessment, verbose: bool) -> None:
    """The verdict and the answers first; then what qualifies them, and on request how they came."""
    results, verdict = assessment.results, assessment.verdict
    say(assessment.title, bold=True)
    if verdict:
        say(f"{verdict.capitalize()}. {wording.MEANINGS[verdict]}", fg=COLOURS[verdict])
    say()
    table(("Question", *_COLUMNS), [(result.name, *_cells(result)) for result in results])
    for result in results:
        if len(rows := wording.levels(result)) > (result.kind == "quantile"):
            say(f"\n{result.name}:")
            table(list(rows[0]), [list(row.values()) for row in rows])
    remarks = [
        [
            *(f"Warning: {warning.message}" for warning in result.warnings),
            *result.details.get("notes", ()),
            *(_detail(result) if verbose else ()),
        ]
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


def _detail(result: Result) -> list[str]:
    details = result.details
    lines = [wording.sentence(result) if "subject" in details else "", wording.drivers(result)]
    if (modes := details.get("modes")) and result.kind != "zone":
        several = f" of the largest of {len(modes)} modes" if len(modes) > 1 else ""
        lines.append(
            f"Likeliest point{several}: {Glossary.of(details).sentence(modes[0]['inputs'])}."
        )
    for check in details.get("checks", ()):
        outcome = "passed" if check["passed"] else "failed"
        lines.append(f"Check {check['name']}, {outcome}: {check['finding']}")
    return list(filter(None, lines))
