"""A plugin as version 0.1.0 documented it: structure by attributes alone, and a plain answer."""

import numpy as np
from scipy.special import ndtri

import aerorisk


class Walls(aerorisk.Model):
    outputs = ("excess",)
    normals, offsets = np.eye(2), np.array([5.0, 5.0])

    def __init__(self, inputs):
        self.inputs = inputs

    def __call__(self, x):
        return {"excess": (x @ self.normals.T - self.offsets).max(axis=1)}


class Walk(aerorisk.Model):
    outputs = ("end",)
    steps = 8

    def __init__(self, noise):
        law = noise.variables["z"].distribution
        self.noise, self.inputs = noise, aerorisk.Inputs({"z": aerorisk.Variable(law, 9)})

    def __call__(self, x):
        return {"end": x.sum(axis=1)}

    def advance(self, state, noise, step):
        return {"end": state.get("end", 0) + noise[:, 0]}

    def finish(self, state):
        return state


class WallsSpec(aerorisk.ModelSpec):
    """Two half-spaces."""

    def build(self, context):
        return Walls(context.inputs)


class WalkSpec(aerorisk.ModelSpec):
    """A random walk."""

    def build(self, context):
        return Walk(context.inputs)


class Grid(aerorisk.Estimator):
    """Bounds for a monotone function of one input, from points that no seed can change."""

    def run(self, problem, rng):
        batch = problem.evaluate(np.round(ndtri((np.arange(40)[:, None] + 0.5) / 40), 6))
        share = float(np.mean(batch.scores > problem.goal.threshold))
        return aerorisk.Answer(
            aerorisk.Estimate(share, share - 1 / 80, share + 1 / 80), confidence=1
        )


@aerorisk.hookimpl
def risk_models():
    return {"walls": WallsSpec, "walk": WalkSpec}


@aerorisk.hookimpl
def risk_estimators():
    return {"grid": Grid}
