"""Gaussian-process regression: a Matérn 5/2 kernel with a length for each input, plus trends.

scikit-learn's regressor gives the same predictions, and the tests hold this one to it. But it
builds the kernel's gradient as an n × n × d array, which makes a fit many times slower.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..core.numerics import Array, squared_norm

# The parameters are logarithms: the variance of each of these parts, then the lengths.
MATERN, NOISE, TRENDS = 0, 1, slice(2, 8)
LENGTHS = slice(8, None)
VARIANCE_BOUNDS, LENGTH_BOUNDS = (-30.0, 14.0), (math.log(0.1), math.log(3000))
# The log lengths spread about their mean by this much a priori, which keeps many inputs in hand.
LENGTH_SPREAD = 1.5
# Of the largest variance: what keeps the matrix positive definite through rounding.
JITTER = 3e-14
BLOCK_NUMBERS = 1 << 16


def first_parameters(dimension: int) -> Array:
    return np.array([-1.0, -12, 0, 0, -3, -3, -3, -3, *[math.log(3 * dimension**0.5)] * dimension])


def _trends(first: Array, second: Array) -> Array:
    """The covariances of a constant, slopes, squares and products; and of like slopes and squares.

    The last two let inputs that act alike, such as a vector's, be learnt from few points.
    """
    size = first.shape[1]
    dots, squares = first @ second.T / size, first**2 @ second.T**2 / size
    sums = [np.outer((first**k).sum(axis=1), (second**k).sum(axis=1)) / size**k for k in (1, 2)]
    return np.array([np.ones_like(dots), dots, squares, dots**2, *sums])


def _scaled_distances(first: Array, second: Array) -> Array:
    squared = (-2 * first) @ second.T
    squared += squared_norm(first)[:, None]
    squared += squared_norm(second)
    return np.sqrt(np.maximum(squared, 0, out=squared), out=squared)


def _matern(r: Array) -> Array:
    return ((r / 3 + 1) * r + 1) * np.exp(-np.minimum(r, 300))


def _factor(covariance: Array, noise: float) -> Array:
    """The inverse of the Cholesky factor."""
    from scipy.linalg import lapack

    jitter = JITTER * covariance.diagonal().max()
    while True:
        lower, failed = lapack.dpotrf(covariance + (noise + jitter) * np.eye(len(covariance)), 1)
        if not failed:
            return lapack.dtrtri(lower, 1)[0]
        jitter *= 30


def _cost(parameters: Array, points: Array, values: Array, trends: Array) -> tuple[float, Array]:
    """Minus the log posterior, with its gradient (Rasmussen and Williams 2006, equation 5.9)."""
    variances, lengths = np.exp(parameters[: LENGTHS.start]), parameters[LENGTHS]
    scaled = points * (math.sqrt(5) * np.exp(-lengths))
    r = _scaled_distances(scaled, scaled)
    decay = variances[MATERN] * np.exp(-np.minimum(r, 300))
    smooth = ((r / 3 + 1) * r + 1) * decay
    whiten = _factor(smooth + np.tensordot(variances[TRENDS], trends, 1), variances[NOISE])
    white = whiten @ values
    weights = white @ whiten
    slack = (whiten.T @ whiten - np.outer(weights, weights)) / 2
    pulls, spread = slack * (1 + r) * decay * (2 / 3), (lengths - lengths.mean()) / LENGTH_SPREAD
    gradient = [
        np.vdot(slack, smooth),
        variances[NOISE] * np.trace(slack),
        *variances[TRENDS] * np.tensordot(trends, slack),
        *pulls.sum(axis=1) @ scaled**2
        - np.sum(scaled * (pulls @ scaled), axis=0)
        + spread / LENGTH_SPREAD,
    ]
    cost = (white @ white + spread @ spread) / 2 - np.log(whiten.diagonal()).sum()
    return float(cost), np.array(gradient)


def tuned(points: Array, values: Array, start: Array, steps: int) -> tuple[Array, float]:
    """The likeliest parameters within so many steps, and minus their log posterior."""
    from scipy.optimize import minimize

    bounds = [VARIANCE_BOUNDS] * LENGTHS.start + [LENGTH_BOUNDS] * points.shape[1]
    given = (points, values, _trends(points, points))
    options = {"maxfun": steps, "maxls": 6, "ftol": 1e-4}
    found = minimize(_cost, start, given, "L-BFGS-B", True, bounds=bounds, options=options)
    return found.x, float(found.fun)


@dataclass(frozen=True)
class Process:
    """Conditioned on values of about unit size."""

    parameters: Array
    points: Array
    whiten: Array
    weights: Array

    @classmethod
    def through(cls, points: Array, values: Array, parameters: Array) -> "Process":
        whiten = _factor(_prior(parameters, points, points), math.exp(parameters[NOISE]))
        return cls(parameters, points, whiten, whiten @ values @ whiten)

    @property
    def noise(self) -> float:
        return math.exp(self.parameters[NOISE])

    def predict(self, points: Array, spread: bool = True) -> tuple[Array, Array]:
        """The mean, and if asked the standard deviation of a new value."""
        means, variances = np.empty(len(points)), np.zeros(len(points))
        rows = max(BLOCK_NUMBERS // len(self.points), 64)
        for block in (slice(start, start + rows) for start in range(0, len(points), rows)):
            covariance = _prior(self.parameters, points[block], self.points)
            means[block] = covariance @ self.weights
            if spread:
                own = _variance(self.parameters, points[block])
                left = own - squared_norm(covariance @ self.whiten.T)
                variances[block] = np.maximum(left, JITTER * own) + self.noise
        return means, np.sqrt(variances)

    def covariance(self, points: Array) -> Array:
        white = _prior(self.parameters, points, self.points) @ self.whiten.T
        return _prior(self.parameters, points, points) - white @ white.T

    def left_out(self) -> tuple[Array, Array]:
        """Each value less its prediction from the others, and that one's standard deviation."""
        precisions = squared_norm(self.whiten.T)
        return self.weights / precisions, precisions**-0.5


def _features(parameters: Array, points: Array) -> Array:
    """Their dot products are the trends' covariance, bar that of the products."""
    constant, slopes, squares, _, like_slopes, like_squares = np.exp(parameters[TRENDS] / 2)
    root, second = math.sqrt(points.shape[1]), points**2
    sums = like_slopes / root * points.sum(axis=1), like_squares * second.mean(axis=1)
    parts = np.full(len(points), constant), slopes / root * points, squares / root * second
    return np.column_stack([*parts, *sums])


def _prior(parameters: Array, first: Array, second: Array) -> Array:
    scales, variances = math.sqrt(5) * np.exp(-parameters[LENGTHS]), np.exp(parameters)
    covariance = _matern(_scaled_distances(first * scales, second * scales))
    covariance *= variances[MATERN]
    covariance += _features(parameters, first) @ _features(parameters, second).T
    covariance += np.square(first @ (second.T * (variances[TRENDS][3] ** 0.5 / first.shape[1])))
    return covariance


def _variance(parameters: Array, points: Array) -> Array:
    products = math.exp(parameters[TRENDS][3]) * np.mean(points**2, axis=1) ** 2
    return math.exp(parameters[MATERN]) + squared_norm(_features(parameters, points)) + products
