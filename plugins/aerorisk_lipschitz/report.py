"""Figures of the bounds and of the cubes."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.patches import Patch, Rectangle

from aerorisk import Model, Result, Section

from .tree import INSIDE

_COLOURS = {"inside": "#c0392b", "outside": "#dbe9f6", "uncertain, or too small to draw": "#f5c242"}


def sections(model: Model, result: Result) -> list[Section]:
    found = [
        Section(
            "Bounds against calls",
            "The probability lies between the two lines.",
            partial(_bounds, result),
        )
    ]
    if cubes := result.details["cubes"]:
        found.append(
            Section(
                "The cubes",
                "One call at its centre settled each of these.",
                partial(_cubes, model, cubes),
            )
        )
    return found


def _bounds(result: Result, axes: Axes) -> None:
    calls, lower, upper = np.transpose(result.details["history"])
    for name, bound, colour in (
        ("upper bound", upper, "#c0392b"),
        ("lower bound", lower, "#1f4e79"),
    ):
        axes.step(
            calls[bound > 0], bound[bound > 0], where="post", marker=".", color=colour, label=name
        )
    axes.set(
        xscale="log",
        yscale="log" if upper.any() else "linear",
        xlabel="Model calls",
        ylabel="Probability",
    )
    axes.legend()


def _cubes(model: Model, cubes: dict[str, Any], axes: Axes) -> None:
    (low, high), flat = np.array(cubes["box"]), len(model.inputs.labels) == 1
    inside, outside, uncertain = _COLOURS.values()
    patches = []
    for cell, depth, label in zip(cubes["cells"], cubes["depths"], cubes["labels"], strict=True):
        size = (high - low) / 2.0**depth
        corner = low + size * cell
        place = (corner[0], depth - 0.5, size[0], 1) if flat else (*corner, *size)
        patches.append(
            Rectangle(
                place[:2], place[2], place[3], facecolor=inside if label == INSIDE else outside
            )
        )
    axes.add_collection(
        PatchCollection(
            patches,
            facecolors=[patch.get_facecolor() for patch in patches],
            edgecolors="#6b8299",
            linewidths=0.2,
        )
    )
    titles = list(map(model.inputs.glossary.axis, model.inputs.labels))
    limits = (max(cubes["depths"], default=1) + 0.5, 0.5) if flat else (low[1], high[1])
    axes.set(
        xlim=(low[0], high[0]),
        ylim=limits,
        xlabel=titles[0],
        ylabel="Depth" if flat else titles[1],
    )
    axes.set_facecolor("white" if flat else uncertain)
    handles = [Patch(color=colour, label=name) for name, colour in _COLOURS.items()]
    axes.legend(
        handles=handles[: 3 - flat],
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        frameon=False,
    )
