"""The WGS-84 Earth (NIMA TR8350.2), and a flat map around one point of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from aerorisk import Array

# The equatorial radius, flattening, gravitational parameter, oblateness and rotation rate.
RADIUS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
GM_M3_S2 = 3.986004418e14
J2 = 1.08262982e-3
RATE_RAD_S = 7.292115e-5
# The polar radius and the squared eccentricity, which follow from the constants above.
POLAR_RADIUS_M = RADIUS_M * (1 - FLATTENING)
ECCENTRICITY_2 = FLATTENING * (2 - FLATTENING)
MEAN_RADIUS_M = (2 * RADIUS_M + POLAR_RADIUS_M) / 3


def to_earth_fixed(
    latitude_deg: Array, longitude_deg: Array, altitude_m: Array | float = 0.0
) -> Array:
    """Convert geodetic coordinates to Earth-fixed positions of shape `(n, 3)`."""
    up = local_axes(np.radians(latitude_deg), np.radians(longitude_deg))[2]
    normal_m = RADIUS_M / np.sqrt(1 - ECCENTRICITY_2 * up[2] ** 2)
    return ((normal_m + altitude_m) * up - [[0], [0], [ECCENTRICITY_2]] * normal_m * up[2]).T


def to_geodetic(positions: Array) -> tuple[Array, Array]:
    """Convert Earth-fixed positions to latitudes and longitudes in degrees.

    This uses Bowring's formula, which is exact on the ground.
    """
    x, y, z = positions.T
    axis_distance = np.hypot(x, y)
    reduced_latitude = np.arctan2(z * RADIUS_M, axis_distance * POLAR_RADIUS_M)
    latitude = np.arctan2(
        z + ECCENTRICITY_2 / (1 - FLATTENING) * RADIUS_M * np.sin(reduced_latitude) ** 3,
        axis_distance - ECCENTRICITY_2 * RADIUS_M * np.cos(reduced_latitude) ** 3,
    )
    return np.degrees(latitude), np.degrees(np.arctan2(y, x))


def ground_distances_m(first: Array, second: Array) -> Array:
    """Return the distances along the ground between the points under Earth-fixed positions.

    They are within 0.1% of the geodesic's length up to 10,000 km.
    """
    chords = np.linalg.norm(_on_ground(first) - _on_ground(second), axis=1)
    return 2 * MEAN_RADIUS_M * np.arcsin(np.minimum(chords / (2 * MEAN_RADIUS_M), 1))


def _on_ground(positions: Array) -> Array:
    """Move positions along the ellipsoid's normal onto it, by one step of Newton's method."""
    normals = positions * np.array([RADIUS_M, RADIUS_M, POLAR_RADIUS_M]) ** -2.0
    scales = np.sqrt(np.einsum("nj,nj->n", positions, normals))
    heights = scales * (scales - 1) / np.einsum("nj,nj->n", normals, normals)
    return positions - heights[:, None] * normals


def wrap_longitude(degrees: Array) -> Array:
    """Bring longitudes, or differences of longitude, into the range from -180° to 180°."""
    return (degrees + 180) % 360 - 180


def format_coordinates(latitude_deg: float, longitude_deg: float) -> str:
    """Write a position for the reader, such as `30.2120° N, 74.0380° W`."""
    north_south = "S" if round(latitude_deg, 4) < 0 else "N"
    east_west = "W" if round(longitude_deg, 4) < 0 else "E"
    return f"{abs(latitude_deg):.4f}° {north_south}, {abs(longitude_deg):.4f}° {east_west}"


def initial_states(values: Mapping[str, Array], inertial: bool) -> Array:
    """Convert the six state keys of a scenario to Earth-fixed states of shape `(n, 6)`.

    By convention, the angles of an inertial velocity are measured from the geocentric horizon.
    """
    positions = to_earth_fixed(
        values["latitude_deg"], values["longitude_deg"], values["altitude_m"]
    )
    if inertial:
        latitude = np.arctan2(positions[:, 2], np.hypot(positions[:, 0], positions[:, 1]))
        frame_rate_rad_s = RATE_RAD_S
    else:
        latitude = np.radians(values["latitude_deg"])
        frame_rate_rad_s = 0.0
    east, north, up = local_axes(latitude, np.radians(values["longitude_deg"]))
    flight_path = np.radians(values["flight_path_deg"])
    azimuth = np.radians(values["azimuth_deg"])
    heading = np.sin(azimuth) * east + np.cos(azimuth) * north
    direction = np.cos(flight_path) * heading + np.sin(flight_path) * up
    rotation_velocity = frame_rate_rad_s * positions[:, [1, 0, 2]] * [-1, 1, 0]
    return np.hstack([positions, (values["speed_mps"] * direction).T - rotation_velocity])


def local_axes(latitude: Array, longitude: Array) -> Array:
    """Return the east, north and up unit vectors, each `(3, n)`, at angles given in radians."""
    sin_lat = np.sin(latitude)
    cos_lat = np.cos(latitude)
    sin_lon = np.sin(longitude)
    cos_lon = np.cos(longitude)
    return np.array(
        [
            [-sin_lon, cos_lon, 0 * sin_lon],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )


@cache
def geodesics() -> Any:
    """Return pyproj's solver for geodesics on the WGS-84 ellipsoid."""
    from pyproj import Geod

    return Geod(ellps="WGS84")


@dataclass(frozen=True)
class Chart:
    """An azimuthal equidistant map, in metres east and north of its origin.

    Distances and bearings from the origin are true.
    """

    latitude_deg: float
    longitude_deg: float

    def to_plane(self, longitudes: Array, latitudes: Array) -> Array:
        """Project longitudes and latitudes to `(n, 2)` points on the chart."""
        bearings, _, distances = geodesics().inv(
            *self._repeat_origin(len(latitudes)), _for_pyproj(longitudes), _for_pyproj(latitudes)
        )
        bearings = np.radians(bearings)
        return np.column_stack([np.sin(bearings), np.cos(bearings)]) * np.array(distances)[:, None]

    def to_globe(self, points: Array) -> Array:
        """Convert points on the chart to `(n, 2)` longitudes and latitudes."""
        bearings = np.degrees(np.arctan2(*points.T))
        distances = np.hypot(*points.T)
        longitudes, latitudes, _ = geodesics().fwd(
            *self._repeat_origin(len(points)), _for_pyproj(bearings), _for_pyproj(distances)
        )
        return np.column_stack([longitudes, latitudes])

    def _repeat_origin(self, count: int) -> tuple[Any, Any]:
        longitudes = np.full(count, self.longitude_deg)
        latitudes = np.full(count, self.latitude_deg)
        return _for_pyproj(longitudes), _for_pyproj(latitudes)


def _for_pyproj(values: Array) -> Any:
    """Turn an array of one element into a list, because pyproj would treat it as a scalar."""
    return values.tolist() if len(values) == 1 else values
