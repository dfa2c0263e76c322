"""Reading the states of a flight that OpenRocket has exported.

Its altitude is above the launch site, and its latitude and longitude have too few digits to follow
the flight. The position is therefore taken from the offsets, and so is the velocity's direction.
"""

from dataclasses import replace

import numpy as np

from aerorisk import Array, Column, InputError, Table, remark

from ..geometry.earth import Chart
from .coordinates import read_coordinates

_ALTITUDE = Column("altitude_m", "altitude(?! above)", Column.LENGTH)
_ABOVE_SEA = Column("altitude_above_sea_level_m", "altitude above sea level", Column.LENGTH)
_VERTICAL = Column("vertical_velocity_mps", "vertical velocity", Column.SPEED)
# Before version 15, the same two axes were named after a wind from the east.
_EAST = Column("position_east_of_launch_m", "position (east launch|upwind)", Column.LENGTH)
_NORTH = Column(
    "position_north_of_launch_m", "position (north launch|parallel to wind)", Column.LENGTH
)
# The launch site's height and the model's ground may differ by this much.
GROUND_TOLERANCE_M = 10.0


def is_export(table: Table) -> bool:
    names = " ".join(table.header)
    return "vertical_velocity" in names and any(
        name in names for name in ("total_velocity", "lateral_distance", "_of_launch")
    )


def without_repeats(table: Table, time: Column) -> Table:
    """Drop each row that the next one repeats in time, as happens at an event."""
    times_s = replace(table, used=set()).take(time).numbers
    is_last = np.append(np.diff(times_s) != 0, True)
    return replace(table, rows=[row for row, keep in zip(table.rows, is_last, strict=True) if keep])


def read_states(
    table: Table, times_s: Array, ground_m: float, frame: str
) -> tuple[Array, Array, Array, Array]:
    """Return the latitudes, longitudes and altitudes, and the velocities east, north and up."""
    if frame != "earth-fixed":
        raise InputError("OpenRocket's velocities are Earth-fixed; remove model.velocity_frame")
    latitudes, longitudes = read_coordinates(table)
    offsets_m = np.column_stack([table.take(column).numbers for column in (_EAST, _NORTH)])
    heights_m = np.maximum(table.take(_ALTITUDE).numbers, 0)
    above_sea = table.get(_ABOVE_SEA)
    site_m = above_sea.numbers[0] - heights_m[0] if above_sea else ground_m
    if abs(site_m - ground_m) > GROUND_TOLERANCE_M:
        raise InputError(
            f"its launch site is at {site_m:.0f} m; set model.ground_altitude_m to that"
        )
    if not (above_sea or ground_m):
        remark(
            "launch-site",
            "its altitudes are above the launch site, which is taken to be at sea level. If it is "
            "not, set model.ground_altitude_m.",
        )
    chart = Chart(float(latitudes[0]), float(longitudes[0]))
    longitudes, latitudes = chart.to_globe(offsets_m - offsets_m[0]).T
    velocities = np.vstack(
        [np.gradient(offsets_m, times_s, axis=0).T, table.take(_VERTICAL).numbers]
    )
    return latitudes, longitudes, ground_m + heights_m, velocities
