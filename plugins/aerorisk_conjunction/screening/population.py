"""The objects of a catalogue that can be screened over a window, and why the others cannot."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from aerorisk import Array, InputError

from ..orbits.ephemeris import Ephemeris
from ..orbits.frames import DAY_S
from ..orbits.mean_elements import MeanElements, describe_sgp4_error, propagate, to_satellites
from ..reading.catalogue import CatalogueEntry, catalogue_number

# An orbit that passes both of these tests at four times has not decayed between them. Any other
# orbit is followed closely.
MAX_AXIS_CHANGE = 0.02  # the relative change of its semi-major axis
MIN_PERIGEE_RADII = 1.03  # its perigee, in Earth radii
# A decay is looked for in steps of this length, and the arc in which it occurs is not screened.
DECAY_STEP_S = 30.0
# Quintic arcs of this length are accurate to a few hundred metres in low orbit. Longer ones let too
# many pairs through the filters, and shorter ones spend the time on SGP4.
ARC_S = 840.0


@dataclass(frozen=True)
class Omission:
    """An element set that is left out of the screening, in whole or in part."""

    number: str
    name: str
    cause: str
    """One of "unreadable", "duplicate", "stale", "decayed", "decays" or "replaced"."""
    reason: str


@dataclass(frozen=True)
class Population:
    """The objects to screen: first the element sets, and then the ephemerides.

    Times are in seconds from `start`.
    """

    numbers: Sequence[str]
    element_sets: Sequence[MeanElements]
    start: datetime
    decay_times_s: Array
    """The last time at which each element set is in orbit; infinite if it stays there."""
    ephemerides: Sequence[Ephemeris] = ()

    def __len__(self) -> int:
        return len(self.numbers)

    @cached_property
    def names(self) -> list[str]:
        return [each.name for each in self.element_sets] + [each.name for each in self.ephemerides]

    def ephemeris_states(self, index: int, times_s: Array) -> Array:
        ephemeris = self.ephemerides[index]
        return ephemeris.states_at(times_s + ephemeris.seconds(self.start))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached properties when the population is sent to a worker."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def satellites(self) -> list[Any]:
        return to_satellites(self.element_sets)

    @cached_property
    def ages_s(self) -> Array:
        """The time from each element set's epoch to the start of the window."""
        return np.array(
            [(self.start - elements.epoch).total_seconds() for elements in self.element_sets]
        )

    @cached_property
    def _satellite_array(self) -> Any:
        from sgp4.api import SatrecArray

        return SatrecArray(self.satellites)

    def states_on_grid(self, times_s: Array) -> tuple[Array, Array]:
        """Return all positions (km) and velocities (km/s). Positions are NaN after a decay."""
        from sgp4.conveniences import jday_datetime

        day, fraction = jday_datetime(self.start)
        codes, positions, velocities = self._satellite_array.sgp4(
            np.full(len(times_s), day), fraction + times_s / DAY_S
        )
        positions[(codes != 0) | (times_s > self.decay_times_s[:, None])] = np.nan
        if self.ephemerides:
            states_m = [self.ephemeris_states(k, times_s) for k in range(len(self.ephemerides))]
            states_km = np.array(states_m) / 1e3
            positions = np.concatenate([positions, states_km[..., :3]])
            velocities = np.concatenate([velocities, states_km[..., 3:]])
        return positions, velocities

    def states(self, rows: Array, times_s: Array) -> Array:
        """Return the states of the objects `rows` in m and m/s, each at its own time."""
        satellites = self.satellites
        states = np.empty((len(rows), 6))
        is_set = rows < len(satellites)
        minutes = (times_s[is_set] + self.ages_s[rows[is_set]]) / 60
        _, states[is_set] = propagate([satellites[row] for row in rows[is_set].tolist()], minutes)
        for row in np.unique(rows[~is_set]):
            states[rows == row] = self.ephemeris_states(row - len(satellites), times_s[rows == row])
        return states


def build_population(
    entries: Iterable[CatalogueEntry],
    ephemerides: Sequence[Ephemeris],
    start: datetime,
    duration_s: float,
    max_age_days: float,
) -> tuple[Population, list[Omission]]:
    """Return the objects that can be screened in a window, and the element sets left out."""
    stop = start + timedelta(seconds=duration_s)
    element_sets, omissions = _choose_element_sets(entries, start, stop)
    own_numbers = [_take_over(each, element_sets, omissions) for each in ephemerides]
    if len(set(own_numbers)) < len(own_numbers):
        repeated = max(own_numbers, key=own_numbers.count)
        raise InputError(f"two ephemerides are of the object {repeated}; screen one at a time")
    satellites = to_satellites(list(element_sets.values()))
    decay_times_s = {}
    for (key, elements), satellite in zip(element_sets.items(), satellites, strict=True):
        validity = _validity(elements, satellite, start, stop, max_age_days)
        if validity.cause:
            omissions.append(Omission(key, elements.name, validity.cause, validity.reason))
        if validity.until_s > 0:
            decay_times_s[key] = validity.until_s
    population = Population(
        numbers=[*decay_times_s, *own_numbers],
        element_sets=[element_sets[key] for key in decay_times_s],
        start=start,
        decay_times_s=np.array(list(decay_times_s.values())),
        ephemerides=ephemerides,
    )
    return population, omissions


