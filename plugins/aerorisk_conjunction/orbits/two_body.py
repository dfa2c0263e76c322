"""Two-body propagation in numpy, for runs too short to repay loading the compiled code.

Most batches are small, so their time depends on the number of array operations. Several objects
are therefore propagated together.
"""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from aerorisk import Array

from .body import Body
from .equinoctial import GM_M3_S2, equinoctial_elements, equinoctial_jacobian, retrograde_flip
from .frames import rtn_axes

# The error code for elements that do not describe an ellipse. SGP4's codes are all lower.
NOT_ELLIPTIC = 9
NOT_ELLIPTIC_MESSAGE = (
    "the errors give elements that do not describe an ellipse; check the covariance and its units"
)
# Halley's method stops at a step of this many radians, which leaves an error of about its cube.
KEPLER_TOLERANCE_RAD = 1e-5
MAX_KEPLER_ITERATIONS = 50


def orbit_table(body: Body, reference: datetime, in_elements: bool) -> Array:
    """Pack a body's orbit into the 7×7 array that the numpy and compiled propagators read.

    The first six rows are an affine map from the six RTN errors to equinoctial elements, or to a
    Cartesian state if not `in_elements`: a 6×6 matrix, then a column of nominal values. The last
    row holds the epoch in seconds from `reference`, `in_elements`, and the sign that undoes
    `retrograde_flip`.
    """
    flip = retrograde_flip(body.state)
    state = body.state * flip
    axes = flip[:, None] * rtn_axes(body.state)
    table = np.zeros((7, 7))
    table[:6, :6] = equinoctial_jacobian(state) @ axes if in_elements else axes
    table[:6, 6] = equinoctial_elements(state) if in_elements else state
    table[6, :3] = (body.epoch - reference).total_seconds(), in_elements, flip[1]
    return table


@dataclass(frozen=True)
class TwoBodySamples:
    """Sampled elliptic orbits. The last two axes of each array are the objects and the samples."""

    elements: Array
    """The elements n, af and ag, and the mean longitude at the reference time."""
    basis: Array
    """Three vectors such that the position is basis[0]·cos F + basis[1]·sin F + basis[2], where F
    is the eccentric longitude."""

    @classmethod
    def from_errors(cls, tables: Array, errors: Array) -> "TwoBodySamples":
        """Build an orbit for each object and each row of errors (Broucke and Cefola 1972).

        `tables` has one `orbit_table` for each object, made with `in_elements`.
        """
        errors_by_object = errors.T.reshape(len(tables), 6, -1)
        elements = (tables[:, :6, :6] @ errors_by_object + tables[:, :6, 6:]).swapaxes(0, 1)
        return cls.from_elements(elements, tables[:, 6, :1], tables[:, 6, 2:3])

    @classmethod
    def from_elements(
        cls, elements: Array, epochs_s: Array | float, flip: Array | float
    ) -> "TwoBodySamples":
        """Build orbits from `(6, objects, samples)` elements, which are overwritten.

        `flip` is the sign that undoes `retrograde_flip`.
        """
        # These are views, so the next changes in place apply to both them and `elements`.
        n, af, ag, chi, psi, longitude = elements
        is_elliptic = (n > 0) & (af * af + ag * ag < 1)
        elements[:, ~is_elliptic] = np.nan
        longitude -= n * epochs_s

        a = np.cbrt(GM_M3_S2 / (n * n))
        b = 1 / (1 + np.sqrt(1 - af * af - ag * ag))
        k = 2 / (1 + chi * chi + psi * psi)
        f = a * np.array([1 - k * chi * chi, k * chi * psi * flip, -k * chi * flip])
        g = a * np.array([k * chi * psi, (1 - k * psi * psi) * flip, k * psi * flip])
        across_apsides = b * (af * g - ag * f)
        basis = np.array([f + ag * across_apsides, g - af * across_apsides, -af * f - ag * g])
        return cls(elements[[0, 1, 2, 5]], basis)

    def states(self, rows: Array | slice, times: Array) -> tuple[Array, Array]:
        """Return the error codes and `(objects, n, 6)` states of `rows`, each at its own time."""
        elements = self.elements[..., rows]
        states = np.concatenate(_positions_and_velocities(elements, self.basis[..., rows], times))
        return _error_codes(elements), states.transpose(1, 2, 0)

    def ranges_on_grid(self, grid: Array) -> tuple[Array, Array, Array]:
        """Return each sample's error code, and its relative r·r and r·v at each time."""
        positions, velocities = _positions_and_velocities(
            self.elements[..., None], self.basis[..., None], grid
        )
        r = positions[:, 1] - positions[:, 0]
        v = velocities[:, 1] - velocities[:, 0]
        return _error_codes(self.elements), (r * r).sum(axis=0), (r * v).sum(axis=0)


def _error_codes(elements: Array) -> Array:
    return np.where(np.isnan(elements[0]).any(axis=0), NOT_ELLIPTIC, 0)


def _positions_and_velocities(elements: Array, basis: Array, times: Array) -> tuple[Array, Array]:
    n, af, ag, longitude = elements
    sine, cosine = _solve_kepler(af, ag, longitude + n * times)
    rate = n / (1 - af * cosine - ag * sine)
    positions = basis[0] * cosine + basis[1] * sine + basis[2]
    velocities = basis[1] * (rate * cosine) - basis[0] * (rate * sine)
    return positions, velocities


def _solve_kepler(af: Array, ag: Array, mean_longitude: Array) -> tuple[Array, Array]:
    """Return the sine and cosine of the eccentric longitude, by Halley's method."""
    angle = mean_longitude
    for _ in range(MAX_KEPLER_ITERATIONS):
        sine, cosine = np.sin(angle), np.cos(angle)
        slope = 1 - af * cosine - ag * sine
        curvature = af * sine - ag * cosine
        residual = mean_longitude + curvature - angle
        step = residual / np.maximum(slope + residual * curvature / (2 * slope), slope / 2)
        if not (np.abs(step) > KEPLER_TOLERANCE_RAD).any():
            break
        # The bounds keep the first steps on a very eccentric orbit from overshooting.
        angle = angle + np.minimum(np.maximum(step, -1), 1)
    cos_step = 1 - step * step / 2
    return sine * cos_step + cosine * step, cosine * cos_step - sine * step
