"""The files of `risk compare --out`."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..core.digits import short
from ..reading.files import write_whole
from ..studies.variance_map import VarianceMap
from .drawing import picture
from .package import unique_names
from .spreadsheet import as_csv


def write_comparison(
    folder: Path, rows: list[dict[str, Any]], maps: dict[str, list[VarianceMap]]
) -> None:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    write_whole(
        folder / "comparison.csv", as_csv(columns, [list(map(row.get, columns)) for row in rows])
    )
    titled = [
        (f"{title} {short(each.exceedance)}", each) for title, own in maps.items() for each in own
    ]
    for stem, (title, each) in zip(
        unique_names([title for title, _ in titled]), titled, strict=True
    ):
        nodes = np.reshape([*np.meshgrid(each.x, each.y), each.inside, each.variance], (4, -1)).T
        write_whole(
            folder / f"{stem}-variance.csv", as_csv(("x", "y", "inside", "variance"), nodes)
        )
        write_whole(folder / f"{stem}-variance.png", picture(partial(_draw, title, each)))


def _draw(title: str, found: VarianceMap, axes: Axes) -> None:
    mesh = axes.pcolormesh(found.x, found.y, found.variance, cmap="Reds", vmin=0, vmax=0.25)
    axes.figure.colorbar(mesh, label="Variance of being in the zone")
    axes.set(title=title, xlabel=found.axes[0], ylabel=found.axes[1])
