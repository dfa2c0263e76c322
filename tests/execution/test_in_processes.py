"""`in_processes` on real worker processes."""

import os
import threading

import pytest

from aerorisk import RiskError, in_processes
from aerorisk.execution.executors import executor


def test_outcomes_come_in_order_from_a_function_that_cannot_be_pickled():
    lock = threading.Lock()

    def square(job):
        with lock:
            return job**2, os.getpid()

    squares, pids = zip(*in_processes(square, range(30), workers=2), strict=True)
    assert list(squares) == [job**2 for job in range(30)]
    assert os.getpid() not in pids[1:]


def test_an_error_in_a_job_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(in_processes(lambda job: 1 / (job - 3), range(30), workers=2))


def test_a_worker_that_dies_is_reported():
    with pytest.raises(RiskError, match="a worker process died"):
        list(in_processes(lambda job: job and os._exit(1), range(4), workers=2))


def test_it_works_inside_a_worker():
    with executor(workers=2) as pool:
        finished = pool.run(lambda: list(in_processes(abs, range(-4, 0), workers=2)), [()])
        assert list(finished) == [(0, [4, 3, 2, 1])]
