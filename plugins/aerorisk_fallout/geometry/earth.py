"""The WGS-84 Earth (NIMA TR8350.2), and a flat map around one point of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from aerorisk import Array

RADIUS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
GM_M3_S2 = 3.986004418e14
J2 = 1.08262982e-3
RATE_RAD_S = 7.292115e-5
POLAR_RADIUS_M = RADIUS_M * (1 - FLATTENING)
ECCENTRICITY_2 = FLATTENING * (2 - FLATTENING)


def position(latitude_deg: Array, longitude_deg: Array, altitude_m: Array | float = 0.0) -> Array:
    """Earth-fixed `(n, 3)` positions of geodetic coordinates."""
    up = horizon(np.radians(latitude_deg), np.radians(longitude_deg))[2]
    normal_m = RADIUS_M / np.sqrt(1 - ECCENTRICITY_2 * up[2] ** 2)
    return ((normal_m + altitude_m) * up - [[0], [0], [ECCENTRICITY_2]] * normal_m * up[2]).T


def geodetic(positions: Array) -> tuple[Array, Array]:
    """Latitudes and longitudes in degrees, by Bowring's formula, which is exact on the ground."""
    x, y, z = positions.T
    across = np.hypot(x, y)
    reduced = np.arctan2(z * RADIUS_M, across * POLAR_RADIUS_M)
    north = z + ECCENTRICITY_2 / (1 - FLATTENING) * RADIUS_M * np.sin(reduced) ** 3
    latitude = np.arctan2(north, across - ECCENTRICITY_2 * RADIUS_M * np.cos(reduced) ** 3)
    return np.degrees(latitude), np.degrees(np.arctan2(y, x))


def release(values: Mapping[str, Array], inertial: bool) -> Array:
    """Earth-fixed `(n, 6)` states. Inertial angles stand on the geocentric horizon, by custom."""
    place = position(values["latitude_deg"], values["longitude_deg"], values["altitude_m"])
    latitude = (
        np.arctan2(place[:, 2], np.hypot(place[:, 0], place[:, 1]))
        if inertial
        else np.radians(values["latitude_deg"])
    )
    east, north, up = horizon(latitude, np.radians(values["longitude_deg"]))
    climb, heading = np.radians(values["flight_path_deg"]), np.radians(values["azimuth_deg"])
    direction = (
        np.cos(climb) * (np.sin(heading) * east + np.cos(heading) * north) + np.sin(climb) * up
    )
    spin = RATE_RAD_S * inertial * place[:, [1, 0, 2]] * [-1, 1, 0]
    return np.hstack([place, (values["speed_mps"] * direction).T - spin])


def horizon(latitude: Array, longitude: Array) -> Array:
    """East, north and up, each `(3, n)`, at angles in radians."""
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
    from pyproj import Geod

    return Geod(ellps="WGS84")


@dataclass(frozen=True)
class Chart:
    """Metres east and north, with true distances and bearings from the origin."""

    latitude_deg: float
    longitude_deg: float

    def to_plane(self, longitudes: Array, latitudes: Array) -> Array:
        bearings, _, distances = geodesics().inv(
            *self._origin(len(latitudes)), _listed(longitudes), _listed(latitudes)
        )
        bearings = np.radians(bearings)
        return np.column_stack([np.sin(bearings), np.cos(bearings)]) * np.array(distances)[:, None]

    def to_globe(self, points: Array) -> Array:
        """`(n, 2)` longitudes and latitudes."""
        bearings, distances = np.degrees(np.arctan2(*points.T)), np.hypot(*points.T)
        return np.column_stack(
            geodesics().fwd(*self._origin(len(points)), _listed(bearings), _listed(distances))[:2]
        )

    def _origin(self, count: int) -> tuple[Any, Any]:
        return _listed(np.full(count, self.longitude_deg)), _listed(
            np.full(count, self.latitude_deg)
        )


def _listed(values: Array) -> Any:
    """pyproj takes an array of one for a scalar."""
    return values.tolist() if len(values) == 1 else values
