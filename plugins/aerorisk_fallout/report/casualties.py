"""The tables and figures that show where expected casualties come from."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from aerorisk import Result, Section, as_csv, short

from .criteria import CONDITIONAL_LIMIT

CASUALTIES_COLOUR = "#1f4e79"


def casualty_sections(result: Result) -> Iterator[Section]:
    """Yield a section for each breakdown that a result has: by mode, time, latitude or place."""
    details = result.details
    if failures := details.get("failures"):
        text = "The last column is the mean over the times at which that mode can happen."
        rows = [
            {
                "Mode": mode["name"],
                "Probability": "planned" if mode.get("planned") else mode["probability"],
                "Casualties": mode["casualties"],
                "Low": mode["interval"][0],
                "High": mode["interval"][1],
                "Given that failure": mode["given_failure"],
            }
            for mode in failures
        ]
        yield Section("Failure modes", text, rows=rows)
    if times := details.get("by_time"):
        text = "The area under each line is that mode's expected casualties."
        yield Section("Risk against time of failure", text, partial(_draw_risk_by_time, times))
    timed = [mode for mode in details.get("conditional", ()) if len(mode["by_period"]) > 1]
    if timed:
        text = "Each line gives the casualties that are expected if that mode happens at that time."
        files = {"conditional-by-period.csv": _periods_csv(details["conditional"])}
        yield Section(
            "Conditional casualties by period", text, partial(_draw_conditional, timed), files
        )
    if bands := details.get("by_latitude"):
        text = f"The orbit passes over {details['people_per_km2']:.4g} people per km² on average."
        yield Section("Risk by latitude", text, partial(_draw_risk_by_latitude, bands))
    if places := details.get("places"):
        rows = [
            {
                "Place": place["name"],
                "People": round(place["people"], 1),
                "Casualties": place["casualties"],
                "Share (%)": round(100 * place["share"], 1),
            }
            for place in places
        ]
        text = "These are the top ten, and all above 1% of the limit: 14 CFR 450.135(c)(5)(ii)."
        yield Section("Places that add most", text, rows=rows)
    if places := details.get("risk_by_place"):
        rows = [
            {
                "Place": place["name"],
                "People": round(place["people"], 1),
                "Greatest individual risk": short(place["individual_risk"], 2),
            }
            for place in places
        ]
        text = (
            "These are the top ten, and all above 10% of the limit: 14 CFR 450.135(c)(5)(iii). "
            "Only the first is estimated as precisely as the answer."
        )
        yield Section("Individual risk by place", text, rows=rows)


def _periods_csv(modes: list[dict[str, Any]]) -> str:
    rows = [
        [mode["name"], start_s, stop_s, casualties]
        for mode in modes
        for (start_s, stop_s), casualties in zip(
            pairwise(mode["edges_s"]), mode["by_period"], strict=True
        )
    ]
    return as_csv(["mode", "from_s", "to_s", "conditional_casualties"], rows)


def _draw_conditional(modes: list[dict[str, Any]], axes: Axes) -> None:
    for mode in modes:
        axes.stairs(mode["by_period"], mode["edges_s"], baseline=None, label=mode["name"][:30])
    axes.axhline(CONDITIONAL_LIMIT, color="#c0392b", linestyle="--", label="14 CFR 450.101(c)(2)")
    highest = max(mode["casualties"] for mode in modes) or CONDITIONAL_LIMIT
    limits = min(highest / 1e5, CONDITIONAL_LIMIT / 3), 3 * max(highest, CONDITIONAL_LIMIT)
    axes.set(yscale="log", ylim=limits)
    axes.set(xlabel="Time of failure (s)", ylabel="Expected casualties, given the failure")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def _draw_risk_by_time(times: dict[str, Any], axes: Axes) -> None:
    rates = np.array(list(times["per_s"].values()))
    for name, mode_rates in zip(times["per_s"], rates, strict=True):
        axes.stairs(mode_rates, times["edges_s"], baseline=None, label=name[:30], linewidth=1.5)
    if top := rates.max():
        axes.set(yscale="log", ylim=(max(top / 1e6, rates[rates > 0].min() / 3), 3 * top))
    axes.set(xlabel="Time of failure (s)", ylabel="Expected casualties per second")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def _draw_risk_by_latitude(bands: dict[str, Any], axes: Axes) -> None:
    edges = np.array(bands["edges_deg"])
    percent_per_degree = 100 / np.diff(edges)
    casualties = percent_per_degree * bands["casualties"] / (sum(bands["casualties"]) or 1)
    axes.stairs(casualties, edges, fill=True, color=CASUALTIES_COLOUR, label="casualties")
    time = percent_per_degree * bands["time_share"]
    axes.stairs(time, edges, color="#c0392b", label="time of the orbit")
    limit = np.abs(edges[1:][np.array(bands["time_share"]) > 0]).max() + 6
    axes.set(xlabel="Latitude (° north)", ylabel="Share (% per degree)", xlim=(-limit, limit))
    axes.legend()
