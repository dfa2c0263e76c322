"""The standard figures of a result, which do not depend on the kind of model."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..core.digits import short
from ..core.glossary import Glossary, Quantity, format_with_unit
from ..core.results import Result
from ..core.sections import Section
from .combinations import combination_sections
from .components import component_sections
from .drawing import ALERT_COLOUR, BAND_COLOUR, LINE_COLOUR
from .records import records

# The chart of driving inputs has at most this many bars.
MAX_BARS = 12
# That chart is left out unless its longest bar is more than this many times its shortest, because
# nearly equal bars tell the reader nothing.
MIN_BAR_RATIO = 1.5
# The exceedance curve joins neighbouring points that are at most this many decades apart.
MAX_CURVE_STEP_DECADES = 3


def standard_sections(result: Result, with_zones: bool) -> Iterator[Section]:
    """Yield a section for each figure and table that the result has the data for."""
    details = result.details
    glossary = Glossary.of(details)
    if result.kind == "zone" and with_zones:
        yield Section(
            "The zones",
            "Each zone is labelled with the probability of falling outside it.",
            partial(_draw_zones, result),
        )
    if result.kind != "zone" and len(details.get("curve", {}).get("threshold", ())) > 2:
        yield Section(
            "Exceedance curve",
            "The probability of crossing each threshold, with its 95% confidence band. The "
            "curve is left out where the samples are too few to give it accurately.",
            partial(_draw_exceedance_curve, result),
        )
    if surrogate := details.get("surrogate"):
        yield Section(
            "Audit of the surrogate",
            "After its training ended, the surrogate was tested with new model calls where it was "
            "most likely to be wrong. For a point in a shaded quadrant, it predicted the wrong "
            "side of the threshold.",
            partial(_draw_audit, surrogate, glossary[details["output"]]),
        )
        if limit_state := surrogate.get("limit_state"):
            yield Section(
                "The limit state",
                "The surrogate's limit state in the plane of the two most important inputs, with "
                "any other inputs held at the most likely failure point. The model calls are "
                "projected onto this plane.",
                partial(_draw_limit_state, limit_state, glossary),
            )
    yield from component_sections(result)
    yield from combination_sections(result)
    drivers = details.get("drivers", ())[:MAX_BARS]
    shares = [driver["share"] for driver in drivers]
    if shares and max(shares) > MIN_BAR_RATIO * min(shares):
        yield Section(
            "What drives the event",
            "How far each input departs from its usual distribution when the event occurs, and in "
            "which direction.",
            partial(_draw_drivers, drivers, glossary),
        )


def _draw_exceedance_curve(result: Result, axes: Axes) -> None:
    curve = result.details["curve"]
    thresholds = curve["threshold"]
    probabilities = np.array(curve["probability"], dtype=float)
    low, high = np.array(curve["interval"], dtype=float).T
    # The curve has no points where the samples are too few, and only a faint line crosses a gap.
    gaps = np.flatnonzero(-np.diff(np.log10(probabilities)) > MAX_CURVE_STEP_DECADES) + 1
    x, low, y, high = np.insert([thresholds, low, probabilities, high], gaps, np.nan, axis=1)
    axes.fill_between(x, low, high, color=BAND_COLOUR, linewidth=0, label="95% interval")
    axes.plot(x, y, ".-", color=LINE_COLOUR, label="estimate")
    if len(gaps):
        label = "too few samples"
        axes.plot(thresholds, probabilities, color="0.75", linestyle="--", zorder=1, label=label)
    axes.grid(alpha=0.3)
    if result.kind == "probability":
        axes.axhline(result.estimate, color=LINE_COLOUR, linestyle=":", label="the answer")
    if result.limit and result.kind in ("probability", "quantile"):
        draw_line = axes.axhline if result.kind == "probability" else axes.axvline
        limit = format_with_unit(result.limit, result.details["unit"])
        draw_line(result.limit, color=ALERT_COLOUR, linestyle="--", label=f"limit {limit}")
    if curve["of"] == "output":
        label = Glossary.of(result.details).axis(curve.get("output", result.details["output"]))
        if curve.get("absolute"):
            label += ", in absolute value"
        if records(result, "components", "shares"):
            label += ", deciding component"
        side = "above" if thresholds[-1] > thresholds[0] else "below"
    else:
        label = "Joint margin (the event is above 0)"
        side = "above"
    axes.set(yscale="log", xlabel=label, ylabel=f"Probability of being {side} the threshold")
    axes.legend()


def _draw_audit(surrogate: dict[str, Any], output: Quantity, axes: Axes) -> None:
    """Plot the model's outputs against the surrogate's predictions at the audit points.

    Both axes measure from the threshold, because the points lie too close to it for their
    absolute values to be told apart.
    """
    threshold = surrogate["threshold"]
    predicted = np.array(surrogate["audit"]["predicted"], float) - threshold
    actual = np.array(surrogate["audit"]["actual"], float) - threshold
    extent = 1.1 * np.nanmax(np.abs([*predicted, *actual, 1e-12]))
    for edge in (-extent, extent):
        axes.fill_between([0, edge], 0, -edge, color=ALERT_COLOUR, alpha=0.08, linewidth=0)
    axes.plot([-extent, extent], [-extent, extent], color=BAND_COLOUR, label="no error")
    axes.plot(predicted, actual, "o", color=LINE_COLOUR, markersize=4, label="new model calls")
    if surrogate["of"] == "output":
        quantity = (
            f"{output.label.removeprefix('the ')} minus {format_with_unit(threshold, output.unit)}"
        )
    else:
        quantity = "joint margin"
    axes.set(
        xlabel=f"Predicted {quantity}",
        ylabel=f"Actual {quantity}",
        xlim=(-extent, extent),
        ylim=(-extent, extent),
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: short(round(value / extent, 9) * extent, 3))
    axes.legend(loc="upper left")


def _draw_limit_state(state: dict[str, Any], glossary: Glossary, axes: Axes) -> None:
    for key, label, colour in (
        ("other_calls", "other calls", BAND_COLOUR),
        ("calls_in_event", "calls in the event", ALERT_COLOUR),
    ):
        axes.plot(*np.reshape(state[key], (-1, 2)).T, ".", color=colour, label=label)
    for index, line in enumerate(state["lines"]):
        label_once = "limit state" if index == 0 else None
        axes.plot(*np.transpose(line), color=LINE_COLOUR, label=label_once)
    axes.plot(*state["median"], "+", color="black", markersize=11, label="median")
    axes.plot(*state["likeliest"], "*", color="black", markersize=11, label="most likely point")
    axes.set(xlabel=glossary.axis(state["inputs"][0]), ylabel=glossary.axis(state["inputs"][1]))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def _draw_drivers(drivers: list[dict[str, Any]], glossary: Glossary, axes: Axes) -> None:
    positions = range(len(drivers))
    axes.figure.set_figheight(0.9 + 0.28 * len(drivers))  # type: ignore[union-attr]
    bars = axes.barh(positions, [100 * driver["share"] for driver in drivers], color=LINE_COLOUR)
    axes.bar_label(bars, [driver["when"] for driver in drivers], padding=4)
    axes.set_yticks(positions, [glossary[driver["input"]].label[:40] for driver in drivers])
    axes.set(
        xlabel="Share of the total departure from the usual distributions (%)",
        xmargin=0.15,
        ylim=(len(drivers) - 0.5, -0.5),
    )


def _draw_zones(result: Result, axes: Axes) -> None:
    import shapely
    from matplotlib import colormaps
    from shapely.plotting import patch_from_polygon

    levels = sorted(result.levels or (), key=lambda level: level.exceedance)
    shades = colormaps["Blues"](np.linspace(0.2, 0.85, len(levels)))
    for level, shade in zip(levels, shades, strict=True):
        patch = patch_from_polygon(
            shapely.geometry.shape(level.geometry),
            facecolor=shade,
            edgecolor=LINE_COLOUR,
            linewidth=0.6,
            label=short(level.exceedance),
        )
        axes.add_patch(patch)
    axes.autoscale_view()
    x_title, y_title = map(Glossary.of(result.details).axis, result.details["outputs"])
    axes.set(xlabel=x_title, ylabel=y_title)
    axes.legend(title="Exceedance", loc="upper left", bbox_to_anchor=(1.01, 1))
