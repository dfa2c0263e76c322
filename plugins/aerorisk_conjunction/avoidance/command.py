"""The `risk avoid` command."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from aerorisk import located, terminal

from ..events.command import inbox_options, print_triage
from ..reading.times import parse_time
from ..report.avoidance import NO_BURN, OEM_NAME
from .avoid import avoid as run_avoid


@click.command()
@click.option("--object", "designator", required=True, metavar="DESIGNATOR", help="The satellite.")
@click.option("--earliest", required=True, metavar="UTC", help="Earliest time of the burn.")
@click.option("--latest", required=True, metavar="UTC", help="Latest time of the burn.")
@click.option(
    "--max-delta-v-mps",
    type=click.FloatRange(0, 1000, min_open=True),
    default=10.0,
    show_default=True,
    help="Largest burn to consider.",
)
@click.option(
    "--ephemeris",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The satellite's own ephemeris, from which the post-burn one is made.",
)
@inbox_options
def avoid(paths: Sequence[Path], as_json: bool, **options: Any) -> None:
    """Find the least burn that brings every event of a satellite under the limit.

    A linear model proposes times and directions, and the full model settles the size to 0.5%. If no
    burn up to the largest suffices, the exit status is 2. The last line of --json has time,
    delta_v_mps (radial, transverse and normal) and events.
    """
    for name in ("earliest", "latest", "now"):
        with located(f"--{name}"):
            options[name] = options[name] and parse_time(options[name])
    found = run_avoid(paths, **options)
    out = options["out"]
    if not (found.is_needed or as_json):
        terminal.say(f"{NO_BURN}\n")
    print_triage(found.after, as_json, out)
    for doubt in found.doubts:
        terminal.say(f"Inconclusive. {doubt}", aside=as_json, fg="yellow")
    if out:
        message = (
            f"The burn may cause other conjunctions, so give {out / OEM_NAME} to `risk screen`."
        )
        terminal.say(message, aside=as_json)
    if as_json:
        terminal.print_json(found.to_dict())
    raise SystemExit(found.exit_status)
