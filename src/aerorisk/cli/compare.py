"""`risk compare`."""

import math
from pathlib import Path
from typing import Any

import click

from .. import terminal
from ..core.digits import short
from ..execution.executors import executor
from ..scenario.load import Overrides, load
from . import common

_COLUMNS = {
    "question": ("Question", "{}"),
    "method": ("Method", "{}"),
    "mean": ("Mean", ""),
    "relative_deviation": ("Deviation", "{:.2%}"),
    "bias": ("Bias", "{:+.2%}"),
    "coverage": ("Coverage", "{:.0%}"),
    "disagreement": ("Area in dispute", "{:.2%}"),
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
    shell_complete=common.methods,
    help="A method to try. May be repeated.",
)
@click.option(
    "--repeat",
    type=click.IntRange(1, 100_000),
    default=20,
    show_default=True,
    help="Runs of each method.",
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
    """Run methods over and over with new seeds, and tabulate their spread and cost."""
    from ..studies.compare import summary, trial

    if reference is not None and not (reference and math.isfinite(reference)):
        raise click.BadParameter("must be a number other than 0", param_hint="--reference")
    plans, rows = [Overrides(method=method, **keys) for method in methods or [None]], []
    with (
        common.results_only(),
        executor(workers, scheduler) as pool,
        terminal.progress_bar() as progress,
    ):
        for overrides in plans:
            load(file, overrides, allow_code)
        for overrides in plans:
            trials, path = {}, file.absolute() if scheduler else file
            for index, done in pool.run(
                trial, [(path, overrides, k, allow_code) for k in range(repeat)]
            ):
                trials[index] = done
                if progress:
                    progress(done.results[0].method, len(trials), repeat)
            rows += summary([trials[index] for index in range(repeat)], reference)
    maps = {f"{row['question']} {row['method']}": row.pop("maps") for row in rows if "maps" in row}
    if out:
        from ..report.comparison import write_comparison

        write_comparison(out, rows, maps)
    if as_json:
        terminal.print_json({"rows": rows})
        return
    shown = {key: column for key, column in _COLUMNS.items() if any(key in row for row in rows)}
    cells = [
        [_cell(form, row.get(key, math.nan)) for key, (_, form) in shown.items()] for row in rows
    ]
    terminal.table([title for title, _ in shown.values()], cells)


def _cell(form: str, value: Any) -> str:
    if isinstance(value, float) and math.isnan(value):
        return "-"
    return form.format(value) if form else short(value, 4)
