"""Writing polygons in longitude and latitude as GeoJSON and KML."""

import json
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import shapely

from ..geometry.projection import DECIMALS


def to_geojson(features: Sequence[tuple[dict[str, Any], Any]]) -> str:
    """Write pairs of properties and a geometry as a GeoJSON FeatureCollection."""
    records = [
        {"type": "Feature", "properties": properties, "geometry": geometry.__geo_interface__}
        for properties, geometry in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": records}, allow_nan=False)


def to_kml(title: str, features: Sequence[tuple[dict[str, Any], Any]]) -> str:
    """Write pairs of properties and a geometry as a KML document, with a placemark for each."""
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    SubElement(document, "name").text = _printable_text(title)
    style = SubElement(document, "Style", id="zone")
    SubElement(SubElement(style, "LineStyle"), "color").text = "ff1f3fbf"
    SubElement(SubElement(style, "PolyStyle"), "color").text = "301f3fbf"
    for properties, geometry in features:
        placemark = SubElement(document, "Placemark")
        SubElement(placemark, "name").text = _printable_text(properties["name"])
        SubElement(placemark, "styleUrl").text = "#zone"
        collection = SubElement(placemark, "MultiGeometry")
        for polygon in shapely.get_parts(geometry):
            element = SubElement(collection, "Polygon")
            SubElement(element, "tessellate").text = "1"
            _add_ring(element, "outerBoundaryIs", polygon.exterior)
            for hole in polygon.interiors:
                _add_ring(element, "innerBoundaryIs", hole)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"


def _add_ring(polygon: Element, tag: str, ring: Any) -> None:
    coordinates = SubElement(SubElement(SubElement(polygon, tag), "LinearRing"), "coordinates")
    coordinates.text = " ".join(f"{x:.{DECIMALS}f},{y:.{DECIMALS}f}" for x, y in ring.coords)


def _printable_text(text: str) -> str:
    """Replace control characters with spaces, because XML cannot hold them."""
    return "".join(character if character.isprintable() else " " for character in text)
