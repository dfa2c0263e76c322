"""The map of a fall, which shows its zones and contours, the flight, people and assets."""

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

from ..geometry.outlines import project_to_chart
from ..model import FalloutModel
from .hazard_areas import HazardArea, hazard_areas

# The areas of each result are shaded with the next of these colour maps.
COLOUR_MAPS = ("Blues", "Oranges", "Greens", "Purples")
# The line style and width of the ground track, and of the impact trace.
LINE_STYLES = (("-", 2), (":", 1))
# The number of points on the ground track, and on each stratum of the impact trace.
TRACE_POINTS = 200
# The number of landings that frame a map with no area and no trajectory.
FRAMING_SAMPLES = 400
# Only this many places are drawn, the most populous first.
MAX_PLACES = 20_000
# The short side of the map is at least this share of the long side.
MIN_ASPECT_RATIO = 0.45


def map_sections(model: FalloutModel, result: Result, assessment: Assessment) -> Iterator[Section]:
    """Yield the assessment's one map, if it belongs with this result.

    It belongs with the first result that has areas, or else with the first that lists places.
    """
    areas_by_result = {}
    for other in assessment.results:
        if areas := hazard_areas(other):
            areas_by_result[other.name] = areas
    with_places = [other.name for other in assessment.results if "places" in other.details]
    candidates = [*areas_by_result, *with_places]
    if candidates and candidates[0] == result.name:
        caption = "Distances and bearings from the cross are true."
        if model.ascent:
            caption += " The trace is where the densest piece would land, with no dispersion."
        yield Section("Map", caption, partial(_draw_map, model, areas_by_result))


def _draw_map(
    model: FalloutModel, areas_by_result: dict[str, list[HazardArea]], axes: Axes
) -> None:
    lines = _flight_lines(model)
    shapes = [area.shape for areas in areas_by_result.values() for area in areas]
    shapes += [shapely.MultiPoint(points) for points in lines.values()]
    if not shapes:
        shapes.append(shapely.MultiPoint(_sample_landings(model)))
    extent = shapely.GeometryCollection(shapes).envelope.buffer(1)
    diagonal_m = math.dist(extent.bounds[:2], extent.bounds[2:])
    radius_m = np.abs(extent.bounds).max() * math.sqrt(2) + 2 * diagonal_m
    surroundings = extent.buffer(diagonal_m / 4 if model.ascent else diagonal_m)
    assets = {asset.name: asset.shape_for_map(model.chart, radius_m) for asset in model.assets}
    assets = {name: shape for name, shape in assets.items() if shape.intersects(surroundings)}
    nearby_shapes = [shape.intersection(surroundings) for shape in assets.values()]
    view = _view_box(shapely.union_all([extent, *nearby_shapes]))

    if model.backdrop:
        for shape in project_to_chart(list(model.backdrop), model.chart, radius_m):
            _draw_shape(axes, shape, facecolor="#e9e4d8", edgecolor="#a39b86")
    _draw_people(axes, model, view)
    _draw_areas(axes, areas_by_result, with_names=len(areas_by_result) > 1 or bool(lines))
    for (label, points), (style, width) in zip(lines.items(), LINE_STYLES, strict=False):
        axes.plot(*points.T / 1e3, style, color="black", linewidth=width, label=label)
    _draw_assets(axes, assets, view)
    _draw_frame(axes, view)


def _flight_lines(model: FalloutModel) -> dict[str, Array]:
    """Return the ground track and the impact trace, if the model has a trajectory.

    The track runs up to the last time of failure, and the trace covers the times of failure.
    """
    if not model.ascent:
        return {}
    schedule = model.schedule
    times_s = np.linspace(model.ascent.span_s[0], schedule.stops_s.max(), TRACE_POINTS)
    state = model.ascent.state_at(times_s, {})
    track = model.chart.to_plane(state["longitude_deg"], state["latitude_deg"])
    strata = np.arange(schedule.stratum_count)
    if model.debris:
        median = model.inputs.named(model.inputs.median().repeat(len(strata), axis=0))
        pieces = model.debris.piece_values(schedule.debris_classes, median)
        densest_class = schedule.debris_classes[np.argmax(pieces["mass_kg"] / pieces["area_m2"])]
        strata = strata[schedule.debris_classes == densest_class]
    time_fractions = np.tile(np.linspace(0, 1, TRACE_POINTS), len(strata))
    x = model.inputs.median().repeat(len(time_fractions), axis=0)
    landings = model.land(x, strata.repeat(TRACE_POINTS), time_fractions)
    trace = model.chart.to_plane(landings.longitudes_deg, landings.latitudes_deg)
    return {"ground track": track, "impact trace": trace[np.isfinite(trace).all(axis=1)]}


