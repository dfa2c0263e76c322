"""The collision probability if one assumption were different, from a linearised model.

Only the ratio to the same approximation under the model's own assumptions is used, so most of the
approximation's error cancels.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from aerorisk import Array

from ..encounter.plane import EncounterPlane, project, worst_unknown_covariance
from ..orbits.approaches import Approach

# The directions in which an offset is tried when the lowest probability is sought.
_ANGLES = np.linspace(0, 2 * np.pi, 64, endpoint=False)
_CIRCLE = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
_MULTIPLIERS = np.geomspace(1e-3, 1e6, 64)[:, None]
BISECTIONS = 60
# Beyond this many standard deviations, the hard body is far enough away to count as a point.
FAR_SIGMAS = 40


@dataclass(frozen=True)
class Alternative:
    """A change to the model. The mappings are keyed by the time of an approach."""

    covariance: Array | None = None
    """Another 12×12 covariance of the errors."""
    radius_m: float | None = None
    has_unknown_part: bool = False
    """Whether an unknown covariance is to be added, as Frisbee's bound does."""
    added: Mapping[float, Array] = field(default_factory=dict)
    """A change to the 3×3 covariance of the relative position."""
    growth: Mapping[float, Array] = field(default_factory=dict)
    """A further change, of which the part that raises the probability most is made."""
    offsets: Mapping[float, Array] = field(default_factory=dict)
    """The matrix of an ellipsoid within which the nominal relative position may be off."""
    is_favourable: bool = False
    """Whether the offset lowers the probability as far as it can, and does not raise it."""

    @property
    def changes_only_the_inputs(self) -> bool:
        return not (self.has_unknown_part or self.added or self.offsets)


@dataclass(frozen=True)
class LinearPasses:
    """The approaches of a model, each with straight paths and a constant covariance."""

    approaches: Sequence[Approach]
    jacobians: Sequence[Array]
    covariance: Array

    def log_probability(self, radius_m: float, alternative: Alternative) -> float:
        """Return the log of the sum of the 2D probabilities. An undefined one counts as 1."""
        errors = self.covariance if alternative.covariance is None else alternative.covariance
        radius_m = alternative.radius_m or radius_m
        logs = []
        for approach, jacobian in zip(self.approaches, self.jacobians, strict=True):
            covariance = jacobian @ errors @ jacobian.T + alternative.added.get(approach.time_s, 0)
            if alternative.has_unknown_part:
                covariance = covariance + worst_unknown_covariance(approach.state, covariance)
            # A sliver of the radius makes the plane defined even where an error is exactly zero.
            covariance = covariance + (radius_m / 100) ** 2 * np.eye(3)
            if (growth := alternative.growth.get(approach.time_s)) is not None:
                covariance = covariance + _worst_growth(approach.state, covariance, growth)
            projection = project(approach.state, covariance)
            if projection is None:
                return 0.0
            axes, sigma_m = projection
            miss_m = axes @ approach.state[:3]
            if (ellipsoid := alternative.offsets.get(approach.time_s)) is not None:
                move = _farthest if alternative.is_favourable else _nearest
                blurred_m = np.hypot(sigma_m, radius_m / 2)
                ellipse = axes @ ellipsoid @ axes.T / np.outer(blurred_m, blurred_m)
                miss_m = blurred_m * move(miss_m / blurred_m, ellipse)
            logs.append(_log_probability(np.abs(miss_m), sigma_m, radius_m))
        return min(float(np.logaddexp.reduce(logs)), 0.0)


def _worst_growth(state: Array, covariance: Array, growth: Array) -> Array:
    """Return the covariance of the one error within `growth` that makes the miss most likely."""
    if (projection := project(state, covariance)) is None:
        return np.zeros((3, 3))
    axes, sigma_m = projection
    squared_axes, directions = np.linalg.eigh(axes @ growth @ axes.T / np.outer(sigma_m, sigma_m))
    squared_axes = np.maximum(squared_axes, 1e-30)
    miss = axes @ state[:3] / sigma_m @ directions
    # The best error is one of these, for some Lagrange multiplier, as far out as it can be of use.
    errors = miss * squared_axes / (squared_axes + _MULTIPLIERS)
    to_boundary = np.sqrt(np.sum(errors**2 / squared_axes, axis=1))
    to_miss = np.linalg.norm(errors, axis=1) / (np.linalg.norm(miss) + 1e-300)
    errors /= np.maximum(to_boundary, to_miss)[:, None] + 1e-300
    variances = 1 + np.sum(errors**2, axis=1)
    scaled = directions @ errors[np.argmax((errors @ miss) ** 2 / variances - np.log(variances))]
    error_m = (scaled * sigma_m) @ axes
    return np.outer(error_m, error_m)


def _log_probability(miss_m: Array, sigma_m: Array, radius_m: float) -> float:
    distance = math.hypot(*np.maximum(miss_m - radius_m, 0) / sigma_m)
    if distance > FAR_SIGMAS:
        return -(distance**2) / 2
    return EncounterPlane(miss_m, sigma_m).log_probability(radius_m)


def _nearest(centre: Array, ellipse: Array) -> Array:
    """Return the point of an ellipse that is nearest to the origin, by its Lagrange multiplier."""
    squared_axes, axes = np.linalg.eigh(ellipse)
    squared_axes = np.maximum(squared_axes, 1e-30)
    along = centre @ axes
    if np.sum(along**2 / squared_axes) <= 1:
        return np.zeros(2)
    low, high = 0.0, math.sqrt(squared_axes @ along**2)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_outside = np.sum(squared_axes * (along / (squared_axes + middle)) ** 2) > 1
        low, high = (middle, high) if is_outside else (low, middle)
    return axes @ (along * high / (squared_axes + high))


def _farthest(centre: Array, ellipse: Array) -> Array:
    squared_axes, axes = np.linalg.eigh(ellipse)
    boundary = centre + ((axes * np.sqrt(np.maximum(squared_axes, 0))) @ _CIRCLE).T
    return boundary[np.argmax(np.sum(boundary**2, axis=1))]


@dataclass(frozen=True)
class Doubt:
    """An assumption, the alternatives to it, and what to tell the user if one of them matters."""

    code: str
    cause: str
    remedy: str
    alternatives: Sequence[Alternative]
    """With none, the probability could be higher by any amount, and only a fail stands."""
    is_approximation: bool = False
    """Whether the product makes the assumption itself. It then puts a fail in doubt as well."""
    is_advisory: bool = False
    """Whether it only ever gives a warning."""
    is_always_shown: bool = False
    """Whether it gives a warning even if it cannot change the verdict."""
    error_m: float = 0.0
    """The largest error in the position at the closest approach."""
