"""The objects of a catalogue that can be screened over a window, and why the others cannot."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from aerorisk import Array, InputError

from ..orbits.mean_elements import MeanElements, propagate, reason, satellites_of
from ..reading.catalogue import Entry

# An orbit that keeps its size within this share, and its perigee over this many Earth radii, at
# four times on the way has not decayed between them. The others are followed closely.
STEADY, SAFE_PERIGEE = 0.02, 1.03
# A decay is looked for in these steps, and the arc in which it comes is not screened.
DECAY_STEP_S = 30.0
# Cubic arcs of this length are good to about a kilometre in low orbit. Longer ones let too many
# pairs through, and shorter ones spend the time on SGP4.
ARC_S = 420.0


@dataclass(frozen=True)
class Omission:
    number: str
    name: str
    cause: str
    """One word: unreadable, duplicate, stale, decayed, or decays if it is screened till then."""
    reason: str


@dataclass(frozen=True)
class Population:
    numbers: Sequence[str]
    sets: Sequence[MeanElements]
    start: datetime
    until_s: Array
    """When each object decays."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def satellites(self) -> list[Any]:
        return satellites_of(self.sets)

    @cached_property
    def ages_s(self) -> Array:
        return np.array([(self.start - each.epoch).total_seconds() for each in self.sets])

    @cached_property
    def _array(self) -> Any:
        from sgp4.api import SatrecArray

        return SatrecArray(self.satellites)

    def on_grid(self, times_s: Array) -> tuple[Array, Array]:
        """Every object's positions and velocities in km and km/s; NaN once it has decayed."""
        from sgp4.conveniences import jday_datetime

        day, part = jday_datetime(self.start)
        codes, positions, velocities = self._array.sgp4(
            np.full(len(times_s), day), part + times_s / 86400
        )
        positions[(codes != 0) | (times_s > self.until_s[:, None])] = np.nan
        return positions, velocities

    def at(self, rows: Array, times_s: Array) -> Array:
        """States in m and m/s, each row at its own time."""
        satellites = self.satellites
        minutes = (times_s + self.ages_s[rows]) / 60
        return propagate([satellites[row] for row in rows.tolist()], minutes)[1]


def populate(
    entries: Iterable[Entry], start: datetime, duration_s: float, max_age_days: float
) -> tuple[Population, list[Omission]]:
    """Of several sets for an object, the one nearest the window counts, and then the latest."""
    latest, omitted = dict[str, MeanElements](), []
    stop = start + timedelta(seconds=duration_s)

    def rank(each: MeanElements) -> tuple[timedelta, timedelta]:
        return max(start - each.epoch, each.epoch - stop, timedelta(0)), start - each.epoch

    for entry in entries:
        try:
            elements = entry.read()
        except InputError as error:
            omitted.append(Omission(entry.number, entry.name, "unreadable", str(error)))
            continue
        if (other := latest.setdefault(key := entry.number or entry.name, elements)) is elements:
            continue
        latest[key], lost = sorted([elements, other], key=rank)
        tied = lost.epoch == latest[key].epoch and (lost.values != latest[key].values).any()
        if tied or len({lost.name, latest[key].name} - {key}) > 1:
            omitted.append(Omission(key, lost.name, "duplicate", "another set has its number"))
    for index, each in enumerate(omitted):
        if used := latest.get(each.number):
            reason = f"{each.reason}. {used.name} of {used.epoch:%Y-%m-%d %H:%M} is used"
            omitted[index] = replace(each, reason=reason)
    kept = {}
    for (key, elements), satellite in zip(
        latest.items(), satellites_of([*latest.values()]), strict=True
    ):
        until_s, cause, why = _life(elements, satellite, start, stop, max_age_days)
        if cause:
            omitted.append(Omission(key, elements.name, cause, why))
        if until_s > 0:
            kept[key] = until_s
    sets = [latest[key] for key in kept]
    return Population(list(kept), sets, start, np.array([*kept.values()])), omitted


def _life(
    elements: MeanElements, satellite: Any, start: datetime, stop: datetime, max_age_days: float
) -> tuple[float, str, str]:
    """For how many seconds of the window the set serves; and if not all, the cause and reason."""
    age = max(start - elements.epoch, elements.epoch - stop) / timedelta(days=1)
    if age > max_age_days:
        return 0, "stale", f"its epoch is {age:,.1f} days from the window; see --max-age-days"
    ends = [(each - elements.epoch).total_seconds() / 60 for each in (start, stop)]
    if (
        not elements.decayed
        and _steady(satellite, max(ends[1], 0))
        and _steady(satellite, min(ends[0], 0))
    ):
        return np.inf, "", ""
    try:
        elements.refuse_decayed(start)
    except InputError as error:
        return 0, "decayed", str(error)
    times = np.arange(0, (stop - start).total_seconds() + DECAY_STEP_S, DECAY_STEP_S)
    days = satellite.jdsatepochF + (ends[0] + times / 60) / 1440
    codes = satellite.sgp4_array(np.full(len(days), satellite.jdsatepoch), days)[0]
    if not codes.any():
        return np.inf, "", ""
    row = np.flatnonzero(codes)[0]
    when = f"{start + timedelta(seconds=times[row] - DECAY_STEP_S - ARC_S):%Y-%m-%d %H:%M}"
    return (
        times[row] - DECAY_STEP_S,
        "decays",
        f"it is screened until {when} ({reason(codes[row])})",
    )


def _steady(satellite: Any, minutes: float) -> bool:
    for share in (0.25, 0.5, 0.75, 1.0) if minutes else ():
        if satellite.sgp4_tsince(share * minutes)[0]:
            return False
        if (
            abs(satellite.am / satellite.a - 1) > STEADY
            or satellite.am * (1 - satellite.em) < SAFE_PERIGEE
        ):
            return False
    return True
