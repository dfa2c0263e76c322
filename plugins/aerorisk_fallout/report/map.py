"""The map of a fall, which shows its zones and contours, the flight, people and assets."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from shapely import plotting

from aerorisk import Array, Assessment, Result, Section, short

from ..exposure.assets import Asset
from ..geometry.earth import Chart
from ..geometry.outlines import project_to_chart
from ..impacts import Impacts, ImpactsFromOutputs, land_at
from . import geography
from .geography import View
from .hazard_areas import HazardArea, hazard_areas
from .notam import notice_polygons

# The areas of each result are shaded with the next of these colour maps.
COLOUR_MAPS = ("Blues", "Oranges", "Greens", "Purples")
# The line style and width of the ground track, and of the impact trace.
LINE_STYLES = (("-", 2), (":", 1))
LAND, SEA = "#e9e4d8", "#eef5fa"
# The number of landings that frame a map with no area and no trajectory.
FRAMING_SAMPLES = 400
# Only this many places are drawn, and only this many are named, the most populous first.
MAX_PLACES = 20_000
MAX_NAMES = 12
# A name needs this share of the map's width and of its height to itself.
NAME_SIZE = np.array([0.2, 0.06])
# The short side of the map is at least this share of the long side.
MIN_ASPECT_RATIO = 0.6
# The close view reaches this share of the whole map's width from the launch, up to a distance.
CLOSE_VIEW_SHARE = 0.08
MAX_CLOSE_VIEW_M = 60e3


def map_sections(model: Impacts, result: Result, assessment: Assessment) -> Iterator[Section]:
    """Yield the assessment's maps, if they belong with this result.

    They belong with the first result that has areas, or else with the first that lists places.
    """
    areas_by_result = {}
    for other in assessment.results:
        if areas := hazard_areas(other):
            areas_by_result[other.name] = areas
    with_places = [each for each in assessment.results if "places" in each.details]
    if next(iter([*areas_by_result, *(each.name for each in with_places)]), None) != result.name:
        return
    lines: dict[str, Array] = getattr(model, "flight_lines", dict)()
    view = _whole_view(model, areas_by_result, lines, with_places)
    draw = partial(_draw_map, model, areas_by_result, lines)
    caption = f"Distances and bearings from the cross are true. {geography.CREDIT}"
    if lines:
        caption += " The trace is where the densest piece would land, with no dispersion."
    yield Section("Map", caption, partial(draw, view))
    if lines:
        longitude, latitude = next(iter(lines.values()))[0]
        half_m = min(CLOSE_VIEW_SHARE * view.box.length / 4, MAX_CLOSE_VIEW_M)
        box = shapely.box(-1.3 * half_m, -half_m, 1.3 * half_m, half_m)
        close = View(Chart(latitude, longitude), box)
        yield Section(
            "The launch area", "The cross is where the trajectory starts.", partial(draw, close)
        )


def _whole_view(
    model: Impacts,
    areas_by_result: dict[str, list[HazardArea]],
    lines: dict[str, Array],
    with_places: list[Result],
) -> View:
    """Return the view that holds the areas, the flight, and the assets and places near them."""
    chart = model.chart
    shapes = [area.shape for areas in areas_by_result.values() for area in areas]
    shapes += [each.outline for shape in shapes for each in notice_polygons(shape, chart)]
    shapes += [shapely.MultiPoint(chart.to_plane(*line.T)) for line in lines.values() if len(line)]
    extent = shapely.GeometryCollection(shapes or [_landings(model)]).envelope.buffer(1)
    places = [place for result in with_places for place in result.details["places"][:3]]
    points = [[place["longitude_deg"], place["latitude_deg"]] for place in places]
    towns = shapely.MultiPoint(chart.to_plane(*np.transpose(points)) if points else [])
    if isinstance(model, ImpactsFromOutputs) and not shapes:
        extent = (extent | towns).envelope.buffer(1000)
    diagonal_m = math.dist(extent.bounds[:2], extent.bounds[2:])
    surroundings = extent.buffer(diagonal_m / 4 if lines else diagonal_m)
    radius_m = View(chart, surroundings).radius_m
    others = [towns, *(asset.shape_for_map(chart, radius_m) for asset in model.ground.assets)]
    return View(
        chart, _view_box(shapely.union_all([extent, *shapely.intersection(others, surroundings)]))
    )


def _landings(model: Impacts) -> Any:
    """Return landings that frame a map with no area. A simulator is not called again for that."""
    x = getattr(model, "runs", None)
    if x is None and isinstance(model, ImpactsFromOutputs):
        return shapely.Point(0, 0)
    if x is None:
        u = np.random.default_rng(0).standard_normal((FRAMING_SAMPLES, model.inputs.dimension))
        x = model.inputs.from_normal(1.5 * u)
    landings = land_at(model, x)
    points = model.chart.to_plane(landings.longitudes_deg, landings.latitudes_deg)
    return shapely.MultiPoint(np.nan_to_num(points))


def _draw_map(
    model: Impacts,
    areas_by_result: dict[str, list[HazardArea]],
    lines: dict[str, Array],
    view: View,
    axes: Axes,
) -> None:
    ground = model.ground
    axes.figure.set_size_inches(8, 5)  # type: ignore[union-attr]
    axes.set_facecolor(SEA)
    backdrop = (
        project_to_chart(list(ground.backdrop), view.chart, view.radius_m)
        if ground.backdrop
        else []
    )
    for shape, is_lake in geography.coasts(view):
        _draw_shape(axes, shape, facecolor=SEA if is_lake else LAND, edgecolor="#a39b86")
    for shape in backdrop:
        _draw_shape(axes, shape, facecolor="#ded7c4", edgecolor="#8a8068")
    geography.draw_graticule(axes, view)
    _draw_areas(axes, areas_by_result, model.chart, view, len(areas_by_result) > 1 or bool(lines))
    if getattr(model, "runs", None) is not None:
        points = shapely.get_coordinates(view.moved_here(_landings(model), model.chart))
        east, north = points[:MAX_PLACES].T / 1e3
        axes.scatter(east, north, s=2, c="#1b1f24", linewidths=0, label="impacts")
    for (label, line), (style, width) in zip(lines.items(), LINE_STYLES, strict=False):
        axes.plot(*view.project(line).T / 1e3, style, color="black", linewidth=width, label=label)
    for index, area in enumerate(ground.cleared):
        shape = area.shape_for_map(view.chart, view.radius_m)
        label = "" if index else "cleared"
        _draw_shape(axes, shape, facecolor="none", edgecolor="#1e7b45", hatch="///", label=label)
    taken = _draw_assets(axes, ground.assets, view)
    _draw_people(axes, model, view, taken)
    _draw_frame(axes, view.box)


def _view_box(content: Any) -> Any:
    """Return the rectangle that the map shows: the content's bounds, with a margin."""
    low, high = np.reshape(content.bounds, (2, 2))
    centre = (low + high) / 2
    half_sides = 0.6 * np.maximum(high - low, MIN_ASPECT_RATIO * (high - low).max())
    return shapely.box(*(centre - half_sides), *(centre + half_sides))


