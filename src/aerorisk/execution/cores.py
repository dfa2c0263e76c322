"""Using every core of this machine, in ways that survive a fork and other threads."""

import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import numpy as np

from ..core.numerics import Array
from ..reading.errors import RiskError

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

THREADS_VARIABLE = "NUMBA_NUM_THREADS"
# Jobs under way for each core: enough to even out the load, and few enough to bound the memory.
AHEAD = 4

# In a worker of `in_processes`, its function.
_work: list[Callable[[Any], Any]] = []


@cache
def cores() -> int:
    """Those that this process may use, given its affinity and any container's limit."""
    from joblib import cpu_count

    return int(cpu_count())


def in_threads(function: Callable[..., Array], *columns: Array, least: int) -> Array:
    """`function` of arrays that are cut alike into runs of at least `least` rows, joined again."""
    most = len(columns[0]) // least
    threads = 1 if most < 2 or _work else int(os.environ.get(THREADS_VARIABLE) or cores())
    if threads < 2:
        return function(*columns)
    parts = (np.array_split(each, min(most, AHEAD * threads)) for each in columns)
    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(list(pool.map(function, *parts)))


def in_processes(
    function: Callable[[Job], Outcome], jobs: Sequence[Job], workers: int | None = None
) -> Iterator[Outcome]:
    """`function` of each job, in order. By default there is a worker for each core."""
    # The first job runs here, so that what it loads or compiles is there for the forked workers.
    yield from map(function, jobs[:1])
    workers = min(workers or cores(), len(jobs) - 1) if len(jobs) > 2 else 1
    if workers < 2:
        yield from map(function, jobs[1:])
        return
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = ProcessPoolExecutor(workers, context, _prepare, (function,))
    waiting: deque[Future[Outcome]] = deque()
    try:
        for job in jobs[1:]:
            waiting.append(pool.submit(_do, job))
            if len(waiting) >= AHEAD * workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except BrokenExecutor:
        raise RiskError("a worker process died, perhaps for lack of memory; use fewer") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _prepare(function: Callable[[Any], Any]) -> None:
    _work.append(function)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=end_with, args=(os.getppid(),), daemon=True).start()


def _do(job: Any) -> Any:
    return _work[-1](job)


def end_with(parent: int) -> None:
    """Wait for a process to end, and end too. One that is killed cannot tell its workers to."""
    import psutil

    with suppress(psutil.Error):
        watched = psutil.Process(parent)
        while watched.is_running() and watched.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(1)
