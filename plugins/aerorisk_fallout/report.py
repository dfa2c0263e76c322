"""The map of a fall's zones, and their files."""

import math
from functools import partial
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from shapely import plotting

from aerorisk import Result, Section

from . import globe, notices
from .model import FalloutModel
from .outlines import on_chart


def zone_sections(model: FalloutModel, result: Result) -> list[Section]:
    levels = sorted(result.levels or (), key=lambda level: level.exceedance)
    zones = {level.exceedance: shapely.geometry.shape(level.geometry) for level in levels}
    doubt = "" if result.reliable else " (UNRELIABLE)"
    features = [
        (
            {
                "name": f"{result.name}: exceedance {level.exceedance:g}{doubt}",
                "exceedance": level.exceedance,
                "area_m2": level.area,
                "escape": level.escape.estimate,
                "escape_interval": level.escape.interval,
                "reliable": result.reliable,
            },
            globe.on_globe(zones[level.exceedance], model.chart),
        )
        for level in levels
    ]
    lines = []
    for exceedance, zone in zones.items():
        corners = notices.enclosure(zone, model.chart)
        written = (
            ["Too large for one polygon."]
            if corners is None
            else [f"NOTAM: {notices.notam(corners)}", f"NAVAREA: {notices.navarea(corners)}"]
        )
        lines.append("\n".join([f"Exceedance {exceedance:g}{doubt}", *written]))
    files = {
        "zones.geojson": globe.geojson(features),
        "zones.kml": globe.kml(result.name, features),
    }
    caption = "Distances and bearings from the nominal impact, at the cross, are true."
    return [
        Section("Map of the zones", caption, partial(_draw, model, zones), files),
        Section(
            "Areas for hazard notices",
            "\n\n".join(lines),
            files={"notices.txt": "\n\n".join(lines) + "\n"},
        ),
    ]


def _draw(model: FalloutModel, zones: dict[float, Any], axes: Axes) -> None:
    whole = shapely.union_all(list(zones.values()))
    size = math.dist(whole.bounds[:2], whole.bounds[2:])
    reach = np.abs(whole.bounds).max() * math.sqrt(2) + 2 * size
    drawn = {asset.name: asset.drawn(model.chart, reach) for asset in model.assets}
    assets = {name: each for name, each in drawn.items() if each.distance(whole) < size}
    view = shapely.union_all(
        [whole, *(each.intersection(whole.buffer(size)) for each in assets.values())]
    )
    view = view.envelope.buffer(0.12 * size, join_style="mitre")
    for part in on_chart(list(model.backdrop), model.chart, reach) if model.backdrop else ():
        _shape(axes, part, facecolor="#e9e4d8", edgecolor="#a39b86")
    shades = colormaps["Blues"](np.linspace(0.2, 0.85, len(zones)))
    for (exceedance, zone), shade in zip(zones.items(), shades, strict=True):
        _shape(
            axes, zone, facecolor=(*shade[:3], 0.8), edgecolor="#1f3a5f", label=f"{exceedance:g}"
        )
    if people := model.population:
        places = model.chart.to_plane(people.longitudes_deg, people.latitudes_deg)
        shown = np.flatnonzero(shapely.contains_xy(view, *places.T))[:20_000]
        sizes = 4 + 40 * np.sqrt(people.people[shown] / people.people.max()) / (
            1 + len(shown) / 100
        )
        axes.scatter(
            places[shown, 0] / 1e3,
            places[shown, 1] / 1e3,
            s=sizes,
            color="#7a4a12",
            linewidths=0,
            label="people" if len(shown) else None,
            rasterized=True,
        )
    for name, outline in assets.items():
        _shape(axes, outline, facecolor="#c0392b55", edgecolor="#c0392b")
        spot = shapely.get_coordinates(outline.intersection(view).representative_point())
        axes.annotate(name, spot[0] / 1e3, (5, 5), textcoords="offset points", color="#8e2418")
    west, south, east, north = np.array(view.bounds) / 1e3
    bar = max(
        step
        for step in 10.0 ** math.floor(math.log10((east - west) / 4)) * np.array([1, 2, 5])
        if step <= (east - west) / 4
    )
    axes.add_artist(
        AnchoredSizeBar(axes.transData, bar, f"{bar:g} km", "lower left", frameon=False)
    )
    axes.plot(0, 0, "+", color="black")
    axes.set(
        xlim=(west, east),
        ylim=(south, north),
        xlabel="East (km)",
        ylabel="North (km)",
        aspect="equal",
    )
    axes.legend(title="Exceedance", loc="upper left", bbox_to_anchor=(1.01, 1))


def _shape(axes: Axes, geometry: Any, **style: Any) -> None:
    scaled = shapely.orient_polygons(shapely.transform(geometry, lambda points: points / 1e3))
    if scaled.area:
        axes.add_patch(plotting.patch_from_polygon(scaled, linewidth=0.6, **style))
    else:
        axes.plot(
            *shapely.get_coordinates(scaled).T,
            color=style["edgecolor"],
            linewidth=0.8,
            marker="." * (not scaled.length),
        )
