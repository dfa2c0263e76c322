"""What the commands share: options and error handling."""

import atexit
import gc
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

FILE = click.Path(path_type=Path, readable=False)


class Commands(click.Group):
    """Our commands and the plugins'. It turns errors into one message and their exit status."""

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
        # Collecting the imported libraries' objects, again and again and then at exit, would take
        # a third of a short run.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")
        if threading.current_thread() is threading.main_thread():
            # A batch system's polite kill then cleans up as Ctrl-C does.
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
    """A whole number, also written as 1e6 or 50_000."""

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
budget_option = click.option("--budget", type=Count(), help="Model calls for each question.")
seed_option = click.option("--seed", type=int, help="Seed of the random numbers.")


no_code_option = click.option(
    "--no-code",
    "allow_code",
    is_flag=True,
    flag_value=False,
    default=True,
    help="Refuse models that run code.",
)


def execution_options(command: Callable[..., None]) -> Callable[..., None]:
    workers = click.option("--workers", type=int, default=1, help="Local processes to use.")
    scheduler = click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to use.")
    return workers(scheduler(no_code_option(command)))


def methods(ctx: click.Context, param: click.Parameter, typed: str) -> list[str]:
    """For shell completion."""
    return [name for name in ("auto", *registry().offered("estimators")) if name.startswith(typed)]


@contextmanager
def results_only() -> Iterator[None]:
    """Keep what a user's function prints out of the results on standard output."""
    with redirect_stdout(sys.stderr):
        yield
