"""What all the executors have in common."""

import threading
from collections.abc import Generator
from typing import Any

from ..reading.errors import RiskError

Finished = Generator[tuple[int, Any], None, None]
"""The index and result of each job, in the order in which the jobs finish."""

shared_process = threading.Event()
"""Set in a process that may run several jobs at once on its threads, as a Dask worker does."""


class WorkerLostError(RiskError):
    """The process that ran a job died."""
