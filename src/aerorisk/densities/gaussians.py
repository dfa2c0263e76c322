"""Gaussian mixtures in a subspace, and their fit to weighted points.

scikit-learn's GaussianMixture takes no weights, and its set-up alone takes longer than this fit.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import gammainccinv

from ..core.numerics import Array, log_sum_exp, resample, squared_norm, unit
from .proposals import choose_components, reflect, standard_normals
from .training import TrainingSet

# The number of iterations of expectation-maximisation (EM).
EM_ITERATIONS = 10
# A component with a smaller share of the total weight is dropped.
MIN_COMPONENT_SHARE = 1e-4
# A component needs this many effective points for each of its parameters.
POINTS_PER_PARAMETER = 1.5
# The covariance of a component fitted to n points is multiplied by 1 + this / (1 + n), in the way
# that a predictive density is wider than the fitted one.
COVARIANCE_INFLATION = 2
# The variance outside the subspace is set to 1 if it is within three standard errors plus this.
RESIDUAL_VARIANCE_TOLERANCE = 0.03
# A component counts as flat if its smallest principal variance is below this share of the next.
FLAT_VARIANCE_RATIO = 0.4
# A smaller variance is lost in the rounding error of the moments.
MIN_VARIANCE = 1e-12


@dataclass(frozen=True)
class GaussianMixture:
    """A Gaussian mixture in a subspace, times an isotropic Gaussian in the other directions."""

    basis: Array
    """Orthonormal rows that span the subspace. The means and covariances are in this basis."""
    shares: Array
    means: Array
    covariances: Array
    residual_variance: float
    """The variance in every direction orthogonal to the subspace, where the mean is zero."""
    original: "GaussianMixture | None" = None
    """The fitted mixture, if this one was made from it by raising the small variances."""

    def with_variance_floor(self, min_variance: float = 1.0) -> "GaussianMixture":
        """Return a copy in which every principal variance is at least `min_variance`.

        With no variance below 1, the importance weights stay bounded where the failure region
        extends outwards.
        """
        variances, axes = np.linalg.eigh(self.covariances)
        covariances = (axes * np.maximum(variances, min_variance)[:, None]) @ axes.swapaxes(1, 2)
        return replace(self, covariances=covariances, original=self)

    def with_double_width(self) -> "GaussianMixture":
        """Return a copy that is twice as wide, which closes the gaps between thin components."""
        return replace(self, covariances=4 * self.covariances)

    def draw(self, cube: Array, rng: Generator) -> Array:
        rank, dimension = self.basis.shape
        components, uniforms = choose_components(self.shares, cube[:, 0])
        z = standard_normals(np.column_stack([uniforms, cube[:, 1:]]), rank, rng)
        offsets = np.einsum("nij,nj->ni", self._covariance_roots[components], z)
        coordinates = self.means[components] + offsets
        if rank == dimension:
            return coordinates @ self.basis
        residuals = rng.standard_normal((len(cube), dimension))
        residuals -= residuals @ self.basis.T @ self.basis
        if rank < cube.shape[1] and self.residual_variance != 1:
            radii = np.sqrt(2 * gammainccinv((dimension - rank) / 2, cube[:, rank]))
            residuals = unit(residuals) * radii[:, None]
        return coordinates @ self.basis + math.sqrt(self.residual_variance) * residuals

    def log_ratio(self, u: Array) -> Array:
        rank, dimension = self.basis.shape
        coordinates = u @ self.basis.T
        squared_radii = squared_norm(coordinates)
        log_ratio = (
            log_sum_exp(self.log_terms(_quadratic_features(coordinates))) + squared_radii / 2
        )
        if self.residual_variance == 1:
            return log_ratio
        exponent = (squared_norm(u) - squared_radii) * (1 - 1 / self.residual_variance)
        return log_ratio + (exponent - (dimension - rank) * math.log(self.residual_variance)) / 2

    def log_terms(self, features: Array) -> Array:
        """Return log(share·density) for each component at each point, without the 2π factor."""
        return self._coefficients @ features

    @cached_property
    def _coefficients(self) -> Array:
        """The coefficients of 1, x and xxᵀ in each component's log(share·density)."""
        precisions = np.linalg.inv(self.covariances)
        linear = np.einsum("kij,kj->ki", precisions, self.means)
        constant = np.linalg.slogdet(self.covariances)[1] + np.sum(linear * self.means, axis=1)
        quadratic = -precisions.reshape(len(linear), -1) / 2
        return np.column_stack([np.log(self.shares) - constant / 2, linear, quadratic])

    @cached_property
    def _covariance_roots(self) -> Array:
        """Square roots of the covariances, in which only coordinate 0 crosses the limit state.

        A flat component is assumed to lie along the limit state. For any other component, the
        limit state is assumed to face the origin.
        """
        count, rank = self.means.shape
        fitted_variances, fitted_axes = np.linalg.eigh((self.original or self).covariances)
        next_variances = fitted_variances[:, min(1, rank - 1), None]
        is_flat = fitted_variances[:, :1] < FLAT_VARIANCE_RATIO * next_variances
        variances, axes = np.linalg.eigh(self.covariances)
        roots = axes * np.sqrt(variances)[:, None] @ axes.swapaxes(1, 2) @ fitted_axes
        # The thinnest axis comes first, and then the longest, along which the boundary bends most.
        roots = roots[..., -np.arange(rank)]
        boundary_normals = np.where(is_flat, fitted_axes[..., 0], self.means)
        outwards = unit(np.einsum("kji,kj->ki", roots, boundary_normals) + 1e-12)
        rows = reflect(roots.reshape(-1, rank), np.repeat(outwards, rank, axis=0))
        return rows.reshape(count, rank, rank)


