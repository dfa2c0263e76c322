"""Writing the table and the variance maps of `risk compare --out`."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..core.digits import short
from ..studies.variance_map import VarianceMap
from .drawing import render_png
from .folder import OutputFolder
from .package import unique_names
from .spreadsheet import as_csv


def write_comparison(
    folder: OutputFolder, rows: list[dict[str, Any]], maps: dict[str, list[VarianceMap]]
) -> None:
    """Write `comparison.csv`, and a CSV file and a figure for each variance map.

    `maps` has the maps of each zone's levels, keyed by a title for the question and the method.
    """
    columns = list(dict.fromkeys(key for row in rows for key in row))
    cells = [[row.get(column) for column in columns] for row in rows]
    folder.write("comparison.csv", as_csv(columns, cells))
    titled_maps = [
        (f"{title} {short(variance_map.exceedance)}", variance_map)
        for title, level_maps in maps.items()
        for variance_map in level_maps
    ]
    stems = unique_names([title for title, _ in titled_maps])
    for stem, (title, variance_map) in zip(stems, titled_maps, strict=True):
        folder.write(f"{stem}-variance.csv", _map_as_csv(variance_map))
        figure = render_png(partial(_draw_map, title, variance_map))
        folder.write(f"{stem}-variance.png", figure)


def draw_estimates(name: str, runs: dict[str, list[float]], axes: Axes) -> None:
    """Plot the estimate of every run of each method."""
    for row, estimates in enumerate(runs.values()):
        axes.plot(estimates, np.full(len(estimates), row), "o", alpha=0.5)
    axes.set_yticks(range(len(runs)), list(runs))
    axes.set(xlabel=name, ylim=(-0.5, len(runs) - 0.5))


def _map_as_csv(variance_map: VarianceMap) -> str:
    x, y = np.meshgrid(variance_map.x, variance_map.y)
    nodes = np.reshape([x, y, variance_map.inside, variance_map.variance], (4, -1)).T
    return as_csv(("x", "y", "inside", "variance"), nodes)


def _draw_map(title: str, variance_map: VarianceMap, axes: Axes) -> None:
    mesh = axes.pcolormesh(
        variance_map.x, variance_map.y, variance_map.variance, cmap="Reds", vmin=0, vmax=0.25
    )
    axes.figure.colorbar(mesh, label="Variance of being in the zone")
    x_title, y_title = variance_map.axis_titles
    axes.set(title=title, xlabel=x_title, ylabel=y_title)
