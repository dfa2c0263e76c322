"""The one map of a fall: its zones and contours, the flight, people and assets."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from shapely import plotting

from aerorisk import Array, Assessment, Result, Section, short

from ..geometry.outlines import on_chart
from ..model import FalloutModel
from .hazard_areas import Area, areas_of

SHADES = ("Blues", "Oranges", "Greens", "Purples")
TRACE_POINTS, SCATTERED, MOST_PEOPLE = 200, 400, 20_000
# A map is at least this share of its length wide.
LEAST_WIDTH = 0.45


def sections(model: FalloutModel, result: Result, assessment: Assessment) -> Iterator[Section]:
    """It stands with the first result that has areas, or else with the first that has risks."""
    areas = {each.name: found for each in assessment.results if (found := areas_of(each))}
    risks = [each.name for each in assessment.results if "places" in each.details]
    if [*areas, *risks][:1] == [result.name]:
        caption = "Distances and bearings from the cross are true."
        if model.ascent:
            caption += " The trace is where the densest piece would land, with no dispersion."
        yield Section("Map", caption, partial(_draw, model, areas))


def _draw(model: FalloutModel, areas: dict[str, list[Area]], axes: Axes) -> None:
    lines = _lines(model)
    shapes = [area.shape for own in areas.values() for area in own]
    shapes += [
        shapely.MultiPoint(each) for each in lines.values() or [_scattered(model)] * (not areas)
    ]
    whole = shapely.GeometryCollection(shapes).envelope.buffer(1)
    size = math.dist(whole.bounds[:2], whole.bounds[2:])
    reach = np.abs(whole.bounds).max() * math.sqrt(2) + 2 * size
    drawn = {asset.name: asset.drawn(model.chart, reach) for asset in model.assets}
    near = whole.buffer(size / (4 if model.ascent else 1))
    assets = {name: each for name, each in drawn.items() if each.intersects(near)}
    view = _view(shapely.union_all([whole, *(a.intersection(near) for a in assets.values())]))
    for part in on_chart(list(model.backdrop), model.chart, reach) if model.backdrop else ():
        _shape(axes, part, facecolor="#e9e4d8", edgecolor="#a39b86")
    _people(model, view, axes)
    largest_first = sorted(areas.items(), key=lambda each: -each[1][0].shape.area)
    layers = []
    for index, (name, own) in enumerate(largest_first):
        shades = colormaps[SHADES[index % len(SHADES)]](np.linspace(0.3, 0.85, len(own)))
        prefix = f"{name[:24]}: " * (len(areas) > 1 or bool(lines))
        layers += [(area, shade, prefix) for area, shade in zip(own, shades, strict=True)]
    for area, shade, prefix in sorted(layers, key=lambda each: -each[0].shape.area):
        label = prefix + short(area.probability)
        _shape(axes, area.shape, facecolor=(*shade[:3], 0.7), edgecolor="#1f3a5f", label=label)
    for (label, points), style in zip(lines.items(), ("-", ":"), strict=False):
        axes.plot(*points.T / 1e3, style, color="black", linewidth=2 - (style == ":"), label=label)
    for name, outline in assets.items():
        _shape(axes, outline, facecolor="#c0392b55", edgecolor="#c0392b")
        place = shapely.get_coordinates(outline.intersection(view).representative_point())[0] / 1e3
        axes.plot(*place, "s", color="#c0392b", markersize=3)
        axes.annotate(name, place, (5, -10), textcoords="offset points", color="#8e2418")
    _frame(view, axes)


def _lines(model: FalloutModel) -> dict[str, Array]:
    """Over the times at which it can fail, and up to them."""
    if not (ascent := model.ascent):
        return {}
    schedule = model.schedule
    state = ascent.at(np.linspace(ascent.span_s[0], schedule.stops_s.max(), TRACE_POINTS), {})
    track = model.chart.to_plane(state["longitude_deg"], state["latitude_deg"])
    tracks = np.arange(len(schedule.kinds))
    if model.debris:
        median = model.inputs.named(model.inputs.median().repeat(len(tracks), axis=0))
        own = model.debris.drawn(schedule.kinds, median)
        tracks = tracks[
            schedule.kinds == schedule.kinds[np.argmax(own["mass_kg"] / own["area_m2"])]
        ]
    passed = np.tile(np.linspace(0, 1, TRACE_POINTS), len(tracks))
    x = model.inputs.median().repeat(len(passed), axis=0)
    landed = model.land(x, tracks.repeat(TRACE_POINTS), passed)
    trace = model.chart.to_plane(landed.longitudes_deg, landed.latitudes_deg)
    return {"ground track": track, "impact trace": trace[np.isfinite(trace).all(axis=1)]}


def _scattered(model: FalloutModel) -> Array:
    """Landings out to about four standard deviations, to frame a map that has no area."""
    u = 1.5 * np.random.default_rng(0).standard_normal((SCATTERED, model.inputs.dimension))
    landed = model(model.inputs.from_normal(u))
    return np.nan_to_num(np.column_stack([landed["east_m"], landed["north_m"]]))


def _view(shown: Any) -> Any:
    low, high = np.reshape(shown.bounds, (2, 2))
    halves = 0.6 * np.maximum(high - low, LEAST_WIDTH * (high - low).max())
    return shapely.box(*(low + high) / 2 - halves, *(low + high) / 2 + halves)


def _people(model: FalloutModel, view: Any, axes: Axes) -> None:
    if not (people := model.population):
        return
    places = model.chart.to_plane(people.longitudes_deg, people.latitudes_deg)
    shown = np.flatnonzero(shapely.contains_xy(view, *places.T))
    if len(shown := shown[np.argsort(-people.people[shown])[:MOST_PEOPLE]]):
        shares = np.sqrt(people.people[shown] / people.people[shown[0]])
        sizes = 1 + 60 * shares / (1 + len(shown) / 1000)
        east, north = places[shown].T / 1e3
        axes.scatter(east, north, sizes, "#7a4a12", linewidths=0, zorder=2, label="people")


def _frame(view: Any, axes: Axes) -> None:
    west, south, east, north = np.array(view.bounds) / 1e3
    steps = 10.0 ** math.floor(math.log10((east - west) / 4)) * np.array([1, 2, 5])
    bar = steps[steps <= (east - west) / 4].max()
    axes.add_artist(
        AnchoredSizeBar(axes.transData, bar, f"{bar:g} km", "lower left", frameon=False)
    )
    axes.plot(0, 0, "+", color="black")
    axes.set(xlim=(west, east), ylim=(south, north), aspect="equal")
    axes.set(xlabel="East (km)", ylabel="North (km)")
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small")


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
