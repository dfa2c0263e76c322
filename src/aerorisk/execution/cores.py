"""Parallel maps over the cores of this machine, which are safe after a fork and beside threads."""

import gc
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from ..core.numerics import Array
from ..reading.errors import RiskError
from .process_pool import start_pool

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

# The environment variable that limits the number of threads.
THREADS_VARIABLE = "NUMBA_NUM_THREADS"
# Jobs in flight per core: enough to balance the load, and few enough to bound the memory.
JOBS_PER_CORE = 4

# The function that this process applies to its jobs, if it is a worker of `in_processes`.
_worker_function: Callable[[Any], Any] | None = None


@cache
def available_cores() -> int:
    """Return the number of cores that this process may use, given affinity and container limits."""
    from joblib import cpu_count

    return int(cpu_count())


def in_threads(function: Callable[..., Array], *columns: Array, least: int) -> Array:
    """Apply `function` to chunks of the arrays on several threads, and concatenate the results.

    All arrays are split at the same rows, and each chunk has at least `least` rows.
    """
    max_chunks = len(columns[0]) // least
    if max_chunks < 2 or _worker_function is not None:
        return function(*columns)
    threads = int(os.environ.get(THREADS_VARIABLE) or available_cores())
    if threads < 2:
        return function(*columns)
    chunk_count = min(max_chunks, JOBS_PER_CORE * threads)
    chunks = (np.array_split(column, chunk_count) for column in columns)
    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(list(pool.map(function, *chunks)))


def in_processes(
    function: Callable[[Job], Outcome], jobs: Sequence[Job], workers: int | None = None
) -> Iterator[Outcome]:
    """Yield `function(job)` for each job in order, using by default one process per core."""
    # The first job runs here, so that forked workers inherit whatever it loads or compiles.
    yield from map(function, jobs[:1])
    remaining = jobs[1:]
    workers = min(workers or available_cores(), len(remaining)) if len(remaining) > 1 else 1
    if workers < 2:
        yield from map(function, remaining)
    else:
        yield from _map_on_pool(function, remaining, workers)


def _map_on_pool(
    function: Callable[[Job], Outcome], jobs: Sequence[Job], workers: int
) -> Iterator[Outcome]:
    from joblib.externals.loky.process_executor import LokyRecursionError

    try:
        pool = start_pool(workers, partial(_set_up_worker, function), fork=True)
    except LokyRecursionError:
        # This process is a worker itself, and loky does not let a worker fork a pool.
        yield from map(function, jobs)
        return
    in_flight: deque[Future[Outcome]] = deque()
    try:
        for job in jobs:
            in_flight.append(pool.submit(_run_job, job))
            if len(in_flight) >= JOBS_PER_CORE * workers:
                yield in_flight.popleft().result()
        while in_flight:
            yield in_flight.popleft().result()
    except BrokenExecutor:
        # The pool fails its remaining jobs itself, and cancelling them too would race with it.
        in_flight.clear()
        raise RiskError(
            "a worker process died, perhaps for lack of memory; use fewer workers"
        ) from None
    finally:
        for future in in_flight:
            future.cancel()
        pool.shutdown()


def _set_up_worker(function: Callable[[Any], Any]) -> None:
    global _worker_function
    _worker_function = function
    # loky collects garbage in each worker, which would visit, and so copy, every inherited object.
    gc.freeze()


def _run_job(job: Any) -> Any:
    assert _worker_function is not None
    return _worker_function(job)
