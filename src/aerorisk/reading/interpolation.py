"""The `interp` function of formulas."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from . import Array
from .errors import InputError

_exceeded: ContextVar[list[tuple[float, float]] | None] = ContextVar("exceeded", default=None)


def interp(x: Array, knots: Array, values: Array) -> Array:
    """Interpolate linearly between the knots, and hold the end values beyond them.

    `knots` and `values` have either one row for all samples, or one row for each.
    """
    # A stride of zero means that one row was broadcast to all samples.
    shared_knots = len(knots) == 1 or knots.strides[0] == 0
    if (np.diff(knots[:1] if shared_knots else knots) <= 0).any():
        raise InputError("the second argument of interp must rise from each number to the next")
    ranges = _exceeded.get()
    if ranges is not None and ((x < knots[:, :1]) | (x > knots[:, -1:])).any():
        ranges.append((float(knots[0, 0]), float(knots[0, -1])))
    if shared_knots:
        positions = np.interp(x, knots[0], np.arange(knots.shape[1]))
    else:
        fractions = (x[..., None] - knots[:, None, :-1]) / np.diff(knots)[:, None]
        positions = np.clip(fractions, 0, 1).sum(axis=-1)
    segments = np.minimum(np.nan_to_num(positions).astype(int), knots.shape[1] - 2)
    left, right = (np.take_along_axis(values, segments + k, axis=1) for k in (0, 1))
    return left + (positions - segments) * (right - left)


@contextmanager
def exceeded_ranges() -> Iterator[list[tuple[float, float]]]:
    """Collect the first and last knot of each table that `interp` evaluates outside its range."""
    ranges: list[tuple[float, float]] = []
    token = _exceeded.set(ranges)
    try:
        yield ranges
    finally:
        _exceeded.reset(token)
