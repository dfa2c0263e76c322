"""The figures that any result can have."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..core.digits import short
from ..core.glossary import Glossary, Quantity, amount
from ..core.results import Result
from ..core.sections import Section
from .drawing import ALERT, BAND, INK

MOST_BARS = 12
# Bars that differ by less than this many times tell the reader nothing.
UNEVEN = 1.5


def standard_sections(result: Result, with_zones: bool) -> Iterator[Section]:
    details, words = result.details, Glossary.of(result.details)
    if result.kind == "zone" and with_zones:
        yield Section(
            "The zones",
            "Each is left with the probability that labels it.",
            partial(_zones, result),
        )
    if result.kind != "zone" and len(details.get("curve", {}).get("threshold", ())) > 2:
        yield Section(
            "Exceedance curve",
            "The probability of passing each threshold, with its 95% band.",
            partial(_curve, result),
        )
    if surrogate := details.get("surrogate"):
        yield Section(
            "The audit",
            "Fresh calls where the frozen surrogate was likeliest to be wrong. A point in a shaded "
            "quarter is on the other side of the threshold than was predicted.",
            partial(_audit, surrogate, words[details["output"]]),
        )
    if state := details.get("surrogate", {}).get("limit_state"):
        yield Section(
            "The limit state",
            "The surrogate's, in the two inputs that matter most, with any others at the likeliest "
            "point of the event. The calls are seen along those others.",
            partial(_limit_state, state, words),
        )
    shares = [each["share"] for each in details.get("drivers", ())[:MOST_BARS]]
    if shares and max(shares) > UNEVEN * min(shares):
        yield Section(
            "What drives the event",
            "How far the event moves each input from its usual law, and which way.",
            partial(_drivers, details["drivers"], words),
        )


def _band(axes: Axes, x: Any, values: Any, intervals: Any) -> None:
    low, high = np.array(intervals, dtype=float).T
    axes.fill_between(x, low, high, color=BAND, linewidth=0, label="95% interval")
    axes.plot(x, np.array(values, dtype=float), ".-", color=INK, label="estimate")
    axes.grid(alpha=0.3)


def _curve(result: Result, axes: Axes) -> None:
    curve = result.details["curve"]
    _band(axes, curve["threshold"], curve["probability"], curve["interval"])
    if result.kind == "probability":
        axes.axhline(result.estimate, color=INK, linestyle=":", label="the answer")
    if result.limit and result.kind in ("probability", "quantile"):
        line = axes.axhline if result.kind == "probability" else axes.axvline
        limit = amount(result.limit, result.details["unit"])
        line(result.limit, color=ALERT, linestyle="--", label=f"limit {limit}")
    label, side = "Joint margin (the event is above 0)", "above"
    if curve["of"] == "output":
        label = Glossary.of(result.details).axis(curve.get("output", result.details["output"]))
        label += ", in absolute value" * curve.get("absolute", False)
        side = "above" if curve["threshold"][-1] > curve["threshold"][0] else "below"
    axes.set(yscale="log", xlabel=label)
    axes.set_ylabel(f"Probability of being {side} it")
    axes.legend()


def _audit(surrogate: dict[str, Any], output: Quantity, axes: Axes) -> None:
    """Both axes count from the threshold, since the calls lie too near it for values to show."""
    threshold = surrogate["threshold"]
    x, y = (np.array(surrogate["audit"][k], float) - threshold for k in ("predicted", "actual"))
    reach = 1.1 * np.nanmax(np.abs([*x, *y, 1e-12]))
    for side in (-reach, reach):
        axes.fill_between([0, side], 0, -side, color=ALERT, alpha=0.08, linewidth=0)
    axes.plot([-reach, reach], [-reach, reach], color=BAND, label="no error")
    axes.plot(x, y, "o", color=INK, markersize=4, label="fresh calls")
    what = (
        f"{output.label.removeprefix('the ')} less {amount(threshold, output.unit)}"
        if surrogate["of"] == "output"
        else "joint margin"
    )
    axes.set(
        xlabel=f"Predicted {what}",
        ylabel=f"Actual {what}",
        xlim=(-reach, reach),
        ylim=(-reach, reach),
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: short(round(value / reach, 9) * reach, 3))
    axes.legend(loc="upper left")


def _limit_state(state: dict[str, Any], words: Glossary, axes: Axes) -> None:
    for key, label, colour in (
        ("other_calls", "other calls", BAND),
        ("calls_in_event", "calls in the event", ALERT),
    ):
        axes.plot(*np.reshape(state[key], (-1, 2)).T, ".", color=colour, label=label)
    for index, line in enumerate(state["lines"]):
        axes.plot(*np.transpose(line), color=INK, label=None if index else "limit state")
    axes.plot(*state["median"], "+", color="black", markersize=11, label="median")
    axes.plot(*state["likeliest"], "*", color="black", markersize=11, label="likeliest point")
    axes.set(xlabel=words.axis(state["inputs"][0]), ylabel=words.axis(state["inputs"][1]))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def _drivers(drivers: list[dict[str, Any]], words: Glossary, axes: Axes) -> None:
    shown = drivers[:MOST_BARS]
    axes.figure.set_figheight(0.9 + 0.28 * len(shown))  # type: ignore[union-attr]
    bars = axes.barh(range(len(shown)), [100 * each["share"] for each in shown], color=INK)
    axes.bar_label(bars, [each["when"] for each in shown], padding=4)
    axes.set_yticks(range(len(shown)), [words[each["input"]].label[:40] for each in shown])
    axes.set(
        xlabel="Share of what is unusual in the event (%)",
        xmargin=0.15,
        ylim=(len(shown) - 0.5, -0.5),
    )


def _zones(result: Result, axes: Axes) -> None:
    import shapely
    from matplotlib import colormaps
    from shapely.plotting import patch_from_polygon

    levels = sorted(result.levels or (), key=lambda level: level.exceedance)
    for level, shade in zip(
        levels, colormaps["Blues"](np.linspace(0.2, 0.85, len(levels))), strict=True
    ):
        zone = shapely.geometry.shape(level.geometry)
        axes.add_patch(
            patch_from_polygon(
                zone, facecolor=shade, edgecolor=INK, linewidth=0.6, label=short(level.exceedance)
            )
        )
    axes.autoscale_view()
    first, second = map(Glossary.of(result.details).axis, result.details["outputs"])
    axes.set(xlabel=first, ylabel=second)
    axes.legend(title="Exceedance", loc="upper left", bbox_to_anchor=(1.01, 1))
