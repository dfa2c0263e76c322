"""The relative motion linearised at one time, and proposals for where a hit meets the hard body."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from aerorisk import Array

from .counted_motion import matvec

# Proposals are this much wider than the linear model, in case that is a little off.
WIDENING = 1.25
# For the same reason, this fraction of the proposal for the angle around the sphere is uniform.
UNIFORM_FRACTION = 0.02
# A ring has about one angular bin for each standard deviation, within these limits.
MIN_BINS = 48
MAX_BINS = 384
# Down to this ratio of singular values, squaring them loses less than one part in a million.
MIN_AXIS_RATIO = 2e-5
LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class LinearMotion:
    """Gaussian models of the relative state, one in each row.

    Vectors are in the principal axes of the position's covariance, the narrowest first. A *height*
    is a coordinate along that first axis, and a *ring* is the sphere's circle at one height.
    """

    axes: Array
    """The principal axes, as the rows of `(n, 3, 3)` matrices."""
    directions: Array
    """`(n, 3, 12)` unit vectors in `u`, each of which moves the position by `sigma` on one axis."""
    sigma: Array
    """The standard deviations of the position."""
    mean: Array
    """The mean position."""
    velocity: Array
    """The mean velocity, given that the position is zero."""
    velocity_gain: Array
    """The derivative of that conditional mean with respect to the position."""
    velocity_covariance: Array
    """The covariance of the velocity, given the position."""

    @classmethod
    def from_jacobian(cls, offset: Array, jacobian: Array) -> "LinearMotion":
        """Build the models for state = offset + jacobian·u."""
        axes, sigma, directions = _principal_axes(jacobian[:, :3])
        # Signs that do not jump from one time to the next keep the integrand smooth.
        signs = np.where(axes @ np.array([0.36, 0.48, 0.8]) < 0, -1.0, 1.0)[..., None]
        axes, directions = axes * signs, directions * signs
        sigma = np.maximum(sigma, 1e-9)
        mean = matvec(axes, offset[:, :3])
        velocity_jacobian = axes @ jacobian[:, 3:]
        correlated = velocity_jacobian @ directions.swapaxes(1, 2)
        independent = velocity_jacobian - correlated @ directions
        gain = correlated / sigma[:, None]
        velocity = matvec(axes, offset[:, 3:]) - matvec(gain, mean)
        covariance = independent @ independent.swapaxes(1, 2)
        return cls(axes, directions, sigma, mean, velocity, gain, covariance)

    def repeat(self, count: int) -> "LinearMotion":
        """Return the models with each row repeated `count` times."""
        return LinearMotion(*(values.repeat(count, axis=0) for values in vars(self).values()))

    def sample_coordinate(
        self, axis: int, limit: Array | float, uniform: Array
    ) -> tuple[Array, Array]:
        """Sample one coordinate from its widened Gaussian, truncated to ±`limit`.

        Returns the values and their log densities.
        """
        mean = self.mean[:, axis]
        sigma = self.sigma[:, axis] * WIDENING
        # The problem is mirrored so that the range lies in the lower tail, where log Φ is accurate.
        side = np.where(mean < 0, -1.0, 1.0)
        log_low = log_ndtr((-limit - side * mean) / sigma)
        log_high = log_ndtr((limit - side * mean) / sigma)
        z = ndtri_exp(np.logaddexp(np.log1p(-uniform) + log_low, np.log(uniform) + log_high))
        log_mass = log_high + np.log(np.maximum(-np.expm1(log_low - log_high), 1e-300))
        value = np.clip(mean + side * sigma * z, -limit, limit)
        return value, -z * z / 2 - LOG_ROOT_TWO_PI - np.log(sigma) - log_mass

    def log_flux_on_ring(self, height: Array, radius_m: float, bins: int, widening: float) -> Array:
        """Return the log of the inward probability flux at `bins` angles around each ring."""
        sigma = self.sigma * [1, widening, widening]
        quadratic = _QuadraticOnRing(height / radius_m, bins)
        precision = np.eye(3) * (radius_m / sigma[:, None]) ** 2
        log_density = quadratic(-precision / 2, radius_m * self.mean / sigma**2)
        constant = -np.sum((self.mean / sigma) ** 2 / 2 + np.log(sigma) + LOG_ROOT_TWO_PI, axis=1)
        inward_mean = quadratic(-radius_m * self.velocity_gain, -self.velocity)
        inward_variance = quadratic(self.velocity_covariance, None)
        # This is close to the mean of a Gaussian's positive part, but has a heavier tail.
        speed = (inward_mean + np.sqrt(inward_mean**2 + 2 / np.pi * np.abs(inward_variance))) / 2
        return log_density + constant[:, None] + np.log(np.maximum(speed, 1e-300))

    def bin_count(self, radius_m: float) -> int:
        """Return enough angular bins to resolve the Gaussian around a ring."""
        return int(np.clip(6 * radius_m / np.median(self.sigma[:, 1]), MIN_BINS, MAX_BINS))

    def sample_on_sphere(self, radius_m: float, uniforms: Array) -> tuple[Array, Array]:
        """Return entry points on the sphere, and the log of their density per square metre."""
        height, log_density = self.sample_coordinate(0, radius_m, uniforms[:, 0])
        bins = self.bin_count(radius_m)
        log_flux = self.log_flux_on_ring(height, radius_m, bins, WIDENING)
        flux = np.exp(np.maximum(log_flux - log_flux.max(axis=1, keepdims=True), -50))
        flux += (np.roll(flux, 1, axis=1) + np.roll(flux, -1, axis=1)) / 2
        total = flux.sum(axis=1, keepdims=True)
        masses = (1 - UNIFORM_FRACTION) * flux / total + UNIFORM_FRACTION / bins
        cdf = np.cumsum(masses, axis=1)
        rows = np.arange(len(height))
        chosen = np.minimum((cdf < uniforms[:, 1:2]).sum(axis=1), bins - 1)
        mass = masses[rows, chosen]
        angle = (chosen + 1 - (cdf[rows, chosen] - uniforms[:, 1]) / mass) * 2 * np.pi / bins
        ring_radius = np.sqrt(radius_m**2 - height**2)
        points = np.column_stack([height, ring_radius * np.cos(angle), ring_radius * np.sin(angle)])
        # By Archimedes' theorem, the sphere's area element is R·d(height)·d(angle).
        return points, log_density + np.log(mass * bins / (2 * np.pi * radius_m))

    def sample_in_ball(self, radius_m: float, uniforms: Array) -> tuple[Array, Array]:
        """Return points inside the sphere, and the log of their density per cubic metre."""
        points = np.zeros((len(uniforms), 3))
        log_density = np.zeros(len(uniforms))
        for axis in range(3):
            limit = np.sqrt(np.maximum(radius_m**2 - np.sum(points**2, axis=1), 1e-18))
            points[:, axis], log_factor = self.sample_coordinate(axis, limit, uniforms[:, axis])
            log_density += log_factor
        return points, log_density


def _principal_axes(jacobian: Array) -> tuple[Array, Array, Array]:
    """Return each matrix's singular value decomposition, with the smallest value first.

    The symmetric eigenvalue problem is far quicker, so it is used where it is accurate enough.
    """
    variances, axes = np.linalg.eigh(jacobian @ jacobian.swapaxes(1, 2))
    if (variances[:, 0] > MIN_AXIS_RATIO**2 * variances[:, 2]).all():
        axes = axes.swapaxes(1, 2)
        sigma = np.sqrt(variances)
        return axes, sigma, axes @ jacobian / sigma[..., None]
    axes, sigma, directions = np.linalg.svd(jacobian, full_matrices=False)
    return axes.swapaxes(1, 2)[:, ::-1], sigma[:, ::-1], directions[:, ::-1]


class _QuadraticOnRing:
    """Evaluates nᵀAn + b·n at the unit vectors n = (z, ρ cos φ, ρ sin φ), by one matrix product."""

    def __init__(self, z: Array, bins: int) -> None:
        angles = (np.arange(bins) + 0.5) * 2 * np.pi / bins
        c, s = np.cos(angles), np.sin(angles)
        self.z = z
        self.rho = np.sqrt(np.maximum(1 - z * z, 0))
        self.harmonics = np.array([np.ones(bins), c, s, c * c, c * s, s * s])

    def __call__(self, a: Array, b: Array | None) -> Array:
        z, rho = self.z, self.rho
        symmetric = a + a.swapaxes(1, 2)
        if b is None:
            b = np.zeros((len(z), 3))
        coefficients = [
            z * (z * a[:, 0, 0] + b[:, 0]),
            rho * (z * symmetric[:, 0, 1] + b[:, 1]),
            rho * (z * symmetric[:, 0, 2] + b[:, 2]),
            rho**2 * a[:, 1, 1],
            rho**2 * symmetric[:, 1, 2],
            rho**2 * a[:, 2, 2],
        ]
        return np.column_stack(coefficients) @ self.harmonics
