"""The figures of a vector output: which components carry the risk, and failing histories."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..core.glossary import Glossary, format_with_unit
from ..core.results import Result
from ..core.sections import Section
from .drawing import ALERT_COLOUR, LINE_COLOUR
from .records import records

# An output with at most this many components is drawn with a separate bar or marker for each.
MAX_SEPARATE_COMPONENTS = 40
# The colours of the histories. None is red, which is kept for the threshold.
HISTORY_COLOURS = (LINE_COLOUR, "#56b4e9", "#009e73", "#e69f00", "#7f7f7f")


def component_sections(result: Result) -> Iterator[Section]:
    """Yield the figures for each condition on a vector output."""
    glossary = Glossary.of(result.details)
    for entry in records(result, "components", "shares"):
        text = (
            "The share of the event's probability in which each component is "
            f"{_describe_threshold(entry, glossary)}. Several components can be there at once, so "
            "the shares may add up to more than 100%."
        )
        if entry["block"] > 1:
            text += f" Each step is the share for any of {entry['block']:,} consecutive components."
        yield Section(
            f"Which components of {_label(entry, glossary)} carry the risk",
            text,
            partial(_draw_shares, entry, glossary),
        )
    for entry in records(result, "histories", "samples"):
        text = (
            "Each line is one model call in the event, chosen at random in proportion to its "
            f"probability. Red dots mark the components {_describe_threshold(entry, glossary)}."
        )
        if len(entry["samples"][0]["indices"]) < entry["length"]:
            text += " Only the most extreme of each few consecutive components is drawn."
        yield Section(
            f"Examples of {_label(entry, glossary)} in the event",
            text,
            partial(_draw_histories, entry, glossary),
        )


def _label(entry: Mapping[str, Any], glossary: Glossary) -> str:
    return glossary[entry["output"]].label


def _describe_threshold(entry: Mapping[str, Any], glossary: Glossary) -> str:
    threshold = format_with_unit(entry["threshold"], glossary[entry["output"]].unit)
    return f"{entry['side']} {threshold}"


def _draw_shares(entry: Mapping[str, Any], glossary: Glossary, axes: Axes) -> None:
    percentages = 100 * np.array(entry["shares"], float)
    length = entry["length"]
    if length <= MAX_SEPARATE_COMPONENTS:
        axes.bar(range(length), percentages, color=LINE_COLOUR)
    else:
        edges = np.append(np.arange(0, length, entry["block"]), length) - 0.5
        axes.stairs(percentages, edges, fill=True, color=LINE_COLOUR)
    axes.set(ylabel="Share of the event's probability (%)", ylim=(0, None))
    _format_component_axis(entry, glossary, axes)


def _draw_histories(entry: Mapping[str, Any], glossary: Glossary, axes: Axes) -> None:
    threshold = entry["threshold"]
    marker = "o" if entry["length"] <= MAX_SEPARATE_COMPONENTS else ""
    for sample, colour in zip(entry["samples"], HISTORY_COLOURS, strict=False):
        indices = np.array(sample["indices"])
        values = np.array(sample["values"], float)
        is_beyond = values > threshold if entry["side"] == "above" else values < threshold
        axes.plot(indices, values, color=colour, linewidth=0.9, marker=marker, markersize=3)
        axes.plot(indices[is_beyond], values[is_beyond], ".", color=ALERT_COLOUR, zorder=3)
    label = f"threshold {format_with_unit(threshold, glossary[entry['output']].unit)}"
    axes.axhline(threshold, color=ALERT_COLOUR, linestyle="--", label=label)
    axes.set(ylabel=glossary.axis(entry["output"]))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    _format_component_axis(entry, glossary, axes)


def _format_component_axis(entry: Mapping[str, Any], glossary: Glossary, axes: Axes) -> None:
    axes.set(
        xlabel=f"Component or time step of {_label(entry, glossary)[:60]}, counted from 0",
        xlim=(-0.6, entry["length"] - 0.4),
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.grid(axis="y", alpha=0.3)
    axes.set_axisbelow(True)
