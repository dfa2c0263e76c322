"""Printing assessments as tables and sentences."""

import math
from collections.abc import Sequence
from pathlib import Path

from ..core import wording
from ..core.glossary import Glossary
from ..core.results import Assessment, Result
from ..terminal import COLOURS, say, table


def print_assessment(assessment: Assessment, verbose: bool) -> None:
    """Print the verdict and the answers, then the warnings and notes.

    With `verbose`, the driving inputs, the most likely point and the checks follow.
    """
    results = assessment.results
    say(assessment.title, bold=True)
    if verdict := assessment.verdict:
        say(f"{verdict.capitalize()}. {wording.VERDICT_MEANINGS[verdict]}", fg=COLOURS[verdict])
    say()
    columns, cells = _table(results)
    table(
        ("Question", *columns),
        [(each.name, *row) for each, row in zip(results, cells, strict=True)],
    )
    for result in results:
        rows = wording.level_rows(result)
        # The only level of a quantile is already in the main table.
        min_rows = 2 if result.kind == "quantile" else 1
        if len(rows) >= min_rows:
            say(f"\n{result.name}:")
            table(list(rows[0]), [list(row.values()) for row in rows])
    _print_remarks(results, verbose)


def _print_remarks(results: Sequence[Result], verbose: bool) -> None:
    """Print the lines that all results share once, and then the other lines of each result."""
    remarks = []
    for result in results:
        lines = [f"Warning: {warning.message}" for warning in result.warnings]
        lines += result.details.get("notes", ())
        if verbose:
            lines += _verbose_lines(result)
        remarks.append(lines)
    shared = [line for line in remarks[0] if all(line in lines for lines in remarks)]
    if shared:
        _print_paragraph(shared)
    for result, lines in zip(results, remarks, strict=True):
        if specific := [line for line in lines if line not in shared]:
            _print_paragraph([f"{result.name}:", *specific])


def _print_paragraph(lines: list[str]) -> None:
    say()
    for line in lines:
        say(line, fg="yellow" if line.startswith("Warning") else None)


def _verbose_lines(result: Result) -> list[str]:
    details = result.details
    lines = []
    if "subject" in details:
        lines.append(wording.answer_sentence(result))
    if drivers := wording.drivers_sentence(result):
        lines.append(drivers)
    modes = details.get("modes")
    if modes and result.kind != "zone":
        heading = "Most likely point"
        if len(modes) > 1:
            heading += f" in the largest of {len(modes)} failure modes"
        lines.append(f"{heading}: {Glossary.of(details).sentence(modes[0]['inputs'])}.")
    for check in details.get("checks", ()):
        outcome = "passed" if check["passed"] else "failed"
        lines.append(f"Check {check['name']}, {outcome}: {check['finding']}")
    return lines


def print_ranked_results(rows: Sequence[tuple[Path, Result]], error_count: int) -> None:
    """Print the results of several files in one table, with the worst first.

    `error_count` is the number of files that could not be assessed.
    """
    names_differ = len({result.name for _, result in rows}) > 1
    lines = []
    rows = sorted(rows, key=lambda row: _severity(row[1]), reverse=True)
    columns, cells = _table([result for _, result in rows])
    for (path, result), row in zip(rows, cells, strict=True):
        title = f"{path.name}: {result.name}" if names_differ else path.name
        codes = ", ".join(dict.fromkeys(warning.code for warning in result.warnings))
        lines.append((title, *row, codes))
    table(("File", *columns, "Warnings"), lines)
    if any(result.warnings for _, result in rows):
        say("\nAssess a file alone to read its warnings in full.")
    if error_count:
        say(f"\n{error_count} file(s) could not be assessed, and are not in the table.", fg="red")


def _severity(result: Result) -> tuple[int, float]:
    """Return a sort key: the rank of the verdict, then the estimate relative to any limit."""
    rank = {"fail": 2, "inconclusive": 1}.get(result.verdict or "", 0)
    if not result.limit and result.kind != "probability":
        return rank, 0
    if not math.isfinite(result.estimate):
        return rank, math.inf
    return rank, result.estimate / (result.limit or 1)


def _table(results: Sequence[Result]) -> tuple[list[str], list[list[str]]]:
    """Return the column titles, and the cells of each result."""
    rows = [[*wording.cells(each).values(), each.method, f"{each.calls:,}"] for each in results]
    titles = [wording.interval_title(each.confidence, each.details) for each in results]
    title, intervals = wording.common_title(titles, [row[1] for row in rows])
    for row, interval in zip(rows, intervals, strict=True):
        row[1] = interval
    return ["Estimate", title, "Limit", "Verdict", "Method", "Calls"], rows
