"""The search for a design point: the most probable point of a failure region.

Every search alternates a gradient with a line search. What differs is the step rule, which is an
argument (see `step_rules`). Coordinates are standard normal, so the most probable point of a
region is the one nearest the origin.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..core.numerics import HUGE, Array, unit

LimitState = Callable[[Array], Array]
"""Maps `(n, dimension)` points to their margins, which rise towards the failure region."""


@dataclass(frozen=True)
class DesignPoint:
    """The state of a design-point search, which at its end is the result."""

    point: Array
    margin: float
    gradient: Array = field(default_factory=lambda: np.empty(0))
    """The latest gradient of the margin. It is empty if none was taken."""
    converged: bool = False

    @property
    def reliability_index(self) -> float:
        """The index of Hasofer and Lind, which is negative when the origin fails."""
        return float(self.point @ unit(self.gradient))


class StepRule(Protocol):
    """A way of moving towards the design point. An instance serves one search."""

    @property
    def max_steps(self) -> int: ...

    def step(self, limit_state: LimitState, current: DesignPoint) -> DesignPoint | None:
        """Return the next state, or None if the search cannot go on."""


def find_design_point(limit_state: LimitState, start: DesignPoint, rule: StepRule) -> DesignPoint:
    """Step from `start` until the rule converges, gives up or has used all of its steps."""
    current = start
    for _ in range(rule.max_steps):
        following = rule.step(limit_state, current)
        if following is None:
            break
        current = following
        if current.converged:
            break
    return current


def gradient(
    limit_state: LimitState, points: Array, step: float, margin: float | None = None
) -> Array:
    """Return the forward-difference gradient at one point, or at each row of `points`."""
    return forward_differences(limit_state, points, step, margin) / step


def forward_differences(
    limit_state: LimitState, points: Array, step: float, margin: float | None = None
) -> Array:
    """Return the rise of the margin over one step along each axis, all from one batch.

    Giving the `margin` at a single point saves one call. The rises at a point are zero if any of
    its values is huge or not finite.
    """
    dimension = points.shape[-1]
    offsets = step * np.eye(dimension)
    if margin is None:
        offsets = np.vstack([np.zeros(dimension), offsets])
    stencils = points[..., None, :] + offsets
    values: Array = limit_state(stencils.reshape(-1, dimension)).reshape(stencils.shape[:-1])
    if margin is not None:
        values = np.append(margin, values)
    values = np.where(np.abs(values).max(axis=-1, keepdims=True) < HUGE, values, 0.0)
    return values[..., 1:] - values[..., :1]


@dataclass(frozen=True)
class Bracket:
    """Two close points on either side of the limit state, the safe one first, and their margins."""

    points: Array
    margins: Array

    @property
    def failure_point(self) -> Array:
        return self.points[1]

    @property
    def distance(self) -> float:
        """The distance of the failure point from the origin."""
        return float(np.linalg.norm(self.failure_point))

    @property
    def root(self) -> Array:
        """The point where a smooth margin is zero, by linear interpolation.

        The failure point may lie 0.1σ beyond it, which at 6σ is 40% of the probability.
        """
        below, above = self.margins
        fraction = below / (below - above) if below < above else 1
        return self.points[0] + fraction * (self.points[1] - self.points[0])


def first_crossings(margins: Array) -> Array:
    """Return the index at which each line of margins first turns positive, along the last axis.

    The index is 0 for a line that starts in the failure region, or that never enters it.
    """
    return np.argmax(margins > 0, axis=-1)


def line_search(
    limit_state: LimitState, segments: Array, divisions: int, rounds: int
) -> list[Bracket]:
    """Bracket the point where each of the `(n, 2, dimension)` segments first enters the region.

    Each round divides every bracket into `divisions` equal parts and evaluates them in one batch.
    A segment that starts in the region gives a bracket of zero length at its start. One that
    never enters it gives a bracket at its end, whose second margin is not positive.
    """
    count, _, dimension = segments.shape
    ends = segments.copy()
    margins = limit_state(ends.reshape(-1, dimension)).reshape(count, 2).copy()
    starts_inside = margins[:, 0] > 0
    ends[starts_inside, 1] = ends[starts_inside, 0]
    margins[starts_inside, 1] = margins[starts_inside, 0]

    rows = np.flatnonzero(~starts_inside)
    fractions = np.arange(divisions + 1) / divisions
    for _ in range(rounds if len(rows) else 0):
        first, last = ends[rows, :1], ends[rows, 1:]
        points = first + fractions[:, None] * (last - first)
        inner = limit_state(points[:, 1:-1].reshape(-1, dimension)).reshape(len(rows), -1)
        along = np.hstack([margins[rows, :1], inner, margins[rows, 1:]])
        crossings = first_crossings(along)
        pairs = np.where(crossings > 0, crossings, divisions)[:, None] + [-1, 0]
        ends[rows] = np.take_along_axis(points, pairs[..., None], axis=1)
        margins[rows] = np.take_along_axis(along, pairs, axis=1)
    return [Bracket(*pair) for pair in zip(ends, margins, strict=True)]
