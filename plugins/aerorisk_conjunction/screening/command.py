"""`risk screen`."""

import heapq
import json
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path

import click
import numpy as np

from aerorisk import (
    Array,
    InputError,
    RiskError,
    Section,
    as_csv,
    located,
    read_text,
    remarks,
    short,
    terminal,
    write_report,
)

from ..reading.catalogue import Entry, catalogue_number, read_catalogue
from ..reading.times import parse_time
from .population import Omission, Population, populate
from .records import ASPECT, COLUMNS, Record, Recorder
from .scenario_files import file_name, scenarios
from .search import Screen

MOST_HOURS, MOST_KM, MAX_BYTES = 744, 1000, 256 << 20
SHOWN, REPORTED = 20, 200


def _positive(most: float) -> click.FloatRange:
    return click.FloatRange(0, most, min_open=True)


@click.command()
@click.argument("catalogues", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--start", required=True, metavar="UTC", help="When the window opens.")
@click.option("--hours", required=True, type=_positive(MOST_HOURS), help="Its length.")
@click.option(
    "--within-km", required=True, type=_positive(MOST_KM), help="The widest miss to list."
)
@click.option(
    "--primary", multiple=True, metavar="NUMBER", help="Only its passes. May be repeated."
)
@click.option(
    "--radius-m",
    type=_positive(1e4),
    default=20,
    show_default=True,
    help="The sum of two objects' radii.",
)
@click.option(
    "--max-age-days",
    type=_positive(1e5),
    default=30,
    show_default=True,
    help="Older element sets are left out.",
)
@click.option("--json", "as_json", is_flag=True, help="Print every pass as a line of JSON.")
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="Folder for all passes, and scenarios to assess.",
)
@click.option(
    "--scenarios",
    "count",
    type=click.IntRange(0, 100_000),
    default=200,
    show_default=True,
    help="For so many of the closest passes.",
)
@click.option(
    "--errors-m",
    nargs=3,
    type=_positive(1e6),
    metavar="R T N",
    help="Each object's errors in them. Default: wide ranges.",
)
@click.option("--workers", type=click.IntRange(1, 1024), help="Default: one for each core.")
def screen(
    catalogues: Sequence[Path], start: str, hours: float, within_km: float, primary: Sequence[str],
    radius_m: float, max_age_days: float, as_json: bool, out: Path | None, count: int,
    errors_m: Sequence[float] | None, workers: int | None,
) -> None:  # fmt: skip
    """Find every close pass among the element sets of catalogues."""
    if np.isnan([hours, within_km, radius_m, max_age_days, *(errors_m or ())]).any():
        raise InputError("an option is nan; give a number")
    with located("--start"):
        opening = parse_time(start)
    population, omitted = populate(_entries(catalogues), opening, 3600 * hours, max_age_days)
    for each in omitted:
        word = "Partly left out" if each.cause == "decays" else "Left out"
        terminal.say(f"{word}: {each.number} {each.name} ({each.cause}): {each.reason}", aside=True)
    job = Screen(population, 3600 * hours, within_km, _chosen(population, omitted, primary))
    total, nearest = 0, list[Record]()
    for records in _batches(job, radius_m, workers, out):
        if as_json:
            sys.stdout.writelines(json.dumps(each) + "\n" for each in records)
        total += len(records)
        nearest = heapq.nsmallest(max(count, REPORTED), nearest + records, key=_miss)
    causes = ", ".join(f"{n:,} {cause}" for cause, n in Counter(o.cause for o in omitted).items())
    summary = (
        f"{total:,} passes within {within_km:g} km among {len(population.sets):,} objects, in "
        f"{hours:g} hours from {opening:%Y-%m-%d %H:%M} UTC."
        + f" Left out: {causes}."
        * bool(causes)
    )
    meaning = (
        f"The maximum probability is for a radius of {radius_m:g} m, and errors of any size that "
        f"are up to {ASPECT:g} times as long as wide."
    )
    if nearest and not as_json:
        rows = list(map(_cells, nearest[:SHOWN]))
        terminal.table(list(rows[0]), [list(row.values()) for row in rows])
        terminal.say(f"\n{meaning}" + f" These are the closest {SHOWN}." * (total > SHOWN))
    terminal.say(summary, aside=as_json)
    if out:
        files = scenarios(
            nearest[:count], population, radius_m, max_age_days + hours / 24, errors_m or ()
        )
        sections = [
            Section(
                "The closest passes",
                f"{summary} {meaning}",
                files=files,
                rows=[*map(_cells, nearest[:REPORTED])],
            ),
            Section("Left out", "" if omitted else "Nothing.", rows=list(map(asdict, omitted))),
        ]
        write_report(out, "Close passes", sections)
        hint = (
            f" For the closest: risk assess {out / file_name(nearest[0])}"
            if nearest[:count]
            else ""
        )
        terminal.say(f"All passes are in {out / 'passes.csv'}.{hint}", aside=as_json)


