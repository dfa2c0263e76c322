"""Compiling a plugin's loops with numba."""

import logging
from collections.abc import Callable
from functools import cache, partial
from typing import Any

# NaN must survive, so fastmath's "nnan" and "ninf" are left out.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "nsz"},
}
_CACHED_NOTE = "compiling for this machine, which takes some seconds and is done once"
_UNCACHED_NOTE = (
    "compiling, which every run must repeat until NUMBA_CACHE_DIR names a writable folder"
)
# For each function that `compiled` has decorated, whether numba can cache its machine code.
_is_cached: dict[Any, bool] = {}


def compiled(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a function with numba's `njit`, with a cache where one can be kept.

    Use it as a decorator, with or without numba's options. A note is logged when the user has to
    wait for compilation.
    """
    if function is None:
        return partial(compiled, **options)
    from numba import njit

    _register_listener()
    options = _OPTIONS | options
    try:
        dispatcher = njit(cache=True, **options)(function)
        _is_cached[function] = True
    except RuntimeError:
        # numba has found no folder in which to keep the cache.
        dispatcher = njit(**options)(function)
        _is_cached[function] = False
    return dispatcher


@cache
def _register_listener() -> None:
    """Have numba report when it starts to compile one of the decorated functions."""
    from numba.core import event

    class Announcer(event.Listener):
        """A listener that logs a note when compilation starts."""

        def on_start(self, event: Any) -> None:
            function = event.data["dispatcher"].py_func
            if function in _is_cached:
                _announce(_is_cached[function])

        def on_end(self, event: Any) -> None:
            pass

    event.register("numba:compile", Announcer())


@cache
def _announce(is_cached: bool) -> None:
    """Log each of the two notes at most once per process."""
    logging.getLogger("aerorisk").warning(_CACHED_NOTE if is_cached else _UNCACHED_NOTE)
