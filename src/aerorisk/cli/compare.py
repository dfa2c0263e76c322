"""The `risk compare` command."""

import math
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from .. import terminal
from ..core.digits import short
from ..execution.executors import executor
from ..report.folder import output_folder
from ..scenario.load import Overrides, load
from . import common

# The title and the format string of each column. An empty format means four significant digits.
_COLUMNS = {
    "question": ("Question", "{}"),
    "method": ("Method", "{}"),
    "mean": ("Mean", ""),
    "relative_deviation": ("Deviation", "{:.2%}"),
    "bias": ("Bias", "{:+.2%}"),
    "coverage": ("Coverage", "{:.0%}"),
    "disagreement": ("Area disagreement", "{:.2%}"),
    "reliable": ("Reliable", "{:.0%}"),
    "calls": ("Calls", "{:,.0f}"),
    "seconds": ("Seconds", "{:.2f}"),
}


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
def compare(
    file: Path,
    methods: tuple[str, ...],
    repeat: int,
    reference: float | None,
    as_json: bool,
    out: Path | None,
    workers: int,
    scheduler: str | None,
    allow_code: bool,
    **keys: Any,
) -> None:
    """Run methods repeatedly with different seeds, and tabulate their spread and cost."""
    from ..studies.compare import run_trial, summarise_trials

    if reference is not None and (reference == 0 or not math.isfinite(reference)):
        raise click.BadParameter("must be a number other than 0", param_hint="--reference")
    method_overrides = [Overrides(method=method, **keys) for method in methods or [None]]
    path = file.absolute() if scheduler else file
    rows = []
    with (
        output_folder(out) if out else nullcontext() as folder,
        common.stdout_to_stderr(),
        executor(workers, scheduler) as pool,
        terminal.progress_bar() as progress,
    ):
        # Loading with every method first reports bad input before any run starts.
        for overrides in method_overrides:
            load(file, overrides, allow_code)
        for overrides in method_overrides:
            jobs = [(path, overrides, seed_offset, allow_code) for seed_offset in range(repeat)]
            trials = {}
            for index, trial in pool.run(run_trial, jobs):
                trials[index] = trial
                if progress:
                    progress(trial.results[0].method, len(trials), repeat)
            rows += summarise_trials([trials[index] for index in range(repeat)], reference)
        maps = {}
        for row in rows:
            if "maps" in row:
                maps[f"{row['question']} {row['method']}"] = row.pop("maps")
        if folder:
            from ..report.comparison import write_comparison

            folder.keep([file])
            write_comparison(folder, rows, maps)
    if as_json:
        terminal.print_json({"rows": rows})
    else:
        _print_table(rows)


def _print_table(rows: list[dict[str, Any]]) -> None:
    """Print the comparison, leaving out the columns that no row has."""
    columns = {key: column for key, column in _COLUMNS.items() if any(key in row for row in rows)}
    cells = [
        [_format_cell(row.get(key, math.nan), template) for key, (_, template) in columns.items()]
        for row in rows
    ]
    terminal.table([title for title, _ in columns.values()], cells)


def _format_cell(value: Any, template: str) -> str:
    if isinstance(value, float) and math.isnan(value):
        return "-"
    return template.format(value) if template else short(value, 4)
