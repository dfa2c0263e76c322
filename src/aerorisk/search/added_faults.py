"""Failure points that are made by adding faults to the particles of subset simulation.

A rare combination of faults raises the score in one jump, which a Markov chain does not make. The
particles still show how the other inputs raise it, and how probable each level is. One call for
each combination measures its jump, and so tells which particles should fail with it.
"""

import numpy as np
from numpy.random import Generator

from ..core.numerics import resample
from ..core.problem import Problem
from ..core.sample import WeightedSample
from ..distributions.combinations import most_probable
from ..distributions.states import discrete_states
from .coverage import SIGNIFICANT_SHARE

# This share of the calls measures the jumps, and the rest runs the particles that should fail.
JUMP_SHARE = 0.65
# The jumps are measured for this many combinations at a time, the most probable first.
BATCH_SIZE = 32
MAX_FAILURE_POINTS = 200


def with_added_faults(
    problem: Problem, particles: WeightedSample, rng: Generator
) -> WeightedSample:
    """Return particles that stopped short of the event, and any that faults carry into it."""
    states = discrete_states(problem.model.inputs)
    count = int(JUMP_SHARE * problem.remaining)
    if not (0 < len(states) < problem.dimension and problem.goal.event and count > 1):
        return particles
    threshold = problem.goal.event.threshold
    ordered = particles[particles.batch.order()[::-1]]
    tails = np.cumsum(ordered.weights)
    if not np.isfinite(ordered.scores).all():
        return particles

    # The jumps are measured at a particle that is halfway to the highest, in log-probability.
    combinations = most_probable(states, count)
    base = ordered.batch.points[[np.searchsorted(tails, np.sqrt(tails[0]))]]
    scores, masses = np.empty(0), np.zeros(1)
    while (first := len(scores)) < len(combinations):
        if combinations.probabilities[first] < SIGNIFICANT_SHARE * masses.sum():
            break
        rows = np.arange(first, min(first + BATCH_SIZE, len(combinations)))
        points = combinations.placed_in(np.repeat(base, len(rows), axis=0), rows)
        scores = np.append(scores, problem.probe(points).scores)
        jumps = np.nan_to_num(scores - scores[0])
        failing_counts = np.searchsorted(-ordered.scores, jumps - threshold) * (jumps > 0)
        masses = combinations.probabilities[: len(scores)] * np.append(0, tails)[failing_counts]
    if not masses.any():
        return particles

    rows = resample(masses, min(problem.remaining, MAX_FAILURE_POINTS), rng)
    chosen = np.searchsorted(tails, rng.random(len(rows)) * tails[failing_counts[rows] - 1])
    batch = problem.probe(combinations.placed_in(ordered.batch.points[chosen], rows))
    log_weights = np.full(len(rows), np.log(masses.sum() / len(rows)))
    added = WeightedSample(batch, log_weights, ordered.groups[chosen], particles.group_count)
    return WeightedSample.join([particles, added[batch.scores > threshold]])
