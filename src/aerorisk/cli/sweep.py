"""`risk sweep`."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import click

from .. import terminal
from ..core.glossary import Glossary, amount, with_interval
from ..core.results import EXIT_STATUS, worst_status
from ..execution.cores import cores
from ..execution.executors import executor
from ..execution.locking import locked
from ..reading.errors import InputError, RiskError
from ..reading.settings import WANTS_INTEGER
from ..scenario.load import Overrides
from ..studies.solve import Solution, solve
from ..studies.sweep import Point, Sweep, Values, described, shown
from . import common
from .vary import FORMS, MOST_POINTS, Varied

# Within this share of the limit, it is just met.
JUST = 0.1
# Fewer take less time than starting the worker does.
POINTS_A_WORKER = 8


@click.command()
@click.argument("file", type=common.FILE)
@click.argument("more", nargs=-1, metavar="")
@click.option("--vary", multiple=True, metavar="KEY=VALUES", help=f"{FORMS}. Once or twice.")
@click.option(
    "--solve", "solving", is_flag=True, help="Find the value in KEY=LOW:HIGH that just passes."
)
@click.option("--method", shell_complete=common.methods, help="Method for every question.")
@common.budget_option
@common.seed_option
@click.option("--limit", type=float, help="Requirement on every answer.")
@terminal.set_option
@common.json_option
@common.out_option
@common.execution_options
def sweep(
    file: Path,
    more: tuple[str, ...],
    vary: tuple[str, ...],
    solving: bool,
    as_json: bool,
    out: Path | None,
    workers: int,
    scheduler: str | None,
    allow_code: bool,
    **keys: Any,
) -> None:
    """Assess a scenario over values of one or two keys, or find the value that just passes."""
    varied, overrides = list(map(Varied.parse, [*vary, *more])), Overrides(**keys)
    _check(varied, solving, overrides)
    job = Sweep(
        file.absolute() if scheduler else file, overrides, out and out.absolute(), allow_code
    )
    listed = [each for each in varied if not each.open]
    names = [each.key for each in listed]
    grid = [dict(zip(names, row, strict=True)) for row in product(*(v.values for v in listed))]
    if not (solving or scheduler) and _is_default("workers"):
        workers = _usual_workers(job, grid)
    points: list[Point] = []
    with (
        executor(workers, scheduler) as pool,
        terminal.progress_bar() as bar,
        locked(out) if out else nullcontext(),
    ):

        def assess(wanted: Sequence[Values]) -> list[Point]:
            for point in job.points(wanted, pool, bar):
                points.append(point)
                if as_json and not point.error:
                    terminal.print_json({"values": point.values} | point.assessment)
            return points[-len(wanted) :]

        opened = [each for each in varied if each.open]
        solutions = [_solved(job, opened[0], fixed, assess) for fixed in grid] if opened else []
        points = [p for each in solutions for p in each.points] if opened else assess(grid)
        errors = [point.error for point in points if point.error]
        if len(errors) == len(points):
            raise errors[0]
        if out:
            from ..report.sweep import write_sweep

            write_sweep(out, points, [each.best for each in solutions if each.best])
    for error in errors:
        terminal.complain(error)
    if not as_json:
        _show(points)
    statuses = [_tell(each, opened[0], as_json) for each in solutions] or [
        point.error.exit_status if point.error else EXIT_STATUS[point.verdict] for point in points
    ]
    if out and not as_json:
        terminal.say(f"\nThe table and the figures are in {out}")
    raise SystemExit(worst_status(statuses))


def _check(varied: list[Varied], solving: bool, overrides: Overrides) -> None:
    keys = [each.key for each in varied]
    if not 1 <= len(set(keys)) == len(keys) <= 2:
        raise InputError(f"give --vary once, or twice with different keys, as {FORMS}")
    if sum(each.open for each in varied) != solving:
        raise InputError(f"--solve takes one KEY=LOW:HIGH, and a sweep without it takes {FORMS}")
    if math.prod(len(each.values) for each in varied) > MOST_POINTS:
        raise InputError(f"that is more than the limit of {MOST_POINTS:,} points")
    for key in keys:
        last = key.rpartition(".")[2] if key.startswith("question.") or key == "seed" else ""
        if key in overrides.keys or (last != "keys" and getattr(overrides, last, None) is not None):
            raise InputError(f"{key} is both varied and set by another option; keep one")


def _is_default(option: str) -> bool:
    source = click.get_current_context().get_parameter_source(option)
    return source is click.core.ParameterSource.DEFAULT


def _usual_workers(job: Sweep, grid: Sequence[Values]) -> int:
    """One for a model that runs code, which may need a licence or the whole machine."""
    if (workers := min(cores(), len(grid) // POINTS_A_WORKER)) > 1:
        with suppress(RiskError):
            replace(job, allow_code=False).scenario(grid[0])
            return workers
    return 1


def _solved(
    job: Sweep, varied: Varied, fixed: Values, assess: Callable[[Sequence[Values]], list[Point]]
) -> Solution:
    (low, high), whole = varied.values, False
    try:
        with common.results_only():
            tasks = job.scenario({**fixed, varied.key: low + (high - low) / math.e}).tasks
    except RiskError as error:
        whole = WANTS_INTEGER in str(error)
    else:
        if all(task.question.limit is None for task in tasks):
            raise InputError("--solve needs a limit; give a question one, or use --limit")
    return solve(low, high, whole, lambda some: assess([{**fixed, varied.key: v} for v in some]))


def _tell(solution: Solution, varied: Varied, as_json: bool) -> int:
    """Say what was found, and give the exit status."""
    low, high = map(shown, varied.values)
    if not (best := solution.best):
        failing = [point for point in solution.points if point.verdict == "fail"]
        known = [point for point in solution.points if math.isfinite(point.excess)]
        nearest = min(known, key=lambda point: point.excess, default=solution.points[0])
        sure = len(failing) == len(solution.points)
        message = (
            f"no value of {varied.key} that was tried from {low} to {high} "
            + ("meets the limit" if sure else "is shown to meet the limit")
            + f"; the nearest is at {described(nearest.values)}" * bool(known)
        )
        terminal.complain(RiskError(message + (". Widen the range" if sure else "")))
        return EXIT_STATUS["fail" if sure else "inconclusive"]
    if as_json:
        terminal.print_json({"values": best.values, "solution": True} | best.assessment)
    exact = ", ".join(f"{key} = {value}" for key, value in best.values.items())
    said = f"The limit is just met at {exact}."
    if not solution.crossings:
        said = f"No value tried from {low} to {high} fails. The pass nearest the limit is {exact}."
    elif best.values[varied.key] == 0:
        said = f"The limit is already met at {exact}."
    elif best.excess < -JUST:
        said = f"The last value shown to pass is {exact}; beyond it the verdict changes at once."
    said += " The verdict changes again elsewhere in the range." * (solution.crossings > 1)
    terminal.say("\n" * (not as_json) + said, aside=as_json)
    return 0


def _show(points: list[Point]) -> None:
    several, rows = any(len(point.results) > 1 for point in points), []
    for point in points:
        start = [shown(value) for value in point.values.values()]
        rows += [[*start, *["-"] * (3 + several), "error"]] * bool(point.error)
        for result in point.results:
            unit = result["details"].get("unit", "")
            value, interval = with_interval(result["estimate"], result["interval"], unit)
            rows.append(
                [
                    *start,
                    *[result["name"]] * several,
                    value + " (unreliable)" * (not result["reliable"]),
                    "none" if result["interval"] == [0, 1] else interval,
                    "-" if result["limit"] is None else amount(result["limit"], unit),
                    result["verdict"] or "-",
                    ", ".join(dict.fromkeys(each["code"] for each in result["warnings"])),
                ]
            )
    titles = ["Estimate", "95% interval", "Limit", "Verdict", "Warnings"]
    words = Glossary.of(next(result["details"] for each in points for result in each.results))
    terminal.table([*map(words.axis, points[0].values), *["Question"] * several, *titles], rows)
