"""SGP4's mean elements, in equinoctial form so that they are smooth on circular orbits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from aerorisk import Array, InputError

from .equinoctial import equinoctial

SGP4_ORIGIN = datetime(1949, 12, 31, tzinfo=UTC)
# Each moves the satellite by some tens of metres.
_STEPS = np.array([1e-8, *[3e-6] * 5])
# Shares of the time from the epoch, 3% apart. The report of a decay lasts far longer than that.
_ON_THE_WAY = np.geomspace(1e-5, 1, 400)
# From this period SGP4 adds the Sun and the Moon, whose terms are singular at zero inclination.
DEEP_SPACE_MINUTES, FLAT_DEG = 225, 2.0
# One of those terms is switched off under this inclination, so they jump within the second of it.
SWITCH_DEG, NEAR_SWITCH_DEG = 3.0, 0.1
# A fit ends this near. With drag, SGP4 jumps by up to the second at an eccentricity of 1e-4.
FITTED_M, JUMP_M = 1e-4, 30


@dataclass(frozen=True)
class MeanElements:
    name: str
    epoch: datetime
    drag: float
    """B*, per Earth radius."""
    values: Array
    """(n, af, ag, χ, ψ, λ), with Kozai's n in radians per minute."""
    decayed: datetime | None = None

    @classmethod
    def classical(
        cls, name: str, epoch: datetime, drag: float, motion: float, eccentricity: float,
        inclination: float, node: float, perigee: float, anomaly: float,
    ) -> "MeanElements":  # fmt: skip
        if not (1e-5 < motion < 0.1 and 0 <= eccentricity < 1 and 0 <= inclination < math.pi):
            raise InputError(
                "the mean motion, eccentricity or inclination is that of no Earth orbit"
            )
        # SGP4 uses the node and the perigee even of a flat or circular orbit, so they must be kept.
        eccentricity, inclination = max(eccentricity, 1e-15), max(inclination, 1e-15)
        apse, tilt = node + perigee, math.tan(inclination / 2)
        values = [motion, eccentricity * math.cos(apse), eccentricity * math.sin(apse)]
        values += [tilt * math.sin(node), tilt * math.cos(node), apse + anomaly]
        return cls(name, epoch, drag, np.array(values))

    @classmethod
    def through(cls, name: str, epoch: datetime, state: Array) -> "MeanElements":
        """The mean elements, without drag, whose orbit has this TEME state at the epoch.

        Osculating elements, given to SGP4 as they are, would put the satellite kilometres away.
        Singular ones cannot be fitted, and serve only for their perturbations.
        """
        fitted = cls(name, epoch, 0.0, equinoctial(state) * [60, 1, 1, 1, 1, 1])
        return fitted if fitted.singular else fitted.passing(state, epoch)

    def passing(self, state: Array, time: datetime) -> "MeanElements":
        """These elements, changed by Newton's method to have that TEME state at that time."""
        fitted, tried = self, []
        for _ in range(20):
            error = state - fitted.state(time)
            # A velocity counts as far as it carries in about a radian of a low orbit.
            tried.append((float(np.linalg.norm(error * np.repeat([1, 1e3], 3))), fitted))
            if tried[-1][0] < FITTED_M:
                break
            fitted = replace(fitted, values=fitted.values + fitted.sensitivity(time) @ error)
        gap_m, fitted = min(tried, key=lambda each: each[0])
        if gap_m > (JUMP_M if self.drag else 2 * FITTED_M):
            raise InputError(
                f'no SGP4 orbit passes through the state of {self.name}; use propagator = "kepler"'
            )
        return fitted

    def satellites(self, values: Array) -> list[Any]:
        """An initialised `Satrec` for each row of elements."""
        return _satellites(values, [_constants(self)] * len(values))

    @property
    def singular(self) -> bool:
        """Whether SGP4's states jump as the elements change, so that errors cannot go into them."""
        motion, _, _, chi, psi, _ = self.values
        tilt = math.degrees(2 * math.atan(math.hypot(chi, psi)))
        rough = tilt < FLAT_DEG or abs(tilt - SWITCH_DEG) < NEAR_SWITCH_DEG
        return bool(2 * math.pi / motion >= DEEP_SPACE_MINUTES and rough)

    def refuse_decayed(self, time: datetime) -> None:
        """SGP4 reports a decay for some days only, and then gives states again, of no meaning."""
        minutes = (time - self.epoch).total_seconds() / 60 * _ON_THE_WAY
        codes, _ = propagate(self.satellites(self.values[None]) * len(minutes), minutes)
        if codes.any():
            row = int(np.flatnonzero(codes)[0])
            raise InputError(
                f"the element set of {self.name} has decayed by "
                f"{self.epoch + timedelta(minutes=minutes[row]):%Y-%m-%d} ({reason(codes[row])}), "
                f"so it says nothing of {time:%Y-%m-%d}; get a later one, if it is still in orbit"
            )
        if self.decayed and self.decayed + timedelta(days=1) < time:
            raise InputError(
                f"{self.name} decayed on {self.decayed:%Y-%m-%d}, says its element set"
            )

    def state(self, time: datetime) -> Array:
        return self._states(self.values[None], time)[0]

    def energy(self, time: datetime) -> float:
        """Of the mean orbit with its oblateness, in J/kg (Brouwer 1959)."""
        (own,) = self.satellites(self.values[None])
        own.sgp4_tsince((time - self.epoch).total_seconds() / 60)
        bulge = own.j2 * (1 - 1.5 * math.sin(own.im) ** 2) / own.am**2 / (1 - own.em**2) ** 1.5
        return -1e6 * own.mu / (2 * own.am * own.radiusearthkm) * (1 + bulge)

    def sensitivity(self, time: datetime) -> Array:
        """∂elements/∂state for the state at `time`."""
        states = self._states(self.values + np.vstack([np.diag(_STEPS), -np.diag(_STEPS)]), time)
        return np.linalg.inv((states[:6] - states[6:]).T / (2 * _STEPS))

    def _states(self, values: Array, time: datetime) -> Array:
        minutes = np.full(len(values), (time - self.epoch).total_seconds() / 60)
        codes, states = propagate(self.satellites(values), minutes)
        if np.isnan(states).any():
            raise InputError(
                f"{self.name} cannot be propagated to {time:%Y-%m-%d %H:%M}: {reason(codes.max())}"
            )
        return states


