"""One interface for running jobs in this process, in local processes or on a Dask cluster."""

import os
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, as_completed
from contextlib import contextmanager, suppress
from queue import Empty
from typing import Any, Protocol

from ..reading.errors import InputError, RiskError
from .cores import THREADS_VARIABLE, available_cores
from .process_pool import start_pool

# The largest number of local worker processes.
MAX_WORKERS = 1024
# How long to wait for a Dask scheduler to answer.
CONNECT_TIMEOUT_S = 5
# How long to wait for that scheduler to have a worker.
FIRST_WORKER_TIMEOUT_S = 20

Finished = Generator[tuple[int, Any], None, None]
"""The index and result of each job, in the order in which the jobs finish."""


class Executor(Protocol):
    """Something that runs jobs, on `workers` workers at a time."""

    @property
    def workers(self) -> int: ...

    def run(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Finished:
        """Yield the index and result of each job as it finishes.

        Closing the generator abandons the remaining jobs.
        """


class Serial:
    """An executor that runs the jobs one after another in this process."""

    workers = 1

    def run(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Finished:
        return ((index, function(*job)) for index, job in enumerate(jobs))


class Processes:
    """An executor that runs the jobs in local worker processes."""

    def __init__(self, workers: int) -> None:
        threads = str(max(available_cores() // workers, 1))
        # Libraries that each start a thread per core would fight over the cores.
        limits = {
            name: os.environ.get(name, threads) for name in ("OMP_NUM_THREADS", THREADS_VARIABLE)
        }
        self.workers = workers
        self.pool = start_pool(workers, _redirect_stdout, env=limits)

    def run(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Finished:
        futures = {}
        try:
            futures = {self.pool.submit(function, *job): index for index, job in enumerate(jobs)}
            for future in as_completed(futures):
                yield futures.pop(future), future.result()
        except BrokenExecutor as error:
            raise RiskError(
                f"a worker process died or could not start ({str(error).splitlines()[0][:200]}). "
                "A model that can crash its process is safer as a command model"
            ) from None
        finally:
            if futures:
                self.close()

    def close(self) -> None:
        """Kill the workers, and any programs that they are running."""
        # When loky kills its workers, it drops the waiting jobs but keeps their numbers in a queue,
        # and its manager thread then prints a KeyError. It has no public way to empty that queue.
        with suppress(Empty, AttributeError):
            while True:
                self.pool._work_ids.get_nowait()
        self.pool.shutdown(kill_workers=True)


def _redirect_stdout() -> None:
    """Send what a worker prints to standard error, since standard output is for results alone."""
    os.dup2(2, 1)


class Cluster:
    """An executor that runs the jobs on the workers of a Dask scheduler."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs the cluster extra: pip install ".[cluster]" in the checkout'
            ) from None
        try:
            self.client = distributed.Client(
                address, timeout=CONNECT_TIMEOUT_S, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise RiskError(
                f"no Dask scheduler answers at {address} ({error}); check the address, or start "
                "`dask scheduler`"
            ) from None
        try:
            self.client.wait_for_workers(1, timeout=FIRST_WORKER_TIMEOUT_S)
        except TimeoutError:
            self.close()
            raise RiskError(
                f"the scheduler at {address} has no worker; start `dask worker {address}`"
            ) from None

    @property
    def workers(self) -> int:
        try:
            return max(sum(self.client.nthreads().values()), 1)
        except (OSError, RuntimeError):
            raise RiskError("the Dask scheduler was lost; run the command again") from None

    def run(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Finished:
        """Yield results as they finish. Dask reassigns the jobs of a lost worker."""
        import distributed

        futures: dict[Any, int] = {}
        try:
            submitted = self.client.map(_run_job, [_Job(function, job) for job in jobs], pure=False)
            futures = {future: index for index, future in enumerate(submitted)}
            for future in distributed.as_completed(submitted, loop=self.client.loop):
                yield futures.pop(future), future.result()
        except (distributed.KilledWorker, CancelledError, OSError) as error:
            raise RiskError(
                f"the cluster lost a job ({type(error).__name__}: {str(error)[:200]}); run the "
                "command again"
            ) from None
        finally:
            for future in futures:
                future.release()

    def close(self) -> None:
        with suppress(Exception):
            self.client.close(timeout=CONNECT_TIMEOUT_S)


class _Job:
    """A call, wrapped so that Dask does not search its arguments for tasks of its own."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function = function
        self.arguments = arguments


def _run_job(job: _Job) -> Any:
    return job.function(*job.arguments)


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
