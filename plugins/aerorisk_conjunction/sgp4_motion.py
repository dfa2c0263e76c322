"""Motion by SGP4 with WGS-72, with errors that are linear in the mean elements."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from aerorisk import Array, Outputs

from .body import Body
from .elements import GM_M3_S2
from .frames import rtn_axes
from .mean_elements import MeanElements, propagate, reason

# Rows times grid points at a time, which keeps the states in the processor's cache.
BLOCK = 1 << 14


class Sgp4Motion:
    def __init__(self, bodies: Sequence[Body], reference: datetime) -> None:
        self.elements = [
            b.elements or MeanElements.through(b.name, b.epoch, b.state) for b in bodies
        ]
        self.maps = [
            e.sensitivity(b.epoch) @ rtn_axes(b.state)
            for e, b in zip(self.elements, bodies, strict=True)
        ]
        self.ages_s = [(reference - each.epoch).total_seconds() for each in self.elements]

    def relative(self, errors: Array, times: Array) -> Array:
        _, first, second = self._states(self._fleets(errors), np.asarray(times, dtype=float))
        return second - first

    def search(self, errors: Array, grid: Array, radius_m: float) -> Outputs:
        outputs = Outputs({})
        for rows in np.array_split(
            np.arange(len(errors)), min(len(errors) * len(grid) // BLOCK + 1, len(errors) or 1)
        ):
            outputs.fill(rows, self._search(errors[rows], grid, radius_m), len(errors))
        return outputs

    def _fleets(self, errors: Array) -> list[list[Any]]:
        parts = zip(self.elements, self.maps, np.split(errors, 2, axis=1), strict=True)
        return [
            each.satellites(each.values + (own[:, None] * matrix).sum(axis=2))
            for each, matrix, own in parts
        ]

    def _states(self, fleets: list[list[Any]], times: Array) -> tuple[Array, Array, Array]:
        (codes, first), (more, second) = (
            propagate(f, (times + age) / 60) for f, age in zip(fleets, self.ages_s, strict=True)
        )
        return np.maximum(codes, more), first, second

    def _on_grid(self, fleets: list[list[Any]], grid: Array) -> tuple[Array, Array, Array]:
        """Each row's error code, and r·r and r·v at each time."""
        from sgp4.api import SatrecArray

        (codes, r1, v1), (more, r2, v2) = (
            SatrecArray(fleet).sgp4(
                np.full(len(grid), fleet[0].jdsatepoch), fleet[0].jdsatepochF + (grid + age) / 86400
            )
            for fleet, age in zip(fleets, self.ages_s, strict=True)
        )
        r2 -= r1
        squared, rate = np.einsum("ijk,ijk->ij", r2, r2), np.einsum("ijk,ijk->ij", r2, v2 - v1)
        return np.maximum(codes, more).max(axis=1), 1e6 * squared, 1e6 * rate

    def _search(self, errors: Array, grid: Array, radius_m: float) -> Outputs:
        fleets = self._fleets(errors)
        codes, squared, rate = self._on_grid(fleets, grid)
        lowest, when = squared.copy(), np.tile(grid, (len(errors), 1))
        rows, cells = np.nonzero((rate[:, :-1] < 0) & (rate[:, 1:] >= 0))
        share = rate[rows, cells] / (rate[rows, cells] - rate[rows, cells + 1])
        times = grid[cells] + share * (grid[1] - grid[0])
        for _ in range(15):
            more, first, second = self._states(
                [[fleet[i] for i in rows.tolist()] for fleet in fleets], times
            )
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
        failures = {int(row): reason(codes[row]) for row in np.flatnonzero(np.isnan(distance))}
        return Outputs({"distance": distance, "visits": visits, "time": time}, failures)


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