def _draw_areas(
    axes: Axes,
    areas_by_result: dict[str, list[HazardArea]],
    chart: Chart,
    view: View,
    with_names: bool,
) -> None:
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
        style = {"facecolor": (*colour[:3], 0.7), "edgecolor": "#1f3a5f", "label": label}
        _draw_shape(axes, view.moved_here(shape, chart), **style)
    outlines = [each.outline for shape, _, _ in layers for each in notice_polygons(shape, chart)]
    for index, outline in enumerate(outlines):
        label = "" if index else "notice polygons"
        style = {"facecolor": "none", "edgecolor": "#a0207a", "linestyle": "--", "label": label}
        _draw_shape(axes, view.moved_here(outline, chart), **style)


def _draw_assets(axes: Axes, assets: Sequence[Asset], view: View) -> list[Array]:
    """Draw the assets that are in view, and return where their names stand."""
    anchors = []
    for asset in assets:
        shape = asset.shape_for_map(view.chart, view.radius_m)
        if shape.intersects(view.box):
            _draw_shape(axes, shape, facecolor="#c0392b55", edgecolor="#c0392b")
            anchors.append(shapely.get_coordinates((shape & view.box).representative_point())[0])
            axes.plot(*anchors[-1] / 1e3, "s", color="#c0392b", markersize=3)
            _write_name(axes, asset.name, anchors[-1], view, "#8e2418", below=True)
    return anchors


