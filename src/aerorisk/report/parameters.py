"""What the report shows of how far an answer rests on its inputs' parameters."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr, ndtri

from ..core.digits import short
from ..core.glossary import IN_ITS_UNIT, Glossary, amount, with_interval
from ..core.inputs import Inputs
from ..core.results import Result
from ..core.sections import Section
from ..core.wording import small_change
from ..scenario.epistemic_parameters import FIT_RADIUS, Unknowns, dotted
from ..scenario.fitted_inputs import Measured
from ..scenario.parameters import CORRELATION
from .drawing import ALERT, BAND, INK

MOST_ROWS = 12


def tables(unknowns: Unknowns, result: Result) -> Iterator[Section]:
    if "worst_case" in result.details:
        yield _ends(unknowns, result)
    if effects := result.details.get("sensitivity"):
        text = (
            "From the same sample, at no further call. The last column is where the top of the "
            "interval would meet the limit if that parameter alone changed; risk sweep confirms it."
        )
        turning = any("turns_at" in each for each in effects)
        rows = [_effect(each, result, turning) for each in effects[:MOST_ROWS]]
        yield Section("Sensitivity", text if turning else text.partition(" The last")[0], rows=rows)


def _ends(unknowns: Unknowns, result: Result) -> Section:
    ends = {
        title: result.details[key]
        for title, key in (("Worst case", "worst_case"), ("Best case", "best_case"))
        if key in result.details
    }
    rows = [
        {
            "": Glossary.of(result.details).axis(dotted(each.path)),
            "Range": f"{short(each.low)} to {short(each.high)}",
        }
        | {title: short(end["parameters"][dotted(each.path)], 4) for title, end in ends.items()}
        for each in unknowns.ranges
    ]
    answers = {
        title: with_interval(end["estimate"], end["interval"], result.details["unit"])
        for title, end in ends.items()
    }
    doubts = {title: " (unreliable)" * (not end["reliable"]) for title, end in ends.items()}
    rows.append({"": "Answer", "Range": ""} | {t: a[0] + doubts[t] for t, a in answers.items()})
    rows.append({"": "95% interval", "Range": ""} | {t: a[1] for t, a in answers.items()})
    text = "The verdict is the worst case's. A number that makes no difference stays at its middle."
    return Section("The ends of the ranges", text, rows=rows)


def _effect(effect: dict[str, Any], result: Result, turning: bool) -> dict[str, str]:
    (low, high), own = effect["interval"], Glossary.of(result.details)[effect["input"]]
    unit = own.unit if effect["parameter"] in IN_ITS_UNIT else ""
    known, value = None not in (low, high) and low * high > 0, effect["value"]
    base = None if effect["parameter"] in ("mu", CORRELATION) else value
    more, times = small_change(effect["derivative"] / result.estimate, (base or 1) / 100, base)
    factor = f"× {short(times, 4)} for {more} more"
    row = {
        "Parameter": f"{effect['parameter']} of {own.label}",
        "Value": amount(value, unit, 5),
        "Effect on the answer": factor if known else "too small to tell",
    }
    turns = amount(effect["turns_at"], unit, 4) if "turns_at" in effect else "-"
    turns += " (extrapolated)" * effect.get("extrapolated", False)
    return row | {"Meets the limit at": turns} if turning else row


def fit_sections(unknowns: Unknowns, words: Glossary) -> Iterator[Section]:
    for measured in unknowns.fits.values():
        record = measured.record()
        name = words.axis(measured.key)
        outcome = "a poor fit" if record["anderson_darling"] > record["critical"] else "no misfit"
        text = (
            f"The {record['distribution']} with {Inputs.sentence(record['parameters'])}"
            f", fitted to {record['count']:,} values of {record['data']}. The Anderson-Darling "
            f"statistic is {record['anderson_darling']:.2f}, against {record['critical']:.2f} at "
            f"the 1% level, which shows {outcome}. Beyond the values, the shape of the tail is an "
            "assumption that no data supports."
        )
        yield Section(f"Probability plot: {name}", text, partial(_plot, measured, name))


def _plot(measured: Measured, name: str, axes: Axes) -> None:
    """Against Blom's plotting positions, on a normal scale."""
    values, count = measured.fit.values, measured.fit.count
    scores = ndtri((np.arange(1, count + 1) - 3 / 8) / (count + 1 / 4))
    line = np.linspace(-1, 1, 101) * max(scores[-1] + 0.5, 3.2)
    turns = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    errors = FIT_RADIUS * np.column_stack([np.cos(turns), np.sin(turns)])
    curves = np.array([measured.law(u).from_normal(line) for u in errors])
    axes.fill_betweenx(line, curves.min(0), curves.max(0), color=BAND, lw=0, label="95% limits")
    axes.plot(measured.law().from_normal(line), line, color=INK, label="fit")
    axes.plot(values, scores, ".", color=ALERT, label="measured")
    ticks = ndtri([0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999])
    axes.set_yticks(ticks, [f"{100 * ndtr(each):.3g}%" for each in ticks])
    axes.set(xlabel=name, ylabel="Share below", ymargin=0)
    axes.grid(alpha=0.3)
    axes.legend()
