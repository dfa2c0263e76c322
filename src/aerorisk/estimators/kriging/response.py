"""The Gaussian process for one response, with the input and output transformations that suit it.

A response is the score, or the margin of one condition if the event has several.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ...core.inputs import Inputs
from ...core.numerics import Array
from ...densities.gaussian_process import (
    GaussianProcess,
    fit_hyperparameters,
    initial_hyperparameters,
)

# Hyperparameters are tuned on at most this many points. The time of a step grows as the cube of
# their number, and more points say little more about the hyperparameters.
MAX_TUNING_POINTS = 220
# The number of optimisation steps in the first tuning, and in each later one.
FIRST_TUNING_STEPS = 25
LATER_TUNING_STEPS = 12
# This bound on a warped value keeps sinh() and exp() finite.
MAX_WARPED_VALUE = 200.0
# The `log` and `square` warps are used only if no value is this many times the warp's centre.
MAX_RATIO = 1e50


@dataclass(frozen=True)
class Warp:
    """An increasing transformation of a response, which is zero at `centre`.

    The kind `plain` is linear. `asinh` compresses the values that are far from the threshold.
    `log` turns a product into a sum, and `square` does the same for a root sum of squares.
    """

    kind: str
    centre: float
    scale: float

    def __call__(self, values: Array | float) -> Array:
        scaled = (np.asarray(values) - self.centre) / self.scale
        ratios = np.divide(values, self.centre or 1)
        if self.kind == "log":
            return np.sign(self.centre) * np.log(np.maximum(ratios, 1e-300))
        if self.kind == "square":
            return np.sign(self.centre) * (ratios * np.abs(ratios) - 1)
        return np.arcsinh(scaled) if self.kind == "asinh" else scaled

    def inverse(self, warped: Array) -> Array:
        if self.kind == "plain":
            return self.centre + self.scale * warped
        if self.kind == "square":
            squares = 1 + np.sign(self.centre) * warped
            return self.centre * np.sign(squares) * np.sqrt(np.abs(squares))
        warped = np.clip(warped, -MAX_WARPED_VALUE, MAX_WARPED_VALUE)
        if self.kind == "log":
            return self.centre * np.exp(np.sign(self.centre) * warped)
        return self.centre + self.scale * np.sinh(warped)

    def log_derivatives(self, values: Array) -> Array:
        """Return the logarithm of the warp's derivative at each value."""
        if self.kind == "log":
            return -np.log(np.abs(values))
        if self.kind == "square":
            return np.log(2 * values / self.centre) - math.log(abs(self.centre))
        offsets = values - self.centre if self.kind == "asinh" else np.zeros_like(values)
        return -np.log(np.hypot(self.scale, offsets))

    def is_valid_for(self, values: Array) -> bool:
        """Return whether all values lie in the warp's domain."""
        if self.kind in ("log", "square"):
            ratios = values / (self.centre or math.inf)
            return bool(np.all((ratios > 0) & (ratios < MAX_RATIO)))
        return True


@dataclass(frozen=True)
class Coordinates:
    """The map from standard normal space to the coordinates of a Gaussian process.

    The default is the identity. With `inputs`, the coordinates are the user's own inputs, centred
    on their medians and scaled by their typical spread.
    """

    inputs: Inputs | None = None
    centre: Array | float = 0.0
    scale: Array | float = 1.0

    @classmethod
    def physical(cls, inputs: Inputs) -> "Coordinates":
        """Return the coordinates that follow the user's own inputs."""
        sigmas = np.outer([-4, -1, 0, 1, 4], np.ones(inputs.dimension))
        far_low, low, median, high, far_high = inputs.marginals(sigmas)
        spread = np.maximum((high - low) / 2, (far_high - far_low) / 100)
        return cls(inputs, median, np.maximum(spread, 1e-300))

    def __call__(self, points: Array) -> Array:
        if self.inputs is None:
            return points
        return np.clip((self.inputs.from_normal(points) - self.centre) / self.scale, -1e3, 1e3)


@dataclass(frozen=True)
class ResponseSpec:
    """One way to model a response: coordinates, a warp, and the latest hyperparameters."""

    coordinates: Coordinates
    warp: Warp
    hyperparameters: Array
    cost: float = np.inf
    """The negative log likelihood of the unwarped values. It is infinite before any tuning."""

    def tune(self, points: Array, values: Array) -> "ResponseSpec":
        """Return a copy whose hyperparameters are optimised for these training values."""
        warped = self.warp(values)
        scale = warped.std() or 1.0
        steps = LATER_TUNING_STEPS if np.isfinite(self.cost) else FIRST_TUNING_STEPS
        hyperparameters, cost = fit_hyperparameters(
            self.coordinates(points), (warped - warped.mean()) / scale, self.hyperparameters, steps
        )
        # The Jacobian of the transformation makes the costs of different warps comparable.
        cost += len(values) * np.log(scale) - self.warp.log_derivatives(values).sum()
        return replace(self, hyperparameters=hyperparameters, cost=cost)


def initial_specs(inputs: Inputs, values: Array, threshold: float) -> Iterator[ResponseSpec]:
    """Yield every combination of coordinates and warp, with untuned hyperparameters."""
    scale = float(np.median(np.abs(values - threshold))) or float(np.ptp(values)) or 1.0
    coordinate_choices = [Coordinates()]
    if not all(variable.distribution.gaussian for variable in inputs.variables.values()):
        coordinate_choices.append(Coordinates.physical(inputs))
    for coordinates in coordinate_choices:
        for kind in ("plain", "asinh", "log", "square"):
            warp = Warp(kind, threshold, scale)
            yield ResponseSpec(coordinates, warp, initial_hyperparameters(inputs.dimension))


def tune_and_rank(
    specs: list[ResponseSpec], points: Array, values: Array, rng: Generator
) -> list[ResponseSpec]:
    """Tune each specification to these training values, and return the most likely first."""
    rows = rng.permutation(len(values))[:MAX_TUNING_POINTS]
    tuned = [spec.tune(points[rows], values[rows]) for spec in specs]
    return sorted(tuned, key=lambda spec: spec.cost)


@dataclass(frozen=True)
class Response:
    """A Gaussian process that is fitted to the standardised, warped values of one response."""

    spec: ResponseSpec
    process: GaussianProcess
    centre: float
    scale: float
    """The centre and scale are the mean and standard deviation of the warped training values."""

    @classmethod
    def fit(cls, spec: ResponseSpec, points: Array, values: Array) -> "Response":
        warped = spec.warp(values)
        centre = float(warped.mean())
        scale = float(warped.std()) or 1.0
        process = GaussianProcess.fit(
            spec.coordinates(points), (warped - centre) / scale, spec.hyperparameters
        )
        return cls(spec, process, centre, scale)

    def predict(self, points: Array, return_std: bool = True) -> tuple[Array, Array]:
        """Return the mean and standard deviation at each point, on the warped scale."""
        means, stds = self.process.predict(self.spec.coordinates(points), return_std)
        return self.centre + self.scale * means, self.scale * stds
