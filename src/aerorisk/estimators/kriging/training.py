"""The surrogate's training data, and the surrogate that is fitted to it."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from ...core.goal import Goal
from ...core.inputs import Inputs
from ...core.numerics import Array
from ...core.sample import Batch
from .response import Response, ResponseSpec, initial_specs, tune_and_rank
from .surrogate import Surrogate, response_values, rms_error

# A failed call is given a value on its side of the threshold, by at least this share of a typical
# margin.
FAILED_CALL_MARGIN_SHARE = 0.1
# The standard deviations are calibrated on this many of the latest errors, or on all those of the
# latest round if it has more.
RECENT_ERRORS = 12
# The squares of larger values would overflow, so such calls are treated as failed calls are.
MAX_VALUE = 1e100


@dataclass(frozen=True)
class TrainingData:
    """The model calls so far, and what has been tuned on them. Methods return updated copies."""

    points: Array
    values: Array
    """The values at the points, with a row for each response."""
    specs: list[list[ResponseSpec]] = field(default_factory=list)
    """The ways to model each response, the most likely first."""
    recent_errors: Array = field(default_factory=lambda: np.empty(0))
    """The errors of the latest predictions, in uncalibrated standard deviations."""

    @classmethod
    def of(cls, goal: Goal, batch: Batch) -> "TrainingData":
        """Start from the calls of the batch that have usable values."""
        values = response_values(goal, batch)
        usable = (np.abs(values) < MAX_VALUE).all(axis=0)
        return cls(batch.points[usable], values[:, usable])

    def add_calls(self, batch: Batch, surrogate: Surrogate, threshold: float) -> "TrainingData":
        """Add a batch of calls.

        A call without a usable value is added only if the surrogate misclassifies it. It is then
        given a value on the correct side of the threshold.
        """
        values = response_values(surrogate.goal, batch)
        usable = np.abs(values) < MAX_VALUE
        keep = usable.all(axis=0)
        if not keep.all():
            predicted = surrogate.unwarp(surrogate.predict(batch.points, return_std=False)[0])
            sides = np.where(batch.scores > threshold, 1, -1)
            keep |= sides * (surrogate.scores_from_values(predicted) - threshold) < 0
            typical_margins = np.median(np.abs(self.values - threshold), axis=1)
            min_margins = FAILED_CALL_MARGIN_SHARE * typical_margins[:, None]
            margins = np.maximum(sides * (predicted - threshold), min_margins)
            values = np.where(usable, values, threshold + sides * margins)
        points = np.vstack([self.points, batch.points[keep]])
        return replace(self, points=points, values=np.hstack([self.values, values[:, keep]]))

    def record_errors(self, batch: Batch, surrogate: Surrogate) -> "TrainingData":
        """Record the surrogate's errors at calls that it was not trained on."""
        new_errors = surrogate.std_factor * surrogate.standardised_errors(batch)
        count = max(RECENT_ERRORS, len(new_errors))
        return replace(self, recent_errors=np.append(self.recent_errors, new_errors)[-count:])

    def tune(
        self, inputs: Inputs, threshold: float, count: int | None, rng: Generator
    ) -> "TrainingData":
        """Tune the `count` most likely specifications of each response.

        If `count` is None, all specifications are tuned from their initial hyperparameters.
        """
        all_specs = []
        for row, values in enumerate(self.values):
            specs = self.specs[row] if count else initial_specs(inputs, values, threshold)
            centred = (replace(spec, warp=replace(spec.warp, centre=threshold)) for spec in specs)
            valid = [spec for spec in centred if spec.warp.is_valid_for(values)]
            tuned = tune_and_rank(valid[:count], self.points, values, rng)
            all_specs.append(tuned + valid[len(tuned) :])
        return replace(self, specs=all_specs)

    def fit_surrogate(self, goal: Goal) -> Surrogate:
        """Fit each response with its most likely specification."""
        pairs = zip(self.specs, self.values, strict=True)
        responses = [Response.fit(specs[0], self.points, values) for specs, values in pairs]
        return Surrogate(goal, responses, std_factor=max(rms_error(self.recent_errors), 1.0))

    def failure_points(self, surrogate: Surrogate, threshold: float) -> Array:
        """Return the training points that lie in the event."""
        return self.points[surrogate.combine(self.values - threshold) > 0]

    def surprise_sigmas(self, surrogate: Surrogate, threshold: float) -> float:
        """Return the farthest that leave-one-out prediction puts a failure point outside the event.

        The distance is in standard deviations, and is 0 if all are predicted to fail.
        """
        predicted_sigmas, has_failed = self.leave_one_out(surrogate, threshold)
        return float(-predicted_sigmas[has_failed].min(initial=0))

    def leave_one_out(self, surrogate: Surrogate, threshold: float) -> tuple[Array, Array]:
        """Predict each training point from the others.

        Returns the predicted margins in uncalibrated standard deviations, and a mask of the points
        that really lie in the event.
        """
        margins = surrogate.warp(self.values) - surrogate.warp(threshold)
        leave_one_out = [
            response.scale * np.array(response.process.leave_one_out())
            for response in surrogate.responses
        ]
        residuals, stds = np.array(leave_one_out).swapaxes(0, 1)
        return surrogate.combine((margins - residuals) / stds), surrogate.combine(margins) > 0
