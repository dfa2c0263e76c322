"""Assessing a scenario over values of its keys, or solving for the value that just passes."""

import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext, redirect_stdout, suppress
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from .. import terminal
from ..core.cells import flat_record
from ..core.display import Displayed
from ..core.results import Verdict, worst_verdict
from ..core.sections import Section
from ..execution.cores import available_cores
from ..execution.executors import executor
from ..reading.errors import InputError, RiskError
from ..reading.settings import INTEGER_REQUIRED
from ..report.folder import OutputFolder, output_folder
from ..report.operation import Operation
from ..report.package import write_report
from ..report.sweep_tables import describe_solution, point_rows
from ..scenario.load import Overrides, Source, as_path
from ..scenario.python_objects import as_plain_value
from ..studies.solve import Solution
from ..studies.solve import solve as solve_for
from ..studies.sweep import MAX_POINTS, Point, Sweep, Values
from .arguments import Method, PathLike, Seed, overrides_of

# Fewer points than this take less time than starting a worker does.
MIN_POINTS_PER_WORKER = 8
# The report lists at most this many rows; `sweep.csv` has them all.
MAX_REPORT_ROWS = 300


@dataclass(frozen=True, repr=False)
class SweepResult(Displayed):
    """The assessments of a scenario at many values of its keys."""

    points: list[Point]
    """Each has its `values`, its `verdict`, its `results` as in `result.json`, and any `error`."""
    solutions: list[Solution]
    """With `solve`, one for each value of the other key. Its `best` is a point, or None."""
    solved: Mapping[str, Sequence[float]]
    """The key that was solved for, with its range."""

    @property
    def verdict(self) -> Verdict | None:
        """The worst verdict of any point, or with `solve`, whether each search found a pass."""
        verdicts: list[Verdict | None] = [
            "inconclusive" if point.error else point.verdict for point in self.points
        ]
        if not self.solutions:
            return worst_verdict(verdicts)
        return worst_verdict(
            "pass"
            if each.best
            else "fail"
            if {p.verdict for p in each.points} == {"fail"}
            else "inconclusive"
            for each in self.solutions
        )

    def headline(self) -> str:
        if self.solutions:
            return " ".join(describe_solution(each, self.solved) for each in self.solutions[:3])
        if self.verdict is None:
            return f"{len(self.points):,} points were assessed, and no requirement was set."
        passed = sum(point.verdict == "pass" for point in self.points)
        return f"{passed:,} of {len(self.points):,} points meet every limit."

    def rows(self) -> list[dict[str, str]]:
        return point_rows(self.points)

    def records(self) -> list[dict[str, Any]]:
        """Return a row for each question at each point, and one for each point that failed."""
        records: list[dict[str, Any]] = []
        for point in self.points:
            rows = (
                map(flat_record, point.results) if point.results else [{"error": str(point.error)}]
            )
            records += [dict(point.values) | row for row in rows]
        return records

    def remarks(self) -> list[str]:
        return [f"Error: {point.error}" for point in self.points if point.error]

    def figures(self) -> list[Section]:
        from ..report.sweep import sweep_figures

        return sweep_figures(self.points, [each.best for each in self.solutions if each.best])


def sweep(
    scenario: Source,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    solve: Mapping[str, Sequence[float]] | None = None,
    seed: Seed = None,
    method: Method = None,
    budget: int | None = None,
    limit: float | None = None,
    keys: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    allow_code: bool = True,
    on_point: Callable[[Point], None] | None = None,
) -> SweepResult:
    """Assess a scenario at every combination of the values that `vary` gives for its dotted keys.

    `solve` maps one key to a low and a high value, between which the value that just passes is
    found. There may be two keys in all. By default, a model that runs no code uses every core.
    `on_point` is called with each point as it finishes. The other keywords are those of `assess`.
    """
    varied = {
        key: [as_plain_value(each) for each in values] for key, values in (vary or {}).items()
    }
    solved = {key: as_plain_value(ends) for key, ends in (solve or {}).items()}
    overrides = overrides_of(seed, method, budget, limit, keys)
    _check_keys(varied, solved, overrides)
    if not isinstance(scenario, Mapping):
        scenario = as_path(scenario).absolute() if scheduler else as_path(scenario)
    study = Sweep(scenario, overrides, Path(out).absolute() if out else None, allow_code)
    grid = [dict(zip(varied, values, strict=True)) for values in product(*varied.values())]
    if workers is None:
        workers = 1 if solved or scheduler else _default_workers(study, grid)
    with (
        executor(workers, scheduler) as pool,
        terminal.progress_bar() as progress,
        output_folder(Path(out)) if out else nullcontext() as folder,
    ):

        def assess(batch: Sequence[Values]) -> list[Point]:
            assessed = []
            for point in study.assess_points(batch, pool, progress):
                assessed.append(point)
                if on_point:
                    on_point(point)
            return assessed

        solutions = [_solve(study, solved, fixed, assess) for fixed in grid if solved]
        points = [point for each in solutions for point in each.points] if solved else assess(grid)
        if all(point.error for point in points):
            raise next(point.error for point in points if point.error)
        result = SweepResult(points, solutions, solved)
        if folder:
            _write_package(folder, study, varied, result)
    return result


