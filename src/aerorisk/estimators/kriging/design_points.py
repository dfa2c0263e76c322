"""The surrogate's design point for each failure mode that a real call has found.

A Gaussian process that has been fitted well to one smooth mode is far too sure about the others.
The model is therefore called at these points whatever the surrogate's standard deviation says.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...core.numerics import Array, squared_norm, unit
from ...search.design_point import DesignPoint, first_crossings, forward_differences
from .surrogate import Surrogate

DIFFERENCE_STEP = 0.05
# The fractions of a ray at which the line search evaluates the surrogate.
FRACTIONS = np.linspace(0, 1, 25)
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
    failures = failures[np.argsort(-squared_norm(failures))[:MAX_FAILURE_POINTS]]
    count, dimension = failures.shape
    lengths = np.linalg.norm(failures, axis=1, keepdims=True)
    uphill = unit(forward_differences(surrogate.scores, failures, DIFFERENCE_STEP))
    rays = np.array([lengths * uphill, failures])
    # Calls of a surrogate are cheap, so every ray is scanned whole instead of being bisected.
    points = (rays[:, :, None] * FRACTIONS[:, None]).reshape(-1, dimension)
    margins = (surrogate.scores(points) - threshold).reshape(2, count, len(FRACTIONS))
    crossings = first_crossings(margins)

    design_points = []
    for row in range(count):
        crossed = np.flatnonzero(crossings[:, row])
        if not len(crossed):
            continue
        ray = crossed[np.argmin(crossings[crossed, row])]
        index = crossings[ray, row]
        below, above = margins[ray, row, index - 1 : index + 1]
        point = rays[ray, row] * (FRACTIONS[index] - FRACTIONS[1] * above / (above - below))
        slope = (above - below) / (FRACTIONS[1] * lengths[row, 0])
        design_points.append(DesignPoint(point, 0.0, slope * unit(rays[ray, row])))
    return SurrogateModes(design_points, dimension)
