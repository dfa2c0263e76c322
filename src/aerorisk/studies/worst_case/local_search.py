"""Maximising a function over the box from -1 to 1, along one axis at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.numerics import Array

Objective = Callable[[Array], float]

# A parabola's vertex is not evaluated if it is this close to a known node, as a share of the span
# of the parabola's three nodes, because it would add no information.
MIN_VERTEX_DISTANCE = 0.03
# A peak is not refined once the three nodes around it span less than this.
MIN_BRACKET_WIDTH = 1e-6


@dataclass(frozen=True)
class SearchOptions:
    """The resolution and the stopping rules of a coordinate search."""

    intervals: int
    """The number of equal intervals into which each axis is divided."""
    refinements: int
    """The largest number of further evaluations around the peak of one axis."""
    passes: int
    """The largest number of times that each axis is searched."""
    tolerance: float
    """The largest difference in the objective that is ignored."""
    smooth_drop: float
    """A peak is interpolated by a parabola if its neighbours are at most this much lower."""


@dataclass(frozen=True)
class Optimum:
    """The best point that a coordinate search found."""

    point: Array
    interior_axes: set[int]
    """The axes that affect the objective, and on which the point lies at neither end."""
    converged: bool
    """Whether every axis has been searched since the last improvement."""
    resolved: bool
    """Whether every peak was fully refined within the allowed number of refinements."""


def coordinate_search(
    objective: Objective, starts: Sequence[Array], axes: Sequence[int], options: SearchOptions
) -> Optimum:
    """Maximise `objective` along each of `axes` in turn, from the best of `starts`.

    The objective is called repeatedly at the same points, so it should cache its values.
    """
    point = max(starts, key=objective)
    pending = set(axes)
    interior: set[int] = set()
    unresolved: set[int] = set()
    for axis in [*axes] * options.passes:
        if axis not in pending:
            continue
        before = objective(point)
        values = _scan_axis(objective, point, axis, options)
        # Ties go to the node nearest the middle, so an axis that has no effect returns there.
        best = max(values, key=lambda t: (values[t], -abs(t)))
        point = _with_coordinate(point, axis, best)

        has_effect = min(values.values()) < values[best] - options.tolerance
        interior.discard(axis)
        if has_effect and abs(best) < 1:
            interior.add(axis)
        unresolved.discard(axis)
        if _next_node(values, options) is not None:
            unresolved.add(axis)
        if values[best] > before + options.tolerance:
            pending = set(axes)
        pending.discard(axis)
    return Optimum(point, interior, converged=not pending, resolved=not unresolved)


def _with_coordinate(point: Array, axis: int, t: float) -> Array:
    return np.where(np.arange(len(point)) == axis, t, point)


def _scan_axis(
    objective: Objective, point: Array, axis: int, options: SearchOptions
) -> dict[float, float]:
    """Evaluate a grid along one axis and refine its peak. Return the values by coordinate."""
    nodes = [*np.linspace(-1, 1, options.intervals + 1).round(12).tolist(), float(point[axis])]
    values = {t: objective(_with_coordinate(point, axis, t)) for t in nodes}
    for _ in range(options.refinements):
        t = _next_node(values, options)
        if t is None:
            break
        values[t] = objective(_with_coordinate(point, axis, t))
    return values


def _next_node(values_by_node: dict[float, float], options: SearchOptions) -> float | None:
    """Return the coordinate to evaluate next, or None if the peak needs no more refinement.

    Beside a sharp peak, this is the middle of the wider gap. For a smooth peak, it is the vertex of
    the parabola through the three nodes around it.
    """
    nodes, values = np.array(sorted(values_by_node.items())).T
    peak = int(np.argmax(values))
    first = int(np.clip(peak - 1, 0, len(nodes) - 3))
    t = nodes[first : first + 3]
    y = values[first : first + 3]
    width = t[2] - t[0]
    # Equal values come from one case, where a parameter is rounded to integers.
    if width < MIN_BRACKET_WIDTH or np.count_nonzero(values == values[peak]) > 1:
        return None

    if peak == first + 1 and y[1] - y.min() > options.smooth_drop:
        farther_neighbour = t[2] if t[2] - t[1] > t[1] - t[0] else t[0]
        return float(t[1] + farther_neighbour) / 2

    with np.errstate(all="ignore"):
        slopes = np.diff(y) / np.diff(t)
        curvature = (slopes[1] - slopes[0]) / width
        vertex = (t[0] + t[1] - slopes[0] / curvature) / 2
        gain = -curvature * (vertex - nodes[peak]) ** 2
    is_new = np.abs(vertex - t).min() > MIN_VERTEX_DISTANCE * width
    if t[0] < vertex < t[2] and gain > options.tolerance and is_new:
        return float(vertex)
    return None
