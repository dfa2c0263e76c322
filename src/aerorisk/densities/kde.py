"""scikit-learn's kernel density estimate, made right and quick far out in the tails."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.neighbors import KernelDensity

from ..core.numerics import Array, log_sum, squared_norm, unit

BLOCK_NUMBERS = 1 << 17
FOLDS = 4


class TailDensity(KernelDensity):  # type: ignore[misc]
    """The stock tree prunes what is under about 1e-12 of the peak, which is where we work.

    So it gets a single leaf. The fast paths below read their centres and weights from that tree.
    """

    def fit(self, X: Array, y: None = None, sample_weight: Array | None = None) -> "TailDensity":
        self.leaf_size = len(X)
        weights = np.ones(len(X)) if sample_weight is None else np.maximum(sample_weight, 1e-300)
        super().fit(X, sample_weight=weights / weights.sum())
        return self

    @property
    def _fitted(self) -> tuple[Array, Array]:
        return np.asarray(self.tree_.data), np.asarray(self.tree_.sample_weight)

    def score_samples(self, X: Array) -> Array:
        """Gaussian kernels by blocked matrix products, about 50 times as fast as the tree."""
        if self.kernel != "gaussian":
            return super().score_samples(X)
        (centres, weights), points = self._fitted, X / self.bandwidth_
        centres = centres / self.bandwidth_
        offsets = (np.log(weights) - squared_norm(centres) / 2)[:, None]
        blocks = np.array_split(points, len(X) * len(centres) // BLOCK_NUMBERS + 1)
        sums = np.concatenate([log_sum(centres @ block.T + offsets) for block in blocks])
        volume = X.shape[1] * math.log(math.sqrt(2 * math.pi) * self.bandwidth_)
        return sums - squared_norm(points) / 2 - volume

    def score_grid(self, x: Array, y: Array) -> Array:
        """Log densities on a `(len(x), len(y))` grid, where Gaussian kernels factor."""
        if self.kernel != "gaussian":
            nodes = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
            return self.score_samples(nodes.reshape(-1, 2)).reshape(len(x), len(y))
        centres, weights = self._fitted
        along, across = (
            # Cutting each factor off keeps the product clear of slow subnormal numbers.
            np.exp(np.maximum(-0.5 * ((line[:, None] - column) / self.bandwidth_) ** 2, -200))
            for line, column in zip((x, y), centres.T, strict=True)
        )
        sums = (along * np.maximum(weights, 1e-100)) @ across.T
        return np.log(sums / (2 * math.pi * self.bandwidth_**2))

    def sample(self, n_samples: int = 1, random_state: Any = None) -> Array:
        """The stock class samples only two of its kernels. The others differ in their radius."""
        if self.kernel in ("gaussian", "tophat"):
            return super().sample(n_samples, random_state)
        (centres, weights), rng = self._fitted, np.random.default_rng(random_state)
        dimension, shape = centres.shape[1], (n_samples, 1)
        if self.kernel == "epanechnikov":
            radii = np.sqrt(rng.beta(dimension / 2, 2, shape))
        elif self.kernel == "linear":
            radii = rng.beta(dimension, 2, shape)
        else:
            radii = rng.gamma(dimension, size=shape)
        offsets = radii * unit(rng.standard_normal((n_samples, dimension)))
        return rng.choice(centres, n_samples, p=weights) + self.bandwidth_ * offsets


def with_deviation(deviation: float, kernel: str, dimension: int) -> TailDensity:
    """An estimate whose kernels have this standard deviation along each axis."""
    variances = {
        "gaussian": 1,
        "tophat": 1 / (dimension + 2),
        "epanechnikov": 1 / (dimension + 4),
        "linear": (dimension + 1) / (dimension + 2) / (dimension + 3),
        "exponential": dimension + 1,
    }
    return TailDensity(bandwidth=deviation / math.sqrt(variances[kernel]), kernel=kernel)


def held_out_deviation(points: Array, weights: Array, deviations: Sequence[float]) -> float:
    """The one under which held-out points are likeliest.

    Gaussian kernels judge for all: under a compact one a lone point would be impossible.
    """
    folds = np.arange(len(points)) % FOLDS

    def likelihood(deviation: float) -> float:
        density, total = TailDensity(bandwidth=deviation), 0.0
        for held in folds == np.arange(FOLDS)[:, None]:
            density.fit(points[~held], sample_weight=weights[~held])
            total += weights[held] @ density.score_samples(points[held])
        return total

    return max(deviations, key=likelihood) if len(points) >= FOLDS else max(deviations)
