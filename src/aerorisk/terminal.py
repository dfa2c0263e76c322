"""Terminal output for the built-in commands and for those of plugins.

Control characters in text are replaced before it is printed. Standard output carries only
results; errors and progress go to standard error.
"""

import html
import json
import re
import sys
import time
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any
from unicodedata import combining, east_asian_width

from .core.results import to_json_value
from .core.wording import cells as cells  # Re-exported: plugins call `terminal.cells`.

# A progress bar appears only once the work has taken this long.
DELAY_S = 1.0
# The colour in which each verdict is printed.
COLOURS = {"pass": "green", "fail": "red", "inconclusive": "yellow"}


def printable(text: str) -> str:
    """Replace control characters and lone surrogates with question marks.

    Text from a file then cannot move the cursor or recolour the terminal.
    """
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", text)


def say(text: str = "", *, aside: bool = False, **style: Any) -> None:
    """Print a line with the style keywords of `click.secho`, to standard error if `aside`."""
    import click

    click.secho(printable(text), err=aside, **style)


def complain(error: Exception) -> None:
    """Print an error message to standard error."""
    say(f"Error: {error}", aside=True)


def print_json(value: Any) -> None:
    """Print a value as one line of strict JSON."""
    print(json.dumps(to_json_value(value), allow_nan=False), flush=True)


def table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print an aligned table, with verdicts in colour.

    The table overflows a narrow terminal, so that no number is ever truncated.
    """
    import click

    lines = [[" ".join(printable(cell).split()) for cell in row] for row in (columns, *rows)]
    lines = [row + [""] * (len(columns) - len(row)) for row in lines]
    widths = [max(map(_display_width, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["─" * width for width in widths])
    for row in lines:
        padded = (
            click.style(cell, COLOURS.get(cell)) + " " * (width - _display_width(cell))
            for cell, width in zip(row, widths, strict=True)
        )
        click.echo("  ".join(padded).rstrip())


def print_rows(rows: Sequence[Mapping[str, str]]) -> None:
    """Print a table whose rows are keyed by column title, or nothing if it has no rows."""
    if rows:
        table(list(rows[0]), [list(row.values()) for row in rows])


def _display_width(text: str) -> int:
    """Return the number of terminal columns that the text occupies."""
    return sum(2 if east_asian_width(char) in "WF" else 1 for char in text if not combining(char))


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None] | None]:
    """Yield a callback `(name, done, total)` that updates a progress bar on standard error.

    In Jupyter the bar is shown in the cell. Anywhere else but a terminal, None is yielded instead.
    """
    if _is_in_notebook():
        with _notebook_bar() as advance_in_cell:
            yield advance_in_cell
        return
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
    task = bar.add_task("")
    start = time.monotonic()
    with ExitStack() as stack:

        def advance(name: str, done: int, total: int) -> None:
            bar.update(task, description=printable(name), completed=done, total=total)
            if not bar.live.is_started and time.monotonic() - start > DELAY_S:
                stack.enter_context(bar)

        yield advance


def _is_in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


@contextmanager
def _notebook_bar() -> Iterator[Callable[[str, int, int], None]]:
    show = sys.modules["IPython.display"].display
    handles: list[Any] = []
    next_update = time.monotonic() + DELAY_S

    def advance(name: str, done: int, total: int) -> None:
        nonlocal next_update
        if time.monotonic() < next_update:
            return
        next_update = time.monotonic() + DELAY_S / 4
        text = f"{name}: {done:,} of {total:,}"
        bar = f'<progress value="{done}" max="{total}"></progress> {html.escape(text)}'
        if not handles:
            handles.append(show({"text/plain": ""}, raw=True, display_id=True))
        handles[0].update({"text/html": bar, "text/plain": text}, raw=True)

    try:
        yield advance
    finally:
        for handle in handles:
            handle.update({"text/plain": ""}, raw=True)


def document_option(command: Callable[..., None]) -> Callable[..., None]:
    """Add `--document KEY=VALUE` to a click command, which receives the mapping `document`."""
    import click

    def parse(ctx: click.Context, param: click.Parameter, pairs: list[str]) -> dict[str, str]:
        return {key.strip(): value for key, _, value in (pair.partition("=") for pair in pairs)}

    help_text = "Set the report's id, revision, author or date. May be repeated."
    return click.option(
        "--document", multiple=True, metavar="KEY=VALUE", callback=parse, help=help_text
    )(command)


def set_option(command: Callable[..., None]) -> Callable[..., None]:
    """Add `--set KEY=VALUE` to a click command, which receives the pairs as the mapping `keys`."""
    import click

    def parse(ctx: click.Context, param: click.Parameter, assignments: list[str]) -> dict[str, Any]:
        keys = {}
        for assignment in assignments:
            key, equals, text = assignment.partition("=")
            if not equals:
                raise click.BadParameter(f"write {assignment!r} as KEY=VALUE")
            try:
                keys[key.strip()] = tomllib.loads(f"value = {text}")["value"]
            except (ValueError, RecursionError):
                keys[key.strip()] = text
        return keys

    help_text = "Set a scenario key, such as model.invalid=event. May be repeated."
    return click.option(
        "--set", "keys", multiple=True, metavar="KEY=VALUE", callback=parse, help=help_text
    )(command)
