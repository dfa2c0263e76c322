"""The `risk verify` command."""

from pathlib import Path
from typing import Any

import click

from .. import api, terminal
from . import common


@click.command()
@click.argument("result", type=common.FILE)
@click.option(
    "--scenario", type=common.FILE, help="The file of the scenario or the review, if it has moved."
)
@common.execution_options
def verify(result: Path, **options: Any) -> None:
    """Run a stored result again, and say whether it reproduces (status 0) or not (status 1)."""
    with common.stdout_to_stderr():
        verified = api.verify(result, **options)
    terminal.say(verified.headline(), bold=True)
    findings = [f"{row['kind']}: {row['finding']}." for row in verified.records()]
    for line in [*verified.notes, *findings, *verified.cautions]:
        terminal.say(line)
    raise SystemExit(0 if verified else 1)
