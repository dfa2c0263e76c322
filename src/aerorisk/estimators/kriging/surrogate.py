"""A cheap approximation of the score, with a Gaussian process for each condition of the event."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.evaluator import Evaluator
from ...core.goal import Bound, Event, Goal
from ...core.inputs import Inputs, Variable
from ...core.model import Model
from ...core.numerics import Array
from ...core.problem import Problem
from ...core.sample import Batch
from ...core.tail import Tail
from ...distributions.continuous import Normal
from .response import Response

# The name of the only output that the surrogate has when it stands in for the model.
OUTPUT_NAME = "score"


def response_values(goal: Goal, batch: Batch) -> Array:
    """Return the values to train on, with a row for each response.

    The only response is the score, unless the event has several conditions. Then each condition's
    margin is a response.
    """
    bounds = goal.event.bounds if goal.event else ()
    if len(bounds) < 2:
        return batch.scores[None]
    if not batch.outputs:
        return np.tile(batch.scores, (len(bounds), 1))
    margins = np.array([bound.margin(batch.outputs) for bound in bounds])
    return np.where(np.isnan(margins), batch.scores, margins)


@dataclass(frozen=True)
class Surrogate:
    """The fitted responses, and the goal that says how they combine into a score."""

    goal: Goal
    responses: list[Response]
    std_factor: float = 1.0
    """The factor that widens the standard deviations to match the recent prediction errors."""

    def predict(self, points: Array, return_std: bool = True) -> tuple[Array, Array]:
        """Return the warped means and standard deviations, with a row for each response."""
        predictions = [response.predict(points, return_std) for response in self.responses]
        means, stds = zip(*predictions, strict=True)
        return np.array(means), self.std_factor * np.array(stds)

    def scores(self, points: Array, sigmas: float = 0.0) -> Array:
        """Return the predicted scores, raised by `sigmas` standard deviations."""
        means, stds = self.predict(points, return_std=bool(sigmas))
        return self.scores_from_values(self.unwarp(means + sigmas * stds))

    def margin_sigmas(self, points: Array, threshold: float) -> Array:
        """Return how many standard deviations beyond the threshold each point is predicted."""
        means, stds = self.predict(points)
        return self.combine((means - self.warp(threshold)) / stds)

    def actual_scores(self, batch: Batch) -> Array:
        """Return the scores of real calls, on the same scale as the predicted scores."""
        return self.scores_from_values(response_values(self.goal, batch))

    def scores_from_values(self, values: Array) -> Array:
        """Combine unwarped responses into scores, with several margins in units of their spread."""
        scales = [[response.spec.warp.scale] for response in self.responses]
        return values[0] if len(values) == 1 else self.combine(values / scales)

    def combine(self, rows: Array) -> Array:
        """Return the maximum of the responses' rows for a union, and otherwise the minimum."""
        return rows.max(axis=0) if self.goal.event and self.goal.event.union else rows.min(axis=0)

    def warp(self, values: Array | float) -> Array:
        """Apply each response's warp to its row of `values`, or to a single common value."""
        rows = np.zeros((len(self.responses), 1)) + values
        pairs = zip(self.responses, rows, strict=True)
        return np.array([response.spec.warp(row) for response, row in pairs])

    def unwarp(self, warped: Array) -> Array:
        """Apply the inverse of each response's warp to its row."""
        pairs = zip(self.responses, warped, strict=True)
        return np.array([response.spec.warp.inverse(row) for response, row in pairs])

    def standardised_errors(self, batch: Batch) -> Array:
        """Return the prediction error at each call with finite values, in standard deviations.

        The error is that of the response which decides whether the point is predicted to fail.
        """
        values = response_values(self.goal, batch)
        finite = np.isfinite(values).all(axis=0)
        means, stds = self.predict(batch.points[finite])
        sigmas = means / stds
        deciding_rows = np.argmax(sigmas == self.combine(sigmas), axis=0)
        errors = (self.warp(values[:, finite]) - means) / stds
        return errors[deciding_rows, np.arange(finite.sum())]

    def problem(self, calls: int, sigmas: float = 0.0, above: float | None = None) -> Problem:
        """Return a problem whose model is the predicted score plus `sigmas` standard deviations.

        Its goal is that of the real question, or the probability of a score `above` a given one.
        """
        if above is None and self.goal.event:
            above = self.goal.event.threshold
        bound = Bound(OUTPUT_NAME, above or 0.0)
        goal = Tail(bound.score, self.goal.exceedances, 1.0) if above is None else Event([bound])
        dimension = self.responses[0].process.points.shape[1]
        inputs = Inputs({"u": Variable(Normal(mean=0, std=1), dimension)})
        model = _SurrogateModel(inputs, lambda u: self.scores(u, sigmas))
        return Problem(Evaluator(model, calls), goal)


def rms_error(standardised_errors: Array) -> float:
    """Return the root mean square of the errors, or 1 if there are none."""
    if not len(standardised_errors):
        return 1.0
    return math.sqrt(np.mean(np.minimum(np.abs(standardised_errors), 1e6) ** 2))


@dataclass
class _SurrogateModel(Model):
    """A function of standard normal inputs, presented as a model."""

    inputs: Inputs
    function: Callable[[Array], Array]

    def __call__(self, x: Array) -> dict[str, Array]:
        return {OUTPUT_NAME: self.function(x)}
