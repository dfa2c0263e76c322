"""The calls so far, and the surrogate that they give."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from ...core.goal import Goal
from ...core.inputs import Inputs
from ...core.numerics import Array
from ...core.sample import Batch
from .response import Form, Response, forms, ranked
from .surrogate import Surrogate, parts, widening

# A failed call that is learnt stands this share of a typical margin on its side of the threshold.
FAILED_MARGIN = 0.1
# The widening follows this many of the latest errors, or a round's if those are more.
RECENT_ERRORS = 12
# Squares of values beyond this would overflow, so they are learnt as failures are.
LARGEST = 1e100


@dataclass(frozen=True)
class Training:
    points: Array
    values: Array
    """A row for each part of the surrogate."""
    forms: list[list[Form]] = field(default_factory=list)
    """For each part, the likeliest first."""
    errors: Array = field(default_factory=lambda: np.empty(0))
    """Of the latest predictions, in their own standard deviations."""

    @classmethod
    def of(cls, goal: Goal, batch: Batch) -> "Training":
        values = parts(goal, batch)
        usable = (np.abs(values) < LARGEST).all(axis=0)
        return cls(batch.points[usable], values[:, usable])

    def extended(self, batch: Batch, surrogate: Surrogate, threshold: float) -> "Training":
        """A call with no finite value is learnt only if the surrogate has it on the wrong side."""
        values = parts(surrogate.goal, batch)
        finite = np.abs(values) < LARGEST
        if not (kept := finite.all(axis=0)).all():
            latent = surrogate.predict(batch.points, spread=False)[0]
            sides = np.where(batch.scores > threshold, 1, -1)
            kept |= sides * (surrogate.unwarped(latent) - threshold) < 0
            margins = FAILED_MARGIN * np.median(np.abs(self.values - threshold), axis=1)
            usual = sides * (surrogate.values(latent) - threshold)
            values = np.where(
                finite, values, threshold + sides * np.maximum(usual, margins[:, None])
            )
        points = np.vstack([self.points, batch.points[kept]])
        return replace(self, points=points, values=np.hstack([self.values, values[:, kept]]))

    def tested(self, batch: Batch, surrogate: Surrogate) -> "Training":
        new = surrogate.widening * surrogate.errors(batch)
        return replace(self, errors=np.append(self.errors, new)[-max(RECENT_ERRORS, len(new)) :])

    def tuned(
        self, inputs: Inputs, threshold: float, tried: int | None, rng: Generator
    ) -> "Training":
        """With the `tried` likeliest forms tuned, or with all of them begun afresh."""
        found = []
        for row, values in enumerate(self.values):
            known = self.forms[row] if tried else forms(inputs, values, threshold)
            moved = (replace(each, warp=replace(each.warp, centre=threshold)) for each in known)
            suitable = [each for each in moved if each.warp.suits(values)]
            best = ranked(suitable[:tried], self.points, values, rng)
            found.append(best + suitable[len(best) :])
        return replace(self, forms=found)

    def surrogate(self, goal: Goal) -> Surrogate:
        pairs = zip(self.forms, self.values, strict=True)
        responses = [Response.through(known[0], self.points, values) for known, values in pairs]
        return Surrogate(goal, responses, max(widening(self.errors), 1.0))

    def hits(self, surrogate: Surrogate, threshold: float) -> Array:
        return self.points[surrogate.joint(self.values - threshold) > 0]

    def surprise(self, surrogate: Surrogate, threshold: float) -> float:
        """By how many standard deviations the other calls would put any hit outside the event."""
        margins = surrogate.warped(self.values) - surrogate.warped(threshold)
        left_out = [
            each.size * np.array(each.process.leave_one_out()) for each in surrogate.responses
        ]
        residuals, deviations = np.array(left_out).swapaxes(0, 1)
        distances = surrogate.joint((margins - residuals) / deviations)
        return float(-distances[surrogate.joint(margins) > 0].min(initial=0))
