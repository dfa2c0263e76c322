"""Reading GeoJSON (RFC 7946) onto the chart."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from aerorisk import InputError

from .earth import Chart

# An edge is straight in longitude and latitude (§3.1.1), so it bends on the chart.
LONGEST_EDGE_DEG = 0.05
MOST_VERTICES = 2_000_000


def read_geojson(text: str) -> list[Any]:
    """The file's single geometries, in longitude and latitude."""
    import shapely

    try:
        tables = list(_geometries(json.loads(text)))
        with np.errstate(all="ignore"):
            parts = shapely.get_parts(
                [shapely.force_2d(shapely.geometry.shape(table)) for table in tables]
            )
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: the JSON is garbled or cut short") from None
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
    parts = [part for part in parts if not part.is_empty]
    if not (np.abs(shapely.get_coordinates(parts)) <= [360, 90]).all():
        raise InputError(
            "has a position off the globe; give degrees, longitude first, then latitude"
        )
    if not parts:
        raise InputError("holds no geometry")
    for line in shapely.get_parts([part.boundary if part.area else part for part in parts]):
        longitudes = shapely.get_coordinates(line)[:, 0]
        jumps = np.abs(np.diff(longitudes))
        if ((jumps > 180) & (jumps != 360)).any():
            raise InputError(
                "has an edge of more than 180° of longitude; split it at the antimeridian"
            )
    return parts


def _geometries(table: Any) -> Iterator[Any]:
    if table["type"] in ("FeatureCollection", "GeometryCollection"):
        for member in table["features" if table["type"] == "FeatureCollection" else "geometries"]:
            yield from _geometries(member)
    elif table["type"] != "Feature":
        yield table
    elif table["geometry"] is not None:
        yield from _geometries(table["geometry"])


def on_chart(parts: list[Any], chart: Chart) -> list[Any]:
    import shapely

    step = max(LONGEST_EDGE_DEG, shapely.length(parts).sum() / MOST_VERTICES)
    return list(
        shapely.transform(shapely.segmentize(parts, step), lambda points: chart.to_plane(*points.T))
    )