def _draw_people(axes: Axes, model: Impacts, view: View, taken: list[Array]) -> None:
    """Draw a dot for each place in view, and name the largest towns and cities."""
    named: list[tuple[str, Array]] = []
    for people, colour in zip(model.ground.people, ("#7a4a12", "#1e7b45"), strict=False):
        population, exposed = people.population, people.population.exposed_people
        points = view.chart.to_plane(population.longitudes_deg, population.latitudes_deg)
        places = np.flatnonzero(view.holds(points) & (exposed > 0))
        places = places[np.argsort(-exposed[places])[:MAX_PLACES]]
        if not len(places):
            continue
        sizes = 1 + 50 * np.sqrt(exposed[places] / exposed[places[0]]) / (1 + len(places) / 100)
        label = people.group.title.strip() or "people"
        east, north = points[places].T / 1e3
        if not population.is_grid:
            discs = shapely.buffer(shapely.points(points[places]), population.radii_m[places])
            for disc in discs[shapely.length(discs) > view.box.length / 100][:MAX_NAMES]:
                _draw_shape(axes, disc, facecolor=colour + "30", edgecolor=colour)
        axes.scatter(east, north, s=sizes, c=colour, linewidths=0, zorder=2, label=label)
        towns = [
            each
            for each in places[:500]
            if population.name(each) != population.coordinates_text(each)
        ]
        named += [(population.name(each), points[each]) for each in towns]
    names, coordinates = geography.cities()
    points = view.project(coordinates)
    named += [(names[city], points[city]) for city in np.flatnonzero(view.holds(points))]
    room = NAME_SIZE * np.diff(np.reshape(view.box.bounds, (2, 2)), axis=0)[0]
    limit = len(taken) + MAX_NAMES
    inner = view.box.buffer(-room[1])
    for name, point in named:
        if (
            len(taken) < limit
            and shapely.contains_xy(inner, *point)
            and all((np.abs(point - other) > room).any() for other in taken)
        ):
            taken.append(point)
            axes.plot(*point / 1e3, ".", color="#1b1f24", markersize=3)
            _write_name(axes, name, point, view, "#1b1f24", below=False)


def _write_name(axes: Axes, name: str, point: Array, view: View, colour: str, below: bool) -> None:
    """Write a name beside a point, on the side that has more room."""
    west, _, east, _ = view.box.bounds
    side = -1 if point[0] > east - NAME_SIZE[0] * (east - west) else 1
    axes.annotate(
        name[:24],
        tuple(point / 1e3),
        (4 * side, -10 if below else 3),
        textcoords="offset points",
        horizontalalignment="left" if side > 0 else "right",
        color=colour,
        fontsize="small",
        path_effects=[withStroke(linewidth=2, foreground="white")],
    )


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
    axes.spines[:].set_visible(True)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small")


def _draw_shape(axes: Axes, geometry: Any, **style: Any) -> None:
    """Draw a polygon, a line or a point that is given in metres on axes in kilometres."""
    in_km = shapely.orient_polygons(shapely.transform(geometry, lambda points: points / 1e3))
    if in_km.area:
        parts = shapely.get_parts(in_km)
        in_km = shapely.multipolygons(shapely.get_parts(parts[shapely.area(parts) > 0]))
        axes.add_patch(plotting.patch_from_polygon(in_km, linewidth=0.6, **style))
    else:
        axes.plot(
            *shapely.get_coordinates(in_km).T,
            color=style["edgecolor"],
            linewidth=0.8,
            marker="" if in_km.length else ".",
        )
