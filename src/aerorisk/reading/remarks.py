"""Warnings, and the channel through which file readers attach them to a result."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

# The advice that ends the warnings about too few model calls.
RAISE_BUDGET = 'Raise the budget; if you named a method, try "auto".'


@dataclass(frozen=True)
class Notice:
    """A warning. If `unreliable` is set, the interval cannot be trusted."""

    code: str
    message: str
    unreliable: bool = False


_collecting: ContextVar[list[Notice] | None] = ContextVar("remarks", default=None)


def remark(code: str, message: str, unreliable: bool = False) -> None:
    """Add a warning to every result of the scenario that is being loaded.

    If nothing is collecting warnings, the message is logged instead.
    """
    notices = _collecting.get()
    notice = Notice(code, message, unreliable)
    if notices is None:
        logging.getLogger("aerorisk").warning("%s", message)
    elif notice not in notices:
        notices.append(notice)


@contextmanager
def remarks() -> Iterator[list[Notice]]:
    """Collect the warnings that `remark` issues in the block."""
    notices: list[Notice] = []
    token = _collecting.set(notices)
    try:
        yield notices
    finally:
        _collecting.reset(token)


@contextmanager
def remarks_about(place: str) -> Iterator[None]:
    """Prefix the warnings that `remark` issues in the block with `place`."""
    with remarks() as notices:
        yield
    for notice in notices:
        remark(notice.code, f"{place}: {notice.message}", notice.unreliable)
