"""The report of `risk avoid`: the trade space."""

from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np

from aerorisk import Array, Section, as_csv

from ..avoidance.planner import Planner
from ..events.burn import Burn
from ..reading.times import format_time, parse_time

OEM_NAME = "post-burn.oem"
NO_BURN = "No burn is needed."
# The figure shows burns up to this many times the chosen one, or up to the size that follows.
SHOWN_SIZE_RATIO = 4
DEFAULT_SHOWN_MPS = 0.1
_CSV_COLUMNS = ("time", "size_mps", "radial_mps", "transverse_mps", "normal_mps")


def trade_space_sections(planner: Planner, burn: Burn) -> list[Section]:
    """Return the figure and the table of the burns that each event forbids, if any does."""
    if not planner.trade_space.constraints:
        return []
    explanation = (
        "Each colour marks the burns along the track after which one event would exceed the "
        "limit, by a linear model. The chosen burn may also have radial and normal parts, and "
        "was checked with the full model. trade-space.csv has the least burn at each time."
    )
    table = {"trade-space.csv": _least_burns(planner)}
    return [Section("The trade space", explanation, partial(_draw, burn, planner), table)]


def _least_burns(planner: Planner) -> str:
    space = planner.trade_space
    rows = [
        [
            format_time(planner.earliest + timedelta(seconds=time_s)),
            *(float(f"{x:.4g}") for x in (size, *burn)),
        ]
        for time_s, burn in zip(space.times_s.tolist(), space.least_burns, strict=True)
        if (size := np.linalg.norm(burn)) <= planner.max_delta_v_mps
    ]
    return as_csv(_CSV_COLUMNS, rows)


def _draw(burn: Burn, planner: Planner, axes: Any) -> None:
    space = planner.trade_space
    hours = space.times_s / 3600
    shown_mps = SHOWN_SIZE_RATIO * np.linalg.norm(burn.delta_v_mps) or DEFAULT_SHOWN_MPS
    along_track = np.array([[0.0], [1.0], [0.0]])
    labelled: set[int] = set()
    for each in space.constraints:
        ends: tuple[Array, ...] = each.forbidden(each.gains, along_track, 0.0)
        low, high = (np.clip(end[:, 0], -shown_mps, shown_mps) for end in ends)
        if np.any(low < high):
            message = planner.updates[each.event].message
            other = message.names[message.designators[0] == burn.number]
            label = None if each.event in labelled else f"{other}, {message.tca:%m-%d %H:%M}"
            labelled.add(each.event)
            colour = f"C{each.event}"
            axes.fill_between(
                hours, low, high, low < high, color=colour, alpha=0.45, lw=0, label=label
            )
    hour = (parse_time(burn.time) - planner.earliest).total_seconds() / 3600
    axes.plot(hour, burn.delta_v_mps[1], "k*", markersize=12, clip_on=False, label="chosen burn")
    axes.set(
        xlabel=f"Hours after {planner.earliest:%Y-%m-%d %H:%M} UTC",
        ylabel="Burn along the track (m/s)",
        ylim=(-shown_mps, shown_mps),
    )
    axes.margins(x=0)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small")
