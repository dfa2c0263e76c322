"""The tables and figures of the risk to people."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from aerorisk import Result, Section, short

INK = "#1f4e79"


def sections(result: Result) -> Iterator[Section]:
    details = result.details
    if failures := details.get("failures"):
        text = f"Given any failure, {short(details['given_failure'], 3)} casualties are expected."
        rows = [
            {
                "Mode": each["name"],
                "Probability": each["probability"],
                "Casualties": each["casualties"],
                "Low": each["interval"][0],
                "High": each["interval"][1],
                "Given that failure": each["given_failure"],
            }
            for each in failures
        ]
        yield Section("Failure modes", text, rows=rows)
    if times := details.get("by_time"):
        text = "The area under each line is that mode's expected casualties."
        yield Section("Risk against time of failure", text, partial(_by_time, times))
    if bands := details.get("by_latitude"):
        text = f"The orbit passes over {details['people_per_km2']:.4g} people a km² on average."
        yield Section("Risk by latitude", text, partial(_by_latitude, bands))
    if places := details.get("places"):
        rows = [
            {
                "Place": each["name"],
                "People": round(each["people"], 1),
                "Casualties": each["casualties"],
                "Share (%)": round(100 * each["share"], 1),
            }
            for each in places
        ]
        yield Section("Places that add most", rows=rows)


def _by_time(times: dict[str, Any], axes: Axes) -> None:
    rates = np.array(list(times["per_s"].values()))
    for name, own in zip(times["per_s"], rates, strict=True):
        axes.stairs(own, times["edges_s"], baseline=None, label=name[:30], linewidth=1.5)
    if top := rates.max():
        axes.set(yscale="log", ylim=(max(top / 1e6, rates[rates > 0].min() / 3), 3 * top))
    axes.set(xlabel="Time of failure (s)", ylabel="Expected casualties a second")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def _by_latitude(bands: dict[str, Any], axes: Axes) -> None:
    edges, total = np.array(bands["edges_deg"]), sum(bands["casualties"]) or 1
    scale = 100 / np.diff(edges)
    axes.stairs(
        scale * bands["casualties"] / total, edges, fill=True, color=INK, label="casualties"
    )
    axes.stairs(scale * bands["time_share"], edges, color="#c0392b", label="time of the orbit")
    reach = np.abs(edges[1:][np.array(bands["time_share"]) > 0]).max() + 6
    axes.set(xlabel="Latitude (° north)", ylabel="Share (% a degree)", xlim=(-reach, reach))
    axes.legend()
