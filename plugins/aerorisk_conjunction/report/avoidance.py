"""The report of `risk avoid`: the burn, its events, and the trade space."""

from collections.abc import Sequence
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aerorisk import Array, OutputFolder, Section, as_csv, short, write_report

from ..avoidance.outcome import Avoidance
from ..avoidance.planner import Planner
from ..reading.times import format_time, parse_time
from . import triage

OEM_NAME = "post-burn.oem"
NO_BURN = "No burn is needed."
# The figure shows burns up to this many times the chosen one, or up to the size that follows.
SHOWN_SIZE_RATIO = 4
DEFAULT_SHOWN_MPS = 0.1
_CSV_COLUMNS = ("time", "size_mps", "radial_mps", "transverse_mps", "normal_mps")


def write_avoidance(
    folder: OutputFolder, found: Avoidance, planner: Planner, source: str, files: Sequence[Path]
) -> None:
    folder.keep(files)
    text = found.burn.describe() if found.is_needed else NO_BURN
    text += f" The ephemeris with the burn is {OEM_NAME}. {source}"
    rows = [
        {
            "Other object": event[
                "secondary_name" if event["primary"] == record["object"] else "primary_name"
            ],
            "Closest approach": event["tca"][:19].replace("T", " "),
            "Without the burn": short(event.get("estimate_before"), 3),
            "With it": short(event["estimate"], 3),
            "Limit": short(event["limit"], 3),
            "Verdict": event["verdict"],
        }
        for record in [found.to_dict()]
        for event in record["events"]
    ]
    sections = [Section("The burn", text, files={OEM_NAME: found.oem}, rows=rows)]
    if planner.trade_space.constraints:
        explanation = (
            "Each colour marks the burns along the track after which one event would exceed the "
            "limit, by a linear model. The chosen burn may also have radial and normal parts, and "
            "was checked with the full model. trade-space.csv has the least burn at each time."
        )
        draw = partial(_draw, found, planner)
        table = {"trade-space.csv": _least_burns(planner)}
        sections.append(Section("The trade space", explanation, draw, table))
    write_report(folder, "Avoidance manoeuvre", [*sections, *triage.sections(found.after)])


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


def _draw(found: Avoidance, planner: Planner, axes: Any) -> None:
    space, burn = planner.trade_space, found.burn
    hours = space.times_s / 3600
    shown_mps = SHOWN_SIZE_RATIO * np.linalg.norm(burn.delta_v_mps) or DEFAULT_SHOWN_MPS
    along_track = np.array([[0.0], [1.0], [0.0]])
    labelled: set[int] = set()
    for each in space.constraints:
        ends: tuple[Array, ...] = each.forbidden(each.gains, along_track, 0.0)
        low, high = (np.clip(end[:, 0], -shown_mps, shown_mps) for end in ends)
        if np.any(low < high):
            message = planner.updates[each.event].message
            other = message.names[message.designators[0] == burn.number].replace("$", "\\$")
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
