"""The tables and figures that show where expected casualties come from."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from aerorisk import Result, Section, short

CASUALTIES_COLOUR = "#1f4e79"


def casualty_sections(result: Result) -> Iterator[Section]:
    """Yield a section for each breakdown that a result has: by mode, time, latitude or place."""
    details = result.details
    if failures := details.get("failures"):
        text = f"Given any failure, {short(details['given_failure'], 3)} casualties are expected."
        rows = [
            {
                "Mode": mode["name"],
                "Probability": mode["probability"],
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
        yield Section("Places that add most", rows=rows)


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
