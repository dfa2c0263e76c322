"""A test of the surrogate's confidence next to the failure points that it did not expect.

A Gaussian process can fit a sudden failure mode as a narrow bump at each of its failure points, and
remain sure that the space between them is safe. The audit seldom samples where the surrogate is
sure. So the model is called a little closer to the origin than those points, where the surrogate
rules failure out. A failure there refutes the surrogate.
"""

import math

import numpy as np

from ...core.audited_sample import MAX_SURPRISE_SIGMAS
from ...core.numerics import Array, unit
from ...core.problem import Problem
from .surrogate import Surrogate
from .training import TrainingData

# A test point is at least this much closer to the origin than its failure point, in standard
# deviations of the inputs. A smaller error in the position of a jump is left to the audit.
MIN_INWARD_STEP = 0.2
# The number of points at which the surrogate is evaluated on each ray.
POINTS_PER_RAY = 100


def inward_points(
    surrogate: Surrogate, data: TrainingData, threshold: float, max_count: int
) -> Array:
    """Return the outermost point that is surely safe on the ray to each unexpected failure point.

    A failure point is unexpected if a fit to the other calls predicts it to be safe. The least
    expected ones come first.
    """
    sigmas, has_failed = data.leave_one_out(surrogate, threshold)
    rows = np.flatnonzero(has_failed & (sigmas < 0))
    points = []
    for failure_point in data.points[rows[np.argsort(sigmas[rows])][:max_count]]:
        farthest = max(float(np.linalg.norm(failure_point)) - MIN_INWARD_STEP, 0)
        ray = np.outer(np.linspace(farthest, 0, POINTS_PER_RAY), unit(failure_point))
        is_surely_safe = surrogate.margin_sigmas(ray, threshold) < -MAX_SURPRISE_SIGMAS
        points += list(ray[is_surely_safe][:1])
    return np.reshape(points, (-1, data.points.shape[1]))


def surprise_at(problem: Problem, surrogate: Surrogate, points: Array, threshold: float) -> float:
    """Call the model, and return how far outside the event the surrogate puts a failure point.

    The distance is in the surrogate's standard deviations, and is 0 if none of the points fails.
    """
    if not len(points):
        return 0.0
    scores = problem.probe(points, failure=math.inf).scores
    has_failed = np.isfinite(scores) & (scores > threshold)
    return float(-surrogate.margin_sigmas(points, threshold)[has_failed].min(initial=0))
