"""Line sampling (Koutsourelakis, Pradlwarter and Schuëller 2004), as a third party would write it.

It returns an answer with no sample, and finds only the failure modes along its directions.
"""

import numpy as np
from scipy.special import ndtr

import aerorisk

BISECTIONS = 14
FARTHEST = 9.0


class LineSampling(aerorisk.Estimator):
    """Finds where lines along each direction enter the event, and averages their tails."""

    directions: list[list[float]]
    share_of_calls: float = 1.0

    def run(self, problem, rng):
        lines = int(self.share_of_calls * problem.remaining) // BISECTIONS // len(self.directions)
        value = variance = 0.0
        for direction in self.directions:
            tails = self.tail_probabilities(problem, direction, lines, rng)
            value += tails.mean()
            variance += tails.var(ddof=1) / lines
        half_width = 2 * variance**0.5 + 2e-3 * value
        return aerorisk.Answer(aerorisk.Estimate(value, value - half_width, value + half_width))

    def tail_probabilities(self, problem, direction, lines, rng):
        axis = np.pad(direction, (0, problem.dimension - len(direction)))
        axis /= np.linalg.norm(axis)
        starts = rng.standard_normal((lines, problem.dimension))
        starts -= np.outer(starts @ axis, axis)
        low, high = np.zeros(lines), np.full(lines, FARTHEST)
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            scores = problem.evaluate(starts + middle[:, None] * axis).scores
            failed = scores > problem.goal.event.threshold
            low, high = np.where(failed, low, middle), np.where(failed, middle, high)
        return ndtr(-(low + high) / 2)
