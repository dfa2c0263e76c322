"""The data for the report's plots of a surrogate: its audit, and its limit state in two inputs."""

from typing import Any

import numpy as np

from ...core.audited_sample import Audit
from ...core.numerics import Array, squared_norm
from ...core.problem import Problem
from ...core.sample import WeightedSample
from .active_learning import TrainedSurrogate

# The plotted slice reaches this many standard deviations beyond the most probable failure point.
PLOT_MARGIN = 2.0
# The number of grid points along each side of the slice.
GRID_POINTS = 61


def surrogate_plot_data(
    problem: Problem, trained: TrainedSurrogate, sample: WeightedSample, audit: Audit
) -> dict[str, Any]:
    """Return the value of `details["surrogate"]`."""
    goal = problem.goal
    sign = goal.sign or 1
    if goal.event:
        threshold = trained.population.threshold
    else:
        threshold = sample.threshold(min(goal.exceedances))
    plots: dict[str, Any] = {
        "points": len(trained.data.points),
        "of": "output" if goal.sign else "margin",
        "threshold": sign * threshold,
        "audit": {"predicted": sign * audit.predicted, "actual": sign * audit.actual},
    }
    failures = sample[sample.scores >= threshold]
    if problem.dimension > 1 and len(failures):
        plots["limit_state"] = _limit_state_slice(problem, trained, failures, threshold)
    return plots


def _limit_state_slice(
    problem: Problem, trained: TrainedSurrogate, failures: WeightedSample, threshold: float
) -> dict[str, Any]:
    """Return the limit state and the calls in a plane through the most probable failure point.

    The plane is that of the two inputs whose second moments differ most in the event.
    """
    from contourpy import contour_generator

    inputs = problem.model.inputs
    points = failures.batch.points
    weights = np.exp(failures.log_weights - failures.log_weights.max())
    moment_changes = np.abs(np.average(points**2, axis=0, weights=weights) - 1)
    pair = np.sort(np.argsort(-moment_changes)[:2])
    most_probable = points[np.argmin(squared_norm(points))]

    def embed(plane_points: Array) -> Array:
        full_points = np.tile(most_probable, (len(plane_points), 1))
        full_points[:, pair] = plane_points
        return full_points

    def to_input_units(u: Array) -> Array:
        return inputs.from_normal(u)[:, pair]

    ticks = (np.abs(most_probable[pair]).max() + PLOT_MARGIN) * np.linspace(-1, 1, GRID_POINTS)
    grid = np.dstack(np.meshgrid(ticks, ticks)).reshape(-1, 2)
    scores = trained.surrogate.scores(embed(grid)).reshape(GRID_POINTS, GRID_POINTS)
    lines = contour_generator(ticks, ticks, scores).lines(threshold)
    calls = trained.data.points
    is_visible = (np.abs(calls[:, pair]) <= ticks[-1]).all(axis=1)
    in_event = trained.surrogate.combine(trained.data.values - threshold) > 0
    return {
        "inputs": [inputs.labels[column] for column in pair],
        "lines": [to_input_units(embed(np.asarray(line))) for line in lines],
        "median": inputs.median()[0, pair],
        "likeliest": to_input_units(most_probable[None])[0],
        "calls_in_event": to_input_units(calls[is_visible & in_event]),
        "other_calls": to_input_units(calls[is_visible & ~in_event]),
    }
