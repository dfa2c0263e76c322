"""The options and the error handling that the commands share."""

import io
import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import click

from ..reading.errors import RiskError
from ..scenario.registry import registry
from ..terminal import complain

# The type of a file argument. The code that reads the file reports whether it is unreadable.
FILE = click.Path(path_type=Path, readable=False)


class CommandGroup(click.Group):
    """The group of built-in and plugin commands.

    It turns an error into a single message and the corresponding exit status.
    """

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted({*self.commands, *registry().commands()})

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return self.commands.get(cmd_name) or registry().commands().get(cmd_name)

    def main(self, *args: Any, **keys: Any) -> Any:
        handler = logging.StreamHandler(sys.stderr)
        handler.setFormatter(logging.Formatter("Note: %(message)s"))
        logging.getLogger("aerorisk").handlers = [handler]
        try:
            return super().main(*args, **keys)
        except RiskError as error:
            complain(error)
            raise SystemExit(error.exit_status) from None

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")
        if threading.current_thread() is threading.main_thread():
            # A batch system's SIGTERM then triggers the same clean-up as Ctrl-C.
            signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            click.echo("\nStopped. If --out was given, the same command resumes.", err=True)
            ctx.exit(130)
        except MemoryError:
            click.echo("Error: out of memory; lower the budget", err=True)
            ctx.exit(1)


class Count(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """The type of a whole-number option, which may also be written as 1e6 or 50_000."""

    name = "count"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            if float(value).is_integer():
                return int(float(value))
        except ValueError:
            pass
        raise click.BadParameter(f"{value!r} is not a whole number", ctx, param)


out_option = click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="Folder for the report, the tables and the journal.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
budget_option = click.option(
    "--budget", type=Count(), help="Budget of model calls for each question."
)
seed_option = click.option("--seed", type=int, help="Seed of the random number generator.")
limit_option = click.option("--limit", type=float, help="Limit that every answer must meet.")
no_code_option = click.option(
    "--no-code",
    "allow_code",
    is_flag=True,
    flag_value=False,
    default=True,
    help="Refuse models that run code.",
)


def execution_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add `--workers`, `--scheduler` and `--no-code` to a command."""
    workers = click.option("--workers", type=int, default=1, help="Number of local processes.")
    scheduler = click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to use.")
    return workers(scheduler(no_code_option(command)))


def complete_method(ctx: click.Context, param: click.Parameter, prefix: str) -> list[str]:
    """Return the names of the methods that start with `prefix`, for shell completion."""
    return [name for name in ("auto", *registry().offered("estimators")) if name.startswith(prefix)]


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Redirect standard output, so that what a user's function prints stays out of the results."""
    with redirect_stdout(sys.stderr):
        yield
