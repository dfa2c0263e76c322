"""Gaussian mixtures in a subspace, and their fit to weighted points.

scikit-learn's GaussianMixture takes no weights, and its set-up alone takes longer than this fit.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import gammainccinv

from ..core.numerics import Array, log_sum, resample, squared_norm, unit
from .proposals import normals, pick, reflect
from .training import TrainingSet

EM_ROUNDS = 10
# A component under this share is dropped, and each needs this many points for each parameter.
LEAST_SHARE, POINTS_PER_PARAMETER = 1e-4, 1.5
# One that rests on n points is 1 + this / (1 + n) times as wide, as a predictive density is.
UNCERTAINTY = 2
# The common variance across the subspace is taken as 1 if it is within 3σ and this of it.
REST_TOLERANCE = 0.03
# A component is flat if its least variance is under this share of the next.
FLAT = 0.4
# A variance under this is lost in the rounding of the moments.
TINY = 1e-12


@dataclass(frozen=True)
class Gaussians:
    """A mixture along the orthonormal rows of `basis`, and N(0, rest_variance) across them."""

    basis: Array
    shares: Array
    means: Array
    covariances: Array
    rest_variance: float
    narrow: "Gaussians | None" = None
    """The fit that this one is a widening of."""

    def widened(self, least_variance: float = 1.0) -> "Gaussians":
        """With no variance under 1, the weights stay bounded where the event extends outwards."""
        variances, axes = np.linalg.eigh(self.covariances)
        wider = (axes * np.maximum(variances, least_variance)[:, None]) @ axes.swapaxes(1, 2)
        return replace(self, covariances=wider, narrow=self)

    def doubled(self) -> "Gaussians":
        """Twice as wide, which closes the gaps between thin components."""
        return replace(self, covariances=4 * self.covariances)

    def draw(self, cube: Array, rng: Generator) -> Array:
        (size, dimension), (chosen, first) = self.basis.shape, pick(self.shares, cube[:, 0])
        z = normals(np.column_stack([first, cube[:, 1:]]), size, rng)
        inside = self.means[chosen] + np.einsum("nij,nj->ni", self._factors[chosen], z)
        if size == dimension:
            return inside @ self.basis
        rest = rng.standard_normal((len(cube), dimension))
        rest -= rest @ self.basis.T @ self.basis
        if size < cube.shape[1] and self.rest_variance != 1:
            radii = np.sqrt(2 * gammainccinv((dimension - size) / 2, cube[:, size]))
            rest = unit(rest) * radii[:, None]
        return inside @ self.basis + math.sqrt(self.rest_variance) * rest

    def log_ratio(self, u: Array) -> Array:
        (size, dimension), inside = self.basis.shape, u @ self.basis.T
        squares = squared_norm(inside)
        ratio = log_sum(self.log_terms(_features(inside))) + squares / 2
        if self.rest_variance == 1:
            return ratio
        rest = (squared_norm(u) - squares) * (1 - 1 / self.rest_variance)
        return ratio + (rest - (dimension - size) * math.log(self.rest_variance)) / 2

    def log_terms(self, features: Array) -> Array:
        """log(share·density) of each component at each point, less the constant of 2π."""
        return self._coefficients @ features

    @cached_property
    def _coefficients(self) -> Array:
        precisions = np.linalg.inv(self.covariances)
        linear = np.einsum("kij,kj->ki", precisions, self.means)
        spread = np.linalg.slogdet(self.covariances)[1] + np.sum(linear * self.means, axis=1)
        square = -precisions.reshape(len(linear), -1) / 2
        return np.column_stack([np.log(self.shares) - spread / 2, linear, square])

    @cached_property
    def _factors(self) -> Array:
        """Roots of the covariances whose first coordinate alone crosses the event's boundary.

        A flat component lies along that boundary; a round one is taken to face the origin.
        """
        (count, size) = self.means.shape
        (variances, axes) = np.linalg.eigh((self.narrow or self).covariances)
        flat = variances[:, :1] < FLAT * variances[:, min(1, size - 1), None]
        wide, turned = np.linalg.eigh(self.covariances)
        # After the thinnest axis come the longest, along which the boundary bends most.
        roots = (turned * np.sqrt(wide)[:, None] @ turned.swapaxes(1, 2) @ axes)[
            ..., -np.arange(size)
        ]
        outwards = unit(
            np.einsum("kji,kj->ki", roots, np.where(flat, axes[..., 0], self.means)) + 1e-12
        )
        rows = reflect(roots.reshape(-1, size), np.repeat(outwards, size, axis=0))
        return rows.reshape(count, size, size)


def _features(points: Array) -> Array:
    """1, x and xxᵀ as rows, so that both steps of EM are one matrix product."""
    columns = np.ascontiguousarray(points.T)
    squares = (columns[:, None] * columns[None]).reshape(-1, len(points))
    return np.vstack([np.ones(len(points)), columns, squares])


def affordable_components(training: TrainingSet, basis: Array) -> int:
    """How many components the points can determine."""
    size = len(basis)
    return int(max(training.size / (3 + size * (size + 3) / 2) / POINTS_PER_PARAMETER, 1))


def fit_gaussians(
    training: TrainingSet, basis: Array, components: int, rng: Generator
) -> Gaussians:
    """Weighted expectation-maximisation, from k-means++."""
    inside, weights = training.points @ basis.T, training.weights
    features, rest_variance = _features(inside), _rest_variance(training, inside)
    owners = _seeded(inside, weights, components, rng)
    belonging = 1.0 * (owners == np.arange(owners.max() + 1)[:, None])
    for _ in range(EM_ROUNDS if owners.any() else 1):
        moments = (belonging * weights) @ features.T
        fitted = _from_moments(
            moments[moments[:, 0] > LEAST_SHARE], training.size, basis, rest_variance
        )
        terms = fitted.log_terms(features)
        belonging = np.exp(np.maximum(terms - terms.max(axis=0), -50))
        belonging /= belonging.sum(axis=0)
    return fitted


def _seeded(points: Array, weights: Array, components: int, rng: Generator) -> Array:
    distances, odds = [], weights
    for _ in range(components):
        distances.append(squared_norm(points - points[resample(odds, 1, rng)[0]]))
        odds = np.sqrt(weights) * np.min(distances, axis=0) + 1e-300
    return np.argmin(distances, axis=0)


def _from_moments(moments: Array, count: float, basis: Array, rest_variance: float) -> Gaussians:
    size, shares = len(basis), moments[:, 0]
    means = moments[:, 1 : size + 1] / shares[:, None]
    squares = (moments[:, size + 1 :] / shares[:, None]).reshape(-1, size, size)
    spread = squares - means[:, :, None] * means[:, None]
    # A component that rests on few points leans on a round shape of about its own size.
    known, variances = (shares * count)[:, None, None], np.linalg.eigvalsh(spread)[..., None]
    geometric = np.exp(np.log(np.maximum(variances, TINY)).mean(axis=1, keepdims=True))
    doubled = np.minimum(4 * variances.mean(axis=1, keepdims=True), 1)
    # Points that coincide tell nothing of the size, which is then the prior's.
    typical = geometric + np.where(doubled > TINY, doubled, 1) / (1 + known) ** 2
    covariances = (known * spread + size * typical * np.eye(size)) / (known + size)
    covariances *= 1 + UNCERTAINTY / (1 + known)
    return Gaussians(basis, shares / shares.sum(), means, covariances, rest_variance)


def _rest_variance(training: TrainingSet, inside: Array) -> float:
    """The common variance across the subspace, or exactly 1 if sampling noise explains it."""
    others = training.points.shape[1] - inside.shape[1]
    if not others:
        return 1.0
    variance = training.weights @ (squared_norm(training.points) - squared_norm(inside)) / others
    noise = math.sqrt(2 / (others * training.size))
    return 1.0 if abs(variance - 1) < 3 * noise + REST_TOLERANCE else max(float(variance), 1e-9)
