"""Writing the table and the figures of `risk sweep --out`."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D

from ..core.cells import interval_title
from ..core.digits import short
from ..core.glossary import Glossary
from ..core.numerics import Array
from ..core.sections import Section
from ..studies.sweep import Point, format_value
from .drawing import ALERT_COLOUR, BAND_COLOUR, LINE_COLOUR, render_png
from .folder import OutputFolder
from .package import unique_names
from .spreadsheet import as_csv

# Values that span more than this factor are drawn on a logarithmic scale.
LOG_SCALE_RATIO = 30
# A logarithmic colour scale ends this many times below the limit.
COLOUR_RANGE_BELOW_LIMIT = 1e6
# The marker and the colour of each verdict.
VERDICT_MARKERS = {
    "pass": ("o", "#1e7b45"),
    "fail": ("X", ALERT_COLOUR),
    "inconclusive": ("s", "#e0a030"),
}

# The points of a sweep, each with its result for one question.
Series = list[tuple[Point, dict[str, Any]]]


def write_sweep(folder: OutputFolder, points: list[Point], figures: list[Section]) -> None:
    """Write `sweep.csv`, and the figure of each question as a file."""
    folder.write("sweep.csv", _points_as_csv(points))
    for stem, figure in zip(unique_names([each.title for each in figures]), figures, strict=True):
        assert figure.draw
        file_name = "sweep.png" if len(figures) == 1 else f"sweep-{stem}.png"
        folder.write(file_name, render_png(figure.draw))


def sweep_figures(points: list[Point], solutions: list[Point]) -> list[Section]:
    """Return a figure for each question. `solutions` are the points that just pass."""
    figures = []
    for name in dict.fromkeys(result["name"] for point in points for result in point.results):
        series = [
            (point, result)
            for point in points
            for result in point.results
            if result["name"] == name
        ]
        if len(points[0].values) == 1:
            draw = partial(_draw_curve, series, solutions)
        elif solutions:
            draw = partial(_draw_solution_boundary, series, solutions)
        else:
            draw = partial(_draw_heat_map, series)
        figures.append(Section(name, draw=draw))
    return figures


def _points_as_csv(points: list[Point]) -> str:
    """Tabulate each result at each point. A point that failed has one row, with its error."""
    keys = ("name", "estimate", "low", "high", "limit", "verdict", "reliable", "method", "calls")
    empty_result: dict[str, Any] = {"interval": [None, None], "warnings": []}
    rows = []
    for point in points:
        for result in point.results or [empty_result]:
            low, high = result["interval"]
            cells = result | {"low": low, "high": high}
            codes = " ".join(warning["code"] for warning in result["warnings"])
            rows.append([*point.values.values(), *map(cells.get, keys), codes, point.error])
    return as_csv([*points[0].values, *keys, "warnings", "error"], rows)


def _draw_curve(series: Series, solutions: list[Point], axes: Axes) -> None:
    """Plot the answer and its interval against the only varied key."""
    first_point, first_result = series[0]
    (key,) = first_point.values
    x = _set_up_axis(axes.xaxis, series, key)
    order = np.argsort(x, kind="stable")
    x = x[order]
    series = [series[index] for index in order]
    estimates = _result_values(series, "estimate")
    intervals = _result_values(series, "interval")
    limits = _result_values(series, "limit")
    if _needs_log_scale(estimates):
        axes.set_yscale("log")
        estimates = np.where(estimates > 0, estimates, np.nan)
        intervals = np.where(intervals > 0, intervals, np.nan)
    axes.plot(x, estimates, ".-", color=LINE_COLOUR, label="estimate")
    if np.isfinite(limits).any():
        axes.plot(x, limits, "--", color=ALERT_COLOUR, label="limit")
    low, high = intervals.T
    titles = {interval_title(result["confidence"], result["details"]) for _, result in series}
    label = titles.pop() if len(titles) == 1 else "interval"
    axes.vlines(x, low, high, color=BAND_COLOUR, linewidth=5, zorder=1, label=label)
    _draw_verdicts(axes, x, estimates, series)
    for solution in solutions:
        value = solution.values[key]
        axes.axvline(value, color=LINE_COLOUR, linestyle=":", label=format_value(value))
    axes.set(ylabel=_answer_title(first_result), title=series[0][0].assessment["title"])
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def _draw_solution_boundary(series: Series, solutions: list[Point], axes: Axes) -> None:
    """Plot the verdicts in the plane of two keys, with a line through the solutions."""
    x, y = _set_up_plane(axes, series)
    _draw_verdicts(axes, x, y, series)
    solved = [index for index, (point, _) in enumerate(series) if point in solutions]
    axes.plot(x[solved], y[solved], "--", color=LINE_COLOUR, label="limit")
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def _draw_heat_map(series: Series, axes: Axes) -> None:
    """Colour the grid of two keys by the answer, with the verdicts and the contour of the limit."""
    x, y = _set_up_plane(axes, series)
    grid_x, columns = np.unique(x, return_inverse=True)
    grid_y, rows = np.unique(y, return_inverse=True)
    estimates, limits = np.full((2, len(grid_y), len(grid_x)), np.nan)
    estimates[rows, columns] = _result_values(series, "estimate")
    limits[rows, columns] = _result_values(series, "limit")
    logarithmic = _needs_log_scale(estimates)
    if logarithmic:
        reference = np.nanmin([*limits[limits > 0], np.nanmax(estimates)])
        estimates = np.maximum(estimates, reference / COLOUR_RANGE_BELOW_LIMIT)
    norm = LogNorm() if logarithmic else None
    mesh = axes.pcolormesh(grid_x, grid_y, estimates, cmap="Blues", norm=norm, shading="nearest")
    axes.figure.colorbar(mesh, label=_answer_title(series[0][1]))
    _draw_verdicts(axes, x, y, series)
    handles = axes.get_legend_handles_labels()[0]
    with np.errstate(all="ignore"):
        excess = np.log(estimates / limits) if logarithmic else estimates - limits
    if min(excess.shape) > 1 and (excess > 0).any() and (excess < 0).any():
        axes.contour(grid_x, grid_y, excess, [0], colors=ALERT_COLOUR, linestyles="--")
        label = f"limit {short(np.nanmax(limits))}"
        handles.append(Line2D([], [], color=ALERT_COLOUR, ls="--", label=label))
    if handles:
        axes.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=4)


def _draw_verdicts(axes: Axes, x: Array, y: Array, series: Series) -> None:
    verdicts = np.array([result["verdict"] or "" for _, result in series])
    for verdict, (marker, colour) in VERDICT_MARKERS.items():
        mask = verdicts == verdict
        if mask.any():
            axes.plot(x[mask], y[mask], marker, color=colour, mec="white", mew=0.6, label=verdict)


def _set_up_plane(axes: Axes, series: Series) -> tuple[Array, Array]:
    """Set up the axes for two varied keys, and return the coordinates of the points."""
    first_point = series[0][0]
    x_key, y_key = first_point.values
    axes.set_title(first_point.assessment["title"])
    return _set_up_axis(axes.xaxis, series, x_key), _set_up_axis(axes.yaxis, series, y_key)


def _set_up_axis(axis: Any, series: Series, key: str) -> Array:
    """Label and scale the axis of a varied key, and return the coordinate of each point on it.

    Numbers are placed at their values. Other values are treated as evenly spaced categories.
    """
    axis.set_label_text(Glossary.of(series[0][1]["details"]).axis(key))
    values = [point.values[key] for point, _ in series]
    if all(type(value) in (int, float) for value in values):
        if min(values) > 0 and max(values) > LOG_SCALE_RATIO * min(values):
            axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        return np.array(values, float)
    categories = list(dict.fromkeys(map(format_value, values)))
    axis.set_ticks(range(len(categories)), [category[:20] for category in categories])
    return np.array([categories.index(format_value(value)) for value in values], float)


def _answer_title(result: dict[str, Any]) -> str:
    """Return the question's name, with its unit or with a note that it is a probability."""
    name = str(result["name"])
    if unit := result["details"].get("unit"):
        return f"{name} ({unit})"
    if result["kind"] == "probability" and name != "probability":
        return f"{name} (probability)"
    return name


def _result_values(series: Series, key: str) -> Array:
    """Return one field of every result as an array, with NaN for null."""
    return np.array([result[key] for _, result in series], float)


def _needs_log_scale(values: Array) -> bool:
    finite = values[np.isfinite(values)]
    return bool(len(finite) and finite.min() >= 0 and finite.max() > LOG_SCALE_RATIO * finite.min())
