"""Limiting BLAS to one thread, because its rounding depends on the number of threads."""

import platform
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
# The limits in force, oldest first.
_limits: list[Any] = []
# The number of `one_thread` blocks that are open, on all threads.
_open_blocks = 0


@lru_cache(1)
def _libraries(module_count: int) -> ThreadpoolController:
    """Return the BLAS libraries that are loaded.

    `module_count` is only the cache key: any new import may have loaded another library.
    """
    return ThreadpoolController().select(user_api="blas")


@cache
def processor() -> str:
    """Return the machine type and the BLAS kernels, which decide how sums are rounded."""
    libraries = _libraries(len(sys.modules)).info()
    kernels = {library.get("architecture") or "" for library in libraries}
    return " ".join([platform.machine(), *sorted(kernels)]).strip()


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread in the block.

    The limit applies to the whole process, so it stays until the last thread that needs it has left
    its block.
    """
    global _open_blocks
    with _lock:
        libraries = _libraries(len(sys.modules))
        if any(library.num_threads > 1 for library in libraries.lib_controllers):
            _limits.append(libraries.limit(limits=1))
        _open_blocks += 1
    try:
        yield
    finally:
        with _lock:
            _open_blocks -= 1
            while _limits and _open_blocks == 0:
                _limits.pop().restore_original_limits()
