"""The report's sections on the inputs' parameters: their ranges, sensitivities and fits."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

from ..core.cells import mark_unreliable
from ..core.digits import short
from ..core.glossary import (
    PARAMETERS_IN_INPUT_UNIT,
    Glossary,
    format_with_interval,
    format_with_unit,
)
from ..core.inputs import Inputs
from ..core.opposite import as_estimated
from ..core.results import Result
from ..core.sections import Section
from ..core.wording import interval_title, small_change
from ..scenario.epistemic_parameters import FIT_RADIUS, EpistemicParameters, dotted_key
from ..scenario.fitted_inputs import FittedInput
from ..scenario.parameters import CORRELATION
from .drawing import ALERT_COLOUR, BAND_COLOUR, LINE_COLOUR

# The sensitivity table shows at most this many parameters.
MAX_SENSITIVITY_ROWS = 12
# At most this many ranges are plotted, down to this many decades below the answer and the limit.
MAX_PROFILES = 24
PROFILE_DECADES = 5


def parameter_sections(epistemic: EpistemicParameters, result: Result) -> Iterator[Section]:
    """Yield the tables of the worst and best cases and of the sensitivities, where they exist."""
    if "worst_case" in result.details:
        yield _extreme_cases_section(epistemic, result)
        if result.details["worst_case"].get("profiles"):
            yield _profiles_section(as_estimated(result))
    if result.details.get("sensitivity"):
        yield _sensitivity_section(as_estimated(result))


def _extreme_cases_section(epistemic: EpistemicParameters, result: Result) -> Section:
    """Tabulate the parameter values and the answer in the worst and the best case."""
    details = result.details
    glossary = Glossary.of(details)
    cases = {
        title: details[key]
        for title, key in (("Worst case", "worst_case"), ("Best case", "best_case"))
        if key in details
    }
    rows = []
    for parameter in epistemic.ranges:
        key = dotted_key(parameter.path)
        row = {
            "": glossary.axis(key),
            "Range": f"{short(parameter.low)} to {short(parameter.high)}",
        }
        for title, case in cases.items():
            row[title] = short(case["parameters"][key], 4)
        rows.append(row)
    answer_row = {"": "Answer", "Range": ""}
    interval_row = {"": interval_title(result.confidence, details), "Range": ""}
    for title, case in cases.items():
        estimate, interval = format_with_interval(
            case["estimate"], case["interval"], details["unit"]
        )
        answer_row[title] = mark_unreliable(estimate, case["reliable"])
        interval_row[title] = interval
    text = (
        "The verdict is that of the worst case. A parameter that has no effect on the answer is "
        "left at the middle of its range."
    )
    if epistemic.fits:
        text += " These intervals leave out the error of the fits, which the answer's includes."
    return Section("Worst and best cases", text, rows=[*rows, answer_row, interval_row])


def _profiles_section(result: Result) -> Section:
    """Plot the answer along each range, with the other parameters at their worst values."""
    worst_case = result.details["worst_case"]
    if worst_case["profiles"][0]["predicted"]:
        source = "The curves are first-order predictions, which are rough far from that case."
    else:
        source = "Each point is a small run of the method, with its own sampling error."
    text = (
        f"Each range is scanned with the others at their worst values. {source} The scans would "
        f"have found a peak as narrow as {short(100 * worst_case['resolution'], 2)}% of a range."
    )
    return Section("The answer along each range", text, partial(_draw_profiles, result))


def _draw_profiles(result: Result, axes: Axes) -> None:
    worst_case = result.details["worst_case"]
    profiles = worst_case["profiles"][:MAX_PROFILES]
    glossary = Glossary.of(result.details)
    figure = axes.figure
    assert isinstance(figure, Figure)
    columns = min(len(profiles), 2 if len(profiles) == 4 else 3)
    rows = math.ceil(len(profiles) / columns)
    cell = axes.get_subplotspec() or figure.add_gridspec()[0]
    axes.remove()
    figure.set_figheight(1.2 + 1.9 * rows)
    panels = cell.subgridspec(rows, columns).subplots(sharey=True, squeeze=False).ravel()
    for panel in panels[len(profiles) :]:
        panel.remove()
    for panel, profile in zip(panels, profiles, strict=False):
        answers = np.array(profile["answers"], float)
        style = "-" if profile["predicted"] else ".-"
        panel.plot(profile["values"], answers, style, color=LINE_COLOUR, label="answer")
        worst_value = worst_case["parameters"][profile["parameter"]]
        panel.plot(worst_value, result.estimate, "o", color="black", label="worst case")
        if result.limit is not None:
            panel.axhline(result.limit, color=ALERT_COLOUR, linestyle="--", label="limit")
        if profile["logarithmic"] and 0 < 50 * min(profile["values"]) < max(profile["values"]):
            panel.set_xscale("log")
        panel.set_xlabel(glossary.axis(profile["parameter"]))
        panel.grid(alpha=0.3)
    if result.kind == "probability" and result.estimate > 0:
        shown = [result.estimate, result.limit or result.estimate]
        answers = np.array([each for profile in profiles for each in profile["answers"]], float)
        lowest = max(np.nanmin(answers), min(shown) * 10.0**-PROFILE_DECADES)
        panels[0].set(yscale="log", ylim=(min(lowest, *shown, max(shown) / 3) / 2, 2 * max(shown)))
    unit = result.details["unit"]
    title = "Probability of the opposite event" if "opposite" in result.details else "Answer"
    figure.supylabel(f"{title} ({unit})" if unit else title, fontsize="medium")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)


def _sensitivity_section(result: Result) -> Section:
    """Tabulate the effect of each distribution parameter on the probability."""
    effects = result.details["sensitivity"]
    listed = effects[:MAX_SENSITIVITY_ROWS]
    glossary = Glossary.of(result.details)
    has_limit_column = any("turns_at" in effect for effect in effects)
    rows = []
    for effect in listed:
        quantity = glossary[effect["input"]]
        unit = quantity.unit if effect["parameter"] in PARAMETERS_IN_INPUT_UNIT else ""
        row = {
            "Parameter": f"{effect['parameter']} of {quantity.label}",
            "Value": format_with_unit(effect["value"], unit, 5),
            "Effect on the answer": _describe_effect(effect, result.estimate),
        }
        if has_limit_column:
            row["Meets the limit at"] = _format_value_at_limit(effect, unit)
        rows.append(row)
    text = "These effects are estimated from the same sample, with no further model calls."
    if any(effect["parameter"] == "mu" for effect in listed):
        text += " For a lognormal input, adding 0.01 to mu raises its median by 1%."
    if has_limit_column:
        text += (
            " The last column is the value at which the upper end of the interval would reach the "
            "limit if only that parameter changed; use risk sweep to confirm it."
        )
    return Section("Sensitivity", text, rows=rows)


def _describe_effect(effect: dict[str, Any], probability: float) -> str:
    """Say by what percentage a small change in one parameter changes the probability."""
    low, high = effect["interval"]
    sign_is_known = None not in (low, high) and low * high > 0
    if not sign_is_known:
        return "Too small to measure"
    slope = effect["derivative"] / probability
    value = effect["value"]
    if effect["parameter"] in ("mu", CORRELATION) or not value:
        step, factor = small_change(slope, 0.01)
        change = f"Adding {step}"
    else:
        step, factor = small_change(slope, value / 100, value)
        change = f"A {step} higher value" if value > 0 else f"A {step} more negative value"
    direction = "raises" if factor > 1 else "lowers"
    return f"{change} {direction} the probability by {short(100 * abs(factor - 1), 3)}%"


def _format_value_at_limit(effect: dict[str, Any], unit: str) -> str:
    text = format_with_unit(effect["turns_at"], unit, 4) if "turns_at" in effect else "-"
    return f"{text} (extrapolated)" if effect.get("extrapolated") else text


def fit_sections(epistemic: EpistemicParameters, glossary: Glossary) -> Iterator[Section]:
    """Yield a probability plot and a goodness-of-fit test for each input fitted to data."""
    for fitted in epistemic.fits.values():
        record = fitted.record()
        title = glossary.axis(fitted.key)
        outcome = "shows a poor fit" if fitted.is_rejected else "does not reject the fit"
        if fitted.is_rejected and fitted.keys.accept_fit:
            outcome += ", which the scenario accepts"
        censored = (
            f", of which {record['suspensions']:,} are suspensions" if fitted.is_censored else ""
        )
        text = (
            f"The {record['distribution']} distribution with "
            f"{Inputs.sentence(record['parameters'])} was fitted to {record['count']:,} values "
            f"from {record['data']}{censored}. The {fitted.test_name} statistic is "
            f"{fitted.goodness_of_fit():.2f}, against a critical value of "
            f"{record['critical']:.2f} at the 1% level, so the test {outcome}. Beyond the measured "
            "values, the shape of the tail is an assumption that no data supports."
        )
        draw = partial(_draw_probability_plot, fitted, title)
        yield Section(f"Probability plot: {title}", text, draw)


def _draw_probability_plot(fitted: FittedInput, title: str, axes: Axes) -> None:
    """Plot the data on a normal scale, with the fit and its band."""
    data_scores = ndtri(fitted.fit.plotting_positions())
    scores = np.linspace(-1, 1, 101) * max(np.abs(data_scores).max() + 0.5, 3.2)
    if fitted.is_censored:
        # Far beyond the last failure, the limits of the fit would dwarf the data.
        scores = np.linspace(scores[0], data_scores[-1] + 0.3, 101)
    # The band is the envelope of the fits on a circle in the coordinates of the fit's error.
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    fit_errors = FIT_RADIUS * np.column_stack([np.cos(angles), np.sin(angles)])
    curves = np.array([fitted.distribution(u).from_normal(scores) for u in fit_errors])
    axes.fill_betweenx(
        scores, curves.min(0), curves.max(0), color=BAND_COLOUR, lw=0, label="95% limits"
    )
    axes.plot(fitted.distribution().from_normal(scores), scores, color=LINE_COLOUR, label="fit")
    axes.plot(fitted.fit.values, data_scores, ".", color=ALERT_COLOUR, label="measured")
    ticks = ndtri([0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999])
    axes.set_yticks(ticks, [f"{100 * ndtr(tick):.3g}%" for tick in ticks])
    axes.set(xlabel=title, ylabel="Cumulative probability", ymargin=0)
    axes.grid(alpha=0.3)
    axes.legend()
