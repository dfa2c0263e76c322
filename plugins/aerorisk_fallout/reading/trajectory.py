"""Reading a table of a vehicle's states against time."""

from dataclasses import replace

import numpy as np

from aerorisk import Array, Column, InputError, Table, remark

from ..dynamics.trajectory import Trajectory
from ..geometry import earth
from . import open_rocket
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
    "(speed|velocity|vel)(?! (sound|n|e|d|north|east|down|up|ned|enu)( |$))",
    {**Column.SPEED, "km (per )?s(ec)?|kmps": 1e3},
    _FRAMES,
    telling="inertial|eci|ft s|fps",
    settling="inertial|relative|earth fixed|ground|ft|fps",
)
_FLIGHT_PATH = Column("flight_path_deg", "flight path( angle)?|fpa|gamma", Column.ANGLE, _FRAMES)
_AZIMUTH = Column("azimuth_deg", "azimuth|heading", Column.ANGLE, _FRAMES, "flight|true")


def _component(direction: str, words: str, axis: str) -> Column:
    """Return the column of one component of the velocity, which may be named by its axis."""
    velocity = "v|vel|velocity|speed"
    pattern = rf"({velocity}) ?({words}|{axis})|({words}) ({velocity})"
    return replace(_SPEED, name=f"velocity_{direction}_mps", pattern=pattern)


_NORTH = _component("north", "n|north(ward)?", "ned x|enu y")
_EAST = _component("east", "e|east(ward)?", "ned y|enu x")
_DOWN = _component("down", "d|down(ward)?", "ned z")
_UP = _component("up", "u|up(ward)?|vertical", "enu z")


def read_trajectory(text: str, ground_m: float, frame: str) -> Trajectory:
    """Read and check a trajectory whose velocities are in the given `velocity_frame`."""
    table = Table.parse(text, "time_s", r"(\w+_)?(time|t|met)(_\w+)?")
    if any("geocentric" in name and "lat" in name for name in table.header):
        raise InputError(
            "its latitude is geocentric; convert it to geodetic, which differs by 20 km"
        )
    if open_rocket.is_export(table):
        table = open_rocket.without_repeats(table, _TIME)
    times = table.take(_TIME)
    if len(table.rows) < 2:
        raise InputError("has one row; give at least two")
    unordered = np.diff(times.numbers, prepend=-np.inf) <= 0
    table.refuse(
        unordered, times.name, "is out of order: it is not after the time in the row above"
    )
    if open_rocket.is_export(table):
        *position, components = open_rocket.read_states(table, times.numbers, ground_m, frame)
        velocity = _from_components(components)
    else:
        position = [*read_coordinates(table), _read_altitudes(table, ground_m)]
        velocity = _read_velocities(table, frame)
        table.report_unused()
    latitudes, longitudes, altitudes = position
    speeds, flight_paths, azimuths = velocity
    east, north, up = earth.local_axes(np.radians(latitudes), np.radians(longitudes))
    headings = np.sin(np.radians(azimuths)) * east + np.cos(np.radians(azimuths)) * north
    components = np.vstack([altitudes, speeds, flight_paths, up, headings])
    trajectory = Trajectory(times.numbers, [line for line, _ in table.rows], components)
    _check_velocities(trajectory, frame == "inertial")
    return trajectory


def _read_altitudes(table: Table, ground_m: float) -> Array:
    altitudes = table.take(_ALTITUDE)
    underground = altitudes.numbers < ground_m - GROUND_TOLERANCE_M
    table.refuse(underground, altitudes.name, f"is under the ground, which is at {ground_m:g} m")
    table.refuse(altitudes.numbers > 1e8, altitudes.name, "is too high an altitude for a launch")
    return altitudes.numbers


def _read_velocities(table: Table, frame: str) -> tuple[Array, Array, Array]:
    """Return the speeds, the flight path angles and the azimuths, however the table gives them."""
    has_components = table.understands(_NORTH) and not table.understands(_FLIGHT_PATH)
    vertical = _UP if table.understands(_UP) else _DOWN
    kinds = (_EAST, _NORTH, vertical) if has_components else (_SPEED, _FLIGHT_PATH, _AZIMUTH)
    columns = [table.take(kind) for kind in kinds]
    for values in columns:
        if other_frames := values.senses - {frame}:
            other = next(iter(other_frames))
            raise InputError(f'its {values.name} is {other}; set model.velocity_frame = "{other}"')
    first, second, third = (values.numbers for values in columns)
    if has_components:
        for values in columns:
            table.refuse(np.abs(values.numbers) > 1e5, values.name, "is not a speed")
        return _from_components(np.array([first, second, third if vertical is _UP else -third]))
    table.refuse((first < 0) | (first > 1e5), columns[0].name, "is not a speed")
    table.refuse(np.abs(second) > 90, columns[1].name, "is not an angle above the horizon")
    return first, second, third


def _from_components(velocities: Array) -> tuple[Array, Array, Array]:
    """Convert east, north and up velocities. At rest, the direction is that of a neighbour."""
    speeds = np.linalg.norm(velocities, axis=0)
    moving = np.flatnonzero(speeds)
    if len(moving):
        following = np.searchsorted(moving, np.arange(len(speeds))).clip(max=len(moving) - 1)
        velocities = velocities[:, moving[following]]
    east, north, up = velocities
    angles = np.degrees([np.arctan2(up, np.hypot(east, north)), np.arctan2(east, north)])
    return speeds, angles[0], angles[1]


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
