"""BLAS rounds differently on different numbers of threads, and a result must not."""

import platform
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
# The limits in force, oldest first, and a mark for each run that needs them.
_limits: list[Any] = []
_users: list[None] = []


@lru_cache(1)
def _libraries(modules: int) -> ThreadpoolController:
    """Looked for again once anything has been imported, since that may have loaded another."""
    return ThreadpoolController().select(user_api="blas")


@cache
def processor() -> str:
    """Its kind, as far as that decides how sums are rounded."""
    libraries = _libraries(len(sys.modules)).info()
    kernels = {each.get("architecture") or "" for each in libraries}
    return " ".join([platform.machine(), *sorted(kernels)]).strip()


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit is the process's, so it stays until the last thread that needs it is done."""
    with _lock:
        libraries = _libraries(len(sys.modules))
        if any(each.num_threads > 1 for each in libraries.lib_controllers):
            _limits.append(libraries.limit(limits=1))
        _users.append(None)
    try:
        yield
    finally:
        with _lock:
            _users.pop()
            while _limits and not _users:
                _limits.pop().restore_original_limits()
