"""SGP4 propagation of many samples of an object, each with different errors."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from aerorisk import Array

from .body import Body
from .frames import DAY_S, rtn_axes
from .mean_elements import MeanElements, propagate
from .motion import KeplerMotion
from .pair_samples import ObjectSamples


class Sgp4Orbit:
    """An object's element set, and the map from its state errors to sampled orbits."""

    def __init__(self, body: Body, reference: datetime) -> None:
        self.elements = body.elements or MeanElements.from_state(body.name, body.epoch, body.state)
        self.age_s = (reference - self.elements.epoch).total_seconds()
        if self.elements.is_singular:
            nominal = replace(body, state=self.elements.state(body.epoch))
            self.deviation = KeplerMotion([nominal, body], reference, in_elements=True)
        else:
            self.errors_to_elements = self.elements.jacobian(body.epoch) @ rtn_axes(body.state)

    def samples(self, errors: Array) -> ObjectSamples:
        """Return an orbit for each row of six RTN errors."""
        values = self.elements.values
        if self.elements.is_singular:
            nominal = _ElementSamples(self.elements.satellites(values[None]), self.age_s)
            return _DeviationSamples(nominal, self.deviation, np.hstack([0 * errors, errors]))
        values = values + (errors[:, None] * self.errors_to_elements).sum(axis=2)
        return _ElementSamples(self.elements.satellites(values), self.age_s)


@dataclass(frozen=True)
class _ElementSamples:
    """Samples whose errors are mapped linearly into the mean elements."""

    satellites: list[Any]
    age_s: float
    """The time from the epoch of the elements to the reference time."""

    def states(self, rows: Array, times: Array) -> tuple[Array, Array]:
        return propagate([self.satellites[row] for row in rows.tolist()], (times + self.age_s) / 60)

    def states_on_grid(self, grid: Array) -> tuple[Array, Array, Array]:
        from sgp4.api import SatrecArray

        first = self.satellites[0]
        whole_days = np.full(len(grid), first.jdsatepoch)
        day_fractions = first.jdsatepochF + (grid + self.age_s) / DAY_S
        return SatrecArray(self.satellites).sgp4(whole_days, day_fractions)


@dataclass(frozen=True)
class _DeviationSamples:
    """Samples that add, to the nominal SGP4 orbit, the two-body deviation due to their errors.

    They serve where the mean elements are singular.
    """

    nominal: _ElementSamples
    deviation: KeplerMotion
    errors: Array

    def states(self, rows: Array, times: Array) -> tuple[Array, Array]:
        codes, states = self.nominal.states(np.zeros_like(rows), times)
        return codes, states + self.deviation.relative(self.errors[rows], times)

    def states_on_grid(self, grid: Array) -> tuple[Array, Array, Array]:
        codes, positions, velocities = self.nominal.states_on_grid(grid)
        errors = np.repeat(self.errors, len(grid), axis=0)
        times = np.tile(grid, len(self.errors))
        deviations_km = self.deviation.relative(errors, times).reshape(-1, len(grid), 6) / 1e3
        codes = np.repeat(codes, len(deviations_km), axis=0)
        return codes, positions + deviations_km[..., :3], velocities + deviations_km[..., 3:]