def satellites_of(sets: Sequence[MeanElements]) -> list[Any]:
    return _satellites(
        np.reshape([each.values for each in sets], (-1, 6)), [*map(_constants, sets)]
    )


def _constants(elements: MeanElements) -> tuple[float, float]:
    return (elements.epoch - SGP4_ORIGIN).total_seconds() / 86400, elements.drag


def _satellites(values: Array, constants: list[tuple[float, float]]) -> list[Any]:
    from sgp4.api import WGS72, Satrec

    motion, af, ag, chi, psi, longitude = values.T
    apse, node = np.arctan2(ag, af), np.arctan2(chi, psi)
    angles = [apse - node, 2 * np.arctan(np.hypot(chi, psi)), longitude - apse]
    rows = np.column_stack(
        [np.hypot(af, ag), *np.mod(angles, 2 * np.pi), motion, node % (2 * np.pi)]
    )
    satellites = [Satrec() for _ in range(len(rows))]
    for satellite, own, row in zip(satellites, constants, rows.tolist(), strict=True):
        satellite.sgp4init(WGS72, "i", 0, *own, 0.0, 0.0, *row)
    return satellites


def propagate(satellites: list[Any], minutes: Array) -> tuple[Array, Array]:
    """Error codes, and states in m and m/s that are NaN where there is an error."""
    numbers: list[float] = []
    for satellite, time in zip(satellites, minutes.tolist(), strict=True):
        code, position, velocity = satellite.sgp4_tsince(time)
        numbers += (code,) + position + velocity  # noqa: RUF005 - a third quicker than unpacking
    table = np.fromiter(numbers, float, len(numbers)).reshape(-1, 7)
    return table[:, 0], np.where(table[:, :1] == 0, table[:, 1:] * 1e3, np.nan)


def reason(code: float) -> str:
    from sgp4.api import SGP4_ERRORS

    return f"SGP4 error {code:.0f}, {SGP4_ERRORS.get(int(code), 'the elements are not numbers')}"