def _sample_landings(model: FalloutModel) -> Array:
    """Return landings out to about four standard deviations, to frame a map that has no area."""
    u = 1.5 * np.random.default_rng(0).standard_normal((FRAMING_SAMPLES, model.inputs.dimension))
    outputs = model(model.inputs.from_normal(u))
    return np.nan_to_num(np.column_stack([outputs["east_m"], outputs["north_m"]]))


def _view_box(content: Any) -> Any:
    """Return the rectangle that the map shows: the content's bounds, with a margin."""
    low, high = np.reshape(content.bounds, (2, 2))
    centre = (low + high) / 2
    half_sides = 0.6 * np.maximum(high - low, MIN_ASPECT_RATIO * (high - low).max())
    return shapely.box(*(centre - half_sides), *(centre + half_sides))


def _draw_areas(axes: Axes, areas_by_result: dict[str, list[HazardArea]], with_names: bool) -> None:
    """Draw the zones and contours, the largest first, so that none hides a smaller one."""
    largest_first = sorted(areas_by_result, key=lambda name: -areas_by_result[name][0].shape.area)
    layers = []
    for index, name in enumerate(largest_first):
        areas = areas_by_result[name]
        colour_map = colormaps[COLOUR_MAPS[index % len(COLOUR_MAPS)]]
        colours = colour_map(np.linspace(0.3, 0.85, len(areas)))
        prefix = f"{name[:24]}: " if with_names else ""
        for area, colour in zip(areas, colours, strict=True):
            layers.append((area.shape, colour, prefix + short(area.probability)))
    for shape, colour, label in sorted(layers, key=lambda layer: -layer[0].area):
        _draw_shape(axes, shape, facecolor=(*colour[:3], 0.7), edgecolor="#1f3a5f", label=label)


def _draw_assets(axes: Axes, assets: dict[str, Any], view: Any) -> None:
    for name, shape in assets.items():
        _draw_shape(axes, shape, facecolor="#c0392b55", edgecolor="#c0392b")
        anchor = shapely.get_coordinates(shape.intersection(view).representative_point())[0] / 1e3
        axes.plot(*anchor, "s", color="#c0392b", markersize=3)
        axes.annotate(name, anchor, (5, -10), textcoords="offset points", color="#8e2418")


def _draw_people(axes: Axes, model: FalloutModel, view: Any) -> None:
    """Draw a dot for each place in view, whose size grows with its population."""
    population = model.population
    if not population:
        return
    points = model.chart.to_plane(population.longitudes_deg, population.latitudes_deg)
    places = np.flatnonzero(shapely.contains_xy(view, *points.T))
    places = places[np.argsort(-population.people[places])[:MAX_PLACES]]
    if not len(places):
        return
    scales = np.sqrt(population.people[places] / population.people[places[0]])
    sizes = 1 + 60 * scales / (1 + len(places) / 1000)
    east, north = points[places].T / 1e3
    axes.scatter(east, north, sizes, "#7a4a12", linewidths=0, zorder=2, label="people")


def _draw_frame(axes: Axes, view: Any) -> None:
    """Add the scale bar, the cross at the origin, the axis limits and the legend."""
    west, south, east, north = np.array(view.bounds) / 1e3
    round_lengths = 10.0 ** math.floor(math.log10((east - west) / 4)) * np.array([1, 2, 5])
    bar_km = round_lengths[round_lengths <= (east - west) / 4].max()
    axes.add_artist(
        AnchoredSizeBar(axes.transData, bar_km, f"{bar_km:g} km", "lower left", frameon=False)
    )
    axes.plot(0, 0, "+", color="black")
    axes.set(xlim=(west, east), ylim=(south, north), aspect="equal")
    axes.set(xlabel="East (km)", ylabel="North (km)")
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small")


def _draw_shape(axes: Axes, geometry: Any, **style: Any) -> None:
    """Draw a polygon, a line or a point that is given in metres on axes in kilometres."""
    in_km = shapely.orient_polygons(shapely.transform(geometry, lambda points: points / 1e3))
    if in_km.area:
        axes.add_patch(plotting.patch_from_polygon(in_km, linewidth=0.6, **style))
    else:
        axes.plot(
            *shapely.get_coordinates(in_km).T,
            color=style["edgecolor"],
            linewidth=0.8,
            marker="" if in_km.length else ".",
        )
