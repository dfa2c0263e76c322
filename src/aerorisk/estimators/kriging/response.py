"""One output's Gaussian process, in the coordinates and on the scale that suit it best."""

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

# The time of a step grows as the cube of the points, and more tell little about the parameters.
MOST_TUNED = 220
FIRST_STEPS, LATER_STEPS = 25, 12
# Keeps sinh() and exp() finite.
LARGEST_LATENT, LARGEST_RATIO = 200.0, 1e50


@dataclass(frozen=True)
class Warp:
    """An increasing map of the output, which is zero at `centre`.

    `asinh` calms the values that are far from the threshold. `log` makes a sum of a product, and
    `square` of a root sum of squares.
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

    def undo(self, latent: Array) -> Array:
        if self.kind == "plain":
            return self.centre + self.scale * latent
        if self.kind == "square":
            squares = 1 + np.sign(self.centre) * latent
            return self.centre * np.sign(squares) * np.sqrt(np.abs(squares))
        latent = np.clip(latent, -LARGEST_LATENT, LARGEST_LATENT)
        if self.kind == "log":
            return self.centre * np.exp(np.sign(self.centre) * latent)
        return self.centre + self.scale * np.sinh(latent)

    def log_slopes(self, values: Array) -> Array:
        if self.kind == "log":
            return -np.log(np.abs(values))
        if self.kind == "square":
            return np.log(2 * values / self.centre) - math.log(abs(self.centre))
        return -np.log(np.hypot(self.scale, (values - self.centre) * (self.kind == "asinh")))

    def suits(self, values: Array) -> bool:
        if self.kind in ("log", "square"):
            ratios = values / (self.centre or math.inf)
            return bool(np.all((ratios > 0) & (ratios < LARGEST_RATIO)))
        return True


@dataclass(frozen=True)
class Coordinates:
    """Standard normal ones; or with `inputs`, the user's own, scaled by their usual spread."""

    inputs: Inputs | None = None
    centre: Array | float = 0.0
    scale: Array | float = 1.0

    @classmethod
    def own(cls, inputs: Inputs) -> "Coordinates":
        x = inputs.marginals(np.outer([-4, -1, 0, 1, 4], np.ones(inputs.dimension)))
        return cls(
            inputs, x[2], np.maximum(np.maximum((x[3] - x[1]) / 2, (x[4] - x[0]) / 100), 1e-300)
        )

    def __call__(self, points: Array) -> Array:
        if self.inputs is None:
            return points
        return np.clip((self.inputs.from_normal(points) - self.centre) / self.scale, -1e3, 1e3)


@dataclass(frozen=True)
class Form:
    """A way to model the output, with the parameters that it last had."""

    coordinates: Coordinates
    warp: Warp
    parameters: Array
    cost: float = np.inf
    """Minus the log likelihood of the output's own values."""

    def tuned(self, points: Array, values: Array) -> "Form":
        latent = self.warp(values)
        size = latent.std() or 1.0
        steps = LATER_STEPS if np.isfinite(self.cost) else FIRST_STEPS
        parameters, cost = fit_hyperparameters(
            self.coordinates(points), (latent - latent.mean()) / size, self.parameters, steps
        )
        cost += len(values) * np.log(size) - self.warp.log_slopes(values).sum()
        return replace(self, parameters=parameters, cost=cost)


def forms(inputs: Inputs, values: Array, threshold: float) -> Iterator[Form]:
    scale = float(np.median(np.abs(values - threshold))) or float(np.ptp(values)) or 1.0
    gaussian = all(each.distribution.gaussian for each in inputs.variables.values())
    for coordinates in [Coordinates()] + [Coordinates.own(inputs)] * (not gaussian):
        for warp in (Warp(kind, threshold, scale) for kind in ("plain", "asinh", "log", "square")):
            yield Form(coordinates, warp, initial_hyperparameters(inputs.dimension))


def ranked(known: list[Form], points: Array, values: Array, rng: Generator) -> list[Form]:
    """The forms, each tuned to these values, the likeliest first."""
    rows = rng.permutation(len(values))[:MOST_TUNED]
    found = (each.tuned(points[rows], values[rows]) for each in known)
    return sorted(found, key=lambda each: each.cost)


@dataclass(frozen=True)
class Response:
    """Predictions are on the warped scale."""

    form: Form
    process: GaussianProcess
    centre: float
    size: float

    @classmethod
    def through(cls, form: Form, points: Array, values: Array) -> "Response":
        latent = form.warp(values)
        centre, size = float(latent.mean()), float(latent.std()) or 1.0
        process = GaussianProcess.fit(
            form.coordinates(points), (latent - centre) / size, form.parameters
        )
        return cls(form, process, centre, size)

    def predict(self, points: Array, spread: bool = True) -> tuple[Array, Array]:
        means, deviations = self.process.predict(self.form.coordinates(points), spread)
        return self.centre + self.size * means, self.size * deviations
