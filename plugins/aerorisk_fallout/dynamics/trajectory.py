"""A trajectory: a table of states, and the state at any time between its rows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aerorisk import Array, Column, InputError, Table, remark

from ..geometry import earth
from ..reading.towns import read_places

_TIME = Column(
    "time_s",
    "time|t|met",
    {"s|secs?|seconds?": 1.0, "min|minutes?": 60.0, "ms|milliseconds?": 1e-3},
    harmless="flight|mission|elapsed|after|from|since|launch|lift ?off",
)
_ALTITUDE = Column(
    "altitude_m",
    "altitude|alt|height",
    Column.LENGTH,
    harmless="geodetic|msl|wgs 84",
    telling="feet|ft|agl|above ground",
    settling="feet|ft|msl|geodetic",
)
_FRAMES = {"inertial": "inertial", "earth-fixed": "(earth )?relative|earth fixed|ground"}
_SPEED = Column(
    "speed_mps",
    "speed|velocity|vel",
    {**Column.SPEED, "km (per )?s(ec)?|kmps": 1e3},
    _FRAMES,
    telling="inertial|eci|ft s|fps",
    settling="inertial|relative|earth fixed|ground|ft|fps",
)
_CLIMB = Column("flight_path_deg", "flight path( angle)?|fpa|gamma", Column.ANGLE, _FRAMES)
_AZIMUTH = Column("azimuth_deg", "azimuth|heading", Column.ANGLE, _FRAMES, "flight|true")
# A step this many times the median of so many on each side of it is a gap.
GAP, NEIGHBOURS = 4, 9
# The ground may be given a little above the pad.
UNDER_M = 1.0
# The path flown and the velocities may disagree by this share.
SAME_PATH = 0.25


@dataclass(frozen=True)
class Ascent:
    times_s: Array
    lines: list[int]
    rows: Array
    """Altitude, speed and flight path; then the vertical and the heading as Earth-fixed vectors."""

    @property
    def span_s(self) -> tuple[float, float]:
        return float(self.times_s[0]), float(self.times_s[-1])

    def at(self, times_s: Array, offsets: Mapping[str, Array]) -> dict[str, Array]:
        """Straight between rows. Vectors have no seam at ±180° or at a pole."""
        altitude, speed, climb, *vectors = (np.interp(times_s, self.times_s, c) for c in self.rows)
        (x, y, z), heading = vectors[:3], np.array(vectors[3:])
        latitude, longitude = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
        east, north, _ = earth.horizon(latitude, longitude)
        azimuth = np.arctan2(np.sum(heading * east, axis=0), np.sum(heading * north, axis=0))
        state = {
            "latitude_deg": np.degrees(latitude),
            "longitude_deg": np.degrees(longitude),
            "altitude_m": altitude,
            "speed_mps": speed,
            "flight_path_deg": climb,
            "azimuth_deg": np.degrees(azimuth),
        }
        return {key: value + offsets.get(key, 0.0) for key, value in state.items()}

    def refuse_gaps(self, starts_s: Array, stops_s: Array) -> None:
        """Only where a failure can happen."""
        steps = np.diff(self.times_s)
        if len(steps) < 3:
            return
        for row in np.flatnonzero(steps > GAP * steps.min()):
            sides = steps[max(row - NEIGHBOURS, 0) : row], steps[row + 1 : row + 1 + NEIGHBOURS]
            # A side that ends the table may be a part with longer steps, unless it is a lone step.
            if any(steps[row] <= GAP * np.median(each) for each in sides if len(each) > 1):
                continue
            start, stop = self.times_s[row : row + 2]
            if ((starts_s < stop) & (stops_s > start)).any():
                raise InputError(
                    f"line {self.lines[row + 1]}: there is a gap from {start:g} to {stop:g} s, in "
                    "which a failure can happen; fill in the missing rows"
                )


def read_ascent(text: str, ground_m: float, frame: str) -> Ascent:
    table = Table.parse(text, "time_s", r"(\w+_)?(time|t|met)(_\w+)?")
    times, altitudes, speeds, climbs, azimuths = (
        table.take(each) for each in (_TIME, _ALTITUDE, _SPEED, _CLIMB, _AZIMUTH)
    )
    if any("geocentric" in name and "lat" in name for name in table.header):
        raise InputError(
            "its latitude is geocentric; convert it to geodetic, which differs by 20 km"
        )
    latitudes, longitudes = read_places(table)
    table.report_unused()
    if len(table.rows) < 2:
        raise InputError("has one row; give at least two")
    late = np.diff(times.numbers, prepend=-np.inf) <= 0
    table.refuse(late, times.name, "is out of order: it is not after the time in the row above")
    under = altitudes.numbers < ground_m - UNDER_M
    table.refuse(under, altitudes.name, f"is under the ground, which is at {ground_m:g} m")
    table.refuse(altitudes.numbers > 1e8, altitudes.name, "is no altitude of a launch")
    table.refuse((speeds.numbers < 0) | (speeds.numbers > 1e5), speeds.name, "is not a speed")
    table.refuse(np.abs(climbs.numbers) > 90, climbs.name, "is not an angle above the horizon")
    for each in (speeds, climbs, azimuths):
        for other in each.senses - {frame}:
            raise InputError(f'its {each.name} is {other}; set model.velocity_frame = "{other}"')
    east, north, up = earth.horizon(np.radians(latitudes), np.radians(longitudes))
    turn = np.radians(azimuths.numbers)
    columns = [altitudes.numbers, speeds.numbers, climbs.numbers]
    rows = np.vstack([*columns, up, np.sin(turn) * east + np.cos(turn) * north])
    ascent = Ascent(times.numbers, [line for line, _ in table.rows], rows)
    _compare_speeds(ascent, frame == "inertial")
    return ascent


def _compare_speeds(ascent: Ascent, inertial: bool) -> None:
    """The table says twice how the vehicle moves."""
    states, steps = earth.release(ascent.at(ascent.times_s, {}), inertial), np.diff(ascent.times_s)
    flown = np.diff(states[:, :3], axis=0)
    stated = (states[1:, 3:] + states[:-1, 3:]) / 2 * steps[:, None]
    apart, length = (np.linalg.norm(each, axis=1).sum() for each in (flown - stated, flown))
    if apart > SAME_PATH * length + 1:
        remark(
            "states-disagree",
            f"its positions move {length / 1e3:,.1f} km in all, and its velocities would take it "
            f"{apart / 1e3:,.1f} km off that path. Check the units, and model.velocity_frame.",
            unreliable=True,
        )
