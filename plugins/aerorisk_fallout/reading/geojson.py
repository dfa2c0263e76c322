"""Reading GeoJSON (RFC 7946)."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from aerorisk import InputError, Table, remark

# Coordinates are rounded to a tenth of a millimetre, which turns 180.00000000000014 into 180.
DECIMALS = 9
# The names of the coordinate systems that are accepted as degrees of longitude and latitude.
_GEOGRAPHIC_SYSTEMS = re.compile(r"CRS:?84|\b(4326|4269|4258|4979)\b")

Feature = tuple[dict[str, Any], Any]
"""The properties and the geometry of a feature."""


def read_geojson(text: str) -> list[Any]:
    """Return a file's single geometries, in longitude and latitude."""
    import shapely

    geometries = shapely.get_parts([geometry for _, geometry in _read_features(text)])
    geometries = geometries[~shapely.is_empty(geometries)]
    lines = np.where(shapely.area(geometries) > 0, shapely.boundary(geometries), geometries)
    points, line_indices = shapely.get_coordinates(shapely.get_parts(lines), return_index=True)
    spans_deg = np.abs(np.diff(points[:, 0]))
    along_pole = np.abs(points[1:, 1] + points[:-1, 1]) == 180
    is_edge = np.diff(line_indices) == 0
    if ((spans_deg > 180) & (spans_deg != 360) & ~along_pole & is_edge).any():
        raise InputError("has an edge of more than 180° of longitude; split it at the antimeridian")
    return list(geometries)


def read_points(text: str) -> Table:
    """Return point features as a table of their properties, with feature numbers as its lines."""
    features = _read_features(text)
    if any(geometry.geom_type != "Point" for _, geometry in features):
        raise InputError("holds outlines, but towns must be points; or give the people as a grid")
    # The geometry gives the position, so properties that repeat it are dropped.
    keys = dict.fromkeys(key for properties, _ in features for key in properties)
    titles = [key for key in keys if not re.fullmatch("lat(itude)?|long?(itude)?|lng", key, re.I)]
    rows = []
    for properties, point in features:
        cells = ["" if properties.get(key) is None else str(properties[key]) for key in titles]
        rows.append([repr(point.y), repr(point.x), *cells])
    return Table.of(["latitude_deg", "longitude_deg", *titles], list(enumerate(rows, 1)))


def _read_features(text: str) -> list[Feature]:
    """Return the non-empty features, and turn any fault of the file into an `InputError`."""
    import shapely

    try:
        features = _parse_document(json.loads(text))
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: the JSON is garbled or cut short") from None
    except InputError:
        raise
    except (
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
        ArithmeticError,
        RecursionError,
        shapely.errors.ShapelyError,
    ) as error:
        raise InputError(f"is not GeoJSON ({type(error).__name__}: {str(error)[:80]})") from None
    if not features:
        raise InputError("holds no geometry")
    coordinates = shapely.get_coordinates([geometry for _, geometry in features])
    if not (np.abs(coordinates) <= [360, 90]).all():
        raise InputError(
            "has a position off the globe; give degrees, longitude first, then latitude"
        )
    return features


def _parse_document(document: Any) -> list[Feature]:
    """Check a parsed file's coordinate system, and convert its geometries to shapely's."""
    import shapely

    if document.get("crs"):
        system = json.dumps(document["crs"])
        if not _GEOGRAPHIC_SYSTEMS.search(system):
            raise InputError(f"is in the system {system[:90]}; reproject it to EPSG:4326")
    features = []
    with np.errstate(all="ignore"):
        for properties, geometry in _walk_features(document, {}):
            shape = shapely.geometry.shape(geometry)
            if not shape.is_empty:
                rounded = shapely.transform(shape, lambda points: points.round(DECIMALS))
                features.append((properties, rounded))
    return features


def _walk_features(node: Any, properties: dict[str, Any]) -> Iterator[Feature]:
    """Yield every geometry under a GeoJSON object, with the properties of its feature."""
    if node["type"] in ("FeatureCollection", "GeometryCollection"):
        for member in node["features" if node["type"] == "FeatureCollection" else "geometries"]:
            yield from _walk_features(member, properties)
    elif node["type"] != "Feature":
        yield properties, node
    elif node["geometry"] is not None:
        yield from _walk_features(node["geometry"], dict(node.get("properties") or {}))
    else:
        remark("unused-rows", "it has features with no geometry, which are left out.")
