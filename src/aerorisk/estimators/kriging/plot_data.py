"""What a reviewer sees of a surrogate: its audit, and its limit state in two inputs."""

from typing import Any

import numpy as np

from ...core.audited_sample import Audit
from ...core.numerics import Array, squared_norm
from ...core.problem import Problem
from ...core.sample import WeightedSample
from .active_learning import Learnt

# The slice reaches this many standard deviations beyond the likeliest point, in so many steps.
BEYOND, STEPS = 2.0, 61


def picture(
    problem: Problem, learnt: Learnt, sample: WeightedSample, audit: Audit
) -> dict[str, Any]:
    sign, threshold = problem.goal.sign or 1, learnt.doubt.threshold
    if not problem.goal.event:
        threshold = sample.threshold(min(problem.goal.exceedances))
    found: dict[str, Any] = {
        "points": len(learnt.training.points),
        "of": "output" if problem.goal.sign else "margin",
        "threshold": sign * threshold,
        "audit": {"predicted": sign * audit.predicted, "actual": sign * audit.actual},
    }
    event = sample[sample.scores >= threshold]
    if problem.dimension > 1 and len(event):
        found["limit_state"] = _limit_state(problem, learnt, event, threshold)
    return found


def _limit_state(
    problem: Problem, learnt: Learnt, event: WeightedSample, threshold: float
) -> dict[str, Any]:
    """In the plane of the two inputs that the event moves most, through its likeliest point."""
    from contourpy import contour_generator

    inputs, points, training = problem.model.inputs, event.batch.points, learnt.training
    weights = np.exp(event.log_weights - event.log_weights.max())
    moves = np.abs(np.average(points**2, axis=0, weights=weights) - 1)
    pair, likeliest = np.sort(np.argsort(-moves)[:2]), points[np.argmin(squared_norm(points))]

    def placed(plane: Array) -> Array:
        full = np.tile(likeliest, (len(plane), 1))
        full[:, pair] = plane
        return full

    def own(u: Array) -> Array:
        return inputs.from_normal(u)[:, pair]

    line = (np.abs(likeliest[pair]).max() + BEYOND) * np.linspace(-1, 1, STEPS)
    grid = np.dstack(np.meshgrid(line, line)).reshape(-1, 2)
    scores = learnt.surrogate.scores(placed(grid)).reshape(STEPS, STEPS)
    lines = contour_generator(line, line, scores).lines(threshold)
    shown = (np.abs(training.points[:, pair]) <= line[-1]).all(axis=1)
    hit = learnt.surrogate.joint(training.values - threshold) > 0
    return {
        "inputs": [inputs.labels[each] for each in pair],
        "lines": [own(placed(np.asarray(each))) for each in lines],
        "median": inputs.median()[0, pair],
        "likeliest": own(likeliest[None])[0],
        "calls_in_event": own(training.points[shown & hit]),
        "other_calls": own(training.points[shown & ~hit]),
    }
