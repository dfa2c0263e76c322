"""The motion of two objects whose copies are moved as arrays: by SGP4, or as ellipses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial

import numpy as np

from aerorisk import Array, Outputs

from .body import Body
from .equinoctial import GM_M3_S2
from .mean_elements import reason
from .sgp4 import Orbit, Pair
from .two_body import NO_ELLIPSE, NO_ELLIPSE_REASON, Ellipses

# Rows times grid points at a time, which keeps the states in the processor's cache.
BLOCK = 1 << 14
# So short a step of Newton's method is straight, and needs no further propagation to be exact.
STRAIGHT_S, MOST_STEPS = 0.02, 15


@dataclass(frozen=True)
class FleetMotion:
    copies: Callable[[Array], Pair | Ellipses]
    """Of both objects, for each row of errors."""

    @classmethod
    def by_sgp4(cls, bodies: Sequence[Body], reference: datetime) -> "FleetMotion":
        return cls(partial(Pair.of, [Orbit(body, reference) for body in bodies]))

    @classmethod
    def on_ellipses(cls, tables: Array) -> "FleetMotion":
        return cls(partial(Ellipses.of, tables))

    def relative(self, errors: Array, times: Array) -> Array:
        _, (first, second) = self.copies(errors).at(slice(None), np.asarray(times, dtype=float))
        return second - first

    def search(self, errors: Array, grid: Array, radius_m: float) -> Outputs:
        if (blocks := min(len(errors) * len(grid) // BLOCK + 1, len(errors))) <= 1:
            return self._search(errors, grid, radius_m)
        outputs = Outputs({})
        for rows in np.array_split(np.arange(len(errors)), blocks):
            outputs.fill(rows, self._search(errors[rows], grid, radius_m), len(errors))
        return outputs

    def _search(self, errors: Array, grid: Array, radius_m: float) -> Outputs:
        copies = self.copies(errors)
        codes, squared, rate = copies.on_grid(grid)
        lowest, when = squared.copy(), grid + np.zeros(squared.shape)
        rows, cells = np.nonzero((rate[:, :-1] < 0) & (rate[:, 1:] >= 0))
        share = rate[rows, cells] / (rate[rows, cells] - rate[rows, cells + 1])
        times = grid[cells] + share * (grid[1] - grid[0])
        for _ in range(MOST_STEPS):
            more, states = copies.at(rows, times)
            np.maximum.at(codes, rows, more.astype(codes.dtype))
            now, least, step = _newton(states)
            moved = np.minimum(np.maximum(times + step, grid[cells]), grid[cells + 1])
            done = ~(np.abs(moved - times) > STRAIGHT_S)
            least = np.where(done & (moved == times + step), least, now)
            better = least < lowest[rows, cells + 1]
            places = rows[better], cells[better] + 1
            lowest[places], when[places] = least[better], moved[better]
            if not len(rows := rows[~done]):
                break
            cells, times = cells[~done], moved[~done]
        entered = lowest < radius_m**2
        entered[:, 1:] &= ~(squared[:, :-1] < radius_m**2)
        distance = np.where(codes == 0, np.sqrt(lowest.min(axis=1)), np.nan)
        time = when[np.arange(len(when)), np.argmin(lowest, axis=1)]
        failures = {
            int(row): NO_ELLIPSE_REASON if codes[row] == NO_ELLIPSE else reason(codes[row])
            for row in np.flatnonzero(np.isnan(distance))
        }
        found = {"distance": distance, "visits": entered.sum(axis=1), "time": time}
        return Outputs(found, failures)


def _newton(states: Array) -> tuple[Array, Array, Array]:
    """The relative r·r now, the least that a parabola gives, and the time to that."""
    positions, relative = states[..., :3], states[1] - states[0]
    pulls = -GM_M3_S2 * positions / (positions * positions).sum(axis=2, keepdims=True) ** 1.5
    r, v = relative[:, :3], relative[:, 3:]
    now, rate, speed, bend = np.array([r * r, r * v, v * v, r * (pulls[1] - pulls[0])]).sum(axis=2)
    step = -rate / np.maximum(speed + bend, 0.05 * speed + 1e-30)
    return now, np.maximum(now + rate * step, 0), step
