"""The `risk triage` command."""

from collections.abc import Sequence
from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from aerorisk import (
    InputError,
    Result,
    RiskError,
    in_processes,
    located,
    output_folder,
    terminal,
    write_report,
)

from ..reading.times import parse_time
from ..report import triage as report
from .assessment import Assessor, inconclusive_result
from .events import build_events, cumulative_risks, group_messages
from .inbox import Inbox, MessageInfo

# The exit status for the worst event's verdict. A pass gives 0.
EXIT_STATUS = {"fail": 3, "inconclusive": 4}


@click.command()
@click.argument(
    "paths", nargs=-1, required=True, type=click.Path(path_type=Path), metavar="FILE-OR-FOLDER..."
)
@click.option(
    "--limit", type=float, help="Limit on each event's collision probability. Default 1e-4."
)
@click.option(
    "--now", metavar="UTC", help="Time from which the time left is counted. Default: the present."
)
@terminal.set_option
@click.option("--json", "as_json", is_flag=True, help="Print each event as a line of JSON.")
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="Folder for a report with each event's history.",
)
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    help="Number of processes. Default: one for each core.",
)
def triage(
    paths: Sequence[Path],
    limit: float | None,
    now: str | None,
    keys: dict[str, Any],
    as_json: bool,
    out: Path | None,
    workers: int | None,
) -> None:
    """Group conjunction data messages into events, and judge each by its latest message."""
    if any(key.startswith("model.manoeuvre") for key in keys):
        raise InputError("a manoeuvre is planned for one event; give its message to `risk sweep`")
    with located("--now"):
        present = parse_time(now or datetime.now(UTC))
    inbox = Inbox.read(paths)
    with output_folder(out) if out else nullcontext() as folder:
        results, assessment_errors = _assess_all(inbox.messages, Assessor(limit, keys), workers)
        errors = [*inbox.errors, *assessment_errors]
        for path in inbox.skipped:
            terminal.say(
                f"Note: {path} is not a conjunction data message, and is skipped.", aside=True
            )
        for error in errors:
            terminal.complain(error)
        events = build_events(group_messages(inbox.messages), results)
        if not events:
            raise InputError("no conjunction data message could be read")
        risks = cumulative_risks(events)

        if as_json:
            for event in events:
                cumulative = [
                    risks[designator] for designator in event.objects if designator in risks
                ]
                terminal.print_json(event.to_dict() | {"cumulative": cumulative})
        else:
            for rows in (report.event_rows(events, present), report.satellite_rows(risks)):
                terminal.table(list(rows[0]), [list(row.values()) for row in rows])
                terminal.say()
            summary = report.summary(events, errors)
            if inbox.skipped:
                summary += f" {len(inbox.skipped)} other file(s) were skipped."
            terminal.say(summary, fg="red" if errors else None)
        if folder:
            write_report(
                folder, "Conjunction events", report.sections(events, risks, errors, present)
            )
            terminal.say(f"The report is {folder.path / 'report.html'}", aside=as_json)

    if errors:
        raise SystemExit(min(error.exit_status for error in errors))
    raise SystemExit(EXIT_STATUS.get(events[0].latest.result.verdict or "", 0))


def _assess_all(
    messages: Sequence[MessageInfo], assessor: Assessor, workers: int | None
) -> tuple[dict[MessageInfo, Result], list[RiskError]]:
    """Return every message's result, and the errors of those that could not be assessed."""
    results = {}
    errors = []
    with terminal.progress_bar() as progress:
        outcomes = in_processes(assessor, messages, workers)
        for message, outcome in zip(messages, outcomes, strict=True):
            if isinstance(outcome, RiskError):
                errors.append(outcome)
                results[message] = inconclusive_result(outcome)
            else:
                results[message] = outcome
            if progress:
                progress("Messages", len(results), len(messages))
    return results, errors
