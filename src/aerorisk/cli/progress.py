"""A progress bar on standard error, shown only at a terminal and only once work proves long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console

from .terminal import printable

DELAY_S = 1.0


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None] | None]:
    """Yield a function of the work's name, how much is done and how much there is."""
    if not sys.stderr.isatty():
        yield None
        return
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
