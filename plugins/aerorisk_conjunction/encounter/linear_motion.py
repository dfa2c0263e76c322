"""Where on the hard-body sphere a hit enters, under the motion linearised at one time."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from aerorisk import Array

from .counted_motion import apply

# Proposals are this much wider than the linear model says, in case it is a little off.
WIDENING = 1.25
# For the same reason this share of the angles around the sphere is even.
EVEN_SHARE = 0.02
# A ring has about one angle to a standard deviation, within these counts.
FEWEST_BINS, MOST_BINS = 48, 384
# Down to this ratio of the axes, squaring them loses under a part in a million.
FLATTEST = 2e-5
LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Local:
    """Rows of linear models, in the principal axes of the position, the narrowest first."""

    axes: Array
    """`(n, 3, 3)`; its rows are those axes."""
    directions: Array
    """`(n, 3, 12)`; moving u by one along each row moves the position by `sigma` along an axis."""
    sigma: Array
    mean: Array
    velocity: Array
    """The mean velocity of samples whose position is zero."""
    gain: Array
    """How that mean changes with the position."""
    scatter: Array
    """The velocity's covariance at a given position."""

    @classmethod
    def of(cls, offset: Array, jacobian: Array) -> "Local":
        axes, sigma, directions = _principal(jacobian[:, :3])
        # Signs that do not jump from one time to the next keep the integrand smooth.
        signs = np.where(axes @ np.array([0.36, 0.48, 0.8]) < 0, -1.0, 1.0)[..., None]
        axes, directions, sigma = axes * signs, directions * signs, np.maximum(sigma, 1e-9)
        mean, spread = apply(axes, offset[:, :3]), axes @ jacobian[:, 3:]
        shared = spread @ directions.swapaxes(1, 2)
        gain, rest = shared / sigma[:, None], spread - shared @ directions
        velocity = apply(axes, offset[:, 3:]) - apply(gain, mean)
        return cls(axes, directions, sigma, mean, velocity, gain, rest @ rest.swapaxes(1, 2))

    def repeated(self, count: int) -> "Local":
        return Local(*(each.repeat(count, axis=0) for each in vars(self).values()))

    def slice(self, axis: int, half: Array | float, uniform: Array) -> tuple[Array, Array]:
        """A coordinate in ±`half` from its widened Gaussian, and the log of that density."""
        mean, sigma = self.mean[:, axis], self.sigma[:, axis] * WIDENING
        # Mirrored so that the range lies in the lower tail, where log Φ is accurate.
        side = np.where(mean < 0, -1.0, 1.0)
        low, high = log_ndtr((-half - side * mean) / sigma), log_ndtr((half - side * mean) / sigma)
        z = ndtri_exp(np.logaddexp(np.log1p(-uniform) + low, np.log(uniform) + high))
        log_mass = high + np.log(np.maximum(-np.expm1(low - high), 1e-300))
        value = np.clip(mean + side * sigma * z, -half, half)
        return value, -z * z / 2 - LOG_ROOT_TWO_PI - np.log(sigma) - log_mass

    def ring(self, height: Array, radius_m: float, bins: int, widening: float) -> Array:
        """The log of the inward flux at `bins` angles around the sphere, at a given height."""
        z = height / radius_m
        sigma = self.sigma * [1, widening, widening]
        terms = _Ring(z, bins)
        square = np.eye(3) * (radius_m / sigma[:, None]) ** 2
        log_density = terms(-square / 2, radius_m * self.mean / sigma**2)
        constant = -np.sum((self.mean / sigma) ** 2 / 2 + np.log(sigma) + LOG_ROOT_TWO_PI, axis=1)
        inward, variance = terms(-radius_m * self.gain, -self.velocity), terms(self.scatter, None)
        # Close to the mean of a Gaussian's positive part, with a heavier tail.
        speed = (inward + np.sqrt(inward**2 + 2 / np.pi * np.abs(variance))) / 2
        return log_density + constant[:, None] + np.log(np.maximum(speed, 1e-300))

    def bins(self, radius_m: float) -> int:
        """Enough angles to resolve the Gaussian around a ring."""
        return int(np.clip(6 * radius_m / np.median(self.sigma[:, 1]), FEWEST_BINS, MOST_BINS))

    def entry(self, radius_m: float, uniforms: Array) -> tuple[Array, Array]:
        """Points on the sphere, and the log of their density per square metre."""
        height, log_density = self.slice(0, radius_m, uniforms[:, 0])
        bins = self.bins(radius_m)
        log_flux = self.ring(height, radius_m, bins, WIDENING)
        flux = np.exp(np.maximum(log_flux - log_flux.max(axis=1, keepdims=True), -50))
        flux += (np.roll(flux, 1, axis=1) + np.roll(flux, -1, axis=1)) / 2
        shares = (1 - EVEN_SHARE) * flux / flux.sum(axis=1, keepdims=True) + EVEN_SHARE / bins
        ends, rows = np.cumsum(shares, axis=1), np.arange(len(height))
        chosen = np.minimum((ends < uniforms[:, 1:2]).sum(axis=1), bins - 1)
        share = shares[rows, chosen]
        angle = (chosen + 1 - (ends[rows, chosen] - uniforms[:, 1]) / share) * 2 * np.pi / bins
        across = np.sqrt(radius_m**2 - height**2)
        points = np.column_stack([height, across * np.cos(angle), across * np.sin(angle)])
        # By Archimedes, the sphere's area element is R·d(height)·d(angle).
        return points, log_density + np.log(share * bins / (2 * np.pi * radius_m))

    def inside(self, radius_m: float, uniforms: Array) -> tuple[Array, Array]:
        """Points in the ball, and the log of their density per cubic metre."""
        points, log_density = np.zeros((len(uniforms), 3)), np.zeros(len(uniforms))
        for axis in range(3):
            half = np.sqrt(np.maximum(radius_m**2 - np.sum(points**2, axis=1), 1e-18))
            points[:, axis], part = self.slice(axis, half, uniforms[:, axis])
            log_density += part
        return points, log_density


