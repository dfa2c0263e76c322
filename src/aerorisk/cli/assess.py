"""`risk assess`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from .. import terminal
from ..api import assess_source
from ..core.results import EXIT_STATUS, Assessment, worst_status
from ..execution.executors import Cluster, Executor, executor, in_order
from ..reading.errors import RiskError
from ..report.package import unique_names
from ..scenario.load import Overrides
from . import common, results


@click.command()
@click.argument("files", nargs=-1, required=True, type=common.FILE)
@click.option(
    "--method",
    shell_complete=common.methods,
    help="Method for every question; `risk plugins` lists them.",
)
@common.budget_option
@common.seed_option
@click.option("--limit", type=float, help="Requirement on every answer.")
@terminal.set_option
@common.json_option
@click.option("--verbose", "-v", is_flag=True, help="Also print the drivers and the checks.")
@common.out_option
@common.execution_options
def assess(
    files: tuple[Path, ...],
    as_json: bool,
    verbose: bool,
    out: Path | None,
    workers: int,
    scheduler: str | None,
    allow_code: bool,
    **keys: Any,
) -> None:
    """Answer the questions of scenarios, or of files that a plugin reads, such as CDMs."""
    overrides = Overrides(**keys)
    with executor(workers, scheduler) as pool:
        if len(files) > 1:
            raise SystemExit(
                _several(files, _outcomes(files, overrides, out, allow_code, pool), as_json)
            )
        with common.results_only(), terminal.progress_bar() as progress:
            assessment = assess_source(files[0], overrides, out, allow_code, pool, progress)
    if as_json:
        terminal.print_json(assessment.to_dict())
    else:
        results.show(assessment, verbose)
        if out and (out / "report.html").exists():
            terminal.say(f"\nThe report is {out / 'report.html'}")
        elif out:
            terminal.say(f"\nEach case has its report in a folder of {out}")
    raise SystemExit(EXIT_STATUS[assessment.verdict])


def _several(
    files: tuple[Path, ...], outcomes: Iterator[Assessment | RiskError], as_json: bool
) -> int:
    """Print the outcomes, and give the exit status."""
    statuses, rows = [], []
    for path, outcome in zip(files, outcomes, strict=True):
        if isinstance(outcome, RiskError):
            terminal.complain(outcome)
            statuses.append(outcome.exit_status)
            continue
        statuses.append(EXIT_STATUS[outcome.verdict])
        if as_json:
            terminal.print_json(outcome.to_dict())
        else:
            rows += [
                (
                    path,
                    replace(result, details={"unit": result.details.get("unit", "")}, levels=None),
                )
                for result in outcome.results
            ]
    if rows:
        results.show_ranked(rows, sum(status in (1, 2) for status in statuses))
    return worst_status(statuses)


def _outcomes(
    files: tuple[Path, ...],
    overrides: Overrides,
    out: Path | None,
    allow_code: bool,
    pool: Executor,
) -> Iterator[Assessment | RiskError]:
    """Each file whole on one worker; the outcomes come in the files' order."""
    folders = [
        out and out.absolute() / name for name in unique_names([path.stem for path in files])
    ]
    paths = [path.absolute() if isinstance(pool, Cluster) else path for path in files]
    jobs = [
        (path, overrides, folder, allow_code) for path, folder in zip(paths, folders, strict=True)
    ]
    with terminal.progress_bar() as progress:
        finished = pool.run(_attempt, jobs)
        yield from in_order(finished, lambda done: progress and progress("Files", done, len(files)))


def _attempt(
    path: Path, overrides: Overrides, out: Path | None, allow_code: bool
) -> Assessment | RiskError:
    try:
        with common.results_only():
            return assess_source(path, overrides, out, allow_code)
    except RiskError as error:
        return type(error)(str(error))
    except Exception as error:
        return RiskError(f"{path}: {type(error).__name__}: {error}; assess it alone to see where")
