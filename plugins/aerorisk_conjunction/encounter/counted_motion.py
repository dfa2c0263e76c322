"""The relative motion in standard normal space, with every propagation charged to the budget."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from aerorisk import Array, Notice, Problem

from ..model import OUTPUT, ConjunctionModel

# To detect failed calls, the model is evaluated at this many random errors.
RANDOM_TRIALS = 40
# It is also evaluated this many standard deviations out along each axis.
AXIS_TRIAL_SIGMAS = 6


@dataclass(frozen=True)
class CountedMotion:
    """Gives the relative state and its derivatives as functions of `u`, and counts the calls."""

    problem: Problem
    model: ConjunctionModel
    radius_m: float
    """The question's threshold on the miss distance."""
    steps: Array
    """For each coordinate, a finite-difference step that moves the objects by about a metre."""
    sigma_m: float = 0.0
    """The largest standard deviation of the relative position in the window."""

    @classmethod
    def for_problem(
        cls, problem: Problem, submodel: ConjunctionModel | None = None
    ) -> "CountedMotion":
        """Wrap the problem's model, or `submodel`, which is that model with fewer windows."""
        model = submodel or problem.model
        event = problem.goal.event
        assert isinstance(model, ConjunctionModel) and event
        return cls.for_model(problem, model, event.bounds[0].threshold)

    @classmethod
    def for_model(
        cls, problem: Problem, model: ConjunctionModel, radius_m: float
    ) -> "CountedMotion":
        initial = cls(problem, model, radius_m, np.full(problem.dimension, 1e-4))
        times = np.array([0.0, *model.window_s])
        _, jacobian = initial.linearise(np.zeros((3, problem.dimension)), times)
        metres_per_sigma = np.nan_to_num(np.linalg.norm(jacobian[:, :3], axis=1)).max(axis=0)
        return replace(
            initial,
            steps=1 / np.clip(metres_per_sigma, 10, 1e8),
            sigma_m=float(np.linalg.norm(metres_per_sigma)),
        )

    def check_for_failures(self, rng: Generator) -> list[Notice]:
        """Evaluate the model at plausible errors, and warn if calls fail and count as events."""
        size = self.problem.dimension
        on_axes = AXIS_TRIAL_SIGMAS * np.vstack([np.eye(size), -np.eye(size)])
        u = np.vstack([rng.standard_normal((RANDOM_TRIALS, size)), on_axes])
        x = self.model.inputs.from_normal(u)
        self.problem.charge(len(x))
        outputs = self.model(x)
        if not self.problem.fail(x, np.isnan(outputs[OUTPUT]), outputs.failures):
            return []
        message = 'This method cannot add failed calls to the probability. Use method = "mixture".'
        return [Notice("failures-uncounted", message, unreliable=True)]

    def state(self, u: Array, times: Array) -> Array:
        """Return the `(n, 6)` relative state, each row of `u` at its own time."""
        self.problem.charge(len(u))
        return self.model.motion.relative(self.model.inputs.from_normal(u), times)

    def directional_derivatives(
        self, u: Array, times: Array, directions: Array, steps: Array
    ) -> tuple[Array, Array]:
        """Return the `(n, 6)` state and its `(n, 6, k)` derivatives along `(n, k, 12)` vectors."""
        count = len(u)
        points_per_row = directions.shape[1] + 1
        points = np.concatenate([u[:, None], u[:, None] + directions * steps[..., None]], axis=1)
        states = self.state(
            points.reshape(count * points_per_row, -1), np.repeat(times, points_per_row)
        ).reshape(count, points_per_row, 6)
        return states[:, 0], ((states[:, 1:] - states[:, :1]) / steps[..., None]).swapaxes(1, 2)

    def linearise(self, u: Array, times: Array) -> tuple[Array, Array]:
        """Return the `(n, 6)` state and its `(n, 6, 12)` Jacobian with respect to `u`."""
        return self.directional_derivatives(u, times, np.eye(u.shape[1])[None], self.steps[None])


def matvec(matrices: Array, vectors: Array) -> Array:
    """Multiply each matrix by the vector in the same row."""
    return np.einsum("nij,nj->ni", matrices, vectors)
