"""Reading a table of a vehicle's states against time."""

import numpy as np

from aerorisk import Column, InputError, Table, remark

from ..dynamics.trajectory import Trajectory
from ..geometry import earth
from .coordinates import read_coordinates

# A state may lie this far under the ground, because the ground may be given a little above the pad.
GROUND_TOLERANCE_M = 1.0
# The positions and the integrated velocities may disagree by this share of the path's length.
PATH_TOLERANCE = 0.25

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
_FLIGHT_PATH = Column("flight_path_deg", "flight path( angle)?|fpa|gamma", Column.ANGLE, _FRAMES)
_AZIMUTH = Column("azimuth_deg", "azimuth|heading", Column.ANGLE, _FRAMES, "flight|true")


def read_trajectory(text: str, ground_m: float, frame: str) -> Trajectory:
    """Read and check a trajectory whose velocities are in the given `velocity_frame`."""
    table = Table.parse(text, "time_s", r"(\w+_)?(time|t|met)(_\w+)?")
    times, altitudes, speeds, flight_paths, azimuths = (
        table.take(column) for column in (_TIME, _ALTITUDE, _SPEED, _FLIGHT_PATH, _AZIMUTH)
    )
    if any("geocentric" in name and "lat" in name for name in table.header):
        raise InputError(
            "its latitude is geocentric; convert it to geodetic, which differs by 20 km"
        )
    latitudes, longitudes = read_coordinates(table)
    table.report_unused()
    if len(table.rows) < 2:
        raise InputError("has one row; give at least two")
    unordered = np.diff(times.numbers, prepend=-np.inf) <= 0
    table.refuse(
        unordered, times.name, "is out of order: it is not after the time in the row above"
    )
    underground = altitudes.numbers < ground_m - GROUND_TOLERANCE_M
    table.refuse(underground, altitudes.name, f"is under the ground, which is at {ground_m:g} m")
    table.refuse(altitudes.numbers > 1e8, altitudes.name, "is too high an altitude for a launch")
    table.refuse((speeds.numbers < 0) | (speeds.numbers > 1e5), speeds.name, "is not a speed")
    too_steep = np.abs(flight_paths.numbers) > 90
    table.refuse(too_steep, flight_paths.name, "is not an angle above the horizon")
    for values in (speeds, flight_paths, azimuths):
        if other_frames := values.senses - {frame}:
            other = next(iter(other_frames))
            raise InputError(f'its {values.name} is {other}; set model.velocity_frame = "{other}"')
    east, north, up = earth.local_axes(np.radians(latitudes), np.radians(longitudes))
    azimuths_rad = np.radians(azimuths.numbers)
    headings = np.sin(azimuths_rad) * east + np.cos(azimuths_rad) * north
    components = np.vstack([altitudes.numbers, speeds.numbers, flight_paths.numbers, up, headings])
    trajectory = Trajectory(times.numbers, [line for line, _ in table.rows], components)
    _check_velocities(trajectory, frame == "inertial")
    return trajectory


def _check_velocities(trajectory: Trajectory, inertial: bool) -> None:
    """Warn if the table's velocities do not account for the changes in its positions."""
    states = earth.initial_states(trajectory.state_at(trajectory.times_s, {}), inertial)
    displacements = np.diff(states[:, :3], axis=0)
    integrated = (states[1:, 3:] + states[:-1, 3:]) / 2 * np.diff(trajectory.times_s)[:, None]
    error_m = np.linalg.norm(displacements - integrated, axis=1).sum()
    length_m = np.linalg.norm(displacements, axis=1).sum()
    if error_m > PATH_TOLERANCE * length_m + 1:
        remark(
            "states-disagree",
            f"its positions move {length_m / 1e3:,.1f} km in all, and its velocities would take it "
            f"{error_m / 1e3:,.1f} km off that path. Check the units, and model.velocity_frame.",
            unreliable=True,
        )