def _principal(reach: Array) -> tuple[Array, Array, Array]:
    """Singular value decompositions, the least first. The symmetric problem is far quicker."""
    variances, axes = np.linalg.eigh(reach @ reach.swapaxes(1, 2))
    if (variances[:, 0] > FLATTEST**2 * variances[:, 2]).all():
        axes, sigma = axes.swapaxes(1, 2), np.sqrt(variances)
        return axes, sigma, axes @ reach / sigma[..., None]
    axes, sigma, directions = np.linalg.svd(reach, full_matrices=False)
    return axes.swapaxes(1, 2)[:, ::-1], sigma[:, ::-1], directions[:, ::-1]


class _Ring:
    """Evaluates nᵀAn + b·n at the unit vectors n = (z, ρ cos φ, ρ sin φ), by one matrix product."""

    def __init__(self, z: Array, bins: int) -> None:
        angles = (np.arange(bins) + 0.5) * 2 * np.pi / bins
        c, s = np.cos(angles), np.sin(angles)
        self.z, self.rho = z, np.sqrt(np.maximum(1 - z * z, 0))
        self.harmonics = np.array([np.ones(bins), c, s, c * c, c * s, s * s])

    def __call__(self, a: Array, b: Array | None) -> Array:
        z, rho, both = self.z, self.rho, a + a.swapaxes(1, 2)
        b = np.zeros((len(z), 3)) if b is None else b
        coefficients = [
            z * (z * a[:, 0, 0] + b[:, 0]),
            rho * (z * both[:, 0, 1] + b[:, 1]),
            rho * (z * both[:, 0, 2] + b[:, 2]),
            rho**2 * a[:, 1, 1],
            rho**2 * both[:, 1, 2],
            rho**2 * a[:, 2, 2],
        ]
        return np.column_stack(coefficients) @ self.harmonics
