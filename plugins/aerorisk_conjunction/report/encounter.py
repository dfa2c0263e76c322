"""Figures of the encounter plane and of the collision rate."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Ellipse

from aerorisk import Array, Result, Section, short

from ..encounter.plane import Plane
from ..model import ConjunctionModel

# Peaks that hold less of the probability than this are not drawn.
FAINTEST = 1e-3


def sections(model: ConjunctionModel, result: Result) -> list[Section]:
    found = []
    if model.plane:
        text = (
            "Seen along the relative velocity, as the 2D formula sees it. The two axes have "
            "different scales."
        )
        found.append(
            Section("The encounter plane", text, partial(_plane, model.plane, model.radius_m))
        )
    if rate := result.details.get("collision_rate"):
        text = "When hits happen. The area under the curve is the expected number of entries."
        found.append(
            Section(
                "Collision rate over time",
                text,
                partial(_rate, np.array(rate["time_s"]), np.array(rate["per_s"])),
            )
        )
    return found


def _plane(plane: Plane, radius_m: float, axes: Axes) -> None:
    (across, along), (narrow, wide) = plane.miss_m, plane.sigma_m
    for sigmas, colour in ((3, "#dbe9f6"), (2, "#b4d1ea"), (1, "#7fb1da")):
        axes.add_patch(
            Ellipse(
                (along, across),
                2 * sigmas * wide,
                2 * sigmas * narrow,
                color=colour,
                label=f"{sigmas}σ",
            )
        )
    axes.add_patch(Circle((0, 0), radius_m, color="#c0392b"))
    axes.plot(0, 0, "+", color="#c0392b", markersize=12, label=f"hard body, {radius_m:g} m")
    axes.plot(along, across, "o", color="#1f4e79", label="predicted miss")
    axes.set(xlabel="Along the wide axis of the error (m)", ylabel="Along the narrow axis (m)")
    axes.locator_params(axis="x", nbins=5)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def _rate(times: Array, rates: Array, axes: Axes) -> None:
    shown = np.flatnonzero(rates >= FAINTEST * rates.max())
    rows = slice(max(shown[0] - 1, 0), shown[-1] + 2)
    axes.fill_between(times[rows], rates[rows], color="#9dc3e6")
    axes.plot(times[rows], rates[rows], color="#1f4e79")
    axes.set(xlabel="Seconds from the reference time", ylabel="Entries per second", ylim=(0, None))
    axes.yaxis.set_major_formatter(lambda value, _: short(value, 3))
    axes.ticklabel_format(axis="x", useOffset=False)
