"""Two-body orbits in plain numpy, for a run too short to be worth loading compiled code.

Most batches are small, so the time goes by the number of array operations. Several objects
therefore move together, along the first axis.
"""

from dataclasses import dataclass

import numpy as np

from aerorisk import Array

from .equinoctial import GM_M3_S2

# The error code of elements that are those of no ellipse. SGP4's own are lower.
NO_ELLIPSE = 9
NO_ELLIPSE_REASON = "the errors give elements of no ellipse; check the covariance and its units"
# Halley's method leaves the cube of its last step.
LAST_STEP, MOST_STEPS = 1e-5, 50


@dataclass(frozen=True)
class Ellipses:
    """Copies of some objects. The last two axes of every array are the objects and the copies."""

    anomaly: Array
    """n, af, ag, and the mean longitude at the reference time."""
    axes: Array
    """The position is the first times cos F, plus the second times sin F, plus the third."""

    @classmethod
    def of(cls, tables: Array, errors: Array) -> "Ellipses":
        """From `KeplerMotion.tables` in elements, by Broucke and Cefola (1972)."""
        own = errors.T.reshape(len(tables), 6, -1)
        elements = (tables[:, :6, :6] @ own + tables[:, :6, 6:]).swapaxes(0, 1)
        n, af, ag, chi, psi, longitude = elements
        elements[:, ~((n > 0) & (af * af + ag * ag < 1))] = np.nan
        longitude -= n * tables[:, 6, :1]
        a, b = np.cbrt(GM_M3_S2 / (n * n)), 1 / (1 + np.sqrt(1 - af * af - ag * ag))
        k, flip = 2 / (1 + chi * chi + psi * psi), tables[:, 6, 2:3]
        f = a * np.array([1 - k * chi * chi, k * chi * psi * flip, -k * chi * flip])
        g = a * np.array([k * chi * psi, (1 - k * psi * psi) * flip, k * psi * flip])
        across = b * (af * g - ag * f)
        axes = np.array([f + ag * across, g - af * across, -af * f - ag * g])
        return cls(elements[[0, 1, 2, 5]], axes)

    def at(self, rows: Array | slice, times: Array) -> tuple[Array, Array]:
        anomaly = self.anomaly[..., rows]
        states = np.concatenate(_states(anomaly, self.axes[..., rows], times))
        return NO_ELLIPSE * np.isnan(anomaly[0]).any(axis=0), states.transpose(1, 2, 0)

    def on_grid(self, grid: Array) -> tuple[Array, Array, Array]:
        positions, velocities = _states(self.anomaly[..., None], self.axes[..., None], grid)
        apart, closing = positions[:, 1] - positions[:, 0], velocities[:, 1] - velocities[:, 0]
        codes = NO_ELLIPSE * np.isnan(self.anomaly[0]).any(axis=0)
        return codes, (apart * apart).sum(axis=0), (apart * closing).sum(axis=0)


def _states(anomaly: Array, axes: Array, times: Array) -> tuple[Array, Array]:
    n, af, ag, longitude = anomaly
    s, c = _eccentric_longitude(af, ag, longitude + n * times)
    rate = n / (1 - af * c - ag * s)
    return axes[0] * c + axes[1] * s + axes[2], axes[1] * (rate * c) - axes[0] * (rate * s)


def _eccentric_longitude(af: Array, ag: Array, mean: Array) -> tuple[Array, Array]:
    """Its sine and cosine, from Kepler's equation."""
    angle = mean
    for _ in range(MOST_STEPS):
        s, c = np.sin(angle), np.cos(angle)
        bend, slope = af * s - ag * c, 1 - af * c - ag * s
        short = mean + bend - angle
        step = short / np.maximum(slope + short * bend / (2 * slope), slope / 2)
        if not (np.abs(step) > LAST_STEP).any():
            break
        # The bounds keep the first steps on a very eccentric orbit from overshooting.
        angle = angle + np.minimum(np.maximum(step, -1), 1)
    shrink = 1 - step * step / 2
    return s * shrink + c * step, c * shrink - s * step
