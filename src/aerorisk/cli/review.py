"""The `risk review` command."""

from pathlib import Path
from typing import Any

import click

from .. import api, terminal
from . import common


@click.command()
@click.argument("file", type=common.FILE)
@common.out_option
@click.option(
    "--baseline",
    type=common.FILE,
    metavar="OLD_DIR",
    help="The folder of an earlier review or assessment to compare with.",
)
@click.option(
    "--junit",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="FILE",
    help="Also write the requirements as JUnit test cases.",
)
@common.json_option
@common.execution_options
def review(file: Path, as_json: bool, **options: Any) -> None:
    """Assess all the scenarios of a review, and print its compliance matrix.

    A scenario that cannot be assessed becomes an inconclusive row, the others still run, and the
    exit status is that of its error. In the JUnit file, a fail and an inconclusive verdict are
    failures, and a question without a limit is skipped.

    Against a baseline, a requirement is relaxed if its limit, threshold or confidence became easier
    to meet, or if a total lost a part. It is redefined if it asks about another event, or if a key
    that overrules a check has changed, such as invalid or accept_missing. A baseline from risk
    assess holds no keys, so there a changed threshold is always marked as redefined.
    """
    found = api.review(file, **options)
    for error in found.errors:
        terminal.complain(error)
    if as_json:
        terminal.print_json(found.to_dict())
        raise SystemExit(found.exit_status)
    terminal.say(f"{found.headline()}\n", fg=terminal.COLOURS.get(found.verdict or ""))
    terminal.print_rows(found.rows())
    if options["baseline"]:
        changes = found.changes()
        terminal.say("\nChanges from the baseline:" if changes else "\nNothing has changed.")
        terminal.print_rows(changes)
    for line in found.remarks():
        terminal.say(f"\n{line}", fg="yellow")
    if found.reused:
        terminal.say(f"\n{found.reused:,} unchanged scenario(s) were not run again.")
    if out := options["out"]:
        terminal.say(f"\nThe report is {out / 'report.html'}")
    raise SystemExit(found.exit_status)
