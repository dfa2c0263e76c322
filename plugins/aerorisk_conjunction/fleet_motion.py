"""The motion of two objects whose copies are moved as arrays: by SGP4, or as ellipses."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from aerorisk import Array, Outputs

from .body import Body
from .elements import GM_M3_S2
from .ellipses import NO_ELLIPSE, NO_ELLIPSE_REASON, EllipticOrbit
from .fleets import Fleet, Orbit
from .mean_elements import reason

# Rows times grid points at a time, which keeps the states in the processor's cache.
BLOCK = 1 << 14


@dataclass(frozen=True)
class FleetMotion:
    orbits: Sequence[Orbit | EllipticOrbit]

    @classmethod
    def by_sgp4(cls, bodies: Sequence[Body], reference: datetime) -> "FleetMotion":
        return cls([Orbit(body, reference) for body in bodies])

    def relative(self, errors: Array, times: Array) -> Array:
        rows, times = np.arange(len(errors)), np.asarray(times, dtype=float)
        _, first, second = _states(self._fleets(errors), rows, times)
        return second - first

    def search(self, errors: Array, grid: Array, radius_m: float) -> Outputs:
        outputs = Outputs({})
        for rows in np.array_split(
            np.arange(len(errors)), min(len(errors) * len(grid) // BLOCK + 1, len(errors) or 1)
        ):
            outputs.fill(rows, self._search(errors[rows], grid, radius_m), len(errors))
        return outputs

    def _fleets(self, errors: Array) -> list[Fleet]:
        parts = zip(self.orbits, np.split(errors, 2, axis=1), strict=True)
        return [orbit.fleet(own) for orbit, own in parts]

    def _search(self, errors: Array, grid: Array, radius_m: float) -> Outputs:
        fleets = self._fleets(errors)
        codes, squared, rate = _on_grid(fleets, grid)
        lowest, when = squared.copy(), np.tile(grid, (len(errors), 1))
        rows, cells = np.nonzero((rate[:, :-1] < 0) & (rate[:, 1:] >= 0))
        share = rate[rows, cells] / (rate[rows, cells] - rate[rows, cells + 1])
        times = grid[cells] + share * (grid[1] - grid[0])
        for _ in range(15):
            more, first, second = _states(fleets, rows, times)
            np.maximum.at(codes, rows, more.astype(codes.dtype))
            least, step = _newton(first, second)
            moved = np.clip(times + step, grid[cells], grid[cells + 1])
            # So short a step is straight, and needs no further propagation to be exact.
            done = ~(np.abs(moved - times) > 0.02)
            least = np.where(
                done & (moved == times + step), least, _dot(second - first, second - first, 0)
            )
            better = least < lowest[rows, cells + 1]
            lowest[rows[better], cells[better] + 1], when[rows[better], cells[better] + 1] = (
                least[better],
                moved[better],
            )
            if not len(rows := rows[~done]):
                break
            cells, times = cells[~done], moved[~done]
        was_inside = np.pad(squared[:, :-1] < radius_m**2, ((0, 0), (1, 0)))
        visits = np.sum(~was_inside & (lowest < radius_m**2), axis=1)
        distance = np.where(codes == 0, np.sqrt(lowest.min(axis=1)), np.nan)
        time = when[np.arange(len(when)), np.argmin(lowest, axis=1)]
        failures = {
            int(row): NO_ELLIPSE_REASON if codes[row] == NO_ELLIPSE else reason(codes[row])
            for row in np.flatnonzero(np.isnan(distance))
        }
        return Outputs({"distance": distance, "visits": visits, "time": time}, failures)


def _states(fleets: list[Fleet], rows: Array, times: Array) -> tuple[Array, Array, Array]:
    (codes, first), (more, second) = (fleet.at(rows, times) for fleet in fleets)
    return np.maximum(codes, more), first, second


def _on_grid(fleets: list[Fleet], grid: Array) -> tuple[Array, Array, Array]:
    """Each row's error code, and r·r and r·v at each time."""
    (codes, r1, v1), (more, r2, v2) = (fleet.on_grid(grid) for fleet in fleets)
    r2 -= r1
    squared, rate = np.einsum("ijk,ijk->ij", r2, r2), np.einsum("ijk,ijk->ij", r2, v2 - v1)
    return np.maximum(codes, more).max(axis=1), 1e6 * squared, 1e6 * rate


def _dot(first: Array, second: Array, start: int) -> Array:
    return np.einsum("ij,ij->i", first[:, :3], second[:, start : start + 3])


def _newton(first: Array, second: Array) -> tuple[Array, Array]:
    """The least r·r that a parabola gives, and the time to it."""
    relative = second - first
    pull = [
        -GM_M3_S2 * each[:, :3] / _dot(each, each, 0)[:, None] ** 1.5 for each in (first, second)
    ]
    speed, rate = _dot(relative[:, 3:], relative, 3), _dot(relative, relative, 3)
    step = -rate / np.maximum(speed + _dot(relative, pull[1] - pull[0], 0), 0.05 * speed + 1e-30)
    return np.maximum(_dot(relative, relative, 0) + rate * step, 0), step
