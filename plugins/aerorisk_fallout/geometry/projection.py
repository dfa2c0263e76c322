"""Zones in longitude and latitude: right across the antimeridian and around a pole."""

import json
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import shapely

from aerorisk import Array

from .earth import Chart

DIGITS = 7


def on_globe(zone: Any, chart: Chart) -> Any:
    """A polygon of the chart as RFC 7946 wants it: cut at ±180°, with outer rings anticlockwise."""
    parts = [
        _area(part.exterior, chart).difference(
            shapely.union_all([_area(hole, chart) for hole in part.interiors])
        )
        for part in shapely.get_parts(zone)
    ]
    whole = shapely.set_precision(shapely.union_all(parts), 10.0**-DIGITS)
    polygons = [part for part in shapely.get_parts(whole) if part.area]
    return shapely.orient_polygons(
        polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
    )


def _area(ring: Any, chart: Chart) -> Any:
    """What a ring of the chart encloses."""
    outline = _traced(
        shapely.get_coordinates(shapely.segmentize(ring, max(ring.length / 200, 1.0))), chart
    )
    outline[:, 0] = np.unwrap(outline[:, 0], period=360)
    if abs(outline[-1, 0] - outline[0, 0]) > 180:
        # It winds around a pole. Closing it there from its nearest point crosses no other part of
        # it.
        north = shapely.contains_xy(
            shapely.Polygon(ring), *chart.to_plane(np.zeros(1), np.full(1, 90.0))[0]
        )
        pole, turn = 90.0 if north else -90.0, outline[-1] - outline[0]
        start = int(np.argmax(outline[:-1, 1] * pole))
        outline = np.vstack([outline[start:-1], outline[: start + 1] + turn])
        outline = np.vstack([outline, [outline[-1, 0], pole], [outline[0, 0], pole]])
    area = shapely.make_valid(shapely.Polygon(outline), method="structure", keep_collapsed=False)
    copies = [shapely.affinity.translate(area, shift) for shift in (-720, -360, 0, 360, 720)]
    return shapely.union_all(
        shapely.intersection(copies, shapely.box(-180, -90, 180, 90)),
        grid_size=10.0 ** -(DIGITS + 2),
    )


def _traced(points: Array, chart: Chart) -> Array:
    """Longitudes and latitudes, with points added where the longitude changes quickly."""
    for _ in range(20):
        outline = chart.to_globe(points)
        long = np.flatnonzero(np.abs((np.diff(outline[:, 0]) + 180) % 360 - 180) > 0.25)
        if not len(long):
            break
        points = np.insert(points, long + 1, (points[long] + points[long + 1]) / 2, axis=0)
    return outline


def geojson(features: Sequence[tuple[dict[str, Any], Any]]) -> str:
    """A FeatureCollection of properties and geometries."""
    listed = [
        {"type": "Feature", "properties": properties, "geometry": geometry.__geo_interface__}
        for properties, geometry in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": listed}, allow_nan=False)


def kml(title: str, features: Sequence[tuple[dict[str, Any], Any]]) -> str:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    SubElement(document, "name").text = _legal(title)
    style = SubElement(document, "Style", id="zone")
    SubElement(SubElement(style, "LineStyle"), "color").text = "ff1f3fbf"
    SubElement(SubElement(style, "PolyStyle"), "color").text = "301f3fbf"
    for properties, geometry in features:
        placemark = SubElement(document, "Placemark")
        SubElement(placemark, "name").text = _legal(properties["name"])
        SubElement(placemark, "styleUrl").text = "#zone"
        parts = SubElement(placemark, "MultiGeometry")
        for part in shapely.get_parts(geometry):
            polygon = SubElement(parts, "Polygon")
            SubElement(polygon, "tessellate").text = "1"
            for tag, ring in [
                ("outerBoundaryIs", part.exterior),
                *(("innerBoundaryIs", hole) for hole in part.interiors),
            ]:
                holder = SubElement(
                    SubElement(SubElement(polygon, tag), "LinearRing"), "coordinates"
                )
                holder.text = " ".join(f"{x:.{DIGITS}f},{y:.{DIGITS}f}" for x, y in ring.coords)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"


def _legal(text: str) -> str:
    """XML has no way to hold control characters."""
    return "".join(character if character.isprintable() else " " for character in text)
