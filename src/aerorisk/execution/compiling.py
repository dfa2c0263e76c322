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
_NOTES = {
    True: "compiling for this machine, which takes some seconds and is done once",
    False: "compiling, as every run must until NUMBA_CACHE_DIR names a folder that can be written",
}
# Whether the code of each of our functions can be kept.
_kept: dict[Any, bool] = {}


def compiled(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """A decorator, with or without numba's options. The user is told when it makes them wait."""
    if function is None:
        return partial(compiled, **options)
    from numba import njit

    _listen()
    try:
        dispatcher, _kept[function] = njit(cache=True, **_OPTIONS | options)(function), True
    except RuntimeError:
        dispatcher, _kept[function] = njit(**_OPTIONS | options)(function), False
    return dispatcher


@cache
def _listen() -> None:
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, event: Any) -> None:
            if (function := event.data["dispatcher"].py_func) in _kept:
                _announce(_kept[function])

        def on_end(self, event: Any) -> None:
            pass

    event.register("numba:compile", Announcer())


@cache
def _announce(kept: bool) -> None:
    logging.getLogger("aerorisk").warning(_NOTES[kept])
