"""The report section that exports zones and contours as files and as text for hazard notices."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import shapely

from aerorisk import Result, Section

from ..assumption_checks import zone_meaning
from ..geometry.earth import Chart
from ..geometry.projection import polygon_on_globe
from ..impacts import Impacts
from .exports import to_geojson, to_kml
from .notam import format_navarea, format_notam, notice_polygons


class HazardArea(NamedTuple):
    """One level of a zone or a contour, as a polygon on the model's chart."""

    title: str
    probability: float
    """The exceedance of a zone, or the hit probability of a contour."""
    shape: Any
    arrival_times_s: tuple[float, float] | None
    """For a contour, the first and the last time at which pieces arrive in it."""
    properties: dict[str, Any]
    """The properties that are written to GeoJSON."""


def hazard_areas(result: Result) -> list[HazardArea]:
    """Return a result's non-empty areas, the largest first, if they lie on the model's chart."""
    if result.details.get("outputs") != ["east_m", "north_m"]:
        return []
    areas = [_level_area(result, level) for level in result.levels or ()]
    return sorted((area for area in areas if area.shape.area), key=lambda area: area.probability)


def _level_area(result: Result, level: Any) -> HazardArea:
    arrival_times_s = None
    if result.kind == "zone":
        key = "exceedance"
        probability = level.exceedance
        extra = {"escape": level.escape.estimate, "escape_interval": level.escape.interval}
    else:
        key = "probability"
        probability = level.probability
        extra = {"first_s": level.first_s, "last_s": level.last_s}
        if level.first_s is not None:
            arrival_times_s = level.first_s, level.last_s
    title = f"{key} {probability:g}"
    if result.details.get("given_failure") is True:
        title += ", given the failure"
        extra["given_failure"] = True
    if not result.reliable:
        title += " (UNRELIABLE)"
    properties = {key: probability, "area_m2": level.area, **extra, "reliable": result.reliable}
    shape = shapely.geometry.shape(level.geometry)
    return HazardArea(title, probability, shape, arrival_times_s, properties)


def hazard_area_sections(model: Impacts, result: Result) -> Iterator[Section]:
    """Yield the section with a result's notice text and its GeoJSON and KML files, if any."""
    areas, chart = hazard_areas(result), model.chart
    if not areas:
        return
    features = [
        (
            {"name": f"{result.name}: {area.title}", **area.properties},
            polygon_on_globe(area.shape, chart),
        )
        for area in areas
    ]
    is_unconditional_zone = result.kind == "zone" and not result.details.get("given_failure")
    failure_probability = model.schedule.failure_probability if is_unconditional_zone else None
    text = "\n\n".join(_notice_text(area, chart, failure_probability or 1) for area in areas)
    stem = "zones" if result.kind == "zone" else "contours"
    files = {
        f"{stem}.geojson": to_geojson(features),
        f"{stem}.kml": to_kml(result.name, features),
        "notices.txt": text + "\n",
    }
    yield Section("Areas for hazard notices", text, files=files)


def _notice_text(area: HazardArea, chart: Chart, failure_probability: float) -> str:
    title = area.title[0].upper() + area.title[1:]
    if area.arrival_times_s:
        first_s, last_s = area.arrival_times_s
        title += f", from {math.floor(first_s):,} to {math.ceil(last_s):,} s"
    lines = [title]
    if failure_probability < 1:
        lines.append(zone_meaning(area.probability, failure_probability))
    polygons = notice_polygons(area.shape, chart)
    if not polygons:
        lines.append("It is too large to be enclosed by polygons.")
    for number, polygon in enumerate(polygons, 1):
        if len(polygons) > 1:
            lines.append(f"Area {number} of {len(polygons)}")
        corners = polygon.corners
        lines += [f"NOTAM: {format_notam(corners)}", f"NAVAREA: {format_navarea(corners)}"]
    return "\n".join(lines)
