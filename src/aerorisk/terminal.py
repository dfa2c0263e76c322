"""What a command prints. Text from a file stays text, and standard output holds results alone."""

import json
import re
import sys
import time
import tomllib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any
from unicodedata import combining, east_asian_width

from .core.results import plain
from .core.wording import cells as cells

# A progress bar shows only once the work has taken this long.
DELAY_S = 1.0
COLOURS = {"pass": "green", "fail": "red", "inconclusive": "yellow"}


def printable(text: str) -> str:
    """Text from a file cannot move the cursor or recolour the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", text)


def say(text: str = "", *, aside: bool = False, **style: Any) -> None:
    """A line, in the style of `click.secho`. One that is `aside` goes to standard error."""
    import click

    click.secho(printable(text), err=aside, **style)


def complain(error: Exception) -> None:
    say(f"Error: {error}", aside=True)


def print_json(value: Any) -> None:
    """One line of strict JSON."""
    print(json.dumps(plain(value), allow_nan=False), flush=True)


def table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """It runs past a narrow terminal rather than cut a number short."""
    import click

    lines = [[" ".join(printable(cell).split()) for cell in row] for row in (columns, *rows)]
    lines = [row + [""] * (len(columns) - len(row)) for row in lines]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["─" * width for width in widths])
    for row in lines:
        cells = (
            click.style(cell, COLOURS.get(cell)) + " " * (width - _width(cell))
            for cell, width in zip(row, widths, strict=True)
        )
        click.echo("  ".join(cells).rstrip())


def _width(text: str) -> int:
    return sum(0 if combining(c) else 1 + (east_asian_width(c) in "WF") for c in text)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None] | None]:
    """Yield a function of the work's name, how much is done and how much there is."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.completed:,} of {task.total:,}"),
        TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    task, start = bar.add_task(""), time.monotonic()
    with ExitStack() as shown:

        def advance(name: str, done: int, total: int) -> None:
            bar.update(task, description=printable(name), completed=done, total=total)
            if not bar.live.is_started and time.monotonic() - start > DELAY_S:
                shown.enter_context(bar)

        yield advance


def set_option(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a click command `--set KEY=VALUE`, as the mapping `keys`."""
    import click

    def assignments(ctx: click.Context, param: click.Parameter, given: list[str]) -> dict[str, Any]:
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

    text = "Set a scenario key, such as model.invalid=event. May be repeated."
    return click.option(
        "--set", "keys", multiple=True, metavar="KEY=VALUE", callback=assignments, help=text
    )(command)
