"""A cheap stand-in for the score: a process for each of the question's conditions."""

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

SCORE = "score"


def parts(goal: Goal, batch: Batch) -> Array:
    """What is learnt, as rows: the score, or each margin of an event that has several."""
    bounds = goal.event.bounds if goal.event else ()
    if len(bounds) < 2:
        return batch.scores[None]
    if not batch.outputs:
        return np.tile(batch.scores, (len(bounds), 1))
    margins = np.array([bound.margin(batch.outputs) for bound in bounds])
    return np.where(np.isnan(margins), batch.scores, margins)


@dataclass(frozen=True)
class Surrogate:
    goal: Goal
    responses: list[Response]
    widening: float = 1.0
    """How many times its own standard deviation it has lately been off by."""

    def predict(self, points: Array, spread: bool = True) -> tuple[Array, Array]:
        """Each part's mean and standard deviation, as rows, on its warped scale."""
        means, deviations = zip(*(r.predict(points, spread) for r in self.responses), strict=True)
        return np.array(means), self.widening * np.array(deviations)

    def scores(self, points: Array, sigmas: float = 0.0) -> Array:
        """The predicted score, raised by so many standard deviations."""
        means, deviations = self.predict(points, bool(sigmas))
        return self.unwarped(means + sigmas * deviations)

    def values(self, latent: Array) -> Array:
        return np.array(
            [each.form.warp.undo(row) for each, row in zip(self.responses, latent, strict=True)]
        )

    def unwarped(self, latent: Array) -> Array:
        return self._score(self.values(latent))

    def _score(self, values: Array) -> Array:
        """Several margins count in units of their own spread."""
        scales = [[each.form.warp.scale] for each in self.responses]
        return values[0] if len(values) == 1 else self.joint(values / scales)

    def warped(self, values: Array | float) -> Array:
        rows = np.zeros((len(self.responses), 1)) + values
        return np.array(
            [each.form.warp(row) for each, row in zip(self.responses, rows, strict=True)]
        )

    def joint(self, rows: Array) -> Array:
        return rows.max(axis=0) if self.goal.event and self.goal.event.union else rows.min(axis=0)

    def actual(self, batch: Batch) -> Array:
        """The calls' scores, on the scale of its own."""
        return self._score(parts(self.goal, batch))

    def errors(self, batch: Batch) -> Array:
        """At each finite call, that of the part which decides there, in standard deviations."""
        values = parts(self.goal, batch)
        finite = np.isfinite(values).all(axis=0)
        means, deviations = self.predict(batch.points[finite])
        distances = means / deviations
        deciding = np.argmax(distances == self.joint(distances), axis=0), np.arange(finite.sum())
        return ((self.warped(values[:, finite]) - means) / deviations)[deciding]

    def problem(self, calls: int, sigmas: float = 0.0, above: float | None = None) -> Problem:
        """The same question of the surrogate, or the probability that it is `above` a score."""
        if above is None and self.goal.event:
            above = self.goal.event.threshold
        bound = Bound(SCORE, above or 0.0)
        goal = Tail(bound.score, self.goal.exceedances, 1.0) if above is None else Event([bound])
        size = self.responses[0].process.points.shape[1]
        inputs = Inputs({"u": Variable(Normal(mean=0, std=1), size)})
        return Problem(Evaluator(_Model(inputs, lambda u: self.scores(u, sigmas)), calls), goal)


def widening(errors: Array) -> float:
    """Their root mean square."""
    return math.sqrt(np.mean(np.minimum(np.abs(errors), 1e6) ** 2)) if len(errors) else 1.0


@dataclass
class _Model(Model):
    inputs: Inputs
    function: Callable[[Array], Array]

    def __call__(self, x: Array) -> dict[str, Array]:
        return {SCORE: self.function(x)}
