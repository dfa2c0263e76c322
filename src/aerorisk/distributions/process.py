"""A stationary Gaussian process at equally spaced steps.

The map from standard normal coordinates is the Cholesky factor of the correlation matrix. Away from
the first steps it is a convolution, so shifting the coordinates shifts the history.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, Self

import numpy as np
from pydantic import Field

from ..core.distribution import GaussianVector
from ..core.numerics import Array
from ..reading.settings import Positive

# The factor of a Gaussian kernel takes up to 200 MB at this size.
MAX_STEPS = 5000
# A longer correlation length than this many steps makes neighbouring values equal within rounding.
MAX_CORRELATION_LENGTH = 1e9
# A Gaussian kernel's matrix is singular within rounding, so this share of the variance is made
# independent at each step. It is a hundred times the rounding error at the largest size.
NUGGET = 1e-10
# Beyond this many correlation lengths, a Gaussian kernel is below the rounding error of 1.
GAUSSIAN_KERNEL_REACH = 9
# A banded factor is applied in dense blocks of this many steps.
BLOCK_STEPS = 128


class Process(GaussianVector):
    """A stationary Gaussian process at `size` equally spaced steps.

    With L for `correlation_length`, in steps, the correlation at a lag of k steps is exp(-|k| / L)
    for the exponential kernel and exp(-k² / (2 L²)) for the Gaussian kernel.

    The Gaussian kernel leaves 1e-10 of the variance independent at each step, to keep the matrix
    invertible. A process cannot appear in a `[[correlation]]`. Its sensitivities are for the mean
    and the standard deviation only.
    """

    mean: float
    std: Positive
    size: int = Field(ge=1, le=MAX_STEPS)
    kernel: Literal["exponential", "gaussian"]
    correlation_length: float = Field(gt=0, le=MAX_CORRELATION_LENGTH)

    @property
    def joint_size(self) -> int:
        return self.size

    def from_normal(self, u: Array) -> Array:
        return self.mean + self.std * self.normal_scores(u)

    def to_normal(self, x: Array) -> Array:
        return self._factor().solve((x - self.mean) / self.std)

    def normal_scores(self, u: Array) -> Array:
        return self._factor().apply(u)

    def _factor(self) -> "_Autoregression | _BandedFactor":
        if self.kernel == "exponential":
            return _Autoregression.of(self.correlation_length)
        return _gaussian_kernel_factor(self.size, self.correlation_length)


@dataclass(frozen=True)
class _Autoregression:
    """The Cholesky factor of an exponential kernel, which is a first-order recursion."""

    correlation: float
    """The correlation between neighbouring steps."""
    innovation_std: float

    @classmethod
    def of(cls, correlation_length: float) -> Self:
        rate = 1 / correlation_length
        return cls(math.exp(-rate), math.sqrt(-math.expm1(-2 * rate)))

    def apply(self, u: Array) -> Array:
        """Return the correlated scores for the independent coordinates `u`."""
        from scipy.signal import lfilter

        innovations = self.innovation_std * u
        innovations[..., 0] = u[..., 0]
        return lfilter([1.0], [1.0, -self.correlation], innovations)

    def solve(self, scores: Array) -> Array:
        """Invert `apply`."""
        u = scores.copy()
        u[..., 1:] = (scores[..., 1:] - self.correlation * scores[..., :-1]) / self.innovation_std
        return u


@dataclass(frozen=True)
class _BandedFactor:
    """A lower triangular matrix that is zero more than `bandwidth` places below its diagonal."""

    matrix: Array
    bandwidth: int

    def apply(self, u: Array) -> Array:
        """Return the correlated scores for the independent coordinates `u`."""
        scores = np.empty(u.shape)
        for steps, earlier in self._blocks():
            band = slice(earlier.start, steps.stop)
            scores[..., steps] = u[..., band] @ self.matrix[steps, band].T
        return scores

    def solve(self, scores: Array) -> Array:
        """Invert `apply` by forward substitution."""
        from scipy.linalg import solve_triangular

        u = np.empty(scores.shape)
        for steps, earlier in self._blocks():
            residual = scores[..., steps] - u[..., earlier] @ self.matrix[steps, earlier].T
            diagonal_block = self.matrix[steps, steps]
            solution = solve_triangular(diagonal_block, residual.T, lower=True, check_finite=False)
            u[..., steps] = solution.T
        return u

    def _blocks(self) -> Iterator[tuple[slice, slice]]:
        """Yield each block of steps, with the earlier steps on which it depends."""
        for start in range(0, len(self.matrix), BLOCK_STEPS):
            yield slice(start, start + BLOCK_STEPS), slice(max(start - self.bandwidth, 0), start)


# The cache is outside the distribution, so that the factor is not sent to workers with the model,
# and is shared by cases that differ only in their mean or standard deviation.
@lru_cache(maxsize=8)
def _gaussian_kernel_factor(size: int, correlation_length: float) -> _BandedFactor:
    """Return the Cholesky factor of a Gaussian kernel's correlation matrix."""
    from scipy.linalg import cholesky_banded

    bandwidth = min(int(GAUSSIAN_KERNEL_REACH * correlation_length), size - 1)
    lags = np.arange(bandwidth + 1)
    correlations = (1 - NUGGET) * np.exp(-((lags / correlation_length) ** 2) / 2)
    correlations[0] = 1.0
    bands = cholesky_banded(np.repeat(correlations[:, None], size, axis=1), lower=True)
    matrix = np.zeros((size, size), order="F")
    for step in range(size):
        matrix[step : step + bandwidth + 1, step] = bands[: size - step, step]
    return _BandedFactor(matrix, bandwidth)
