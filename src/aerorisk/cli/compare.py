"""The `risk compare` command."""

import math
from pathlib import Path
from typing import Any

import click

from .. import api, terminal
from . import common


@click.command()
@click.argument("file", type=common.FILE)
@click.option(
    "--method",
    "methods",
    multiple=True,
    shell_complete=common.complete_method,
    help="A method to compare. May be repeated.",
)
@click.option(
    "--repeat",
    type=click.IntRange(1, 100_000),
    default=20,
    show_default=True,
    help="Number of runs of each method.",
)
@click.option("--reference", type=float, help="The true answer, for bias and coverage.")
@common.budget_option
@common.seed_option
@common.out_option
@terminal.set_option
@common.json_option
@common.execution_options
def compare(file: Path, methods: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Run methods repeatedly with different seeds, and tabulate their spread and cost."""
    reference = options["reference"]
    if reference is not None and (reference == 0 or not math.isfinite(reference)):
        raise click.BadParameter("must be a number other than 0", param_hint="--reference")
    with common.stdout_to_stderr():
        comparison = api.compare(file, methods, **options)
    if as_json:
        terminal.print_json({"rows": comparison.statistics})
    else:
        terminal.print_rows(comparison.rows())