def _take_over(
    ephemeris: Ephemeris, element_sets: dict[str, MeanElements], omissions: list[Omission]
) -> str:
    """Return an ephemeris's number, and drop the element set of the same number or unique name."""
    number = catalogue_number(ephemeris.designator)
    namesakes = [
        key for key, each in element_sets.items() if each.name.upper() == ephemeris.name.upper()
    ]
    if number not in element_sets and len(namesakes) == 1 and not number.isdecimal():
        number = namesakes[0]
    if replaced := element_sets.pop(number, None):
        omissions.append(Omission(number, replaced.name, "replaced", "its ephemeris is used"))
    return number if number.isdecimal() else ephemeris.designator.upper()


def _choose_element_sets(
    entries: Iterable[CatalogueEntry], start: datetime, stop: datetime
) -> tuple[dict[str, MeanElements], list[Omission]]:
    """Choose one element set for each object: the nearest to the window, and then the latest."""

    def preference(elements: MeanElements) -> tuple[timedelta, timedelta]:
        time_to_window = max(start - elements.epoch, elements.epoch - stop, timedelta(0))
        return time_to_window, start - elements.epoch

    chosen: dict[str, MeanElements] = {}
    omissions = []
    for entry in entries:
        try:
            elements = entry.read()
        except InputError as error:
            omissions.append(Omission(entry.number, entry.name, "unreadable", str(error)))
            continue
        key = entry.number or entry.name
        if key not in chosen:
            chosen[key] = elements
            continue
        kept, dropped = sorted([elements, chosen[key]], key=preference)
        chosen[key] = kept
        values_conflict = dropped.epoch == kept.epoch and (dropped.values != kept.values).any()
        names_conflict = len({dropped.name, kept.name} - {key}) > 1
        if values_conflict or names_conflict:
            reason = "another element set has the same number"
            omissions.append(Omission(key, dropped.name, "duplicate", reason))
    for index, omission in enumerate(omissions):
        if used := chosen.get(omission.number):
            reason = f"{omission.reason}. {used.name} of {used.epoch:%Y-%m-%d %H:%M} is used"
            omissions[index] = replace(omission, reason=reason)
    return chosen, omissions


class _Validity(NamedTuple):
    """How far into the window an element set can be used, and why, if that is not all the way."""

    until_s: float
    cause: str = ""
    reason: str = ""


def _validity(
    elements: MeanElements, satellite: Any, start: datetime, stop: datetime, max_age_days: float
) -> _Validity:
    """Check whether an element set is stale, has decayed, or decays within the window."""
    age_days = max(start - elements.epoch, elements.epoch - stop) / timedelta(days=1)
    if age_days > max_age_days:
        reason = f"its epoch is {age_days:,.1f} days from the window; see --max-age-days"
        return _Validity(0, "stale", reason)
    start_minutes = (start - elements.epoch).total_seconds() / 60
    stop_minutes = (stop - elements.epoch).total_seconds() / 60
    if (
        not elements.decay_date
        and _is_stable(satellite, max(stop_minutes, 0))
        and _is_stable(satellite, min(start_minutes, 0))
    ):
        return _Validity(np.inf)
    try:
        elements.check_not_decayed(start)
    except InputError as error:
        return _Validity(0, "decayed", str(error))

    times_s = np.arange(0, (stop - start).total_seconds() + DECAY_STEP_S, DECAY_STEP_S)
    days = satellite.jdsatepochF + (start_minutes + times_s / 60) / 1440
    codes, _, _ = satellite.sgp4_array(np.full(len(days), satellite.jdsatepoch), days)
    if not codes.any():
        return _Validity(np.inf)
    first_error = np.flatnonzero(codes)[0]
    until_s = times_s[first_error] - DECAY_STEP_S
    screened_until = start + timedelta(seconds=until_s - ARC_S)
    sgp4_error = describe_sgp4_error(codes[first_error])
    reason = f"it is screened at least until {screened_until:%Y-%m-%d %H:%M} ({sgp4_error})"
    return _Validity(until_s, "decays", reason)


def _is_stable(satellite: Any, minutes: float) -> bool:
    """Return whether an orbit is clearly far from decay between its epoch and `minutes` later."""
    if not minutes:
        return True
    for fraction in (0.25, 0.5, 0.75, 1.0):
        code, _, _ = satellite.sgp4_tsince(fraction * minutes)
        if code or abs(satellite.am / satellite.a - 1) > MAX_AXIS_CHANGE:
            return False
        if satellite.am * (1 - satellite.em) < MIN_PERIGEE_RADII:
            return False
    return True
