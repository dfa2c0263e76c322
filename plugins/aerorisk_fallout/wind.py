"""Wind profiles: CSV tables, and the University of Wyoming's soundings as text or CSV."""

import re

import numpy as np

from aerorisk import Array, InputError, Table

from .atmosphere import GEOPOTENTIAL_RADIUS_M

KNOT_MPS = 1852 / 3600
FASTEST_MPS = 250
_SPEEDS = {
    "mps|m_s|ms|m_s_1|m_sec": 1.0,
    "kts?|kn|knots?": KNOT_MPS,
    "km_?h|kph": 1 / 3.6,
    "mph": 0.44704,
    "ft_s|fps": 0.3048,
}
_LENGTHS = {"m|meters|metres|gpm": 1.0, "km": 1e3, "ft|feet": 0.3048}
_ALTITUDE = r"(geopotential_|geometric_)?(altitude|alt|height|hght)(_\w+)?"
_COLUMN_WIDTH = 7


def read_wind(text: str) -> Array:
    """Rows of altitude in metres and the wind towards the east and north in m/s, going up."""
    table = Table.parse(_sounding_as_csv(text), "altitude_m", _ALTITUDE)
    name = table.find(_ALTITUDE)
    altitudes = _measured(table, name, "altitude_m", _LENGTHS)
    table.refuse((altitudes < -500) | (altitudes > 1e6), name, "is no altitude")
    if "geopotential" in str(name):
        altitudes = altitudes * GEOPOTENTIAL_RADIUS_M / (GEOPOTENTIAL_RADIUS_M - altitudes)
    rows = np.column_stack([altitudes, *_components(table)])
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        raise InputError("no row has both an altitude and a wind")
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    repeated = (np.diff(rows[:, 0]) == 0) & (np.abs(np.diff(rows[:, 1:], axis=0)).max(axis=1) > 3)
    if repeated.any():
        raise InputError(
            f"has two different winds at {rows[1:][repeated][0, 0]:,.0f} m; keep one profile per "
            "file"
        )
    return rows


def _components(table: Table) -> tuple[Array, Array]:
    if (times := table.find("time")) and len(
        {cells[table.header.index(times)][:10] for _, cells in table.rows}
    ) > 2:
        raise InputError("holds soundings of several days; keep one")
    if east := table.find(r"(wind_)?(east|u)(_\w+)?"):
        return _speed(table, east, "east_mps"), _speed(
            table, table.find(r"(wind_)?(north|v)(_\w+)?"), "north_mps"
        )
    speed_name, name = (
        table.find(r"(wind_?)?(speed|spd)(_\w+)?"),
        table.find(r"(wind_?)?(direction|dir|from)(_from)?(_deg\w*)?"),
    )
    speeds, directions = (
        _speed(table, speed_name, "speed_mps"),
        _missing(table.numbers(name, "direction_deg", gaps=True)),
    )
    table.refuse(speeds < 0, speed_name, "is a negative speed")
    table.refuse((directions < 0) | (directions > 360), name, "is not a direction from 0 to 360")
    # A direction is where the wind comes from, and a calm has none.
    angles = np.radians(np.where(speeds == 0, 0, directions))
    return -speeds * np.sin(angles), -speeds * np.cos(angles)


def _speed(table: Table, name: str | None, meaning: str) -> Array:
    speeds = _measured(table, name, meaning, _SPEEDS)
    table.refuse(
        np.abs(speeds) > FASTEST_MPS,
        name,
        f"is over {FASTEST_MPS} m/s; leave a missing value empty",
    )
    return speeds


def _measured(table: Table, name: str | None, meaning: str, units: dict[str, float]) -> Array:
    values = _missing(table.numbers(name, meaning, gaps=True))
    for pattern, factor in units.items():
        if re.search(f"_({pattern})$", str(name)):
            return values * factor
    raise InputError(f"the column {name} has no unit that is known; name it like {meaning}")


def _missing(values: Array) -> Array:
    return np.where(np.isin(values, (-999, -999.9, -9999, -99999, 99999)), np.nan, values)


def _sounding_as_csv(text: str) -> str:
    """A sounding in fixed columns as CSV with the same line numbers; any other text as it is."""
    heads = list(re.finditer(r"^.*\bPRES +HGHT\b.*$", text, re.MULTILINE))
    if not heads:
        return text
    if len(heads) > 1:
        raise InputError(f"holds {len(heads)} soundings; keep one")
    names = {
        "HGHT": "geopotential_height_m",
        "DRCT": "direction_deg",
        "SKNT": "speed_kt",
        "SPED": "speed_mps",
    }
    ends = {
        names[word[0]]: word.end() for word in re.finditer(r"\w+", heads[0][0]) if word[0] in names
    }
    rows, first = (
        ["\n" * text.count("\n", 0, heads[0].start()) + ",".join(ends)],
        text.count("\n", 0, heads[0].start()) + 2,
    )
    for number, line in enumerate(
        re.split(r"</PRE>|Station info", text[heads[0].end() + 1 :], flags=re.I)[0].split("\n"),
        first,
    ):
        data = re.match(r"\s*\d", line)
        if data and any(
            line[end - 1 : end + 1].strip() and not re.match(r"\S(\s|$)", line[end - 1 :])
            for end in ends.values()
        ):
            raise InputError(
                f"line {number} is out of line with the header; its spacing was changed"
            )
        rows.append(
            ",".join(line[end - _COLUMN_WIDTH : end] for end in ends.values()) if data else ""
        )
    return "\n".join(rows)
