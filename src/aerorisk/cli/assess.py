"""The `risk assess` command."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from .. import terminal
from ..api import assess_source
from ..core.results import EXIT_STATUS, Assessment, worst_status
from ..execution.cluster import Cluster
from ..execution.executors import Executor, executor, in_order
from ..execution.jobs import WorkerLostError
from ..execution.locking import lock_folder
from ..reading.errors import RiskError
from ..report.package import unique_names
from ..scenario.load import Overrides
from . import common
from .results import print_assessment, print_ranked_results


@click.command()
@click.argument("files", nargs=-1, required=True, type=common.FILE)
@click.option(
    "--method",
    shell_complete=common.complete_method,
    help="Method for every question; `risk plugins` lists them.",
)
@common.budget_option
@common.seed_option
@common.limit_option
@terminal.set_option
@common.json_option
@click.option("--verbose", "-v", is_flag=True, help="Also print the driving inputs and the checks.")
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
            outcomes = _assess_files(files, overrides, out, allow_code, pool)
            raise SystemExit(_print_outcomes(files, outcomes, as_json))
        with common.stdout_to_stderr(), terminal.progress_bar() as progress:
            assessment = assess_source(files[0], overrides, out, allow_code, pool, progress)
    if as_json:
        terminal.print_json(assessment.to_dict())
    else:
        print_assessment(assessment, verbose)
        if out and (out / "report.html").exists():
            terminal.say(f"\nThe report is {out / 'report.html'}")
        elif out:
            terminal.say(f"\nEach case has its report in a subfolder of {out}")
    raise SystemExit(EXIT_STATUS[assessment.verdict])


def _print_outcomes(
    files: tuple[Path, ...], outcomes: Iterator[Assessment | RiskError], as_json: bool
) -> int:
    """Print the assessments and errors of several files, and return the exit status."""
    statuses = []
    rows = []
    for path, outcome in zip(files, outcomes, strict=True):
        if isinstance(outcome, RiskError):
            terminal.complain(outcome)
            statuses.append(outcome.exit_status)
            continue
        statuses.append(EXIT_STATUS[outcome.verdict])
        if as_json:
            terminal.print_json(outcome.to_dict())
            continue
        for result in outcome.results:
            # The table needs little besides the numbers, so the rest is not kept.
            kept = ("unit", "at_least", "one_sided")
            details = {key: value for key, value in result.details.items() if key in kept}
            rows.append((path, replace(result, details=details, levels=None)))
    if rows:
        print_ranked_results(rows, error_count=sum(status in (1, 2) for status in statuses))
    return worst_status(statuses)


def _assess_files(
    files: tuple[Path, ...],
    overrides: Overrides,
    out: Path | None,
    allow_code: bool,
    pool: Executor,
) -> Iterator[Assessment | RiskError]:
    """Assess each file on one worker, and yield the outcomes in the order of the files."""
    jobs = []
    for path, name in zip(files, unique_names([path.stem for path in files]), strict=True):
        source = path.absolute() if isinstance(pool, Cluster) else path
        folder = out.absolute() / name if out else None
        jobs.append((source, overrides, folder, allow_code))
    with terminal.progress_bar() as progress, lock_folder(out) if out else nullcontext():

        def report_progress(done: int) -> None:
            if progress:
                progress("Files", done, len(files))

        outcomes = in_order(pool.run(_assess_file, jobs, keep_going=True), report_progress)
        for path, outcome in zip(files, outcomes, strict=True):
            is_lost = type(outcome) is WorkerLostError
            yield RiskError(f"{path}: {outcome}") if is_lost else outcome


def _assess_file(
    path: Path, overrides: Overrides, out: Path | None, allow_code: bool
) -> Assessment | RiskError:
    """Assess one file. An error is returned, so that a bad file does not stop the others."""
    try:
        with common.stdout_to_stderr():
            return assess_source(path, overrides, out, allow_code)
    except RiskError as error:
        return type(error)(str(error))
    except Exception as error:
        return RiskError(
            f"{path}: {type(error).__name__}: {error}; assess this file alone to see the traceback"
        )
