"""`risk assess`."""

from pathlib import Path
from typing import Any

import click

from ..core.results import EXIT_STATUS, worst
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
@common.set_option
@common.json_option
def assess(files: tuple[Path, ...], as_json: bool, **overrides: Any) -> None:
    """Answer the questions of scenarios, or of files that a plugin reads, such as CDMs."""
    verdicts = []
    for path in files:
        with common.results_only(), progress_bar() as progress:
            assessment = run(load(path, Overrides(**overrides)), progress=progress)
        if as_json:
            common.print_json(assessment.to_dict())
        else:
            terminal.show(assessment)
        verdicts.append(assessment.verdict)
    raise SystemExit(EXIT_STATUS[worst(verdicts)])
