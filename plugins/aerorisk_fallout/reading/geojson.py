"""Reading GeoJSON (RFC 7946)."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from aerorisk import InputError, Table, remark

# A tenth of a millimetre, which takes 180.00000000000014 for 180.
DIGITS = 9
_DEGREES = re.compile(r"CRS:?84|\b(4326|4269|4258|4979)\b")

Feature = tuple[dict[str, Any], Any]


def read_geojson(text: str) -> list[Any]:
    """The file's single geometries, in longitude and latitude."""
    import shapely

    parts = shapely.get_parts([geometry for _, geometry in _read(text)])
    parts = parts[~shapely.is_empty(parts)]
    lines = np.where(shapely.area(parts) > 0, shapely.boundary(parts), parts)
    points, owners = shapely.get_coordinates(shapely.get_parts(lines), return_index=True)
    jumps, polar = np.abs(np.diff(points[:, 0])), np.abs(points[1:, 1] + points[:-1, 1]) == 180
    if ((jumps > 180) & (jumps != 360) & ~polar & (np.diff(owners) == 0)).any():
        raise InputError("has an edge of more than 180° of longitude; split it at the antimeridian")
    return list(parts)


def read_points(text: str) -> Table:
    """Point features as a table of their properties, in which a line's number is a feature's."""
    features = _read(text)
    if any(geometry.geom_type != "Point" for _, geometry in features):
        raise InputError("holds outlines, and towns must be points; or give the people as a grid")
    # The geometry says where a feature is, whatever its properties repeat of that.
    keys = dict.fromkeys(key for properties, _ in features for key in properties)
    titles = [key for key in keys if not re.fullmatch("lat(itude)?|long?(itude)?|lng", key, re.I)]
    rows = [
        [repr(point.y), repr(point.x), *("" if own.get(k) is None else str(own[k]) for k in titles)]
        for own, point in features
    ]
    return Table.of(["latitude_deg", "longitude_deg", *titles], list(enumerate(rows, 1)))


def _read(text: str) -> list[Feature]:
    import shapely

    try:
        whole = json.loads(text)
        if whole.get("crs") and not _DEGREES.search(system := json.dumps(whole["crs"])):
            raise InputError(f"is in the system {system[:90]}; reproject it to EPSG:4326")
        with np.errstate(all="ignore"):
            features = [
                (properties, shapely.transform(shape, lambda points: points.round(DIGITS)))
                for properties, table in _features(whole, {})
                if not (shape := shapely.geometry.shape(table)).is_empty
            ]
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
    if not (np.abs(shapely.get_coordinates([each for _, each in features])) <= [360, 90]).all():
        raise InputError(
            "has a position off the globe; give degrees, longitude first, then latitude"
        )
    return features


def _features(table: Any, properties: dict[str, Any]) -> Iterator[Feature]:
    if table["type"] in ("FeatureCollection", "GeometryCollection"):
        for member in table["features" if table["type"] == "FeatureCollection" else "geometries"]:
            yield from _features(member, properties)
    elif table["type"] != "Feature":
        yield properties, table
    elif table["geometry"] is not None:
        yield from _features(table["geometry"], dict(table.get("properties") or {}))
    else:
        remark("unused-rows", "it has features with no geometry, which are left out.")
