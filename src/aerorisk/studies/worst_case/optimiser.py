"""Maximising a function over the box from -1 to 1, along one axis at a time.

The functions are called repeatedly at the same points, so they should cache their values. A
`tolerance` is the largest gain in the function that is ignored.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.numerics import Array

Objective = Callable[[Array], float]

COARSE_NODES = (-1.0, 0.0, 1.0)
# Each axis is searched at most this many times, with this many evaluations around a peak.
MAX_PASSES = 6
MAX_REFINEMENTS = 60
# Of the local maxima in a scan, at most this many are refined.
MAX_PEAKS = 4
# A scanned peak is at least half as high as it really is, so it cannot hide more than this multiple
# of its height above its lower neighbour.
HIDDEN_HEIGHT = 2
# A peak is refined until the most that it could gain is this many tolerances. A smooth peak then
# gains an eighth of that at most.
BOUND_FACTOR = 4
# A peak is not refined once the three nodes around it span less than this.
MIN_BRACKET_WIDTH = 1e-10
# A ridge is followed for at most this many quasi-Newton steps.
MAX_RIDGE_STEPS = 15


@dataclass(frozen=True)
class Optimum:
    point: Array
    value: float
    converged: bool
    """Whether no axis has anything more to gain."""


def coordinate_search(
    objective: Objective,
    point: Array,
    nodes: Mapping[int, Sequence[float]],
    spacing: Callable[[int, float], float] | None,
    tolerance: float,
) -> Optimum:
    """Move to the best of each axis's `nodes` in turn, until a whole pass gains nothing.

    `spacing` gives the distance on an axis over which the function is taken to be smooth. Without
    it, the best node is not refined.
    """
    pending = set(nodes)
    for axis in [*nodes] * MAX_PASSES:
        if axis not in pending:
            continue
        before = objective(point)
        values = _evaluate(objective, point, axis, [*nodes[axis], float(point[axis])])
        best = _best(values)
        if spacing and best in COARSE_NODES:
            best = _best(_refine(objective, point, axis, values, tolerance))
        elif spacing:
            # Any other node is a peak that was refined before, at other values of the other axes.
            moved = with_coordinate(point, axis, best)
            best = adjust(objective, moved, {axis: spacing(axis, best)}, tolerance)[axis]
        point = with_coordinate(point, axis, best)
        if objective(point) > before + tolerance:
            pending = set(nodes)
        pending.discard(axis)
    return Optimum(point, objective(point), converged=not pending)


def highest_peak(
    objective: Objective, point: Array, axis: int, grid: Array, tolerance: float
) -> float:
    """Scan one axis, refine every local maximum that could be the highest, and return the best."""
    heights = np.array([objective(with_coordinate(point, axis, t)) for t in grid])
    found = {float(grid[np.argmax(heights)]): float(heights.max())}
    padded = np.pad(heights, 1, mode="reflect")
    with np.errstate(invalid="ignore"):
        bounds = heights + HIDDEN_HEIGHT * (heights - np.minimum(padded[:-2], padded[2:]))
    peaks = np.flatnonzero(heights >= np.maximum(padded[:-2], padded[2:]))
    for index in peaks[np.argsort(-bounds[peaks])][:MAX_PEAKS]:
        if bounds[index] > max(found.values()) + tolerance:
            first = int(np.clip(index - 1, 0, len(grid) - 3))
            found |= _refine(objective, point, axis, grid[first : first + 3].tolist(), tolerance)
    return max(found, key=found.__getitem__)


def adjust(
    objective: Objective, point: Array, spacings: Mapping[int, float], tolerance: float
) -> Array:
    """Move the peak of a similar function to that of this one, with few evaluations.

    An axis is left alone if its two neighbouring nodes show that it is still at the peak.
    """
    for axis, spacing in spacings.items():
        nodes = np.unique(np.clip(point[axis] + np.array([-spacing, 0, spacing]), -1, 1)).tolist()
        heights = [objective(with_coordinate(point, axis, t)) for t in nodes]
        drops = objective(point) - np.array([heights[0], heights[-1]])
        # This is the gain at the vertex of the parabola through the three nodes.
        if drops.min() < 0 or np.ptp(drops) ** 2 > 8 * drops.sum() * tolerance:
            values = _refine(objective, point, axis, nodes, tolerance)
            point = max(point, *(with_coordinate(point, axis, t) for t in values), key=objective)
    return point


def follow_ridge(objective: Objective, point: Array, spacings: Mapping[int, float]) -> Array:
    """Move all the axes in `spacings` together, which a search along single axes cannot do.

    The spacing of an axis is the length over which the objective is known to be smooth.
    """
    from scipy.optimize import minimize

    axes, scales = list(spacings), np.array(list(spacings.values()))

    def moved(scaled: Array) -> Array:
        new = point.copy()
        new[axes] = np.clip(point[axes] + scaled * scales, -1, 1).round(14)
        return new

    found = minimize(
        lambda scaled: -objective(moved(scaled)),
        np.zeros(len(axes)),
        method="L-BFGS-B",
        bounds=np.column_stack([-1 - point[axes], 1 - point[axes]]) / scales[:, None],
        options={"eps": 1e-4, "maxiter": MAX_RIDGE_STEPS, "maxls": 6, "ftol": 1e-7, "gtol": 2e-4},
    )
    return max(point, moved(found.x), key=objective)


def with_coordinate(point: Array, axis: int, t: float) -> Array:
    moved = point.copy()
    moved[axis] = t
    return moved


def _evaluate(
    objective: Objective, point: Array, axis: int, nodes: Iterable[float]
) -> dict[float, float]:
    return {t: objective(with_coordinate(point, axis, t)) for t in nodes}


def _best(values: Mapping[float, float]) -> float:
    """Return the best node. Ties go to the middle, so an axis that has no effect returns there."""
    return max(values, key=lambda t: (values[t], -abs(t)))


def _refine(
    objective: Objective, point: Array, axis: int, nodes: Iterable[float], tolerance: float
) -> dict[float, float]:
    """Evaluate the nodes of one axis and refine the best. Return the values by coordinate."""
    values = _evaluate(objective, point, axis, nodes)
    for _ in range(MAX_REFINEMENTS):
        if (t := _next_node(values, tolerance)) is None:
            break
        values[t] = objective(with_coordinate(point, axis, t))
    return values


def _next_node(values_by_node: dict[float, float], tolerance: float) -> float | None:
    """Return the coordinate to evaluate next, or None if the peak needs no more refinement.

    A concave function cannot rise faster beyond its best node than it did on the way there. The
    gap in which that leaves the most to gain is halved, until the gain is certainly small.
    """
    nodes, values = np.array(sorted(values_by_node.items())).T
    peak = int(np.argmax(values))
    # Equal values come from an axis that has no effect, or from one that is rounded to integers.
    if len(nodes) < 2 or np.count_nonzero(values == values[peak]) > 1:
        return None
    if peak in (0, len(nodes) - 1):
        side = 1 if peak else -1
        t = _beside_outermost(side * nodes[::side], values[::side], tolerance)
        return None if t is None else side * t
    left, right = np.diff(nodes[peak - 1 : peak + 2])
    left_drop, right_drop = values[peak] - values[[peak - 1, peak + 1]]
    left_gain, right_gain = right_drop * left / right, left_drop * right / left
    if max(left_gain, right_gain) <= BOUND_FACTOR * tolerance or left + right < MIN_BRACKET_WIDTH:
        return None
    # Beside a cliff the bound stays large, so a gap that is far the wider goes first.
    goes_right = right > 3 * left or (right_gain > left_gain and left <= 3 * right)
    return float(nodes[peak] + (right if goes_right else -left) / 2)


def _beside_outermost(nodes: Array, values: Array, tolerance: float) -> float | None:
    """Return the next node if the last one is the best: a longer step, or a parabola's vertex."""
    if nodes[-1] < 1:
        return float(min(nodes[-1] + 3 * (nodes[-1] - nodes[-2]), 1))
    if len(nodes) < 3:
        return None
    t, y = nodes[-3:], values[-3:]
    with np.errstate(all="ignore"):
        slopes = np.diff(y) / np.diff(t)
        curvature = (slopes[1] - slopes[0]) / (t[2] - t[0])
        vertex = (t[0] + t[1] - slopes[0] / curvature) / 2
        gain = -curvature * (vertex - t[2]) ** 2
    return float(vertex) if t[1] < vertex < t[2] and gain > tolerance else None
