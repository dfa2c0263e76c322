"""One interface for running jobs in this process, in local processes or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import contextmanager, suppress
from queue import Empty
from typing import Any, Protocol

from ..reading.errors import InputError
from .cluster import Cluster
from .cores import THREADS_VARIABLE, available_cores
from .jobs import Finished, WorkerLostError
from .process_pool import start_pool

# The largest number of local worker processes.
MAX_WORKERS = 1024


class Executor(Protocol):
    """Something that runs jobs, on `workers` workers at a time."""

    @property
    def workers(self) -> int: ...

    def run(
        self,
        function: Callable[..., Any],
        jobs: Sequence[tuple[Any, ...]],
        keep_going: bool = False,
    ) -> Finished:
        """Yield the index and result of each job as it finishes.

        Closing the generator abandons the remaining jobs. A job whose worker dies raises
        `WorkerLostError`. With `keep_going`, that error is its result and the others continue.
        """


class Serial:
    """An executor that runs the jobs one after another in this process."""

    workers = 1

    def run(
        self,
        function: Callable[..., Any],
        jobs: Sequence[tuple[Any, ...]],
        keep_going: bool = False,
    ) -> Finished:
        return ((index, function(*job)) for index, job in enumerate(jobs))


class Processes:
    """An executor that runs the jobs in local worker processes."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._pool: Any = self._start()

    def run(
        self,
        function: Callable[..., Any],
        jobs: Sequence[tuple[Any, ...]],
        keep_going: bool = False,
    ) -> Finished:
        pending = dict(enumerate(jobs))
        while pending:
            try:
                yield from self._run(function, pending)
            except WorkerLostError:
                if not keep_going:
                    raise
                # One death ends the whole pool, so the jobs that were running are tried alone.
                for index in list(pending)[: self.workers]:
                    try:
                        yield from self._run(function, {index: pending.pop(index)})
                    except WorkerLostError as error:
                        yield index, error

    def close(self) -> None:
        """Kill the workers, and any programs that they are running."""
        if self._pool is None:
            return
        # When loky kills its workers, it drops the waiting jobs but keeps their numbers in a queue,
        # and its manager thread then prints a KeyError. It has no public way to empty that queue.
        with suppress(Empty, AttributeError):
            while True:
                self._pool._work_ids.get_nowait()
        self._pool.shutdown(kill_workers=True)
        self._pool = None

    def _start(self) -> Any:
        threads = str(max(available_cores() // self.workers, 1))
        # Libraries that each start a thread per core would fight over the cores.
        limits = {
            name: os.environ.get(name, threads) for name in ("OMP_NUM_THREADS", THREADS_VARIABLE)
        }
        return start_pool(self.workers, _redirect_stdout, env=limits)

    def _run(self, function: Callable[..., Any], pending: dict[int, tuple[Any, ...]]) -> Finished:
        """Run the jobs, and remove each from `pending` when it finishes."""
        self._pool = self._pool or self._start()
        try:
            futures = {self._pool.submit(function, *job): index for index, job in pending.items()}
            for future in as_completed(futures):
                index, result = futures.pop(future), future.result()
                del pending[index]
                yield index, result
        except BrokenExecutor as error:
            raise WorkerLostError(
                f"a worker process died or could not start ({str(error).splitlines()[0][:200]}). "
                "A model that can crash its process is safer as a command model"
            ) from None
        finally:
            if pending:
                self.close()


def _redirect_stdout() -> None:
    """Send what a worker prints to standard error, since standard output is for results alone."""
    os.dup2(2, 1)


def in_order(finished: Finished, report_progress: Callable[[int], object]) -> Iterator[Any]:
    """Yield the results in the order of their jobs.

    Whenever a job finishes, `report_progress` is called with the number finished so far.
    """
    waiting = {}
    next_index = 0
    for done, (index, result) in enumerate(finished, 1):
        waiting[index] = result
        report_progress(done)
        while next_index in waiting:
            yield waiting.pop(next_index)
            next_index += 1


@contextmanager
def executor(workers: int = 1, scheduler: str | None = None) -> Iterator[Executor]:
    """Start the executor for a number of workers or a scheduler's address, and close it after."""
    if not (isinstance(workers, int) and 1 <= workers <= MAX_WORKERS):
        raise InputError(
            f"workers must be a whole number from 1 to {MAX_WORKERS} (got {workers!r})"
        )
    if scheduler and workers > 1:
        raise InputError("give workers or a scheduler, but not both")
    if not scheduler and workers == 1:
        yield Serial()
        return
    pool = Cluster(scheduler) if scheduler else Processes(workers)
    try:
        yield pool
    finally:
        pool.close()
