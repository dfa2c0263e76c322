"""The pool of local worker processes, which serves both `--workers` and `in_processes`."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

# How often a worker checks that its parent is still alive.
PARENT_POLL_S = 0.2


def start_pool(
    workers: int,
    setup: Callable[[], object],
    fork: bool = False,
    env: dict[str, str] | None = None,
) -> Any:
    """Return a loky executor whose workers call `setup` first, and exit when this process does.

    Workers are new interpreters with the extra environment variables `env`. With `fork`, on Linux,
    they are instead copies of this process, and share all that it has loaded or compiled.
    """
    import multiprocessing

    from joblib.externals.loky import ProcessPoolExecutor

    context = multiprocessing.get_context("fork") if fork and sys.platform == "linux" else None
    return ProcessPoolExecutor(
        workers,
        context=context,
        initializer=_initialise_worker,
        initargs=(os.getpid(), setup),
        env=env,
    )


def _initialise_worker(parent_pid: int, setup: Callable[[], object]) -> None:
    # The parent decides what Ctrl-C does, and a forked worker must not keep its SIGTERM handler.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, args=(parent_pid,), daemon=True).start()
    setup()


def _exit_with_parent(parent_pid: int) -> None:
    """Wait for the parent to end, then kill this worker's children and exit.

    A parent that is killed has no opportunity to stop its workers itself.
    """
    import psutil

    with suppress(psutil.Error):
        parent = psutil.Process(parent_pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(PARENT_POLL_S)
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(1)
