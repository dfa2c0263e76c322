"""The function `interp` of formulas."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from . import Array
from .errors import InputError

_passed: ContextVar[list[tuple[float, float]] | None] = ContextVar("ends", default=None)


def interp(x: Array, knots: Array, values: Array) -> Array:
    """Straight between the rows of a table, and level beyond it. Each sample may have its own."""
    if (np.diff(knots[: len(knots) if knots.strides[0] else 1]) <= 0).any():
        raise InputError("the second argument of interp must rise from each number to the next")
    if (seen := _passed.get()) is not None and ((x < knots[:, :1]) | (x > knots[:, -1:])).any():
        seen.append((float(knots[0, 0]), float(knots[0, -1])))
    if len(knots) == 1 or not knots.strides[0]:
        places = np.interp(x, knots[0], np.arange(knots.shape[1]))
    else:
        parts = (x[..., None] - knots[:, None, :-1]) / np.diff(knots)[:, None]
        places = np.clip(parts, 0, 1).sum(axis=-1)
    rows = np.minimum(np.nan_to_num(places).astype(int), knots.shape[1] - 2)
    left, right = (np.take_along_axis(values, rows + k, axis=1) for k in (0, 1))
    return left + (places - rows) * (right - left)


@contextmanager
def ends_passed() -> Iterator[list[tuple[float, float]]]:
    """Collect the ends of each table that is read beyond them."""
    token = _passed.set(seen := list[tuple[float, float]]())
    try:
        yield seen
    finally:
        _passed.reset(token)
