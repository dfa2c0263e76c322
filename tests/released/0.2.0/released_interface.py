"""A plugin as version 0.2.0 documented it: a question, a goal, and checks given as details."""

import numpy as np

import aerorisk


class Beyond(aerorisk.Goal):
    def __init__(self, threshold):
        self.threshold = threshold
        self.score = lambda outputs: outputs["value"]

    def reached(self, sample, level):
        beyond = sample.scores > self.threshold
        return bool(beyond[sample.batch.above(level)].all() and beyond.any())

    def importance(self, sample):
        return 1.0 * (sample.scores > self.threshold)

    def estimates(self, sample):
        return [sample.probability(sample.scores > self.threshold)]

    def edge(self, sample):
        return type(sample.batch.level(1))(self.threshold)


class Tail(aerorisk.Question):
    """The probability that the output is above a level."""

    level: float

    def goal(self, model):
        return Beyond(self.level)

    def subject(self, model):
        return "The tail probability"

    def answer(self, problem, solve, rng):
        sample = solve(problem, rng)
        return aerorisk.Answer(problem.goal.estimates(sample)[0], sample.notices, sample.details)


class Checked(aerorisk.Estimator):
    """Plain sampling with a check of its own."""

    def run(self, problem, rng):
        batch = problem.draw(problem.remaining, rng)
        finite = bool(np.isfinite(batch.scores).all())
        record = {"name": "finite", "passed": finite, "finding": "Every output is finite."}
        return aerorisk.WeightedSample.independent(batch).noting(checks=[record])


@aerorisk.hookimpl
def risk_estimators():
    return {"checked": Checked}


@aerorisk.hookimpl
def risk_questions():
    return {"tail": Tail}
