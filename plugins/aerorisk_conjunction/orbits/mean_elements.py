"""SGP4's mean elements, in equinoctial form so that they are smooth on circular orbits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from aerorisk import Array, InputError

from .equinoctial import equinoctial_elements
from .frames import DAY_S

# SGP4 counts its epochs in days from this time.
SGP4_ORIGIN = datetime(1949, 12, 31, tzinfo=UTC)
# Finite-difference steps in the elements. Each moves the satellite by some tens of metres.
_DIFFERENCE_STEPS = np.array([1e-8, *[3e-6] * 5])
# A decay is looked for at these fractions of the time from the epoch. They are 3% apart, and SGP4
# goes on reporting a decay for far longer than that.
_DECAY_CHECK_FRACTIONS = np.geomspace(1e-5, 1, 400)

# From this period on, SGP4 adds solar and lunar terms, which are singular at zero inclination.
DEEP_SPACE_PERIOD_MINUTES = 225
# Below this inclination, a deep-space orbit is treated as singular.
EQUATORIAL_INCLINATION_DEG = 2.0
# One of the deep-space terms is switched off below this inclination, so the states jump there.
SWITCH_INCLINATION_DEG = 3.0
# Within this margin of the switch, a deep-space orbit is treated as singular too.
SWITCH_MARGIN_DEG = 0.1

# A fit of mean elements to a state has converged at this residual.
FIT_TOLERANCE_M = 1e-4
MAX_FIT_ITERATIONS = 20
# With drag, SGP4's position jumps by up to this much at an eccentricity of 1e-4.
DRAG_DISCONTINUITY_M = 30


@dataclass(frozen=True)
class MeanElements:
    """An SGP4 element set."""

    name: str
    epoch: datetime
    drag: float
    """The drag term B*, per Earth radius."""
    values: Array
    """The elements (n, af, ag, χ, ψ, λ), with Kozai's mean motion n in radians per minute."""
    decay_date: datetime | None = None

    @classmethod
    def from_classical(
        cls,
        name: str,
        epoch: datetime,
        drag: float,
        mean_motion: float,
        eccentricity: float,
        inclination: float,
        node: float,
        argument_of_perigee: float,
        mean_anomaly: float,
    ) -> "MeanElements":
        """Convert classical mean elements, given in radians and radians per minute."""
        if not (1e-5 < mean_motion < 0.1 and 0 <= eccentricity < 1 and 0 <= inclination < math.pi):
            raise InputError(
                "the mean motion, eccentricity or inclination is out of range for an Earth orbit"
            )
        # SGP4 uses the node and the perigee even of an equatorial or circular orbit, so the
        # conversion must not lose them.
        eccentricity = max(eccentricity, 1e-15)
        inclination = max(inclination, 1e-15)
        perigee_longitude = node + argument_of_perigee
        tan_half_inclination = math.tan(inclination / 2)
        values = [
            mean_motion,
            eccentricity * math.cos(perigee_longitude),
            eccentricity * math.sin(perigee_longitude),
            tan_half_inclination * math.sin(node),
            tan_half_inclination * math.cos(node),
            perigee_longitude + mean_anomaly,
        ]
        return cls(name, epoch, drag, np.array(values))

    @classmethod
    def from_state(cls, name: str, epoch: datetime, state: Array) -> "MeanElements":
        """Fit the mean elements, without drag, whose orbit has this TEME state at the epoch.

        Osculating elements, given to SGP4 as they are, would put the satellite kilometres away.
        Singular elements cannot be fitted. They stay osculating, and serve only to supply SGP4's
        perturbations.
        """
        osculating = cls(name, epoch, 0.0, equinoctial_elements(state) * [60, 1, 1, 1, 1, 1])
        return osculating if osculating.is_singular else osculating.fit_to_state(state, epoch)

    def from_brouwer(self) -> "MeanElements":
        """Return the elements with Kozai's mean motion, given that these hold Brouwer's."""
        values = self.values.copy()
        # The two differ by a thousandth, so each iteration gains three digits.
        for _ in range(5):
            (satrec,) = self.satellites(values[None])
            values[0] *= self.values[0] / (satrec.xke / satrec.a**1.5)
        return replace(self, values=values)

    def fit_to_state(self, state: Array, time: datetime) -> "MeanElements":
        """Adjust these elements by Newton's method until they give the TEME state at `time`."""
        # A velocity residual counts as the distance it covers in about a radian of a low orbit.
        weights = np.repeat([1, 1e3], 3)
        elements = self
        iterates = []
        for _ in range(MAX_FIT_ITERATIONS):
            residual = state - elements.state(time)
            residual_m = float(np.linalg.norm(residual * weights))
            iterates.append((residual_m, elements))
            if residual_m < FIT_TOLERANCE_M:
                break
            step = elements.jacobian(time) @ residual
            elements = replace(elements, values=elements.values + step)
        residual_m, best = min(iterates, key=lambda iterate: iterate[0])
        if residual_m > (DRAG_DISCONTINUITY_M if self.drag else 2 * FIT_TOLERANCE_M):
            raise InputError(
                f'no SGP4 orbit passes through the state of {self.name}; use propagator = "kepler"'
            )
        return best

    def satellites(self, values: Array) -> list[Any]:
        """Return an initialised `Satrec` for each row of elements, with this epoch and drag."""
        return _initialise(values, [_epoch_and_drag(self)] * len(values))

    @property
    def is_singular(self) -> bool:
        """Whether SGP4's states jump as the elements change, so errors cannot be mapped to them."""
        mean_motion, _, _, chi, psi, _ = self.values
        inclination_deg = math.degrees(2 * math.atan(math.hypot(chi, psi)))
        is_deep_space = 2 * math.pi / mean_motion >= DEEP_SPACE_PERIOD_MINUTES
        is_equatorial = inclination_deg < EQUATORIAL_INCLINATION_DEG
        is_near_switch = abs(inclination_deg - SWITCH_INCLINATION_DEG) < SWITCH_MARGIN_DEG
        return bool(is_deep_space and (is_equatorial or is_near_switch))

    def check_not_decayed(self, time: datetime) -> None:
        """Raise `InputError` if the object decays between its epoch and `time`.

        SGP4 reports a decay for only some days, and then returns meaningless states without an
        error, so the whole interval is checked.
        """
        minutes = self._minutes_from_epoch(time) * _DECAY_CHECK_FRACTIONS
        codes, _ = propagate(self.satellites(self.values[None]) * len(minutes), minutes)
        if codes.any():
            first = int(np.flatnonzero(codes)[0])
            decay_time = self.epoch + timedelta(minutes=minutes[first])
            raise InputError(
                f"the element set of {self.name} has decayed by {decay_time:%Y-%m-%d %H:%M} "
                f"({describe_sgp4_error(codes[first])}), so it cannot be used on {time:%Y-%m-%d}; "
                "get an element set nearer that date, if the object is in orbit then"
            )
        if self.decay_date and self.decay_date + timedelta(days=1) < time:
            raise InputError(
                f"{self.name} decayed on {self.decay_date:%Y-%m-%d}, according to its element set"
            )

    def state(self, time: datetime) -> Array:
        """Return the TEME state at `time`, in m and m/s."""
        return self._states(self.values[None], time)[0]

    def jacobian(self, time: datetime) -> Array:
        """Return ∂elements/∂state for the state at `time`, by central differences."""
        steps = np.diag(_DIFFERENCE_STEPS)
        states = self._states(self.values + np.vstack([steps, -steps]), time)
        return np.linalg.inv((states[:6] - states[6:]).T / (2 * _DIFFERENCE_STEPS))

    def _minutes_from_epoch(self, time: datetime) -> float:
        return (time - self.epoch).total_seconds() / 60

    def _states(self, values: Array, time: datetime) -> Array:
        minutes = np.full(len(values), self._minutes_from_epoch(time))
        codes, states = propagate(self.satellites(values), minutes)
        if np.isnan(states).any():
            raise InputError(
                f"{self.name} cannot be propagated to {time:%Y-%m-%d %H:%M}: "
                f"{describe_sgp4_error(codes.max())}"
            )
        return states


