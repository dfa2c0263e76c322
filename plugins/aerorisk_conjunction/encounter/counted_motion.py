"""The relative motion in standard normal space, with every propagation counted."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from aerorisk import Array, Notice, Problem

from ..model import OUTPUT, ConjunctionModel

# The model is tried at this many random errors, and this far along each axis.
TRIALS, FAR_SIGMAS = 40, 6


@dataclass(frozen=True)
class Probe:
    problem: Problem
    model: ConjunctionModel
    radius_m: float
    steps: Array
    """For each coordinate, a finite-difference step that moves the objects by about a metre."""
    spread_m: float = 0.0
    """The largest standard deviation of the relative position in the window."""

    @classmethod
    def of(cls, problem: Problem, part: ConjunctionModel | None = None) -> "Probe":
        """`part` is the problem's model with only some of its windows."""
        model, goal = part or problem.model, problem.goal.event
        assert isinstance(model, ConjunctionModel) and goal
        rough = cls(problem, model, goal.bounds[0].threshold, np.full(problem.dimension, 1e-4))
        times = np.array([0.0, *model.window_s])
        _, jacobian = rough.linearise(np.zeros((3, problem.dimension)), times)
        reach = np.nan_to_num(np.linalg.norm(jacobian[:, :3], axis=1)).max(axis=0)
        return cls(
            problem,
            model,
            rough.radius_m,
            1 / np.clip(reach, 10, 1e8),
            float(np.linalg.norm(reach)),
        )

    def try_out(self, rng: Generator) -> list[Notice]:
        """Search the window at plausible errors, so that a model that fails there is found out."""
        size = self.problem.dimension
        far = FAR_SIGMAS * np.vstack([np.eye(size), -np.eye(size)])
        x = self.model.inputs.from_normal(np.vstack([rng.standard_normal((TRIALS, size)), far]))
        self.problem.charge(len(x))
        found = self.model(x)
        if not self.problem.fail(x, np.isnan(found[OUTPUT]), found.failures):
            return []
        message = 'This method cannot add failed calls to the probability. Use method = "mixture".'
        return [Notice("failures-uncounted", message, unreliable=True)]

    def state(self, u: Array, times: Array) -> Array:
        self.problem.charge(len(u))
        return self.model.motion.relative(self.model.inputs.from_normal(u), times)

    def slopes(
        self, u: Array, times: Array, directions: Array, steps: Array
    ) -> tuple[Array, Array]:
        """The `(n, 6)` state and its `(n, 6, k)` derivatives along `(n, k, 12)` directions."""
        count, size = len(u), directions.shape[1] + 1
        points = np.concatenate([u[:, None], u[:, None] + directions * steps[..., None]], axis=1)
        states = self.state(points.reshape(count * size, -1), np.repeat(times, size))
        states = states.reshape(count, size, 6)
        return states[:, 0], ((states[:, 1:] - states[:, :1]) / steps[..., None]).swapaxes(1, 2)

    def linearise(self, u: Array, times: Array) -> tuple[Array, Array]:
        """The state and its `(n, 6, 12)` Jacobian."""
        return self.slopes(u, times, np.eye(u.shape[1])[None], self.steps[None])


def apply(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its own vector."""
    return np.einsum("nij,nj->ni", matrices, vectors)
