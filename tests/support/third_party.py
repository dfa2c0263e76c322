"""Questions and methods as someone would write them from the manual, with no private import."""

import numpy as np

import aerorisk


class Above(aerorisk.Goal):
    """The smallest possible goal."""

    def __init__(self, threshold):
        self.threshold = threshold


class Tail(aerorisk.Question):
    """A probability with a goal of its own. It does not pass on the sample's warnings."""

    level: float

    def goal(self, model):
        return Above(self.level)

    def subject(self, model):
        return "The tail probability"

    def answer(self, problem, solve, rng):
        return aerorisk.Answer(problem.goal.estimates(solve(problem, rng))[0])


class Plain(aerorisk.Estimator):
    """Plain Monte Carlo."""

    def run(self, problem, rng):
        return aerorisk.WeightedSample.independent(problem.draw(problem.remaining, rng))


class Claim(aerorisk.Estimator):
    """States an answer without a sample, after one call at the median."""

    value: float
    half_width: float

    def run(self, problem, rng):
        problem.evaluate(np.zeros((1, problem.dimension)))
        low, high = self.value - self.half_width, self.value + self.half_width
        return aerorisk.Answer(aerorisk.Estimate(self.value, low, high))
