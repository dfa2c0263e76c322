"""The report's sections on a table of finished runs, and on Sobol indices."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..core.digits import short
from ..core.glossary import Glossary, format_with_unit
from ..core.model import Model
from ..core.results import Result
from ..core.sections import Section
from ..models.runs import RunsModel
from .drawing import ALERT_COLOUR, BAND_COLOUR, LINE_COLOUR
from .records import records

MAX_TABLE_RUNS = 20
MAX_TABLE_INPUTS = 4
MAX_BARS = 15
MAX_DRAWN_RUNS = 5000
# An input is said to separate the failing runs if chance would do so this seldom for any input.
SIGNIFICANCE = 0.01


def run_sections(model: Model, result: Result) -> Iterator[Section]:
    """Yield the distribution, the failing runs, and the inputs that set those apart."""
    if not (isinstance(model, RunsModel) and (runs := result.details.get("runs"))):
        return
    glossary = Glossary.of(result.details)
    output = runs["output"]
    title = "Joint margin" if runs["is_margin"] else glossary.axis(output)
    yield Section(
        "The runs against the requirement",
        f"{runs['failures']:,} of the {runs['count']:,} runs are {runs['side']} the threshold. The "
        "curve ends at the most extreme run, and nothing is extrapolated.",
        partial(_draw_distribution, runs, title),
    )
    leading = [entry["input"] for entry in runs["separation"][:MAX_TABLE_INPUTS]]
    if listed := runs["failing"][:MAX_TABLE_RUNS]:
        rows = [
            {"Line of the file": str(run["line"]), title: _cell(run["value"])}
            | {glossary.axis(name): _cell(run["inputs"][name]) for name in leading}
            for run in listed
        ]
        text = f"The worst {len(listed)} of the {runs['failures']:,} runs beyond the threshold."
        yield Section("Failing runs", text, rows=rows)
    if leading:
        yield _separation_section(model, runs, glossary)


def _cell(value: float | None) -> str:
    return "crashed" if value is None else short(value, 5)


def _separation_section(model: RunsModel, runs: Mapping[str, Any], glossary: Glossary) -> Section:
    entries = runs["separation"]
    rows = [
        {
            "Input": glossary.axis(entry["input"]),
            "Median in failing runs": short(entry["failing_median"], 4),
            "Median in the others": short(entry["other_median"], 4),
            "Separation": f"{entry['statistic']:.2f}",
            "More than chance": "yes" if entry["p_value"] * len(entries) < SIGNIFICANCE else "no",
        }
        for entry in entries[:MAX_BARS]
    ]
    text = (
        "The separation is the Kolmogorov-Smirnov distance between an input's values in the "
        "failing runs and in the others. It is 0 if they are alike, and 1 if they do not overlap."
    )
    names = [entry["input"] for entry in entries[:2]]
    draw = partial(_draw_inputs, model, runs, names, glossary) if len(names) == 2 else None
    return Section("Inputs that separate the failing runs", text, draw, rows=rows)


def _draw_distribution(runs: Mapping[str, Any], title: str, axes: Axes) -> None:
    axes.plot(runs["values"], runs["shares"], ".-", color=LINE_COLOUR, label="runs")
    threshold = f"threshold {format_with_unit(runs['threshold'], '')}"
    axes.axvline(runs["threshold"], color="black", linestyle=":", label=threshold)
    if allowed := runs["allowed"]:
        label = f"required share {short(allowed, 4)}"
        axes.axhline(allowed, color=ALERT_COLOUR, linestyle="--", label=label)
    axes.set(yscale="log", xlabel=title, ylabel=f"Share of the runs at or {runs['side']} the value")
    axes.grid(alpha=0.3)
    axes.legend()


def _draw_inputs(
    model: RunsModel, runs: Mapping[str, Any], names: list[str], glossary: Glossary, axes: Axes
) -> None:
    step = len(model) // MAX_DRAWN_RUNS + 1
    everything = [model.table.columns[name][::step] for name in names]
    failing = np.array([[run["inputs"][name] for name in names] for run in runs["failing"]], float)
    axes.plot(*everything, ".", color=BAND_COLOUR, markersize=4, label="runs")
    axes.plot(*failing.T, "o", color=ALERT_COLOUR, markersize=5, label="worst failing runs")
    axes.set(xlabel=glossary.axis(names[0]), ylabel=glossary.axis(names[1]))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def index_sections(result: Result) -> Iterator[Section]:
    """Yield the figure of the Sobol indices."""
    if not (indices := records(result, "indices", "first_order")):
        return
    text = "A first-order index is the share of the variance that an input causes on its own."
    if indices[0]["total"] is not None:
        text += " A total index adds the shares of all its interactions with other inputs."
    draw = partial(_draw_indices, indices[:MAX_BARS], Glossary.of(result.details))
    yield Section("Sobol indices", f"{text} The black lines are the intervals.", draw)


def _draw_indices(indices: Sequence[Mapping[str, Any]], glossary: Glossary, axes: Axes) -> None:
    kinds = [("first_order", "first-order", LINE_COLOUR), ("total", "total", BAND_COLOUR)]
    kinds = [kind for kind in kinds if indices[0][kind[0]] is not None]
    height = 0.8 / len(kinds)
    for offset, (key, label, colour) in enumerate(kinds):
        positions = np.arange(len(indices)) - 0.4 + height * (offset + 0.5)
        axes.barh(positions, [entry[key] for entry in indices], height, color=colour, label=label)
        low, high = np.transpose([entry[f"{key}_interval"] for entry in indices])
        axes.hlines(positions, low, high, color="black")
    axes.figure.set_figheight(1.2 + 0.45 * len(indices))  # type: ignore[union-attr]
    axes.set_yticks(range(len(indices)), [glossary[each["input"]].label[:40] for each in indices])
    axes.set(xlabel="Share of the variance", ylim=(len(indices) - 0.5, -0.5))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
