"""`risk verify`."""

from pathlib import Path

import click

from .. import terminal
from ..execution.executors import executor
from . import common


@click.command()
@click.argument("result", type=common.FILE)
@click.option("--scenario", type=common.FILE, help="The scenario, if it has moved.")
@common.execution_options
def verify(
    result: Path, scenario: Path | None, workers: int, scheduler: str | None, allow_code: bool
) -> None:
    """Run a stored result again, and say whether it reproduces (status 0) or not (status 1)."""
    from ..api import package_integrity as integrity
    from ..studies import verify as verification

    path = result / "result.json" if result.is_dir() else result
    with common.results_only(), executor(workers, scheduler) as pool:
        found = verification.verify(path, scenario, allow_code, pool)
        faults, scope = integrity.examine(path, found)
    files = found.files + faults
    reproduces = not (files or found.numbers)
    terminal.say(f"The result {'reproduces' if reproduces else 'does not reproduce'}.", bold=True)
    if found.by_intervals:
        terminal.say(
            "It is from another version or processor, so intervals and verdicts were compared, "
            "not digits."
        )
    for sentence in (f"The scenario that was run is {found.source}.", *scope):
        terminal.say(sentence)
    for label, lines in (
        ("Override", found.overrides),
        ("File", files),
        ("Number", found.numbers),
        ("Version", found.versions),
        ("New warning", found.new_warnings),
    ):
        for line in lines:
            terminal.say(f"{label}: {line}.")
    raise SystemExit(int(not reproduces))