def to_satellites(element_sets: Sequence[MeanElements]) -> list[Any]:
    """Return an initialised `Satrec` for each element set."""
    values = np.reshape([elements.values for elements in element_sets], (-1, 6))
    return _initialise(values, [_epoch_and_drag(elements) for elements in element_sets])


def _epoch_and_drag(elements: MeanElements) -> tuple[float, float]:
    return (elements.epoch - SGP4_ORIGIN).total_seconds() / DAY_S, elements.drag


def _initialise(values: Array, epochs_and_drags: list[tuple[float, float]]) -> list[Any]:
    """Convert rows of equinoctial elements to classical ones, and make a `Satrec` of each."""
    from sgp4.api import WGS72, Satrec

    mean_motion, af, ag, chi, psi, mean_longitude = values.T
    perigee_longitude = np.arctan2(ag, af)
    node = np.arctan2(chi, psi)
    argument_of_perigee = perigee_longitude - node
    inclination = 2 * np.arctan(np.hypot(chi, psi))
    mean_anomaly = mean_longitude - perigee_longitude
    angles = np.mod([argument_of_perigee, inclination, mean_anomaly], 2 * np.pi)
    rows = np.column_stack([np.hypot(af, ag), *angles, mean_motion, node % (2 * np.pi)]).tolist()
    satellites = [Satrec() for _ in rows]
    for satellite, epoch_and_drag, row in zip(satellites, epochs_and_drags, rows, strict=True):
        satellite.sgp4init(WGS72, "i", 0, *epoch_and_drag, 0.0, 0.0, *row)
    return satellites


def propagate(satellites: list[Any], minutes: Array) -> tuple[Array, Array]:
    """Propagate each satellite by its own number of minutes from its epoch.

    Returns SGP4's error codes, and states in m and m/s that are NaN where there is an error.
    """
    numbers: list[float] = []
    for satellite, time in zip(satellites, minutes.tolist(), strict=True):
        code, position, velocity = satellite.sgp4_tsince(time)
        numbers += (code,) + position + velocity  # noqa: RUF005 - a third quicker than unpacking
    table = np.fromiter(numbers, float, len(numbers)).reshape(-1, 7)
    return table[:, 0], np.where(table[:, :1] == 0, table[:, 1:] * 1e3, np.nan)


def describe_sgp4_error(code: float) -> str:
    from sgp4.api import SGP4_ERRORS

    return f"SGP4 error {code:.0f}, {SGP4_ERRORS.get(int(code), 'the elements are not numbers')}"
