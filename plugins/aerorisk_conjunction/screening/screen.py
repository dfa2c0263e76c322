"""Finding every close pass among catalogues and ephemerides."""

import heapq
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from operator import itemgetter
from pathlib import Path

import numpy as np

from aerorisk import (
    Array,
    Displayed,
    InputError,
    Operation,
    OutputFolder,
    Section,
    as_csv,
    output_folder,
    terminal,
    write_report,
)

from ..events.triage import PathLike, as_paths
from ..reading.catalogue import catalogue_number
from ..reading.ephemerides import aliases
from ..reading.times import parse_time
from ..report import screening as report
from .population import Omission, Population, build_population
from .records import COLUMNS, PassRecord, RecordBuilder
from .scenario_files import scenario_files
from .search import Screening
from .sources import Sources

# The largest values of the window, the screening distance, the radius and the age of a set.
MAXIMA = {"hours": 744, "within_km": 1000, "radius_m": 1e4, "max_age_days": 1e5}


@dataclass(frozen=True, repr=False)
class CloseApproaches(Displayed):
    """What a screening found."""

    summary: str
    count: int = field(repr=False)
    passes: list[PassRecord] = field(repr=False)
    """The passes in order of time, as `--json` prints them, unless they were streamed."""
    closest: list[PassRecord] = field(repr=False)
    """At least the 200 closest passes, the closest first."""
    omissions: Sequence[Omission] = field(repr=False)
    """The element sets that were left out, with the reasons."""
    warnings: Sequence[str]

    def headline(self) -> str:
        return self.summary

    def rows(self) -> list[dict[str, str]]:
        return list(map(report.pass_row, self.closest))

    def records(self) -> list[PassRecord]:
        return self.passes or self.closest

    def remarks(self) -> Sequence[str]:
        return self.warnings

    def figures(self) -> list[Section]:
        return report.figure_sections(self.closest)


def screen(
    paths: PathLike | Iterable[PathLike],
    *,
    start: datetime | str,
    hours: float,
    within_km: float,
    primary: Sequence[str | int] = (),
    radius_m: float = 20.0,
    max_age_days: float = 30.0,
    out: PathLike | None = None,
    scenarios: int = 200,
    errors_m: Sequence[float] | None = None,
    document: Mapping[str, str] | None = None,
    workers: int | None = None,
    stream: Callable[[list[PassRecord]], None] | None = None,
) -> CloseApproaches:
    """Find every pass within `within_km` among the objects of catalogues and ephemerides.

    `primary` lists the objects whose passes are wanted, by default all. `out` is a folder for a
    table, a report, and a scenario for each of the closest `scenarios` passes, in which element
    sets have the RTN errors `errors_m`. If `stream` is given, it receives the passes in batches,
    and they are not kept.
    """
    values = {
        "hours": hours,
        "within_km": within_km,
        "radius_m": radius_m,
        "max_age_days": max_age_days,
    }
    for name, value in values.items():
        if not 0 < value <= MAXIMA[name]:
            raise InputError(
                f"{name} must be a number above 0 and at most {MAXIMA[name]:g} (got {value})"
            )
    if errors_m and not (len(errors_m) == 3 and all(error > 0 for error in errors_m)):
        raise InputError("errors_m must be three positive numbers")
    start = parse_time(start)
    files = as_paths(paths)
    sources = Sources(files, start, start + timedelta(hours=hours))
    population, omissions = build_population(
        sources.entries(), sources.ephemerides, start, 3600 * hours, max_age_days
    )
    is_primary = _primary_mask(population, omissions, primary)
    allowances_km = np.append(
        np.zeros(len(population.element_sets)), sources.allowances_km(within_km)
    )
    screening = Screening(population, 3600 * hours, within_km, is_primary, allowances_km)

    count = 0
    passes: list[PassRecord] = []
    closest: list[PassRecord] = []
    keep = max(scenarios, report.MAX_REPORT_ROWS)
    with output_folder(Path(out)) if out else nullcontext() as folder:
        for records in _run(screening, radius_m, workers, folder):
            (stream or passes.extend)(records)
            count += len(records)
            closest = heapq.nsmallest(keep, closest + records, key=itemgetter("miss_distance_m"))
        summary = report.summary(screening, count, omissions)
        if folder:
            own_files = [
                Path(os.path.relpath(path.resolve(), folder.path.resolve())).as_posix()
                for path in sources.ephemeris_paths
            ]
            age_days = max_age_days + hours / 24
            texts = scenario_files(
                closest[:scenarios], population, radius_m, age_days, errors_m or (), own_files
            )
            text = " ".join([report.probability_note(radius_m), *sources.warnings])
            arguments = {"paths": files, "start": start, "primary": primary, "scenarios": scenarios}
            operation = Operation(
                "screen",
                {**arguments, **values, "errors_m": errors_m, "document": document},
                files,
                {"count": count, "closest": closest, "omissions": omissions},
                summary,
                assumptions=report.ASSUMPTIONS,
                document=document or {},
            )
            folder.keep(files)
            sections = report.sections(text, closest, omissions, texts)
            write_report(folder, "Close passes", sections, operation)
    return CloseApproaches(summary, count, passes, closest, omissions, sources.warnings)


def _primary_mask(
    population: Population, omissions: Sequence[Omission], primaries: Sequence[str | int]
) -> Array:
    """Return a mask of the objects that are named as primaries, or of all if none is."""
    if len(population) < 2:
        causes = ", ".join(sorted({omission.cause for omission in omissions}))
        left_out = f" (left out: {causes})" if causes else ""
        raise InputError(
            f"fewer than two objects can be screened{left_out}; check the start and the catalogue"
        )
    names = [{number} for number in population.numbers]
    for row, ephemeris in enumerate(population.ephemerides, len(population.element_sets)):
        names[row] |= aliases(ephemeris)
    wanted = {catalogue_number(str(each)) for each in primaries}
    if missing := wanted.difference(*names):
        number = min(missing)
        for omission in omissions:
            if omission.number == number:
                raise InputError(f"--primary {number} is left out ({omission.cause})")
        raise InputError(f"--primary {number} is not in the catalogue")
    return np.array([not wanted or bool(wanted & each) for each in names])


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
