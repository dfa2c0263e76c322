"""`risk triage`."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from aerorisk import InputError, RiskError, in_processes, located, terminal, write_report

from ..reading.times import parse_time
from ..report import triage as page
from .assessment import Assessor, unknown
from .events import cumulative, events, grouped
from .inbox import Inbox

STATUS = {"fail": 3, "inconclusive": 4}


@click.command()
@click.argument(
    "paths", nargs=-1, required=True, type=click.Path(path_type=Path), metavar="FILE-OR-FOLDER..."
)
@click.option("--limit", type=float, help="Requirement on every event. Default 1e-4.")
@click.option("--now", metavar="UTC", help="From when the time left is counted.")
@terminal.set_option
@click.option("--json", "as_json", is_flag=True, help="Print each event as a line of JSON.")
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="Folder for a page with each event's history.",
)
@click.option("--workers", type=click.IntRange(1, 1024), help="Default: one for each core.")
def triage(
    paths: Sequence[Path], limit: float | None, now: str | None, keys: dict[str, Any],
    as_json: bool, out: Path | None, workers: int | None,
) -> None:  # fmt: skip
    """Group conjunction data messages into events, and judge each by its latest message."""
    if any(key.startswith("model.manoeuvre") for key in keys):
        raise InputError("a manoeuvre is planned for one event; give its message to `risk sweep`")
    with located("--now"):
        present = parse_time(now or datetime.now(UTC))
    inbox, results = Inbox.of(paths), {}
    errors: list[RiskError] = list(inbox.errors)
    with terminal.progress_bar() as progress:
        outcomes = in_processes(Assessor(limit, keys), inbox.headings, workers)
        for heading, outcome in zip(inbox.headings, outcomes, strict=True):
            if isinstance(outcome, RiskError):
                errors.append(outcome)
            results[heading] = unknown(outcome) if isinstance(outcome, RiskError) else outcome
            if progress:
                progress("Messages", len(results), len(inbox.headings))
    for path in inbox.skipped:
        terminal.say(f"Note: {path} is no conjunction data message, and is skipped.", aside=True)
    skipped = f" {len(inbox.skipped)} other file(s) were skipped." if inbox.skipped else ""
    for error in errors:
        terminal.complain(error)
    if not (found := events(grouped(inbox.headings), results)):
        raise InputError("no conjunction data message could be read")
    totals = cumulative(found)
    if as_json:
        for event in found:
            own = [totals[each] for each in event.objects if each in totals]
            terminal.print_json(event.to_dict() | {"cumulative": own})
    else:
        for rows in (page.event_rows(found, present), page.satellite_rows(totals)):
            terminal.table(list(rows[0]), [list(row.values()) for row in rows])
            terminal.say()
        terminal.say(page.summary(found, errors) + skipped, fg="red" if errors else None)
    if out:
        write_report(out, "Conjunction events", page.sections(found, totals, errors, present))
        terminal.say(f"The page is {out / 'report.html'}", aside=as_json)
    verdict = found[0].latest.result.verdict or ""
    raise SystemExit(min((e.exit_status for e in errors), default=STATUS.get(verdict, 0)))
