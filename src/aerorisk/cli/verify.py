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
    """Run a stored result again, and say whether it reproduces (status 0) or not (status 1).

    The scenario is looked for at its original path, then beside the result, then one folder up. It
    runs without the journal. The command lists the overrides that it applies, how much of the
    package it checked, and the other files in the folder. It exits with 1 in each of these cases.

    An input file has changed, is no longer read, or is read but has no hash in the result; or a
    copy of the scenario beside the result differs.

    A file of the package was edited, is missing, has no hash, or is not a file that the result
    produces. Release 0.1.0 stored no hashes of its package.

    The report or a table differs from the one that result.json gives. Images and calls.csv are
    checked only by hash. With different plugins, the report is compared only up to its Evidence
    section. If another release wrote the package, only the answers in results.csv are compared.

    A number differs by more than one part in 1e9. Other versions and other kinds of processor draw
    different samples, so then the intervals must overlap, the verdicts must agree, and a zone or a
    contour must differ by less than a quarter of its area.

    Anyone can edit a result, so only the code that the scenario file names is run. Overrides of a
    model that runs code are refused, apart from invalid, timeout_s, retries, batch_size and
    earlier_calls. Without --scenario, code is run only from a .toml file that is not hidden.
    """
    with common.stdout_to_stderr():
        verified = api.verify(result, **options)
    terminal.say(verified.headline(), bold=True)
    findings = [f"{row['kind']}: {row['finding']}." for row in verified.records()]
    for line in [*verified.notes, *findings, *verified.cautions]:
        terminal.say(line)
    raise SystemExit(0 if verified else 1)
