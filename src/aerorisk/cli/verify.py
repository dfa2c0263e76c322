"""The `risk verify` command."""

from pathlib import Path

import click

from .. import terminal
from ..execution.executors import executor
from . import common


@click.command()
@click.argument("result", type=common.FILE)
@click.option("--scenario", type=common.FILE, help="The scenario file, if it has moved.")
@common.execution_options
def verify(
    result: Path, scenario: Path | None, workers: int, scheduler: str | None, allow_code: bool
) -> None:
    """Run a stored result again, and say whether it reproduces (status 0) or not (status 1)."""
    from ..api.package_integrity import check_package
    from ..studies.verify import verify_result

    path = result / "result.json" if result.is_dir() else result
    with common.stdout_to_stderr(), executor(workers, scheduler) as pool:
        verification = verify_result(path, scenario, allow_code, pool)
        package_faults, package_notes = check_package(path, verification)
    file_faults = verification.file_changes + package_faults
    reproduces = not (file_faults or verification.differences)
    terminal.say(f"The result {'reproduces' if reproduces else 'does not reproduce'}.", bold=True)
    if verification.by_intervals:
        terminal.say(
            "It is from another version or processor, so intervals and verdicts were compared, "
            "not digits."
        )
    terminal.say(f"The scenario that was run is {verification.source}.")
    for note in package_notes:
        terminal.say(note)
    for label, lines in (
        ("Override", verification.overrides),
        ("File", file_faults),
        ("Number", verification.differences),
        ("Version", verification.version_changes),
        ("New warning", verification.new_warnings),
    ):
        for line in lines:
            terminal.say(f"{label}: {line}.")
    raise SystemExit(0 if reproduces else 1)
