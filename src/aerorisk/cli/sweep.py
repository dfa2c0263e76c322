"""The `risk sweep` command."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import click

from .. import terminal
from ..core.glossary import NO_INTERVAL, Glossary, format_with_interval
from ..core.results import EXIT_STATUS, worst_status
from ..core.wording import common_title, format_limit, interval_title, mark_unreliable
from ..execution.cores import available_cores
from ..execution.executors import executor
from ..reading.errors import InputError, RiskError
from ..reading.settings import INTEGER_REQUIRED
from ..report.folder import output_folder
from ..scenario.load import Overrides
from ..studies.solve import Solution, solve
from ..studies.sweep import Point, Sweep, Values, format_value, format_values
from . import common
from .vary import MAX_POINTS, VARY_SYNTAX, VariedKey

# A solution is said to "just meet" the limit if its answer is within this fraction of it.
JUST_MET_TOLERANCE = 0.1
# Fewer points than this take less time than starting a worker does.
MIN_POINTS_PER_WORKER = 8


@click.command()
@click.argument("file", type=common.FILE)
@click.argument("more", nargs=-1, metavar="")
@click.option(
    "--vary",
    multiple=True,
    metavar="KEY=VALUES",
    help=f"A key to vary, as {VARY_SYNTAX}. Give it once or twice.",
)
@click.option(
    "--solve", "solving", is_flag=True, help="Find the value in KEY=LOW:HIGH that just passes."
)
@click.option("--method", shell_complete=common.complete_method, help="Method for every question.")
@common.budget_option
@common.seed_option
@common.limit_option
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
    varied_keys = [VariedKey.parse(text) for text in (*vary, *more)]
    overrides = Overrides(**keys)
    _check_varied_keys(varied_keys, solving, overrides)
    path = file.absolute() if scheduler else file
    study = Sweep(path, overrides, out.absolute() if out else None, allow_code)
    grid = _grid([varied for varied in varied_keys if not varied.is_range])
    solved_key = next((varied for varied in varied_keys if varied.is_range), None)
    if not (solving or scheduler) and _is_default("workers"):
        workers = _default_workers(study, grid)
    with (
        executor(workers, scheduler) as pool,
        terminal.progress_bar() as progress,
        output_folder(out) if out else nullcontext() as folder,
    ):

        def assess(batch: Sequence[Values]) -> list[Point]:
            assessed = []
            for point in study.assess_points(batch, pool, progress):
                assessed.append(point)
                if as_json and not point.error:
                    terminal.print_json({"values": point.values} | point.assessment)
            return assessed

        if solved_key:
            solutions = [_solve_for_key(study, solved_key, fixed, assess) for fixed in grid]
            points = [point for solution in solutions for point in solution.points]
        else:
            solutions = []
            points = assess(grid)
        errors = [point.error for point in points if point.error]
        if len(errors) == len(points):
            raise errors[0]
        if folder:
            from ..report.sweep import write_sweep

            folder.keep([file])
            write_sweep(folder, points, [solution.best for solution in solutions if solution.best])
    for error in errors:
        terminal.complain(error)
    if not as_json:
        _print_points(points)
    if solved_key:
        statuses = [_print_solution(solution, solved_key, as_json) for solution in solutions]
        statuses += [error.exit_status for error in errors]
    else:
        statuses = [_exit_status(point) for point in points]
    if out and not as_json:
        terminal.say(f"\nThe table and the figures are in {out}")
    raise SystemExit(worst_status(statuses))


def _check_varied_keys(varied_keys: list[VariedKey], solving: bool, overrides: Overrides) -> None:
    """Raise an InputError unless the varied keys suit the other options."""
    keys = [varied.key for varied in varied_keys]
    if len(keys) not in (1, 2) or len(set(keys)) != len(keys):
        raise InputError(f"give --vary once, or twice with different keys, as {VARY_SYNTAX}")
    if sum(varied.is_range for varied in varied_keys) != (1 if solving else 0):
        raise InputError(
            f"--solve takes one KEY=LOW:HIGH, and a sweep without it takes {VARY_SYNTAX}"
        )
    if math.prod(len(varied.values) for varied in varied_keys) > MAX_POINTS:
        raise InputError(f"the sweep has more than the limit of {MAX_POINTS:,} points")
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


def _grid(varied_keys: list[VariedKey]) -> list[Values]:
    """Return every combination of the keys' values. With no keys there is one, which is empty."""
    keys = [varied.key for varied in varied_keys]
    combinations = product(*(varied.values for varied in varied_keys))
    return [dict(zip(keys, combination, strict=True)) for combination in combinations]


def _is_default(option: str) -> bool:
    source = click.get_current_context().get_parameter_source(option)
    return source is click.core.ParameterSource.DEFAULT


