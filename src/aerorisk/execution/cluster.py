"""Running jobs on the workers of a Dask scheduler.

If the cluster has no worker, the work is submitted anyway, which lets an adaptive cluster grow, and
the run says that it is waiting. Programs run on all the threads of a worker. Other models may keep
state in a module, so they run one call at a time in each process.

If a worker dies, its work goes to the others, and on Linux and macOS its running programs are
killed. Work that Dask gives up on is submitted once more. Raise
`distributed.scheduler.allowed-failures` where workers are often pre-empted.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from importlib.metadata import version
from queue import Empty, SimpleQueue
from typing import Any

from ..reading.errors import InputError, RiskError
from .jobs import Finished, WorkerLostError

# How long to wait for a Dask scheduler to answer.
CONNECT_TIMEOUT_S = 5
# How often a run that is waiting for results checks that the cluster has workers.
POLL_S = 2
# A cluster that has no worker yet gets this many jobs at a time. An adaptive one grows with them.
JOBS_FOR_EMPTY_CLUSTER = 16

log = logging.getLogger("aerorisk")


class Cluster:
    """An executor that submits its jobs at once, and waits for as long as no worker takes them."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs the cluster extra: pip install ".[cluster]" in the checkout'
            ) from None
        self.address = address
        try:
            self.client = distributed.Client(
                address, timeout=CONNECT_TIMEOUT_S, set_as_default=False
            )
        except Exception as error:
            remedy = "check the address, or start `dask scheduler`"
            if address.startswith("tls://"):
                remedy = (
                    "check the address, and give the certificates in Dask's configuration, under "
                    "distributed.comm.tls"
                )
            raise RiskError(f"no Dask scheduler answers at {address} ({error}); {remedy}") from None
        self._is_waiting = False
        if max(self._threads(), default=1) > 1:
            log.warning(
                "the Dask workers have several threads. Programs use them all, but other models "
                "run one call at a time in each process; for those, use --nthreads 1 --nworkers N"
            )

    @property
    def workers(self) -> int:
        return sum(self._threads()) or JOBS_FOR_EMPTY_CLUSTER

    def run(
        self,
        function: Callable[..., Any],
        jobs: Sequence[tuple[Any, ...]],
        keep_going: bool = False,
    ) -> Finished:
        """Yield results as they finish. Dask reassigns the jobs of a lost worker.

        Dask blames every job that a lost worker had been given, so a job that it gives up on is
        submitted once more, on its own.
        """
        blamed = []
        for index, result in self._submit(function, jobs):
            if isinstance(result, WorkerLostError):
                blamed.append(index)
            else:
                yield index, result
        for index in blamed:
            ((_, result),) = self._submit(function, [jobs[index]])
            if isinstance(result, WorkerLostError) and not keep_going:
                raise result
            yield index, result

    def close(self) -> None:
        with suppress(Exception):
            self.client.close(timeout=CONNECT_TIMEOUT_S)

    def _submit(
        self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]
    ) -> Iterator[tuple[int, Any]]:
        import cloudpickle

        # The scheduler sees only bytes, so it needs neither aerorisk nor the model's packages.
        payloads = [cloudpickle.dumps((function, job)) for job in jobs]
        futures: dict[Any, int] = {}
        finished: SimpleQueue[Any] = SimpleQueue()
        try:
            submitted = self.client.map(_portable_runner(), payloads, pure=False)
            futures = {future: index for index, future in enumerate(submitted)}
            for future in submitted:
                future.add_done_callback(finished.put)
            while futures:
                future = self._next(finished)
                yield futures.pop(future), _result(future)
                future.release()
        except (CancelledError, OSError) as error:
            raise RiskError(
                f"the cluster lost a job ({type(error).__name__}: {str(error)[:200]}); run the "
                "command again"
            ) from None
        finally:
            for future in futures:
                future.release()

    def _next(self, finished: SimpleQueue[Any]) -> Any:
        """Return the next finished job, and say so if the wait is for a worker."""
        while True:
            with suppress(Empty):
                return finished.get(timeout=POLL_S)
            was_waiting, self._is_waiting = self._is_waiting, not self._threads()
            if self._is_waiting and not was_waiting:
                log.warning(
                    "the scheduler at %s has no worker, so the run is waiting for one. If none is "
                    "on its way, start `dask worker %s`",
                    self.address,
                    self.address,
                )

    def _threads(self) -> list[int]:
        try:
            return list(self.client.nthreads().values())
        except (OSError, RuntimeError, AttributeError):
            raise RiskError("the Dask scheduler was lost; run the command again") from None


def _result(future: Any) -> Any:
    import distributed

    try:
        return future.result()
    except distributed.KilledWorker:
        return WorkerLostError(
            "the job lost every Dask worker that it was sent to. If the model crashes its process, "
            "make it a command model; otherwise run the command again"
        )
    except ImportError as error:
        raise RiskError(
            f"a Dask worker cannot run the job ({error}); install the same aerorisk, plugins and "
            "packages on the workers"
        ) from None


def _portable_runner() -> Callable[[bytes], Any]:
    """Return the function that runs a job on a worker. It is local, so it is pickled by value."""
    client_version = version("aerorisk")

    def run_job(payload: bytes) -> Any:
        import importlib.metadata
        import pickle

        if (worker_version := importlib.metadata.version("aerorisk")) != client_version:
            raise ImportError(f"it has aerorisk {worker_version}, and this is {client_version}")
        importlib.import_module("aerorisk.execution.jobs").shared_process.set()
        function, arguments = pickle.loads(payload)
        return function(*arguments)

    return run_job
