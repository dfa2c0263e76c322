"""Figures of the encounter plane and of the collision rate."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Ellipse

from aerorisk import Array, Result, Section, short

from ..encounter.plane import EncounterPlane
from ..model import ConjunctionModel

# The time axis covers only the rates that are at least this fraction of the highest.
MIN_RATE_FRACTION = 1e-3


def identity_section(model: ConjunctionModel) -> Section:
    """Return the table on the first page that says which conjunction this is."""
    details = model.details
    closest = details["closest_approach"]
    primary, secondary = details["objects"]
    row = {
        "Primary": primary,
        "Secondary": secondary,
        "Closest approach (UTC)": closest["time"].replace("T", " ").removesuffix("Z"),
        "Miss distance": f"{closest['miss_distance_m']:,.1f} m",
        "Relative speed": f"{closest['relative_speed_mps']:,.5g} m/s",
        "Hard-body radius": f"{model.radius_m:g} m",
    }
    return Section("The conjunction", rows=[row], first_page=True)


def encounter_sections(model: ConjunctionModel, result: Result) -> list[Section]:
    """Return the sections that a conjunction adds to the report of one result."""
    sections = []
    if model.plane:
        text = (
            "The view is along the relative velocity, as in the 2D formula. The two axes have "
            "different scales."
        )
        draw = partial(_draw_plane, model.plane, model.radius_m)
        sections.append(Section("The encounter plane", text, draw))
    if rate := result.details.get("collision_rate"):
        text = (
            "The curve shows when a collision may happen. The area under it is the expected number "
            "of entries into the hard-body sphere."
        )
        draw = partial(_draw_rate, np.array(rate["time_s"]), np.array(rate["per_s"]))
        sections.append(Section("Collision rate over time", text, draw))
    return sections


def _draw_plane(plane: EncounterPlane, radius_m: float, axes: Axes) -> None:
    miss_minor, miss_major = plane.miss_m
    sigma_minor, sigma_major = plane.sigma_m
    for sigmas, colour in ((3, "#dbe9f6"), (2, "#b4d1ea"), (1, "#7fb1da")):
        axes.add_patch(
            Ellipse(
                (miss_major, miss_minor),
                2 * sigmas * sigma_major,
                2 * sigmas * sigma_minor,
                color=colour,
                label=f"{sigmas}σ",
            )
        )
    axes.add_patch(Circle((0, 0), radius_m, color="#c0392b"))
    axes.plot(0, 0, "+", color="#c0392b", markersize=12, label=f"hard body, {radius_m:g} m")
    axes.plot(miss_major, miss_minor, "o", color="#1f4e79", label="predicted miss")
    axes.set(xlabel="Along the wide axis of the error (m)", ylabel="Along the narrow axis (m)")
    axes.locator_params(axis="x", nbins=5)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def _draw_rate(times: Array, rates: Array, axes: Axes) -> None:
    visible = np.flatnonzero(rates >= MIN_RATE_FRACTION * rates.max())
    rows = slice(max(visible[0] - 1, 0), visible[-1] + 2)
    axes.fill_between(times[rows], rates[rows], color="#9dc3e6")
    axes.plot(times[rows], rates[rows], color="#1f4e79")
    axes.set(xlabel="Seconds from the reference time", ylabel="Entries per second", ylim=(0, None))
    axes.yaxis.set_major_formatter(lambda value, _: short(value, 3))
    axes.ticklabel_format(axis="x", useOffset=False)
