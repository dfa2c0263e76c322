"""Wind profiles, from tables and soundings."""

import re
from datetime import datetime

import numpy as np

from aerorisk import Array, Column, InputError, Table, remark

from ..dynamics.atmosphere import GEOPOTENTIAL_RADIUS_M
from .soundings import sounding

FASTEST_MPS = 250
# Two winds at one altitude may differ by this much, as those of a balloon that bobs do.
SAME_WIND_MPS = 3
_GAPS = (-99.9, -999, -999.9, -9999, -8888, -99999, 99999)
_ABOVE_GROUND = "agl|above (the )?ground( level)?"
_ALTITUDE = Column(
    "altitude_m",
    "altitude|alt|height|hght",
    {**Column.LENGTH, "gpm": 1.0},
    {"above ground": _ABOVE_GROUND, "geopotential": "geopotential"},
    "a?msl|asl|above (mean )?sea level|geometric|geodetic|gps",
    _ABOVE_GROUND,
    "a?msl|asl|sea level",
)
_WIND = "wind|horizontal|true|component|velocity"
_EAST = Column("east_mps", "east(ward)?|u|zonal", Column.SPEED, harmless=f"{_WIND}|speed|towards?")
_NORTH = Column(
    "north_mps", "north(ward)?|v|meridional", Column.SPEED, harmless=f"{_WIND}|speed|towards?"
)
_SPEED = Column("speed_mps", "(wind|w)?(speed|spd)", Column.SPEED, harmless=_WIND)
_DIRECTION = Column(
    "direction_deg",
    "(from )?(wind|w)?(direction|dir)|from",
    Column.ANGLE,
    {"towards": "towards?|to"},
    f"{_WIND}|(clockwise )?from (true )?north|clockwise|blowing|(?<=. )from",
    "towards?|(blow(ing|s)|going) to|radians?",
    "from",
)
# Columns that tell one profile from another.
_LABELS = (
    "time|date|day|hour|month|year|season|utc|station|site|member|profile|sounding|case|run|id"
)


def read_wind(text: str, ground_m: float = 0.0, time: datetime | None = None) -> Array:
    """Rows of altitude in metres and the wind towards the east and north in m/s, going up."""
    table = sounding(text, time) or Table.parse(
        text, "altitude_m", rf"(\w+_)?({_ALTITUDE.pattern})(_\w+)?"
    )
    rows = np.column_stack([_altitudes(table, ground_m), *_components(table)])
    if not (whole := np.isfinite(rows).all(axis=1)).any():
        raise InputError("no row has both an altitude and a wind")
    if not whole.all():
        remark(
            "unused-rows", f"{np.sum(~whole)} row(s) lack an altitude or a wind, and are left out."
        )
    _refuse_several(table, rows[whole], whole)
    table.report_unused()
    rows = rows[whole][np.argsort(rows[whole, 0], kind="stable")]
    steps = np.abs(np.diff(rows, axis=0))
    for altitude in rows[1:, 0][(steps[:, 0] == 0) & (steps[:, 1:].max(axis=1) > SAME_WIND_MPS)]:
        raise InputError(f"has two different winds at {altitude:,.0f} m; keep one profile per file")
    return rows


def _altitudes(table: Table, ground_m: float) -> Array:
    given = table.take(_ALTITUDE, _GAPS)
    altitudes = given.numbers + ground_m * ("above ground" in given.senses)
    table.refuse((altitudes < -500) | (altitudes > 1e6), given.name, "is no altitude")
    if "geopotential" in given.senses or given.name.endswith("gpm"):
        return altitudes * GEOPOTENTIAL_RADIUS_M / (GEOPOTENTIAL_RADIUS_M - altitudes)
    return altitudes


def _components(table: Table) -> tuple[Array, Array]:
    if table.has(_EAST):
        return _speeds(table, _EAST), _speeds(table, _NORTH)
    speeds, given = _speeds(table, _SPEED), table.take(_DIRECTION, _GAPS)
    wrong = (given.numbers < 0) | (given.numbers > 360.01)
    table.refuse(wrong, given.name, "is not a direction from 0 to 360")
    # A direction is where the wind comes from, and a calm has none.
    angles = np.radians(np.where(speeds == 0, 0, given.numbers))
    speeds = speeds if "towards" in given.senses else -speeds
    return speeds * np.sin(angles), speeds * np.cos(angles)


def _speeds(table: Table, column: Column) -> Array:
    given = table.take(column, _GAPS)
    too_fast = np.abs(given.numbers) > FASTEST_MPS
    table.refuse(too_fast, given.name, f"is over {FASTEST_MPS} m/s; leave a missing value empty")
    table.refuse((given.numbers < 0) & (column is _SPEED), given.name, "is a negative speed")
    return given.numbers


def _refuse_several(table: Table, rows: Array, whole: Array) -> None:
    """Profiles that are stacked cover their altitudes again, and zigzag once they are merged."""

    def roughness(order: Array) -> float:
        return float(np.hypot(*np.diff(rows[order, 1:], axis=0).T).sum())

    merged = np.argsort(rows[:, 0], kind="stable")
    orders = {"one after the other": np.arange(len(rows))}
    for name in table.unused():
        if re.search(rf"(^|_)({_LABELS})+(_|$)", name):
            labels = np.array(table.texts(name))[whole]
            order = merged[np.argsort(labels[merged], kind="stable")]
            # A label that every row has for itself may be a clock, and sorts in its own way.
            if 2 * len(set(labels)) <= len(labels):
                orders[f"by its column {name}"] = order
    for how, order in orders.items():
        climbs = np.diff(rows[order, 0])
        again = min(climbs[climbs > 0].sum(), -climbs[climbs < 0].sum()) > np.ptp(rows[:, 0]) / 2
        runs = np.split(rows[order], np.flatnonzero(np.diff(climbs > 0)) + 2)
        few = len(rows) > 4 * (len(runs) - 1) or how.startswith("by")
        if again and (_disagree(runs) if few else roughness(order) < roughness(merged)):
            raise InputError(f"holds several soundings, {how}; keep one profile per file")


def _disagree(runs: list[Array]) -> bool:
    """Whether any wind is not that of the run which covers most, as on a sonde's way down."""
    main = max(runs, key=lambda run: np.ptp(run[:, 0]) if len(run) else 0)
    main, rows = main[np.argsort(main[:, 0])], np.vstack(runs)
    gaps = [np.interp(rows[:, 0], main[:, 0], main[:, k]) - rows[:, k] for k in (1, 2)]
    return bool(np.hypot(*gaps).max() > SAME_WIND_MPS)
