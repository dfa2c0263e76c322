"""Warnings, and how a reader deep in a file gets one to the result."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

RAISE_BUDGET = 'Raise the budget; if you named a method, try "auto".'


@dataclass(frozen=True)
class Notice:
    """A warning. One with `unreliable` set says that the interval cannot be trusted."""

    code: str
    message: str
    unreliable: bool = False


_collecting: ContextVar[list[Notice] | None] = ContextVar("remarks", default=None)


def remark(code: str, message: str, unreliable: bool = False) -> None:
    """While a scenario is loaded, add a warning to all of its answers."""
    if (notices := _collecting.get()) is None:
        logging.getLogger("aerorisk").warning("%s", message)
    elif (notice := Notice(code, message, unreliable)) not in notices:
        notices.append(notice)


@contextmanager
def remarks() -> Iterator[list[Notice]]:
    """Collect the remarks that are made inside."""
    token = _collecting.set(notices := list[Notice]())
    try:
        yield notices
    finally:
        _collecting.reset(token)


@contextmanager
def remarks_about(place: str) -> Iterator[None]:
    """Put `place` in front of the remarks that are made inside."""
    with remarks() as notices:
        yield
    for each in notices:
        remark(each.code, f"{place}: {each.message}", each.unreliable)