def _entries(catalogues: Sequence[Path]) -> Iterator[Entry]:
    """A remark that many sets share is made once."""
    for path in catalogues:
        count, said = 0, set[str]()
        with located(path), remarks() as notices:
            for entry in read_catalogue(read_text(path, MAX_BYTES)):
                count += 1
                yield entry
                for each in notices:
                    if each.code not in said:
                        terminal.say(f"Warning: {path}: {each.message}", aside=True)
                    said.add(each.code)
                notices.clear()
            if not count:
                raise InputError("holds no element set")


def _chosen(population: Population, omitted: list[Omission], primaries: Sequence[str]) -> Array:
    if len(population.sets) < 2:
        raise InputError("fewer than two objects can be screened; check --start and the catalogue")
    wanted = set(map(catalogue_number, primaries))
    for number in sorted(wanted.difference(population.numbers)):
        why = next((f"is left out, as {o.cause}" for o in omitted if o.number == number), None)
        raise InputError(f"--primary {number} {why or 'is not in the catalogue'}")
    return np.array([not wanted or number in wanted for number in population.numbers])


def _batches(
    job: Screen, radius_m: float, workers: int | None, out: Path | None
) -> Iterator[list[Record]]:
    """The passes, which go to their table as they come. It gets its name only when it is whole."""
    recorder, partial = Recorder(job, radius_m), out and out / "passes.partial"
    try:
        if out:
            out.mkdir(parents=True, exist_ok=True)
        opened = (
            partial.open("w", encoding="utf-8", errors="replace", newline="")
            if partial
            else nullcontext()
        )
        with opened as file, terminal.progress_bar() as progress:
            if file:
                file.write(as_csv(COLUMNS, []))
            for arcs, passes in zip(job.jobs, job.passes(workers), strict=True):
                records = list(recorder.records(passes))
                if file:
                    file.write(
                        as_csv(COLUMNS, [[*each.values()] for each in records]).partition("\n")[2]
                    )
                if progress:
                    progress(
                        "Minutes",
                        *(round(n * job.duration_s / job.arcs / 60) for n in (arcs.stop, job.arcs)),
                    )
                yield records
        if partial:
            partial.replace(partial.with_suffix(".csv"))
    except OSError as error:
        raise RiskError(f"cannot write {partial} ({error.strerror})") from None


def _miss(record: Record) -> float:
    return record["miss_distance_m"]


def _cells(record: Record) -> dict[str, str]:
    notes = ["slow"] * record["slow"] + ["cut off by the window"] * record["at_end"]
    return {
        "Primary": "{primary} {primary_name}".format(**record),
        "Secondary": "{secondary} {secondary_name}".format(**record),
        "Closest approach": record["tca"].replace("T", " ")[:-1],
        "Miss (m)": f"{_miss(record):,.0f}",
        "Speed (m/s)": f"{record['relative_speed_mps']:,.0f}",
        "Maximum probability": short(record["pc_max"], 2),
        "Note": ", ".join(notes),
    }
