"""The failures in the user's table of earlier calls that a sample does not account for."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from ..core.numerics import Array, squared_norm
from ..core.problem import Problem
from ..core.sample import Batch

# A mode begins at this quantile of its points along its axis, less this many standard deviations.
START_QUANTILE = 0.01
SLACK = 0.5
# A failure contradicts an answer only if the inputs are this many times more often farther from
# the median than they are in the event. A remoter failure says nothing about the probability.
CONTRADICTION_FACTOR = 10


def table_failures(problem: Problem, table: Batch, threshold: float) -> Batch:
    """Return the rows of a table that lie in the event, in standard normal space, nearest first."""
    if not len(table):
        return replace(table, outputs={})
    scores = np.array(problem.goal.score(table.outputs))
    scores[np.isnan(scores)] = np.inf if problem.evaluator.invalid == "event" else -np.inf
    failures = replace(table, scores=scores)[scores > threshold]
    if not len(failures):
        return failures
    failures = replace(failures, points=problem.model.inputs.to_normal(failures.points))
    failures = failures[np.isfinite(failures.points).all(axis=1)]
    return failures[np.argsort(squared_norm(failures.points), kind="stable")]


def contradicting(failures: Batch, points: Array, axes: list[Array], probability: float) -> Batch:
    """Return the failures that lie in none of a sample's modes, and are too likely to ignore.

    `points` are equally weighted failure points of the sample, whose modes lie along `axes`.
    """
    tails = chdtrc(failures.points.shape[1], squared_norm(failures.points))
    is_open = tails > min(CONTRADICTION_FACTOR * probability, 0.01)
    if len(points) and axes:
        projections = points @ np.transpose(axes)
        modes = np.argmax(projections, axis=1)
        for mode in np.unique(modes):
            start = np.quantile(projections[modes == mode, mode], START_QUANTILE) - SLACK
            is_open &= failures.points @ axes[mode] < start
    return failures[is_open]
