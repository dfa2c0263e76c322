"""Two-body orbits in plain numpy, for a run too short to be worth loading compiled code."""

from dataclasses import dataclass

import numpy as np

from aerorisk import Array

from .elements import GM_M3_S2

# The error code of elements that are those of no ellipse. SGP4's own are lower.
NO_ELLIPSE = 9
NO_ELLIPSE_REASON = "the errors give elements of no ellipse; check the covariance and its units"
# Halley's method leaves the cube of its last step.
LAST_STEP, MOST_STEPS = 1e-5, 50


@dataclass(frozen=True)
class EllipticOrbit:
    table: Array
    """One of `KeplerMotion.tables`, in elements."""

    def fleet(self, errors: Array) -> "Ellipses":
        elements = self.table[:6, :6] @ errors.T + self.table[:6, 6:]
        n, af, ag = elements[:3]
        elements[:, ~((n > 0) & (af * af + ag * ag < 1))] = np.nan
        return Ellipses(elements, self.table[6, 0], self.table[6, 2])


@dataclass(frozen=True)
class Ellipses:
    elements: Array
    epoch_s: float
    flip: float

    def at(self, rows: Array, times: Array) -> tuple[Array, Array]:
        elements = self.elements[:, rows]
        return NO_ELLIPSE * np.isnan(elements[0]), np.stack(self._states(elements, times, 1.0), -1)

    def on_grid(self, grid: Array) -> tuple[Array, Array, Array]:
        states = np.array(self._states(self.elements[:, None], grid[:, None], 1e-3)).T
        return NO_ELLIPSE * np.isnan(states[..., 0]), states[..., :3], states[..., 3:]

    def _states(self, elements: Array, times: Array, unit: float) -> list[Array]:
        """Broucke and Cefola (1972)."""
        n, af, ag, chi, psi, longitude = elements
        s, c = _eccentric_longitude(af, ag, longitude + n * (times - self.epoch_s))
        a, b = unit * np.cbrt(GM_M3_S2 / (n * n)), 1 / (1 + np.sqrt(1 - af * af - ag * ag))
        xx, xy, yy = a * (1 - ag * ag * b), a * af * ag * b, a * (1 - af * af * b)
        x, y, rate = xx * c + xy * s - a * af, yy * s + xy * c - a * ag, n / (1 - af * c - ag * s)
        k = 1 / (1 + chi * chi + psi * psi)
        f = 1 - 2 * k * chi * chi, 2 * k * chi * psi * self.flip, -2 * k * chi * self.flip
        g = 2 * k * chi * psi, (1 - 2 * k * psi * psi) * self.flip, 2 * k * psi * self.flip
        in_plane = (x, y), (rate * (xy * c - xx * s), rate * (yy * c - xy * s))
        return [p * f[axis] + q * g[axis] for p, q in in_plane for axis in range(3)]


def _eccentric_longitude(af: Array, ag: Array, mean: Array) -> tuple[Array, Array]:
    """Its sine and cosine, from Kepler's equation."""
    angle = mean
    for _ in range(MOST_STEPS):
        s, c = np.sin(angle), np.cos(angle)
        bend, slope = af * s - ag * c, 1 - af * c - ag * s
        error = angle - mean - bend
        # The bounds keep the first steps on a very eccentric orbit from overshooting.
        step = np.clip(-error / np.maximum(slope - error * bend / (2 * slope), slope / 2), -1, 1)
        if not (np.abs(step) > LAST_STEP).any():
            break
        angle = angle + step
    shrink = 1 - step * step / 2
    return s * shrink + c * step, c * shrink - s * step
