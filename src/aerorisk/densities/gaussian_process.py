"""Gaussian-process regression with an anisotropic Matérn 5/2 kernel and polynomial trends.

scikit-learn's regressor gives the same predictions, and the tests compare the two. It is not used
because it builds the kernel's gradient as an n × n × d array, which makes a fit many times slower.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..core.numerics import Array, squared_norm

# Positions in the vector of hyperparameters. It holds the log variances of the Matérn kernel, the
# noise and the six trends, followed by the log length scale of each input.
MATERN = 0
NOISE = 1
TRENDS = slice(2, 8)
LENGTHS = slice(8, None)
# The position, among the trends, of the one that consists of the products of the inputs.
PRODUCT_TREND = 3

# The range in which the optimiser looks for each kind of hyperparameter.
LOG_VARIANCE_BOUNDS = (-30.0, 14.0)
LOG_LENGTH_BOUNDS = (math.log(0.1), math.log(3000))
# The prior standard deviation of the log length scales about their mean. The prior regularises the
# fit when there are many inputs.
LOG_LENGTH_PRIOR_STD = 1.5
# This share of the largest variance is added to the diagonal of a covariance matrix, to keep it
# positive definite despite rounding.
JITTER = 3e-14
# Predictions are made in blocks whose covariance matrix has about this many elements.
BLOCK_ELEMENTS = 1 << 16


def initial_hyperparameters(dimension: int) -> Array:
    """Return the hyperparameters from which the first optimisation starts."""
    log_variances = [-1.0, -12, 0, 0, -3, -3, -3, -3]
    log_lengths = [math.log(3 * dimension**0.5)] * dimension
    return np.array([*log_variances, *log_lengths])


def fit_hyperparameters(
    points: Array, values: Array, start: Array, steps: int
) -> tuple[Array, float]:
    """Maximise the posterior density of the hyperparameters, in about `steps` evaluations.

    Returns the hyperparameters and their negative log posterior.
    """
    from scipy.optimize import minimize

    optimum = minimize(
        _negative_log_posterior,
        start,
        args=(points, values, _trend_covariances(points, points)),
        method="L-BFGS-B",
        jac=True,
        bounds=[LOG_VARIANCE_BOUNDS] * LENGTHS.start + [LOG_LENGTH_BOUNDS] * points.shape[1],
        options={"maxfun": steps, "maxls": 6, "ftol": 1e-4},
    )
    return optimum.x, float(optimum.fun)


@dataclass(frozen=True)
class GaussianProcess:
    """A Gaussian process conditioned on training values, which should be of order one."""

    parameters: Array
    points: Array
    inverse_cholesky: Array
    """L⁻¹, where L·Lᵀ = K is the covariance matrix of the training values."""
    weights: Array
    """K⁻¹·y, where y holds the training values."""

    @classmethod
    def fit(cls, points: Array, values: Array, parameters: Array) -> "GaussianProcess":
        """Condition the process with these hyperparameters on the values at the points."""
        covariance = _prior_covariance(parameters, points, points)
        inverse = _inverse_cholesky(covariance, math.exp(parameters[NOISE]))
        return cls(parameters, points, inverse, inverse @ values @ inverse)

    @property
    def noise(self) -> float:
        """The variance of the noise in a value."""
        return math.exp(self.parameters[NOISE])

    def predict(self, points: Array, return_std: bool = True) -> tuple[Array, Array]:
        """Return the predictive mean and standard deviation of a new value at each point.

        Without `return_std`, the standard deviations are not computed and are zero.
        """
        means = np.empty(len(points))
        variances = np.zeros(len(points))
        block_size = max(BLOCK_ELEMENTS // len(self.points), 64)
        for start in range(0, len(points), block_size):
            block = slice(start, start + block_size)
            covariance = _prior_covariance(self.parameters, points[block], self.points)
            means[block] = covariance @ self.weights
            if return_std:
                prior = _prior_variance(self.parameters, points[block])
                posterior = prior - squared_norm(covariance @ self.inverse_cholesky.T)
                variances[block] = np.maximum(posterior, JITTER * prior) + self.noise
        return means, np.sqrt(variances)

    def covariance(self, points: Array) -> Array:
        """Return the posterior covariance matrix at the points, without the noise."""
        whitened = _prior_covariance(self.parameters, points, self.points) @ self.inverse_cholesky.T
        return _prior_covariance(self.parameters, points, points) - whitened @ whitened.T

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the leave-one-out residual of each training value, and its standard deviation."""
        precisions = squared_norm(self.inverse_cholesky.T)
        return self.weights / precisions, precisions**-0.5


