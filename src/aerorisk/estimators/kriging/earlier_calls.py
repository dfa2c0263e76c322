"""Reusing model calls from other questions, and from the user's table of earlier calls."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ...core.calls import nearest_to_threshold_first
from ...core.numerics import squared_norm
from ...core.problem import Problem
from ...core.sample import Batch
from .surrogate import response_values

# At most this many earlier calls are used, which leaves room for new ones. Half of them are the
# nearest to the threshold, and the rest are chosen at random.
MAX_EARLIER_CALLS = 400
# This many of the failures that are nearest the median are always among them.
LIKELIEST_FAILURES = 50
# A call beyond this many standard deviations of the present distributions is uninformative.
MAX_SIGMAS = 10


def load_earlier_calls(problem: Problem, rng: Generator) -> Batch:
    """Return the earlier calls to train on, in standard normal space.

    The user's table is included only if the model has been shown to agree with it.
    """
    earlier = problem.earlier
    if earlier is None:
        return Batch(np.empty((0, problem.dimension)), {}, np.empty(0))
    batch = _score_usable_calls(problem, earlier.as_batch())
    points = problem.model.inputs.to_normal(batch.points)
    batch = replace(batch, points=points)[(np.abs(points) < MAX_SIGMAS).all(axis=1)]
    order = nearest_to_threshold_first(batch, problem.goal)
    if event := problem.goal.event:
        # A failure far beyond the threshold may be the only sign of a mode.
        failures = np.flatnonzero(batch.scores > event.threshold)
        likeliest = failures[np.argsort(squared_norm(batch.points[failures]))[:LIKELIEST_FAILURES]]
        order = np.append(likeliest, order[~np.isin(order, likeliest)])
    half = MAX_EARLIER_CALLS // 2
    others = rng.permutation(order[half:])
    return batch[np.append(order[:half], others[:half])]


def _score_usable_calls(problem: Problem, batch: Batch) -> Batch:
    """Return the distinct calls that did not fail, with the scores of this question."""
    if not len(batch):
        return batch
    batch = batch[np.sort(np.unique(batch.points, axis=0, return_index=True)[1])]
    values = response_values(problem.goal, replace(batch, scores=np.zeros(len(batch))))
    batch = batch[np.isfinite(values).all(axis=0)]
    if len(batch):
        batch = replace(batch, scores=problem.goal.score(batch.outputs))
    return batch[np.isfinite(batch.scores)]