def _quadratic_features(points: Array) -> Array:
    """Return 1, x and xxᵀ as rows, which makes each step of EM a single matrix product."""
    columns = np.ascontiguousarray(points.T)
    products = (columns[:, None] * columns[None]).reshape(-1, len(points))
    return np.vstack([np.ones(len(points)), columns, products])


def affordable_components(training: TrainingSet, basis: Array) -> int:
    """Return the largest number of components that the training points can determine."""
    rank = len(basis)
    return int(max(training.size / (3 + rank * (rank + 3) / 2) / POINTS_PER_PARAMETER, 1))


def fit_gaussians(
    training: TrainingSet, basis: Array, components: int, rng: Generator
) -> GaussianMixture:
    """Fit a mixture in the span of `basis` by weighted EM, initialised by k-means++."""
    coordinates = training.points @ basis.T
    features = _quadratic_features(coordinates)
    residual_variance = _residual_variance(training, coordinates)
    labels = _initial_labels(coordinates, training.weights, components, rng)
    responsibilities = (labels == np.arange(labels.max() + 1)[:, None]).astype(float)
    iterations = EM_ITERATIONS if labels.any() else 1
    for _ in range(iterations):
        moments = (responsibilities * training.weights) @ features.T
        moments = moments[moments[:, 0] > MIN_COMPONENT_SHARE]
        mixture = _mixture_from_moments(moments, training.size, basis, residual_variance)
        log_terms = mixture.log_terms(features)
        responsibilities = np.exp(np.maximum(log_terms - log_terms.max(axis=0), -50))
        responsibilities /= responsibilities.sum(axis=0)
    return mixture


def _initial_labels(points: Array, weights: Array, components: int, rng: Generator) -> Array:
    """Choose centres by weighted k-means++, and return the index of each point's nearest one."""
    squared_distances = []
    selection_weights = weights
    for _ in range(components):
        centre = points[resample(selection_weights, 1, rng)[0]]
        squared_distances.append(squared_norm(points - centre))
        selection_weights = np.sqrt(weights) * np.min(squared_distances, axis=0) + 1e-300
    return np.argmin(squared_distances, axis=0)


def _mixture_from_moments(
    moments: Array, sample_size: float, basis: Array, residual_variance: float
) -> GaussianMixture:
    """Perform the M step of EM, given the weighted sums of 1, x and xxᵀ for each component."""
    rank = len(basis)
    shares = moments[:, 0]
    means = moments[:, 1 : rank + 1] / shares[:, None]
    second_moments = (moments[:, rank + 1 :] / shares[:, None]).reshape(-1, rank, rank)
    empirical = second_moments - means[:, :, None] * means[:, None]
    covariances = _regularise_covariances(empirical, (shares * sample_size)[:, None, None])
    return GaussianMixture(basis, shares / shares.sum(), means, covariances, residual_variance)


def _regularise_covariances(empirical: Array, counts: Array) -> Array:
    """Shrink each covariance matrix towards an isotropic one of similar size, and inflate it.

    Both effects fade as the component's effective number of points, in `counts`, grows.
    """
    rank = empirical.shape[1]
    variances = np.linalg.eigvalsh(empirical)[..., None]
    geometric_mean = np.exp(np.log(np.maximum(variances, MIN_VARIANCE)).mean(axis=1, keepdims=True))
    wide_variance = np.minimum(4 * variances.mean(axis=1, keepdims=True), 1)
    # Points that coincide say nothing about the size, so the standard normal variance is used.
    wide_variance = np.where(wide_variance > MIN_VARIANCE, wide_variance, 1)
    isotropic_variance = geometric_mean + wide_variance / (1 + counts) ** 2
    covariances = (counts * empirical + rank * isotropic_variance * np.eye(rank)) / (counts + rank)
    covariances *= 1 + COVARIANCE_INFLATION / (1 + counts)
    return covariances


def _residual_variance(training: TrainingSet, coordinates: Array) -> float:
    """Return the variance outside the subspace, or exactly 1 if noise explains the difference."""
    directions = training.points.shape[1] - coordinates.shape[1]
    if not directions:
        return 1.0
    squared_residuals = squared_norm(training.points) - squared_norm(coordinates)
    variance = training.weights @ squared_residuals / directions
    standard_error = math.sqrt(2 / (directions * training.size))
    if abs(variance - 1) < 3 * standard_error + RESIDUAL_VARIANCE_TOLERANCE:
        return 1.0
    return max(float(variance), 1e-9)
