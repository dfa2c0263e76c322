"""Choosing a batch of calls that most lowers the doubt about the limit state."""

import numpy as np
from numpy.random import Generator

from ...core.numerics import Array, resample
from .misclassification import Doubt
from .surrogate import Surrogate

CANDIDATES = 300
# Where no point is in doubt, the nearest to the boundary still get these odds.
LEAST_ODDS = 1e-6
# Of a point's variance: what no call can take away, which keeps the divisions sound.
LEAST_LEFT = 1e-4


def next_points(surrogate: Surrogate, doubt: Doubt, count: int, rng: Generator) -> Array:
    """Greedily, those that most lower the variance over a sample of the doubtful points."""
    odds = doubt.odds(np.maximum(doubt.wrong(), LEAST_ODDS / (1 + doubt.distances**2)))
    rows, repeats = np.unique(resample(odds, max(CANDIDATES, 4 * count), rng), return_counts=True)
    if len(rows) < 2 * count:
        rows = np.argsort(-odds)[: 2 * count]
        repeats = odds[rows]
    distances = (doubt.means / doubt.deviations)[:, rows]
    deciding = distances == surrogate.joint(distances)
    covariances, floors = [], []
    for each in surrogate.responses:
        covariance = each.process.covariance(each.form.coordinates(doubt.points[rows]))
        own = each.process.predict(each.form.coordinates(doubt.points[rows]))[1]
        covariances.append(np.clip(covariance / own / own[:, None], -1, 1))
        floors.append(np.maximum(1 - covariances[-1].diagonal(), LEAST_LEFT))
    correlations, chosen = np.array(covariances), list[int]()
    for _ in range(min(count, len(rows))):
        variances = np.maximum(np.einsum("kii->ki", correlations), 0) + floors
        gains = (np.einsum("ki,kij->kj", deciding * repeats, correlations**2) / variances).sum(
            axis=0
        )
        gains[chosen] = -1
        chosen.append(best := int(np.argmax(gains)))
        column = correlations[:, best] / np.sqrt(variances[:, [best]])
        correlations = np.clip(correlations - column[:, :, None] * column[:, None], -1, 1)
    return doubt.points[rows[chosen]]
