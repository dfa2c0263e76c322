"""Zones and contours as files, and as polygons for hazard notices."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import shapely

from aerorisk import Result, Section

from ..geometry import projection as globe
from ..model import FalloutModel
from . import notam as notices


class Area(NamedTuple):
    title: str
    probability: float
    shape: Any
    properties: dict[str, Any]


def areas_of(result: Result) -> list[Area]:
    """Those that lie on the model's chart, the largest first."""
    if result.details.get("outputs") != ["east_m", "north_m"]:
        return []
    found = []
    for level in result.levels or ():
        if result.kind == "zone":
            word, chance, escape = "exceedance", level.exceedance, level.escape
            own = {"escape": escape.estimate, "escape_interval": escape.interval}
        else:
            word, chance = "probability", level.probability
            own = {"first_s": level.first_s, "last_s": level.last_s}
        properties = {word: chance, "area_m2": level.area, **own, "reliable": result.reliable}
        title = f"{word} {chance:g}" + " (UNRELIABLE)" * (not result.reliable)
        found.append(Area(title, chance, shapely.geometry.shape(level.geometry), properties))
    return sorted((each for each in found if each.shape.area), key=lambda each: each.probability)


def sections(model: FalloutModel, result: Result) -> Iterator[Section]:
    if not (areas := areas_of(result)):
        return
    features = [
        (
            {"name": f"{result.name}: {a.title}", **a.properties},
            globe.on_globe(a.shape, model.chart),
        )
        for a in areas
    ]
    text = "\n\n".join(_notice(model, area) for area in areas)
    stem = "zones" if result.kind == "zone" else "contours"
    files = {
        f"{stem}.geojson": globe.geojson(features),
        f"{stem}.kml": globe.kml(result.name, features),
        "notices.txt": text + "\n",
    }
    yield Section("Areas for hazard notices", text, files=files)


def _notice(model: FalloutModel, area: Area) -> str:
    title = area.title[0].upper() + area.title[1:]
    if (first := area.properties.get("first_s")) is not None:
        title += f", from {math.floor(first):,} to {math.ceil(area.properties['last_s']):,} s"
    if (corners := notices.enclosure(area.shape, model.chart)) is None:
        return f"{title}\nToo large for one polygon."
    return f"{title}\nNOTAM: {notices.notam(corners)}\nNAVAREA: {notices.navarea(corners)}"
