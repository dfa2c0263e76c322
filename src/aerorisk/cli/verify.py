"""`risk verify`."""

from pathlib import Path

import click

from .. import terminal
from ..execution.executors import executor
from ..scenario import verify as verification
from . import common


@click.command()
@click.argument("result", type=common.FILE)
@click.option("--scenario", type=common.FILE, help="The scenario, if it has moved.")
@common.execution_options
def verify(
    result: Path, scenario: Path | None, workers: int, scheduler: str | None, allow_code: bool
) -> None:
    """Run a stored result again, and say whether it reproduces (status 0) or not (status 1)."""
    with common.results_only(), executor(workers, scheduler) as pool:
        found = verification.verify(
            result / "result.json" if result.is_dir() else result, scenario, allow_code, pool
        )
    terminal.say(
        "The result reproduces." if found.reproduces else "The result does not reproduce.",
        bold=True,
    )
    for label, lines in (
        ("File", found.files),
        ("Number", found.numbers),
        ("Version", found.versions),
    ):
        for line in lines:
            terminal.say(f"{label}: {line}.")
    raise SystemExit(int(not found.reproduces))
