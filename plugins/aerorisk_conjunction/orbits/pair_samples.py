"""Sampled orbits of two objects, each of which may have its own kind of propagator."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from aerorisk import Array


class ObjectSamples(Protocol):
    """Sampled orbits of one object. Times are in seconds from the reference time."""

    def states(self, rows: Array, times: Array) -> tuple[Array, Array]:
        """Return the error codes and states (m and m/s) of `rows`, each at its own time."""

    def states_on_grid(self, grid: Array) -> tuple[Array, Array, Array]:
        """Return the error codes, positions (km) and velocities (km/s) of all rows at all times."""


class ObjectOrbit(Protocol):
    """The map from one object's errors to sampled orbits."""

    def samples(self, errors: Array) -> ObjectSamples:
        """Return an orbit for each row of six RTN errors."""


@dataclass(frozen=True)
class PairSamples:
    """Sampled orbits of both objects. A sample's error code is the higher of their two."""

    primary: ObjectSamples
    secondary: ObjectSamples
    count: int

    @classmethod
    def from_errors(cls, orbits: list[ObjectOrbit], errors: Array) -> "PairSamples":
        """Build both objects' orbits for each row of twelve errors."""
        primary, secondary = orbits
        return cls(primary.samples(errors[:, :6]), secondary.samples(errors[:, 6:]), len(errors))

    def states(self, rows: Array | slice, times: Array) -> tuple[Array, Array]:
        """Return the error codes and the `(2, n, 6)` states of `rows`, each at its own time."""
        rows = np.arange(self.count)[rows]
        codes1, states1 = self.primary.states(rows, times)
        codes2, states2 = self.secondary.states(rows, times)
        return np.maximum(codes1, codes2), np.array([states1, states2])

    def ranges_on_grid(self, grid: Array) -> tuple[Array, Array, Array]:
        """Return each sample's error code, and its relative r·r and r·v at each time."""
        codes1, r1, v1 = self.primary.states_on_grid(grid)
        codes2, r2, v2 = self.secondary.states_on_grid(grid)
        r = np.subtract(r2, r1, out=r2)
        squared_km2 = np.einsum("ijk,ijk->ij", r, r)
        rate_km2_s = np.einsum("ijk,ijk->ij", r, v2 - v1)
        return np.maximum(codes1, codes2).max(axis=1), 1e6 * squared_km2, 1e6 * rate_km2_s
