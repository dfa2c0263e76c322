"""`risk assess`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ..core.errors import RiskError
from ..core.results import EXIT_STATUS
from ..report.package import write_package
from ..scenario.load import Overrides, load
from ..scenario.run import run
from . import common, terminal
from .progress import progress_bar


@click.command()
@click.argument("files", nargs=-1, required=True, type=common.FILE)
@click.option("--method", help="Method for every question; `risk plugins` lists them.")
@common.budget_option
@common.seed_option
@click.option("--limit", type=float, help="Requirement on every answer.")
@common.out_option
@common.set_option
@common.json_option
def assess(files: tuple[Path, ...], as_json: bool, out: Path | None, **overrides: Any) -> None:
    """Answer the questions of scenarios, or of files that a plugin reads, such as CDMs."""
    statuses, rows = [], []
    with progress_bar() as progress:
        for done, path in enumerate(files):
            if progress and len(files) > 1:
                progress(path.name, done, len(files))
            try:
                with common.results_only():
                    scenario = load(path, Overrides(**overrides))
                    assessment = run(scenario, progress=None if files[1:] else progress)
                    if out:
                        write_package(out, scenario, assessment)
            except RiskError as error:
                common.complain(error)
                statuses.append(error.exit_status)
                continue
            statuses.append(EXIT_STATUS[assessment.verdict])
            if as_json:
                common.print_json(assessment.to_dict())
            elif len(files) > 1:
                rows += [
                    (path, replace(result, details={}, levels=None))
                    for result in assessment.results
                ]
    if rows:
        terminal.show_ranked(rows, len(statuses) - len({path for path, _ in rows}))
    elif len(files) == 1 and not as_json and statuses[0] not in (1, 2):
        terminal.show(assessment)
    raise SystemExit(min(statuses, key=lambda status: status or 9))
