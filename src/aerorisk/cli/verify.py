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
    from ..report import integrity
    from ..scenario import verify as verification

    path = result / "result.json" if result.is_dir() else result
    with common.results_only(), executor(workers, scheduler) as pool:
        found = verification.verify(path, scenario, allow_code, pool)
        packaged = integrity.is_package(path)
        files = found.files + (integrity.package_faults(path.parent, found) if packaged else [])
    reproduces = not (files or found.numbers)
    terminal.say(f"The result {'reproduces' if reproduces else 'does not reproduce'}.", bold=True)
    if found.by_intervals:
        terminal.say(
            "It is from another version, so intervals and verdicts were compared, not digits."
        )
    if packaged and not integrity.is_hashed(path.parent, found):
        terminal.say("Its release kept no hashes of the package, so the report was not checked.")
    for label, lines in (
        ("Override", found.overrides),
        ("File", files),
        ("Number", found.numbers),
        ("Version", found.versions),
    ):
        for line in lines:
            terminal.say(f"{label}: {line}.")
    raise SystemExit(int(not reproduces))
