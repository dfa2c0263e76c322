"""The `risk check` command."""

from pathlib import Path
from typing import Any

import click

from .. import api, terminal
from . import common


@click.command()
@click.argument("file", type=common.FILE)
@terminal.set_option
@common.json_option
@common.no_code_option
def check(file: Path, keys: dict[str, Any], as_json: bool, allow_code: bool) -> None:
    """Validate a scenario, and run its model once at the median inputs."""
    with common.stdout_to_stderr():
        checked = api.check(file, keys=keys, allow_code=allow_code)
    if as_json:
        warnings = [{"code": each.code, "message": each.message} for each in checked.warnings]
        record = {"inputs": checked.inputs, "outputs": checked.outputs, "details": checked.details}
        terminal.print_json(record | {"warnings": warnings})
        return
    terminal.say(f"{checked.headline()}\n", bold=True)
    for role, titles in (("input", ("Input", "Median")), ("output", ("Output", "At the median"))):
        rows = [
            (row["Name"], row["At the median"]) for row in checked.rows() if row["Role"] == role
        ]
        terminal.table(titles, rows)
        terminal.say()
    terminal.table(
        ("Question", "Kind", "Method", "Budget"),
        [
            (row["name"], row["kind"], row["method"], f"{row['budget']:,}")
            for row in checked.questions
        ],
    )
    for line in checked.remarks():
        terminal.say(line)
