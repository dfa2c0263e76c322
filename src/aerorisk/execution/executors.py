"""One interface over this process, local processes and a Dask cluster."""

import os
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, as_completed
from contextlib import contextmanager, suppress
from typing import Any, Protocol

from ..reading.errors import InputError, RiskError
from .cores import THREADS_VARIABLE, cores
from .process_pool import start_pool

MAX_WORKERS = 1024
CONNECT_S, FIRST_WORKER_S = 5, 20

Finished = Generator[tuple[int, Any], None, None]


class Executor(Protocol):
    @property
    def workers(self) -> int: ...

    def run(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Finished:
        """Each job's index and result, as they finish. Closing this drops the other jobs."""


class Serial:
    workers = 1

    def run(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Finished:
        return ((index, function(*job)) for index, job in enumerate(jobs))


class Processes:
    def __init__(self, workers: int) -> None:
        threads = str(max(cores() // workers, 1))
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
        """Ends the workers, and any program that they are running."""
        self.pool.shutdown(kill_workers=True)


def _redirect_stdout() -> None:
    """Send what a worker prints to standard error, since standard output is for results alone."""
    os.dup2(2, 1)


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs the cluster extra: pip install ".[cluster]" in the checkout'
            ) from None
        try:
            self.client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise RiskError(
                f"no Dask scheduler answers at {address} ({error}); check the address, or start "
                "`dask scheduler`"
            ) from None
        try:
            self.client.wait_for_workers(1, timeout=FIRST_WORKER_S)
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
        """Dask itself gives a lost worker's jobs to the others."""
        import distributed

        futures: dict[Any, int] = {}
        try:
            # Wrapped, so that Dask does not search the arguments for tasks of its own.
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
            self.client.close(timeout=CONNECT_S)


class _Job:
    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments


def _run_job(job: _Job) -> Any:
    return job.function(*job.arguments)


def in_order(finished: Finished, tell: Callable[[int], object]) -> Iterator[Any]:
    """The results in the order of their jobs. `tell` hears how many are done, as each ends."""
    waiting, given = {}, 0
    for done, (index, result) in enumerate(finished, 1):
        waiting[index] = result
        tell(done)
        while given in waiting:
            yield waiting.pop(given)
            given += 1


@contextmanager
def executor(workers: int = 1, scheduler: str | None = None) -> Iterator[Executor]:
    if not (isinstance(workers, int) and 1 <= workers <= MAX_WORKERS):
        raise InputError(
            f"workers must be a whole number from 1 to {MAX_WORKERS} (got {workers!r})"
        )
    if scheduler and workers > 1:
        raise InputError("give workers or a scheduler, but not both")
    if not scheduler and workers == 1:
        yield Serial()
        return
    started = Cluster(scheduler) if scheduler else Processes(workers)
    try:
        yield started
    finally:
        started.close()
