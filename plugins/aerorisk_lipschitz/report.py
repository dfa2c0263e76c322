"""The report's figures of the Lipschitz bounds and of the classified cubes."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.patches import Patch, Rectangle

from aerorisk import Model, Result, Section

from .tree import INSIDE

# The fill colours of the three kinds of cube.
INSIDE_COLOUR = "#c0392b"
OUTSIDE_COLOUR = "#dbe9f6"
UNCERTAIN_COLOUR = "#f5c242"


def report_sections(model: Model, result: Result) -> list[Section]:
    """Return the figure of the bounds and, for one or two inputs, the figure of the cubes."""
    caption = "The probability lies between the two lines."
    sections = [Section("Bounds against calls", caption, partial(_plot_bounds, result))]
    if cubes := result.details["cubes"]:
        caption = (
            "One call at the centre of each cube proved that it lies inside or outside the failure "
            "region."
        )
        sections.append(Section("The cubes", caption, partial(_plot_cubes, model, cubes)))
    return sections


def _plot_bounds(result: Result, axes: Axes) -> None:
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


def _plot_cubes(model: Model, cubes: dict[str, Any], axes: Axes) -> None:
    """Draw the cubes in the plane of two inputs, or against their depth for a single input."""
    low, high = np.array(cubes["box"])
    single_input = len(model.inputs.labels) == 1
    rectangles = []
    for cell, depth in zip(cubes["cells"], cubes["depths"], strict=True):
        size = (high - low) / 2.0**depth
        corner = low + size * cell
        if single_input:
            rectangles.append(Rectangle((corner[0], depth - 0.5), size[0], 1))
        else:
            rectangles.append(Rectangle((corner[0], corner[1]), size[0], size[1]))
    colours = [INSIDE_COLOUR if label == INSIDE else OUTSIDE_COLOUR for label in cubes["labels"]]
    axes.add_collection(
        PatchCollection(rectangles, facecolors=colours, edgecolors="#6b8299", linewidths=0.2)
    )

    titles = [model.inputs.glossary.axis(label) for label in model.inputs.labels]
    axes.set(xlim=(low[0], high[0]), xlabel=titles[0])
    legend = [
        Patch(color=INSIDE_COLOUR, label="inside"),
        Patch(color=OUTSIDE_COLOUR, label="outside"),
    ]
    if single_input:
        axes.set(ylim=(max(cubes["depths"], default=1) + 0.5, 0.5), ylabel="Depth")
        axes.set_facecolor("white")
    else:
        axes.set(ylim=(low[1], high[1]), ylabel=titles[1])
        axes.set_facecolor(UNCERTAIN_COLOUR)
        legend.append(Patch(color=UNCERTAIN_COLOUR, label="uncertain, or too small to draw"))
    axes.legend(handles=legend, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
