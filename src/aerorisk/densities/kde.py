"""scikit-learn's kernel density estimate, made accurate and fast far out in the tails."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.neighbors import KernelDensity

from ..core.numerics import Array, log_sum_exp, squared_norm, unit

# Points are scored in blocks of about this many pairs of a point and a kernel.
BLOCK_ELEMENTS = 1 << 17
# The number of folds in the cross-validation of the bandwidth.
FOLDS = 4


class TailDensity(KernelDensity):  # type: ignore[misc]
    """A kernel density estimate that stays accurate where the density is tiny.

    scikit-learn's tree prunes contributions below about 1e-12 of the peak, which is where rare
    events lie. This class therefore builds a tree with a single leaf. Its faster methods read the
    kernels' centres and weights from that tree.
    """

    def fit(self, X: Array, y: None = None, sample_weight: Array | None = None) -> "TailDensity":
        self.leaf_size = len(X)
        weights = np.ones(len(X)) if sample_weight is None else np.maximum(sample_weight, 1e-300)
        super().fit(X, sample_weight=weights / weights.sum())
        return self

    @property
    def _centres_and_weights(self) -> tuple[Array, Array]:
        return np.asarray(self.tree_.data), np.asarray(self.tree_.sample_weight)

    def score_samples(self, X: Array) -> Array:
        """Return the log density at each row of `X`.

        Gaussian kernels are summed by blocked matrix products, about 50 times as fast as the tree.
        """
        if self.kernel != "gaussian":
            return super().score_samples(X)
        centres, weights = self._centres_and_weights
        centres = centres / self.bandwidth_
        points = X / self.bandwidth_
        offsets = (np.log(weights) - squared_norm(centres) / 2)[:, None]
        blocks = np.array_split(points, len(X) * len(centres) // BLOCK_ELEMENTS + 1)
        log_sums = np.concatenate([log_sum_exp(centres @ block.T + offsets) for block in blocks])
        log_normaliser = X.shape[1] * math.log(math.sqrt(2 * math.pi) * self.bandwidth_)
        return log_sums - squared_norm(points) / 2 - log_normaliser

    def score_grid(self, x: Array, y: Array) -> Array:
        """Return the log density on a two-dimensional grid, with shape `(len(x), len(y))`.

        Gaussian kernels factor into one term for each axis, so their sum is a matrix product.
        """
        if self.kernel != "gaussian":
            nodes = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
            return self.score_samples(nodes.reshape(-1, 2)).reshape(len(x), len(y))
        centres, weights = self._centres_and_weights
        x_factors, y_factors = (
            # A floor on each factor keeps the product clear of subnormal numbers, which are slow.
            np.exp(np.maximum(-0.5 * ((line[:, None] - column) / self.bandwidth_) ** 2, -200))
            for line, column in zip((x, y), centres.T, strict=True)
        )
        sums = (x_factors * np.maximum(weights, 1e-100)) @ y_factors.T
        return np.log(sums / (2 * math.pi * self.bandwidth_**2))

    def sample(self, n_samples: int = 1, random_state: Any = None) -> Array:
        """Draw samples from the density.

        scikit-learn can sample only its Gaussian and tophat kernels. The others are sampled here
        as a uniform direction times a radius whose distribution depends on the kernel.
        """
        if self.kernel in ("gaussian", "tophat"):
            return super().sample(n_samples, random_state)
        rng = np.random.default_rng(random_state)
        centres, weights = self._centres_and_weights
        dimension = centres.shape[1]
        shape = (n_samples, 1)
        if self.kernel == "epanechnikov":
            radii = np.sqrt(rng.beta(dimension / 2, 2, shape))
        elif self.kernel == "linear":
            radii = rng.beta(dimension, 2, shape)
        else:
            radii = rng.gamma(dimension, size=shape)
        offsets = radii * unit(rng.standard_normal((n_samples, dimension)))
        return rng.choice(centres, n_samples, p=weights) + self.bandwidth_ * offsets


def kde_with_std(std: float, kernel: str, dimension: int) -> TailDensity:
    """Return an unfitted estimate whose kernels have this standard deviation along each axis."""
    unit_bandwidth_variances = {
        "gaussian": 1,
        "tophat": 1 / (dimension + 2),
        "epanechnikov": 1 / (dimension + 4),
        "linear": (dimension + 1) / (dimension + 2) / (dimension + 3),
        "exponential": dimension + 1,
    }
    return TailDensity(bandwidth=std / math.sqrt(unit_bandwidth_variances[kernel]), kernel=kernel)


def cross_validate_std(points: Array, weights: Array, candidates: Sequence[float]) -> float:
    """Return the kernel standard deviation that gives held-out points the highest likelihood.

    Gaussian kernels are used whatever the final shape, because a compact kernel would give an
    isolated point a likelihood of zero.
    """
    if len(points) < FOLDS:
        return max(candidates)
    folds = np.arange(len(points)) % FOLDS

    def log_likelihood(std: float) -> float:
        density = TailDensity(bandwidth=std)
        total = 0.0
        for fold in range(FOLDS):
            held_out = folds == fold
            density.fit(points[~held_out], sample_weight=weights[~held_out])
            total += weights[held_out] @ density.score_samples(points[held_out])
        return total

    return max(candidates, key=log_likelihood)
