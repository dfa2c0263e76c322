"""The `risk triage` command, and the options that `risk avoid` shares with it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from aerorisk import InputError, located, terminal

from ..reading.times import parse_time
from ..report import triage as report
from .burn import Burn
from .outcome import Triage
from .triage import triage as run_triage

_OPTIONS = (
    click.argument(
        "paths",
        nargs=-1,
        required=True,
        type=click.Path(path_type=Path),
        metavar="FILE-OR-FOLDER...",
    ),
    click.option(
        "--limit", type=float, help="Limit on each event's collision probability. Default 1e-4."
    ),
    click.option(
        "--now",
        metavar="UTC",
        help="Time from which the time left is counted. Default: the present.",
    ),
    click.option("--upcoming", is_flag=True, help="Leave out the events before that time."),
    click.option(
        "--magnitude-error",
        type=click.FloatRange(0, 1),
        default=0.0,
        help="Standard deviation of the burn's size, as a fraction of it. Default 0.",
    ),
    click.option(
        "--pointing-error-deg",
        type=click.FloatRange(0, 45),
        default=0.0,
        help="Standard deviation of the burn's direction, about each axis. Default 0.",
    ),
    terminal.set_option,
    terminal.document_option,
    click.option("--json", "as_json", is_flag=True, help="Print the results as lines of JSON."),
    click.option(
        "--out",
        type=click.Path(path_type=Path, file_okay=False),
        metavar="DIR",
        help="Folder for the report and its files.",
    ),
    click.option(
        "--workers",
        type=click.IntRange(1, 1024),
        help="Number of processes. Default: one for each core.",
    ),
)


def inbox_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@click.command()
@click.option(
    "--burn",
    "burns",
    multiple=True,
    metavar="DESIGNATOR,UTC,R,T,N",
    help="Assess every later event of this object after this impulse, in m/s.",
)
@inbox_options
def triage(
    paths: Sequence[Path],
    burns: Sequence[str],
    magnitude_error: float,
    pointing_error_deg: float,
    as_json: bool,
    **options: Any,
) -> None:
    """Group conjunction data messages into events, and judge each by its latest message.

    Messages are about one event if they have the same two designators in either order, times within
    a sixth of an orbit, and relative speeds within 5% and 20 m/s. Where a designator is not a
    catalogue number, such as UNKNOWN, the times must be within 30 s. The primary is whichever
    object the inbox more often names first. If the two latest messages have the same date, the
    worse result decides. Exact copies count once.

    A message that cannot be used is reported, the others are still assessed, and the exit status is
    2. If its objects and time can be read and it may be the latest, its event is inconclusive. A
    CREATION_DATE more than a day after the conjunction is treated as unusable. Subfolders are read,
    and hidden files are not. Other text files, reports and pictures are listed and skipped. An
    archive or another binary file is an error.

    Each message first gets 10,000 calls. If its result is unreliable, or within a factor of 1.2 of
    the limit, it gets the same run as in risk assess.

    With --json, each line is an event with primary, secondary, their names, tca, estimate,
    interval, verdict, warnings, trend, cumulative and history. The history lists created, estimate
    and file for each message, oldest first.
    """
    if len(burns) > 1:
        raise InputError("--burn can be given only once")
    if not burns and (magnitude_error or pointing_error_deg):
        raise InputError("the execution errors are those of a burn; give --burn too")
    with located("--burn"):
        burn = Burn.parse(burns[0], magnitude_error, pointing_error_deg) if burns else None
    with located("--now"):
        options["now"] = options["now"] and parse_time(options["now"])
    found = run_triage(paths, burn=burn, **options)
    print_triage(found, as_json, options["out"])
    raise SystemExit(found.exit_status)


def print_triage(found: Triage, as_json: bool, out: Path | None) -> None:
    for path in found.skipped:
        terminal.say(f"Note: {path} is not a conjunction data message, and is skipped.", aside=True)
    for error in found.errors:
        terminal.complain(error)
    if as_json:
        for record in found.records():
            terminal.print_json(record)
    else:
        for rows in filter(None, (found.rows(), report.satellite_rows(found.risks))):
            terminal.table(list(rows[0]), [list(row.values()) for row in rows])
            terminal.say()
        for line in report.reasons(found.events):
            terminal.say(f"Warning: {line}")
        terminal.say(found.headline(), fg="red" if found.errors else None)
    if out:
        terminal.say(f"The report is {out / 'report.html'}", aside=as_json)
