"""What the commands share: options, error handling and JSON output."""

import atexit
import gc
import io
import json
import logging
import sys
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import click

from ..core.errors import RiskError
from ..core.results import plain
from .terminal import printable

FILE = click.Path(path_type=Path, readable=False)


class Commands(click.Group):
    """Turns our errors into one message and their exit status."""

    def invoke(self, ctx: click.Context) -> Any:
        # Collecting the imported libraries' objects, again and again and then at exit, would take
        # a third of a short run.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")
        handler = logging.StreamHandler(sys.stderr)
        handler.setFormatter(logging.Formatter("Note: %(message)s"))
        logging.getLogger("aerorisk").handlers = [handler]
        try:
            return super().invoke(ctx)
        except RiskError as error:
            complain(error)
            ctx.exit(error.exit_status)


class Count(click.ParamType[int]):
    """A whole number, also written as 1e6 or 50_000."""

    name = "count"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            if float(value).is_integer():
                return int(float(value))
        except ValueError:
            pass
        raise click.BadParameter(f"{value!r} is not a whole number", ctx, param)


def _assignments(ctx: click.Context, param: click.Parameter, given: list[str]) -> dict[str, Any]:
    keys = {}
    for assignment in given:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise click.BadParameter(f"write {assignment!r} as KEY=VALUE")
        try:
            keys[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            keys[key.strip()] = text
    return keys


set_option = click.option(
    "--set",
    "keys",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_assignments,
    help="Set a scenario key, such as model.invalid=event. May be repeated.",
)
out_option = click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="Write the results' files here.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
budget_option = click.option("--budget", type=Count(), help="Model calls for each question.")
seed_option = click.option("--seed", type=int, help="Seed of the random numbers.")


def complain(error: RiskError) -> None:
    click.echo(f"Error: {printable(str(error))}", err=True)


def print_json(value: Any) -> None:
    click.echo(json.dumps(plain(value), allow_nan=False))


@contextmanager
def results_only() -> Iterator[None]:
    """Keep what a user's function prints out of the results on standard output."""
    with redirect_stdout(sys.stderr):
        yield
