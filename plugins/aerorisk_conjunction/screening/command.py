"""The `risk screen` command."""

import heapq
import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from operator import itemgetter
from pathlib import Path

import click
import numpy as np

from aerorisk import (
    Array,
    InputError,
    OutputFolder,
    as_csv,
    located,
    output_folder,
    read_text,
    remarks,
    terminal,
    write_report,
)

from ..reading.catalogue import CatalogueEntry, catalogue_number, read_catalogue
from ..reading.times import parse_time
from ..report import screening as report
from .population import Omission, Population, build_population
from .records import COLUMNS, PassRecord, RecordBuilder
from .scenario_files import scenario_file_name, scenario_files
from .search import Screening

# The limits on the window, the screening distance and the size of a catalogue.
MAX_HOURS = 744
MAX_WITHIN_KM = 1000
MAX_CATALOGUE_BYTES = 256 << 20
# The terminal's table lists this many of the closest passes.
MAX_TERMINAL_ROWS = 20


def _positive(maximum: float) -> click.FloatRange:
    return click.FloatRange(0, maximum, min_open=True)


@click.command()
@click.argument("catalogues", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--start", required=True, metavar="UTC", help="Start of the window to screen.")
@click.option("--hours", required=True, type=_positive(MAX_HOURS), help="Length of the window.")
@click.option(
    "--within-km",
    required=True,
    type=_positive(MAX_WITHIN_KM),
    help="Largest miss distance to list.",
)
@click.option(
    "--primary",
    multiple=True,
    metavar="NUMBER",
    help="List only the passes of this catalogue number. May be repeated.",
)
@click.option(
    "--radius-m",
    type=_positive(1e4),
    default=20,
    show_default=True,
    help="Hard-body radius: the sum of two objects' radii.",
)
@click.option(
    "--max-age-days",
    type=_positive(1e5),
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
    "scenario_count",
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
    help="Each object's position errors in those scenarios. Default: wide ranges.",
)
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    help="Number of processes. Default: one for each core.",
)
def screen(
    catalogues: Sequence[Path],
    start: str,
    hours: float,
    within_km: float,
    primary: Sequence[str],
    radius_m: float,
    max_age_days: float,
    as_json: bool,
    out: Path | None,
    scenario_count: int,
    errors_m: Sequence[float] | None,
    workers: int | None,
) -> None:
    """Find every close pass among the element sets of catalogues."""
    errors_m = errors_m or ()
    if np.isnan([hours, within_km, radius_m, max_age_days, *errors_m]).any():
        raise InputError("an option is nan; give a number")
    with located("--start"):
        start_time = parse_time(start)
    duration_s = 3600 * hours
    entries = _read_entries(catalogues)
    population, omissions = build_population(entries, start_time, duration_s, max_age_days)
    _print_omissions(omissions)
    is_primary = _primary_mask(population, omissions, primary)
    screening = Screening(population, duration_s, within_km, is_primary)

    pass_count = 0
    closest: list[PassRecord] = []
    keep = max(scenario_count, report.MAX_REPORT_ROWS)
    with output_folder(out) if out else nullcontext() as folder:
        for records in _run(screening, radius_m, workers, folder):
            if as_json:
                sys.stdout.writelines(json.dumps(record) + "\n" for record in records)
            pass_count += len(records)
            closest = heapq.nsmallest(keep, closest + records, key=itemgetter("miss_distance_m"))

        summary = report.summary(screening, pass_count, omissions)
        if closest and not as_json:
            _print_table(closest, pass_count, radius_m)
        terminal.say(summary, aside=as_json)
        if folder:
            to_assess = closest[:scenario_count]
            files = scenario_files(
                to_assess, population, radius_m, max_age_days + hours / 24, errors_m
            )
            text = f"{summary} {report.probability_note(radius_m)}"
            folder.keep(catalogues)
            write_report(folder, "Close passes", report.sections(text, closest, omissions, files))
            message = f"All passes are in {folder.path / 'passes.csv'}."
            if to_assess:
                closest_path = folder.path / scenario_file_name(to_assess[0])
                message += f" For the closest: risk assess {closest_path}"
            terminal.say(message, aside=as_json)


def _read_entries(catalogues: Sequence[Path]) -> Iterator[CatalogueEntry]:
    """Yield the entries of all catalogues, and print each kind of warning once for each file."""
    for path in catalogues:
        is_empty = True
        printed_codes: set[str] = set()
        with located(path), remarks() as notices:
            for entry in read_catalogue(read_text(path, MAX_CATALOGUE_BYTES)):
                is_empty = False
                yield entry
                for notice in notices:
                    if notice.code not in printed_codes:
                        terminal.say(f"Warning: {path}: {notice.message}", aside=True)
                    printed_codes.add(notice.code)
                notices.clear()
            if is_empty:
                raise InputError("holds no element set")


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


def _primary_mask(
    population: Population, omissions: Sequence[Omission], primaries: Sequence[str]
) -> Array:
    """Return a mask of the objects named by `--primary`, or of all objects if none is named."""
    if len(population.element_sets) < 2:
        raise InputError("fewer than two objects can be screened; check --start and the catalogue")
    wanted = set(map(catalogue_number, primaries))
    if missing := wanted.difference(population.numbers):
        number = min(missing)
        for omission in omissions:
            if omission.number == number:
                raise InputError(f"--primary {number} is left out ({omission.cause})")
        raise InputError(f"--primary {number} is not in the catalogue")
    return np.array([not wanted or number in wanted for number in population.numbers])


def _run(
    screening: Screening, radius_m: float, workers: int | None, folder: OutputFolder | None
) -> Iterator[list[PassRecord]]:
    """Yield the records of each job, and with a folder append them to the table of all passes.

    The table appears only when it is complete.
    """
    builder = RecordBuilder(screening, radius_m)

    def minutes(arc_count: int) -> int:
        return round(arc_count * screening.duration_s / screening.arc_count / 60)

    table = folder.open("passes.csv") if folder else nullcontext()
    with table as file, terminal.progress_bar() as progress:
        if file:
            file.write(as_csv(COLUMNS, []))
        for arcs, passes in zip(screening.jobs, screening.run(workers), strict=True):
            records = list(builder.records(passes))
            if file:
                text = as_csv(COLUMNS, [list(record.values()) for record in records])
                _header, _, rows = text.partition("\n")
                file.write(rows)
            if progress:
                progress("Minutes", minutes(arcs.stop), minutes(screening.arc_count))
            yield records
