"""The `risk screen` command."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from aerorisk import located, terminal

from ..reading.times import parse_time
from ..report import screening as report
from .population import Omission
from .records import PassRecord
from .scenario_files import scenario_file_name
from .screen import MAXIMA
from .screen import screen as run_screen

# The terminal's table lists this many of the closest passes.
MAX_TERMINAL_ROWS = 20


def _positive(maximum: float) -> click.FloatRange:
    return click.FloatRange(0, maximum, min_open=True)


@click.command()
@click.argument(
    "catalogues", nargs=-1, required=True, type=click.Path(path_type=Path), metavar="FILE..."
)
@click.option("--start", required=True, metavar="UTC", help="Start of the window to screen.")
@click.option(
    "--hours", required=True, type=_positive(MAXIMA["hours"]), help="Length of the window."
)
@click.option(
    "--within-km",
    required=True,
    type=_positive(MAXIMA["within_km"]),
    help="Largest miss distance to list.",
)
@click.option(
    "--primary",
    multiple=True,
    metavar="NUMBER",
    help="List only the passes of this catalogue number or ephemeris. May be repeated.",
)
@click.option(
    "--radius-m",
    type=_positive(MAXIMA["radius_m"]),
    default=20,
    show_default=True,
    help="Hard-body radius: the sum of two objects' radii.",
)
@click.option(
    "--max-age-days",
    type=_positive(MAXIMA["max_age_days"]),
    default=30,
    show_default=True,
    help="Leave out element sets whose epoch is farther than this from the window.",
)
@click.option("--json", "as_json", is_flag=True, help="Print every pass as a line of JSON.")
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="Folder for a table of all passes, a report, and scenarios to assess.",
)
@click.option(
    "--scenarios",
    type=click.IntRange(0, 100_000),
    default=200,
    show_default=True,
    help="With --out, write a scenario for this many of the closest passes.",
)
@click.option(
    "--errors-m",
    nargs=3,
    type=_positive(1e6),
    metavar="R T N",
    help="Standard deviations of each object's position in those scenarios. Default: ranges.",
)
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    help="Number of processes. Default: one for each core.",
)
@terminal.document_option
def screen(catalogues: Sequence[Path], start: str, as_json: bool, **options: Any) -> None:
    """Find every close pass among the objects of catalogues and ephemerides.

    A pass is a local minimum of the distance within the window, including its two ends: a pair that
    is already moving apart at the start, or still closing at the end, has a pass there. A docked
    pair has one pass, at the start. With --json, each pass has primary, secondary, their names,
    tca, miss_distance_m, relative_speed_mps, pc_max, pc_3_to_1, slow and at_end.

    SGP4 gives states every 14 minutes, which are joined by quintic arcs with a bound on their
    error. For each minute, a spatial grid, a sweep by radius and a separating plane drop only the
    pairs that stay apart even with that error. The other pairs are solved with SGP4 itself. The
    resolution is one minute: if the distance of a slow pair turns twice within a minute, that
    shallow minimum may not be listed, but the lower one that follows or precedes it is.

    If an object has several element sets, the one nearest the window is used. An object that decays
    inside the window is screened until about 15 minutes before its decay.

    An ephemeris replaces the element set with the same number or name, and a file with no names
    takes them from its own name. If its interpolation error may exceed 1% of the distance, that
    error is added to the distance within which its passes are listed.
    """

    def print_records(records: list[PassRecord]) -> None:
        if as_json:
            # One write for the batch, since the stream may be unbuffered.
            sys.stdout.write("".join(json.dumps(record) + "\n" for record in records))

    with located("--start"):
        start_time = parse_time(start)
    found = run_screen(catalogues, start=start_time, stream=print_records, **options)
    for warning in found.warnings:
        terminal.say(f"Warning: {warning}", aside=True)
    _print_omissions(found.omissions)
    if found.closest and not as_json:
        _print_table(found.closest, found.count, options["radius_m"])
    terminal.say(found.summary, aside=as_json)
    if out := options["out"]:
        message = f"All passes are in {out / 'passes.csv'}."
        if found.closest and options["scenarios"]:
            message += f" For the closest: risk assess {out / scenario_file_name(found.closest[0])}"
        terminal.say(message, aside=as_json)


def _print_omissions(omissions: Sequence[Omission]) -> None:
    for omission in omissions:
        label = "Partly left out" if omission.cause == "decays" else "Left out"
        terminal.say(
            f"{label}: {omission.number} {omission.name} ({omission.cause}): {omission.reason}",
            aside=True,
        )


def _print_table(closest: Sequence[PassRecord], pass_count: int, radius_m: float) -> None:
    rows = [report.pass_row(record) for record in closest[:MAX_TERMINAL_ROWS]]
    terminal.table(list(rows[0]), [list(row.values()) for row in rows])
    note = report.probability_note(radius_m)
    if pass_count > MAX_TERMINAL_ROWS:
        note += f" These are the closest {MAX_TERMINAL_ROWS}."
    terminal.say(f"\n{note}")
