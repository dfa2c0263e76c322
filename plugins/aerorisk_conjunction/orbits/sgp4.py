"""Many copies of one object, each with errors of its own, as SGP4 moves them."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Protocol

import numpy as np

from aerorisk import Array

from .body import Body
from .frames import rtn_axes
from .mean_elements import MeanElements, propagate
from .motion import KeplerMotion
from .two_body import Ellipses


class Fleet(Protocol):
    """Both give SGP4's error codes and states in m and m/s, at seconds from the reference time."""

    def at(self, rows: Array, times: Array) -> tuple[Array, Array]:
        """The copies in `rows`, each at its own time."""

    def on_grid(self, grid: Array) -> tuple[Array, Array, Array]:
        """Every copy at every time, with positions and velocities apart and in kilometres."""


class Orbit:
    """One object's element set, and how its errors enter."""

    def __init__(self, body: Body, reference: datetime) -> None:
        self.elements = body.elements or MeanElements.through(body.name, body.epoch, body.state)
        self.age_s = (reference - self.elements.epoch).total_seconds()
        if self.elements.singular:
            own = replace(body, state=self.elements.state(body.epoch))
            self.departure = KeplerMotion([own, body], reference, in_elements=True)
        else:
            self.map = self.elements.sensitivity(body.epoch) @ rtn_axes(body.state)

    def fleet(self, errors: Array) -> Fleet:
        values = self.elements.values
        if self.elements.singular:
            nominal = _Satellites(self.elements.satellites(values[None]), self.age_s)
            return _Departures(nominal, self.departure, np.hstack([0 * errors, errors]))
        values = values + (errors[:, None] * self.map).sum(axis=2)
        return _Satellites(self.elements.satellites(values), self.age_s)


@dataclass(frozen=True)
class _Satellites:
    """Errors that are linear in the mean elements."""

    satellites: list[Any]
    age_s: float

    def at(self, rows: Array, times: Array) -> tuple[Array, Array]:
        return propagate([self.satellites[row] for row in rows.tolist()], (times + self.age_s) / 60)

    def on_grid(self, grid: Array) -> tuple[Array, Array, Array]:
        from sgp4.api import SatrecArray

        first = self.satellites[0]
        days = np.full(len(grid), first.jdsatepoch), first.jdsatepochF + (grid + self.age_s) / 86400
        return SatrecArray(self.satellites).sgp4(*days)


@dataclass(frozen=True)
class _Departures:
    """SGP4's own orbit, plus the two-body departure from it that the errors cause."""

    nominal: _Satellites
    departure: KeplerMotion
    errors: Array

    def at(self, rows: Array, times: Array) -> tuple[Array, Array]:
        codes, states = self.nominal.at(0 * rows, times)
        return codes, states + self.departure.relative(self.errors[rows], times)

    def on_grid(self, grid: Array) -> tuple[Array, Array, Array]:
        codes, positions, velocities = self.nominal.on_grid(grid)
        errors, times = np.repeat(self.errors, len(grid), axis=0), np.tile(grid, len(self.errors))
        gaps = self.departure.relative(errors, times).reshape(-1, len(grid), 6) / 1e3
        codes = np.repeat(codes, len(gaps), axis=0)
        return codes, positions + gaps[..., :3], velocities + gaps[..., 3:]


@dataclass(frozen=True)
class Pair:
    """Copies of both objects. Each row has the higher of their error codes."""

    fleets: list[Fleet]
    count: int

    @classmethod
    def of(cls, orbits: list[Orbit], errors: Array) -> "Pair":
        parts = zip(orbits, np.split(errors, 2, axis=1), strict=True)
        return cls([orbit.fleet(own) for orbit, own in parts], len(errors))

    def at(self, rows: Array | slice, times: Array) -> tuple[Array, Array]:
        """The codes, and both objects' states."""
        rows = np.arange(self.count)[rows]
        (codes, first), (more, second) = (fleet.at(rows, times) for fleet in self.fleets)
        return np.maximum(codes, more), np.array([first, second])

    def on_grid(self, grid: Array) -> tuple[Array, Array, Array]:
        """The codes, and the relative r·r and r·v at each time."""
        (codes, r1, v1), (more, r2, v2) = (fleet.on_grid(grid) for fleet in self.fleets)
        r2 -= r1
        squared, rate = np.einsum("ijk,ijk->ij", r2, r2), np.einsum("ijk,ijk->ij", r2, v2 - v1)
        return np.maximum(codes, more).max(axis=1), 1e6 * squared, 1e6 * rate


def states_at(body: Body, time: datetime, errors: Array, by_sgp4: bool) -> Array:
    """The object's state for each row of errors at its epoch."""
    if by_sgp4:
        return Orbit(body, time).fleet(errors).at(np.arange(len(errors)), np.zeros(len(errors)))[1]
    tables = KeplerMotion([body, body], time, in_elements=True).tables
    return Ellipses.of(tables[:1], errors).at(slice(None), np.zeros(len(errors)))[1][0]


def moved(body: Body, time: datetime, by_sgp4: bool) -> Body:
    """The same nominal orbit, with `time` as the epoch of its state and errors."""
    body = replace(body, elements=Orbit(body, time).elements) if by_sgp4 else body
    return replace(body, epoch=time, state=states_at(body, time, np.zeros((1, 6)), by_sgp4)[0])