def _negative_log_posterior(
    parameters: Array, points: Array, values: Array, trends: Array
) -> tuple[float, Array]:
    """Return the negative log posterior of the hyperparameters, and its gradient.

    The gradient of the likelihood is equation 5.9 of Rasmussen and Williams (2006).
    """
    variances = np.exp(parameters[: LENGTHS.start])
    log_lengths = parameters[LENGTHS]
    scaled = points * (math.sqrt(5) * np.exp(-log_lengths))
    r = _distances(scaled, scaled)
    decay = variances[MATERN] * np.exp(-np.minimum(r, 300))
    matern = ((r / 3 + 1) * r + 1) * decay
    covariance = matern + np.tensordot(variances[TRENDS], trends, 1)
    inverse = _inverse_cholesky(covariance, variances[NOISE])
    whitened = inverse @ values
    prior_scores = (log_lengths - log_lengths.mean()) / LOG_LENGTH_PRIOR_STD
    squares = whitened @ whitened + prior_scores @ prior_scores
    negative_log_posterior = squares / 2 - np.log(inverse.diagonal()).sum()

    weights = whitened @ inverse
    # The derivative of the result with respect to the covariance matrix.
    sensitivity = (inverse.T @ inverse - np.outer(weights, weights)) / 2
    pair_terms = sensitivity * (1 + r) * decay * (2 / 3)
    length_gradient = (
        pair_terms.sum(axis=1) @ scaled**2
        - np.sum(scaled * (pair_terms @ scaled), axis=0)
        + prior_scores / LOG_LENGTH_PRIOR_STD
    )
    gradient = [
        np.vdot(sensitivity, matern),
        variances[NOISE] * np.trace(sensitivity),
        *(variances[TRENDS] * np.tensordot(trends, sensitivity)),
        *length_gradient,
    ]
    return float(negative_log_posterior), np.array(gradient)


def _trend_covariances(first: Array, second: Array) -> Array:
    """Return the covariance matrix of each of the six trends between two sets of points.

    The trends are a constant, linear terms, squares, products, the sum of the inputs and the sum
    of their squares. The last two allow inputs that have the same effect, such as the elements of
    a vector, to be fitted from few points.
    """
    dimension = first.shape[1]
    linear = first @ second.T / dimension
    squares = first**2 @ second.T**2 / dimension
    sums = [
        np.outer((first**power).sum(axis=1), (second**power).sum(axis=1)) / dimension**power
        for power in (1, 2)
    ]
    return np.array([np.ones_like(linear), linear, squares, linear**2, *sums])


def _trend_features(parameters: Array, points: Array) -> Array:
    """Return features whose dot products are the covariance of all trends except the products."""
    constant, linear, square, _, shared_linear, shared_square = np.exp(parameters[TRENDS] / 2)
    root_dimension = math.sqrt(points.shape[1])
    squares = points**2
    return np.column_stack(
        [
            np.full(len(points), constant),
            linear / root_dimension * points,
            square / root_dimension * squares,
            shared_linear / root_dimension * points.sum(axis=1),
            shared_square * squares.mean(axis=1),
        ]
    )


def _prior_covariance(parameters: Array, first: Array, second: Array) -> Array:
    """Return the prior covariance matrix between two sets of points, without the noise."""
    scales = math.sqrt(5) * np.exp(-parameters[LENGTHS])
    variances = np.exp(parameters)
    covariance = _matern(_distances(first * scales, second * scales))
    covariance *= variances[MATERN]
    covariance += _trend_features(parameters, first) @ _trend_features(parameters, second).T
    product_scale = variances[TRENDS][PRODUCT_TREND] ** 0.5 / first.shape[1]
    covariance += np.square(first @ (second.T * product_scale))
    return covariance


def _prior_variance(parameters: Array, points: Array) -> Array:
    """Return the prior variance at each point, without the noise."""
    products = math.exp(parameters[TRENDS][PRODUCT_TREND]) * np.mean(points**2, axis=1) ** 2
    other_trends = squared_norm(_trend_features(parameters, points))
    return math.exp(parameters[MATERN]) + other_trends + products


def _distances(first: Array, second: Array) -> Array:
    """Return the matrix of Euclidean distances between two sets of points."""
    squared = (-2 * first) @ second.T
    squared += squared_norm(first)[:, None]
    squared += squared_norm(second)
    return np.sqrt(np.maximum(squared, 0, out=squared), out=squared)


def _matern(r: Array) -> Array:
    """Return the Matérn 5/2 correlation, where `r` is √5 times the distance in length scales."""
    return ((r / 3 + 1) * r + 1) * np.exp(-np.minimum(r, 300))


def _inverse_cholesky(covariance: Array, noise: float) -> Array:
    """Return the inverse Cholesky factor of covariance plus noise, with jitter added as needed."""
    from scipy.linalg import lapack

    jitter = JITTER * covariance.diagonal().max()
    while True:
        lower, failed = lapack.dpotrf(covariance + (noise + jitter) * np.eye(len(covariance)), 1)
        if not failed:
            return lapack.dtrtri(lower, 1)[0]
        jitter *= 30
