"""Reading wind profiles from tables and soundings."""

import re
from dataclasses import replace
from datetime import datetime

import numpy as np

from aerorisk import Array, Column, InputError, Table, remark, remarks

from ..dynamics.atmosphere import GEOPOTENTIAL_RADIUS_M
from .soundings import ONE_OR_ALL, read_sounding, read_soundings

MAX_WIND_MPS = 250
# Two winds at one altitude may differ by this much, as they do when a balloon bobs up and down.
WIND_TOLERANCE_MPS = 3
# Numbers that mark a missing value.
_MISSING_VALUES = (-99.9, -999, -999.9, -9999, -8888, -99999, 99999)
_ABOVE_GROUND = "agl|above (the )?ground( level)?"
_ALTITUDE = Column(
    "altitude_m",
    "altitude|alt|height|hght",
    {**Column.LENGTH, "gpm": 1.0, "m 2 s 2": 1 / 9.80665},
    {"above ground": _ABOVE_GROUND, "geopotential": "geopotential"},
    "a?msl|asl|above (mean )?sea level|geometric|geodetic|gps",
    _ABOVE_GROUND,
    "a?msl|asl|sea level",
)
_WIND_WORDS = "wind|horizontal|true|component|velocity"
_EAST = Column(
    "east_mps", "east(ward)?|u|zonal", Column.SPEED, harmless=f"{_WIND_WORDS}|speed|towards?"
)
_NORTH = Column(
    "north_mps", "north(ward)?|v|meridional", Column.SPEED, harmless=f"{_WIND_WORDS}|speed|towards?"
)
_SPEED = Column("speed_mps", "(wind|w)?(speed|spd)", Column.SPEED, harmless=_WIND_WORDS)
_DIRECTION = Column(
    "direction_deg",
    "(from )?(wind|w)?(direction|dir)|from",
    Column.ANGLE,
    {"towards": "towards?|to"},
    f"{_WIND_WORDS}|(clockwise )?from (true )?north|clockwise|blowing|(?<=. )from",
    "towards?|(blow(ing|s)|going) to|radians?",
    "from",
)
# The titles of columns that can distinguish one profile from another.
_PROFILE_LABELS = (
    "time|date|day|hour|month|year|season|utc|station|site|member|profile|sounding|case|run|id"
)
_LABEL_TITLE = rf"(^|_)({_PROFILE_LABELS})+(_|$)|^(number|lat(itude)?|lon(gitude)?)$"
_ERA5_LEVEL = "(pressure_)?level|isobaricinhpa"
_ERA5_TITLES = {"z": "geopotential height (m2/s2)", "u": "u (m/s)", "v": "v (m/s)"}
MAX_MEMBERS = 2000


def read_wind(text: str, ground_m: float = 0.0, time: datetime | None = None) -> Array:
    """Return rows of altitude in m and the wind towards the east and north in m/s, going up."""
    table = read_sounding(text, time) or _parse(text)
    rows, complete = _complete_rows(table, ground_m)
    _refuse_several_profiles(table, rows, complete)
    table.report_unused()
    return _as_profile(rows)


def read_wind_ensemble(text: str, ground_m: float = 0.0) -> list[Array]:
    """Return every profile of a file as `read_wind` would, in the order of their mean winds."""
    if tables := read_soundings(text):
        with remarks():
            found = [_complete_rows(table, ground_m)[0] for table in tables]
    else:
        table = _parse(text)
        rows, complete = _complete_rows(table, ground_m)
        labels = _member_labels(table, rows, complete)
        found = [rows[labels == label] for label in np.unique(labels)]
        table.report_unused()
    if not 2 <= len(found) <= MAX_MEMBERS:
        raise InputError(f"holds {len(found):,} profile(s); an ensemble needs 2 to {MAX_MEMBERS:,}")
    profiles = list(map(_as_profile, found))
    # With similar winds side by side, a method can steer towards those that matter.
    means = np.array([profile[:, 1:].mean(axis=0) for profile in profiles])
    direction = np.linalg.eigh(np.cov(means.T))[1][:, -1]
    return [profiles[index] for index in np.argsort(means @ direction, kind="stable")]


def _member_labels(table: Table, rows: Array, complete: Array) -> Array:
    """Number the profiles by the columns that tell them apart, or where the altitude restarts."""
    names = [name for name in table.unused() if re.search(_LABEL_TITLE, name)]
    if names:
        cells = np.transpose([table.texts(name) for name in names])[complete]
        labels = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
        if 2 * (labels.max() + 1) <= len(labels):
            return labels
    climbs = np.diff(rows[:, 0])
    is_restart = -np.sign(np.median(climbs)) * climbs > np.ptp(rows[:, 0]) / 4
    return np.append(0, np.cumsum(is_restart))


def _parse(text: str) -> Table:
    """Parse a table. ERA5's names have no units, and its z is the geopotential in m²/s²."""
    table = Table.parse(text, "altitude_m", rf"(\w+_)?({_ALTITUDE.pattern})(_\w+)?|{_ERA5_LEVEL}")
    if not ({"z", "u", "v"} <= {*table.header} and (level := table.find(_ERA5_LEVEL))):
        return table
    table.texts(level)
    titles = [
        _ERA5_TITLES.get(name, title)
        for name, title in zip(table.header, table.titles, strict=True)
    ]
    return replace(table, titles=titles)