def _check_keys(
    varied: Mapping[str, list[Any]], solved: Mapping[str, Sequence[float]], overrides: Overrides
) -> None:
    keys = [*varied, *solved]
    if len(keys) not in (1, 2) or len(set(keys)) != len(keys) or len(solved) > 1:
        raise InputError(
            "give one or two different keys in vary and solve, and at most one in solve"
        )
    if not all(len(ends) == 2 and ends[0] < ends[1] for ends in solved.values()):
        raise InputError("solve must map its key to a low and a high value")
    if not 0 < math.prod(map(len, varied.values())) <= MAX_POINTS:
        raise InputError(
            f"the sweep has no points, or more than the limit of {MAX_POINTS:,} points"
        )
    for key in keys:
        if _is_overridden(key, overrides):
            raise InputError(f"{key} is both varied and set by another option; keep one")


def _is_overridden(key: str, overrides: Overrides) -> bool:
    """Return whether `--set`, or an option such as `--limit` or `--seed`, sets this key."""
    if key in overrides.keys:
        return True
    if key != "seed" and not key.startswith("question."):
        return False
    option = key.rpartition(".")[2]
    return option != "keys" and getattr(overrides, option, None) is not None


def _default_workers(study: Sweep, grid: Sequence[Values]) -> int:
    """Return the number of workers to use by default.

    A model that runs code gets one, because it may need a licence or the whole machine.
    """
    workers = min(available_cores(), len(grid) // MIN_POINTS_PER_WORKER)
    if workers > 1:
        with suppress(RiskError):
            replace(study, allow_code=False).load_scenario(grid[0])
            return workers
    return 1


def _solve(
    study: Sweep,
    solved: Mapping[str, Sequence[float]],
    fixed: Values,
    assess: Callable[[Sequence[Values]], list[Point]],
) -> Solution:
    """Solve for one key, with any other varied key held at its `fixed` value."""
    ((key, (low, high)),) = solved.items()
    is_integer = False
    # Loading the scenario with a fractional value shows whether the key takes only integers.
    fractional_value = low + (high - low) / math.e
    try:
        with redirect_stdout(sys.stderr):
            tasks = study.load_scenario({**fixed, key: fractional_value}).tasks
    except RiskError as error:
        is_integer = INTEGER_REQUIRED in str(error)
    else:
        if all(task.question.limit is None for task in tasks):
            raise InputError("solving needs a limit; give a question one, or set a limit for all")

    def assess_values(values: Sequence[float]) -> list[Point]:
        return assess([{**fixed, key: value} for value in values])

    return solve_for(low, high, is_integer, assess_values)


def _write_package(
    folder: OutputFolder, study: Sweep, varied: Mapping[str, list[Any]], result: SweepResult
) -> None:
    from ..report.sweep import write_sweep

    first = next(point for point in result.points if not point.error)
    with redirect_stdout(sys.stderr):
        scenario = study.load_scenario(first.values)
    home = scenario.path.parent if scenario.path else Path()
    names = [
        name
        for point in result.points
        for name in point.assessment.get("provenance", {}).get("files", ())
    ]
    files = [home / name for name in dict.fromkeys(names)]
    folder.keep(files)
    figures = result.figures()
    write_sweep(folder, result.points, figures)
    source = str(scenario.path) if scenario.path else None
    arguments = {"scenario": source, "vary": varied, "solve": result.solved} | asdict(
        study.overrides
    )
    findings = {"points": result.records()}
    document = scenario.document
    operation = Operation(
        "sweep",
        arguments,
        files,
        findings,
        result.headline(),
        result.verdict,
        [*document.assumptions, *scenario.model.assumptions],
        document.document.record(),
    )
    rows = result.rows()
    text = "sweep.csv has every row." if len(rows) > MAX_REPORT_ROWS else ""
    warnings = [
        each["message"]
        for point in result.points
        for row in point.results
        for each in row["warnings"]
    ]
    remarks = "\n".join([*result.remarks(), *dict.fromkeys(warnings)][:MAX_REPORT_ROWS])
    sections = [*figures, Section("The points", text, rows=rows[:MAX_REPORT_ROWS])]
    sections.append(Section("Warnings", remarks or "None."))
    write_report(folder, f"{scenario.title}: a sweep", sections, operation)
