"""The `risk sweep` command."""

from pathlib import Path
from typing import Any

import click

from .. import api, terminal
from ..core.results import EXIT_STATUS, worst_status
from ..reading.errors import InputError, RiskError
from ..report.sweep_tables import describe_solution
from ..studies.sweep import Point
from . import common
from .vary import VARY_SYNTAX, VariedKey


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
    **options: Any,
) -> None:
    """Assess a scenario over values of one or two keys, or find the value that just passes.

    Each point is a complete assessment with its own budget, and all points use the same seed. By
    default a large grid uses every core, unless its model runs code. A point that cannot be
    assessed is reported, and the others continue. The exit status is the lowest non-zero status of
    any point.

    --solve scans seven values, and also zero if it lies in the range. It then narrows down the
    change of verdict that is nearest to zero, until the interval is within 0.2% of the limit. If no
    value fails, it reports the one whose answer is nearest to the limit. If no value passes, it
    exits with 3, or with 4 if any value was inconclusive, or with the status of any error.

    --json prints one assessment per line, with "values" added. A solution comes last, with
    "solution" set to true. --out writes report.html, sweep.csv, a figure for each question, and
    each point's result under points/.
    """
    varied_keys = [VariedKey.parse(text) for text in (*vary, *more)]
    _check_varied_keys(varied_keys, solving)
    if (
        click.get_current_context().get_parameter_source("workers")
        is click.core.ParameterSource.DEFAULT
    ):
        options["workers"] = None
    result = api.sweep(
        file,
        {each.key: each.values for each in varied_keys if not each.is_range},
        solve={each.key: each.values for each in varied_keys if each.is_range},
        on_point=_print_point if as_json else None,
        **options,
    )
    errors = [point.error for point in result.points if point.error]
    for error in errors:
        terminal.complain(error)
    if not as_json:
        terminal.print_rows(result.rows())
    _print_solutions(result, as_json)
    if (out := options["out"]) and not as_json:
        terminal.say(f"\nThe report is {out / 'report.html'}")
    statuses = [EXIT_STATUS[result.verdict], *(error.exit_status for error in errors)]
    raise SystemExit(worst_status(statuses))


def _check_varied_keys(varied_keys: list[VariedKey], solving: bool) -> None:
    keys = [varied.key for varied in varied_keys]
    if len(keys) not in (1, 2) or len(set(keys)) != len(keys):
        raise InputError(f"give --vary once, or twice with different keys, as {VARY_SYNTAX}")
    if sum(varied.is_range for varied in varied_keys) != (1 if solving else 0):
        raise InputError(
            f"--solve takes one KEY=LOW:HIGH, and a sweep without it takes {VARY_SYNTAX}"
        )


def _print_point(point: Point) -> None:
    if not point.error:
        terminal.print_json({"values": point.values} | point.assessment)


def _print_solutions(result: api.SweepResult, as_json: bool) -> None:
    for solution in result.solutions:
        message = describe_solution(solution, result.solved)
        if (best := solution.best) is None:
            terminal.complain(RiskError(message[0].lower() + message[1:-1]))
        elif as_json:
            terminal.print_json({"values": best.values, "solution": True} | best.assessment)
            terminal.say(message, aside=True)
        else:
            terminal.say(f"\n{message}")