def _complete_rows(table: Table, ground_m: float) -> tuple[Array, Array]:
    """Return the rows that have an altitude and a wind, and a mask of them in the table."""
    rows = np.column_stack([_read_altitudes(table, ground_m), *_read_components(table)])
    complete = np.isfinite(rows).all(axis=1)
    if not complete.any():
        raise InputError("no row has both an altitude and a wind")
    if not complete.all():
        message = f"{np.sum(~complete)} row(s) lack an altitude or a wind, and are left out."
        remark("unused-rows", message)
    return rows[complete], complete


def _as_profile(rows: Array) -> Array:
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    steps = np.abs(np.diff(rows, axis=0))
    conflicts = (steps[:, 0] == 0) & (steps[:, 1:].max(axis=1) > WIND_TOLERANCE_MPS)
    if conflicts.any():
        altitude = rows[1:, 0][conflicts][0]
        raise InputError(f"has two different winds at {altitude:,.0f} m; keep one profile per file")
    return rows


def _read_altitudes(table: Table, ground_m: float) -> Array:
    """Return geometric altitudes above sea level, whichever kind of altitude the table gives."""
    values = table.take(_ALTITUDE, _MISSING_VALUES)
    datum_m = ground_m if "above ground" in values.senses else 0.0
    altitudes = values.numbers + datum_m
    table.refuse((altitudes < -500) | (altitudes > 1e6), values.name, "is not a possible altitude")
    if "geopotential" in values.senses or values.name.endswith("gpm"):
        return altitudes * GEOPOTENTIAL_RADIUS_M / (GEOPOTENTIAL_RADIUS_M - altitudes)
    return altitudes


def _read_components(table: Table) -> tuple[Array, Array]:
    """Return the wind towards the east and the north, from components or speed and direction."""
    if table.has(_EAST):
        return _read_speeds(table, _EAST), _read_speeds(table, _NORTH)
    speeds = _read_speeds(table, _SPEED)
    directions = table.take(_DIRECTION, _MISSING_VALUES)
    invalid = (directions.numbers < 0) | (directions.numbers > 360.01)
    table.refuse(invalid, directions.name, "is not a direction from 0 to 360")
    # A calm needs no direction.
    angles = np.radians(np.where(speeds == 0, 0, directions.numbers))
    # By convention, a direction is where the wind comes from.
    if "towards" not in directions.senses:
        speeds = -speeds
    return speeds * np.sin(angles), speeds * np.cos(angles)


def _read_speeds(table: Table, column: Column) -> Array:
    speeds = table.take(column, _MISSING_VALUES)
    too_fast = np.abs(speeds.numbers) > MAX_WIND_MPS
    table.refuse(too_fast, speeds.name, f"is over {MAX_WIND_MPS} m/s; leave a missing value empty")
    if column is _SPEED:
        table.refuse(speeds.numbers < 0, speeds.name, "is a negative speed")
    return speeds.numbers


def _refuse_several_profiles(table: Table, rows: Array, complete: Array) -> None:
    """Raise an error if the table holds several profiles, in sequence or told apart by a column."""
    by_altitude = np.argsort(rows[:, 0], kind="stable")
    orders = [("one after the other", np.arange(len(rows)), False)]
    for name in table.unused():
        if re.search(_LABEL_TITLE, name):
            labels = np.array(table.texts(name))[complete]
            # A label that differs in most rows may be a clock, which does not group the rows.
            if 2 * len(set(labels)) <= len(labels):
                order = by_altitude[np.argsort(labels[by_altitude], kind="stable")]
                orders.append((f"by its column {name}", order, True))
    for description, order, is_labelled in orders:
        if _has_several_profiles(rows[order], rows[by_altitude], is_labelled):
            raise InputError(f"holds several soundings, {description}; {ONE_OR_ALL}")


def _has_several_profiles(rows: Array, sorted_rows: Array, is_labelled: bool) -> bool:
    """Return whether rows, in the given order, are several profiles that follow each other.

    Such profiles cover the same altitudes again, and their winds zigzag once they are sorted.
    """
    climbs = np.diff(rows[:, 0])
    retraced_m = min(climbs[climbs > 0].sum(), -climbs[climbs < 0].sum())
    if not retraced_m > np.ptp(rows[:, 0]) / 2:
        return False
    runs = np.split(rows, np.flatnonzero(np.diff(climbs > 0)) + 2)
    has_long_runs = len(rows) > 4 * (len(runs) - 1)
    if is_labelled or has_long_runs:
        return _runs_disagree(runs)
    return _total_variation(rows) < _total_variation(sorted_rows)


def _total_variation(rows: Array) -> float:
    """Return the sum of the changes in the wind vector from each row to the next."""
    return float(np.hypot(*np.diff(rows[:, 1:], axis=0).T).sum())


def _runs_disagree(runs: list[Array]) -> bool:
    """Return whether any wind differs from that of the run which covers the most altitude.

    Runs can agree, for example when a sonde also records on its way down.
    """
    longest = max(runs, key=lambda run: np.ptp(run[:, 0]) if len(run) else 0)
    longest = longest[np.argsort(longest[:, 0])]
    rows = np.vstack(runs)
    errors = [np.interp(rows[:, 0], longest[:, 0], longest[:, k]) - rows[:, k] for k in (1, 2)]
    return bool(np.hypot(*errors).max() > WIND_TOLERANCE_MPS)
