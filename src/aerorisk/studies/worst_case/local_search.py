"""The highest point of a box, along one axis at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.numerics import Array

# A parabola's vertex this close to a known point, as a share of their span, would add nothing.
TOO_CLOSE = 0.03
FINEST = 1e-6


@dataclass(frozen=True)
class Effort:
    intervals: int
    """Into which each axis is divided."""
    refinements: int
    passes: int
    tolerance: float
    smooth: float
    """A parabola is trusted for a peak whose neighbours lie within this of it."""


@dataclass(frozen=True)
class Summit:
    point: Array
    inside: set[int]
    """The axes that matter and on which it lies at neither end."""
    settled: bool
    """Whether no axis has been left untried since another last gained."""
    resolved: bool
    """Whether no peak was still being narrowed when its refinements ran out."""


def climb(
    height: Callable[[Array], float], starts: Sequence[Array], axes: Sequence[int], effort: Effort
) -> Summit:
    """`height` should remember its values."""
    point, inside, pending = max(starts, key=height), set[int](), set(axes)
    unresolved = set[int]()
    for axis in [*axes] * effort.passes:
        if axis not in pending:
            continue
        before, heights = height(point), _along(height, point, axis, effort)
        # An axis that makes no difference goes back to its middle.
        best = max(heights, key=lambda t: (heights[t], -abs(t)))
        point = _moved(point, axis, best)
        matters = min(heights.values()) < heights[best] - effort.tolerance
        inside = inside | {axis} if matters and abs(best) < 1 else inside - {axis}
        unresolved -= {axis}
        unresolved |= {axis} if _next(heights, effort) is not None else set()
        pending = (set(axes) if heights[best] > before + effort.tolerance else pending) - {axis}
    return Summit(point, inside, not pending, not unresolved)


def _moved(point: Array, axis: int, t: float) -> Array:
    return np.where(np.arange(len(point)) == axis, t, point)


def _along(
    height: Callable[[Array], float], point: Array, axis: int, effort: Effort
) -> dict[float, float]:
    nodes = [*np.linspace(-1, 1, effort.intervals + 1).round(12).tolist(), float(point[axis])]
    heights = {t: height(_moved(point, axis, t)) for t in nodes}
    for _ in range(effort.refinements):
        if (t := _next(heights, effort)) is None:
            break
        heights[t] = height(_moved(point, axis, t))
    return heights


def _next(heights: dict[float, float], effort: Effort) -> float | None:
    """The middle of a gap beside a sharp peak, or the vertex of a parabola through a smooth one."""
    nodes, values = np.array(sorted(heights.items())).T
    top = int(np.argmax(values))
    first = int(np.clip(top - 1, 0, len(nodes) - 3))
    t, h = nodes[first : first + 3], values[first : first + 3]
    with np.errstate(all="ignore"):
        rises = np.diff(h) / np.diff(t)
        bend = (rises[1] - rises[0]) / (t[2] - t[0])
        vertex = (t[0] + t[1] - rises[0] / bend) / 2
        gain = -bend * (vertex - nodes[top]) ** 2
    # Equal heights are those of one case, where a key takes whole numbers.
    if t[2] - t[0] < FINEST or np.count_nonzero(values == values[top]) > 1:
        return None
    if top == first + 1 and h[1] - h.min() > effort.smooth:
        return float(t[1] + t[2 * int(t[2] - t[1] > t[1] - t[0])]) / 2
    fresh = np.abs(vertex - t).min() > TOO_CLOSE * (t[2] - t[0])
    return float(vertex) if t[0] < vertex < t[2] and gain > effort.tolerance and fresh else None
