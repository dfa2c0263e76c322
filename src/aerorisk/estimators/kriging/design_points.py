"""The surrogate's design point for each failure mode that a real call has found.

A Gaussian process that has been fitted well to one smooth mode is far too sure about the others.
The model is therefore called at these points whatever the surrogate's standard deviation says.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...core.numerics import Array, squared_norm, unit
from ...search.design_point import Bracket, DesignPoint, gradient, line_search
from .surrogate import Surrogate

DIFFERENCE_STEP = 0.05
LINE_DIVISIONS = 24
# A point within this many standard deviations of one that was called shows nothing new.
SAME_POINT = 0.4
MAX_FAILURE_POINTS = 40


@dataclass(frozen=True)
class SurrogateModes:
    """The design points of a surrogate. Each gradient is taken along the point's own ray."""

    design_points: list[DesignPoint]
    dimension: int

    @property
    def points(self) -> Array:
        return np.reshape([each.point for each in self.design_points], (-1, self.dimension))

    def novel(self, called: Array, max_count: int) -> "SurrogateModes":
        """Return the modes that lie farthest from the `called` points and from each other."""
        points = self.points
        gaps = np.array([squared_norm(called - point).min() for point in points])
        rows: list[int] = []
        while len(rows) < max_count and gaps.max(initial=0) > SAME_POINT**2:
            rows.append(int(np.argmax(gaps)))
            gaps = np.minimum(gaps, squared_norm(points - points[rows[-1]]))
        return SurrogateModes([self.design_points[row] for row in rows], self.dimension)

    def probability_change(self, errors: Array) -> float:
        """Return how much probability these errors in the score move across the tangent planes."""
        distances = np.linalg.norm(self.points, axis=1)
        slopes = np.array([np.linalg.norm(each.gradient) for each in self.design_points])
        return float(np.abs(ndtr(errors / slopes - distances) - ndtr(-distances)).sum())


def surrogate_modes(surrogate: Surrogate, failures: Array, threshold: float) -> SurrogateModes:
    """Take one step of the design-point search from each failure point, all in one batch.

    The line search runs along the gradient's ray and along the point's own ray, and the crossing
    nearer the origin is kept.
    """

    def limit_state(points: Array) -> Array:
        return surrogate.scores(points) - threshold

    failures = failures[np.argsort(-squared_norm(failures))[:MAX_FAILURE_POINTS]]
    count, dimension = failures.shape
    if not count:
        return SurrogateModes([], dimension)
    lengths = np.linalg.norm(failures, axis=1, keepdims=True)
    along_gradients = lengths * unit(gradient(limit_state, failures, DIFFERENCE_STEP))
    ends = np.vstack([along_gradients, failures])
    segments = np.stack([np.zeros_like(ends), ends], axis=1)
    brackets = line_search(limit_state, segments, LINE_DIVISIONS, rounds=1)

    design_points = []
    for pair in zip(brackets[:count], brackets[count:], strict=True):
        crossings = [each for each in pair if each.margins[0] <= 0 < each.margins[1]]
        if crossings:
            # Rounding lets the gradient's ray win when both cross in the same division.
            nearest = min(crossings, key=lambda each: round(each.distance, 9))
            design_points.append(_design_point(nearest))
    return SurrogateModes(design_points, dimension)


def _design_point(bracket: Bracket) -> DesignPoint:
    step = bracket.points[1] - bracket.points[0]
    rise = bracket.margins[1] - bracket.margins[0]
    return DesignPoint(bracket.root, 0.0, rise * step / (step @ step))