def _default_workers(study: Sweep, grid: Sequence[Values]) -> int:
    """Return the number of workers to use when `--workers` is not given.

    A model that runs code gets one, because it may need a licence or the whole machine.
    """
    workers = min(available_cores(), len(grid) // MIN_POINTS_PER_WORKER)
    if workers > 1:
        with suppress(RiskError):
            replace(study, allow_code=False).load_scenario(grid[0])
            return workers
    return 1


def _solve_for_key(
    study: Sweep,
    varied: VariedKey,
    fixed: Values,
    assess: Callable[[Sequence[Values]], list[Point]],
) -> Solution:
    """Solve for one key, with any other varied key held at its `fixed` value."""
    low, high = varied.values
    is_integer = False
    # Loading the scenario with a fractional value shows whether the key takes only integers.
    fractional_value = low + (high - low) / math.e
    try:
        with common.stdout_to_stderr():
            tasks = study.load_scenario({**fixed, varied.key: fractional_value}).tasks
    except RiskError as error:
        is_integer = INTEGER_REQUIRED in str(error)
    else:
        if all(task.question.limit is None for task in tasks):
            raise InputError("--solve needs a limit; give a question one, or use --limit")

    def assess_values(values: Sequence[float]) -> list[Point]:
        return assess([{**fixed, varied.key: value} for value in values])

    return solve(low, high, is_integer, assess_values)


def _exit_status(point: Point) -> int:
    return point.error.exit_status if point.error else EXIT_STATUS[point.verdict]


def _print_solution(solution: Solution, varied: VariedKey, as_json: bool) -> int:
    """Print the outcome of `--solve`, and return the exit status."""
    best = solution.best
    if best is None:
        return _print_no_solution(solution.points, varied)
    low, high = map(format_value, varied.values)
    values = ", ".join(f"{key} = {value}" for key, value in best.values.items())
    if not solution.crossings:
        message = (
            f"No value tried from {low} to {high} fails. "
            f"The answer is closest to the limit at {values}."
        )
    elif best.values[varied.key] == 0:
        message = f"The limit is already met at {values}."
    elif best.excess < -JUST_MET_TOLERANCE:
        message = (
            f"The last value shown to pass is {values}; beyond it the verdict changes abruptly."
        )
    else:
        message = f"The limit is just met at {values}."
    if solution.crossings > 1:
        message += " The verdict changes again elsewhere in the range."
    if as_json:
        terminal.print_json({"values": best.values, "solution": True} | best.assessment)
        terminal.say(message, aside=True)
    else:
        terminal.say(f"\n{message}")
    return 0


def _print_no_solution(points: list[Point], varied: VariedKey) -> int:
    """Report that no value passed, and return the exit status."""
    low, high = map(format_value, varied.values)
    all_fail = all(point.verdict == "fail" for point in points)
    outcome = "meets the limit" if all_fail else "is shown to meet the limit"
    message = f"no value of {varied.key} that was tried from {low} to {high} {outcome}"
    if comparable := [point for point in points if math.isfinite(point.excess)]:
        nearest = min(comparable, key=lambda point: point.excess)
        message += f"; the nearest is at {format_values(nearest.values)}"
    if all_fail:
        message += ". Widen the range"
    terminal.complain(RiskError(message))
    return EXIT_STATUS["fail" if all_fail else "inconclusive"]


def _print_points(points: list[Point]) -> None:
    """Print a table with a row for each question at each point."""
    several_questions = any(len(point.results) > 1 for point in points)
    rows = []
    for point in points:
        values = [format_value(value) for value in point.values.values()]
        if point.error:
            blanks = ["-"] * (4 if several_questions else 3)
            rows.append([*values, *blanks, "error"])
        for result in point.results:
            name = [result["name"]] if several_questions else []
            rows.append([*values, *name, *_result_cells(result)])
    glossary = Glossary.of(next(result["details"] for point in points for result in point.results))
    titles = [glossary.axis(key) for key in points[0].values]
    if several_questions:
        titles.append("Question")
    results = [result for point in points for result in point.results]
    answered = [row for row in rows if row[-1] != "error"]
    levels = [interval_title(result["confidence"], result["details"]) for result in results]
    title, intervals = common_title(levels, [row[-4] for row in answered])
    for row, interval in zip(answered, intervals, strict=True):
        row[-4] = interval
    terminal.table([*titles, "Estimate", title, "Limit", "Verdict", "Warnings"], rows)


def _result_cells(result: dict[str, Any]) -> list[str]:
    """Return the estimate, interval, limit, verdict and warning codes of a stored result."""
    unit = result["details"].get("unit", "")
    estimate, interval = format_with_interval(result["estimate"], result["interval"], unit)
    return [
        mark_unreliable(estimate, result["reliable"]),
        "none" if tuple(result["interval"]) == NO_INTERVAL else interval,
        format_limit(result["limit"], result["details"]),
        result["verdict"] or "-",
        ", ".join(dict.fromkeys(warning["code"] for warning in result["warnings"])),
    ]
