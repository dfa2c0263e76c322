"""The infill criterion: choosing the calls that most reduce the uncertainty of the limit state."""

import numpy as np
from numpy.random import Generator

from ...core.numerics import Array, resample
from .misclassification import Population
from .surrogate import Surrogate

# The smallest number of candidates that are sampled from the population.
MIN_CANDIDATES = 300
# If no point is likely to be misclassified, those nearest the limit state still get this priority.
MIN_PRIORITY = 1e-6
# No call removes this last share of a point's variance, which avoids dividing by zero.
MIN_NOISE_SHARE = 1e-4


def infill_points(
    surrogate: Surrogate, population: Population, count: int, rng: Generator
) -> Array:
    """Return `count` points of the population at which to call the model next.

    Candidates are sampled by their misclassification probability. The points are then chosen one
    at a time, each to give the largest reduction of the total variance at the candidates.
    """
    rows, weights = _sample_candidates(population, count, rng)
    sigmas = (population.means / population.stds)[:, rows]
    # A candidate's variance counts only for the response that decides whether it fails.
    is_deciding = sigmas == surrogate.combine(sigmas)
    correlations, noise_shares = _correlations(surrogate, population.points[rows])
    chosen: list[int] = []
    for _ in range(min(count, len(rows))):
        variances = np.maximum(np.einsum("kii->ki", correlations), 0) + noise_shares
        reductions = np.einsum("ki,kij->kj", is_deciding * weights, correlations**2) / variances
        gains = reductions.sum(axis=0)
        gains[chosen] = -1
        best = int(np.argmax(gains))
        chosen.append(best)
        # A call reduces the covariances by an amount that does not depend on its result.
        column = correlations[:, best] / np.sqrt(variances[:, [best]])
        correlations = np.clip(correlations - column[:, :, None] * column[:, None], -1, 1)
    return population.points[rows[chosen]]


def _sample_candidates(population: Population, count: int, rng: Generator) -> tuple[Array, Array]:
    """Return the rows of the population from which to choose `count` points, and their weights."""
    floor = MIN_PRIORITY / (1 + population.margin_sigmas**2)
    priorities = np.maximum(population.misclassification_probabilities(), floor)
    weights = population.selection_weights(priorities)
    sampled = resample(weights, max(MIN_CANDIDATES, 4 * count), rng)
    rows, repeats = np.unique(sampled, return_counts=True)
    if len(rows) >= 2 * count:
        return rows, repeats
    rows = np.argsort(-weights)[: 2 * count]
    return rows, weights[rows]


def _correlations(surrogate: Surrogate, points: Array) -> tuple[Array, Array]:
    """Return each response's posterior correlations at the points, and their shares of noise."""
    correlations = []
    noise_shares = []
    for response in surrogate.responses:
        coordinates = response.spec.coordinates(points)
        _, stds = response.process.predict(coordinates)
        matrix = np.clip(response.process.covariance(coordinates) / stds / stds[:, None], -1, 1)
        correlations.append(matrix)
        noise_shares.append(np.maximum(1 - matrix.diagonal(), MIN_NOISE_SHARE))
    return np.array(correlations), np.array(noise_shares)
