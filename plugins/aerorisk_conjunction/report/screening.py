"""The text and tables of `risk screen`, for the terminal and the report page."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Any

from aerorisk import Section, short

from ..screening.population import Omission
from ..screening.records import MAX_ASPECT_RATIO, PassRecord
from ..screening.search import Screening

# The report page lists this many of the closest passes.
MAX_REPORT_ROWS = 200
ASSUMPTIONS = (
    "Element sets follow SGP4 and ephemerides are taken as given, with no errors or other burns.",
    "A screening has no verdict. Assess a pass with its errors to judge it.",
)


def summary(screening: Screening, pass_count: int, omissions: Sequence[Omission]) -> str:
    """Say how many passes were found, and how many element sets were left out."""
    population = screening.population
    noun = "pass" if pass_count == 1 else "passes"
    text = (
        f"{pass_count:,} {noun} within {screening.within_km:g} km among "
        f"{len(population):,} objects, in {screening.duration_s / 3600:g} hours from "
        f"{population.start:%Y-%m-%d %H:%M} UTC."
    )
    counts = Counter(omission.cause for omission in omissions)
    decaying = counts.pop("decays", 0)
    if counts:
        causes = ", ".join(f"{count:,} {cause}" for cause, count in counts.items())
        text += f" Left out: {causes}."
    if decaying:
        text += f" Screened only until they decay: {decaying:,}."
    return text


def probability_note(radius_m: float) -> str:
    """Say what the maximum probability assumes."""
    return (
        f"The probabilities are the highest for a radius of {radius_m:g} m: over errors of any "
        f"size and shape, and over those at most {MAX_ASPECT_RATIO:g} times as long as wide."
    )


def pass_row(record: PassRecord) -> dict[str, str]:
    notes = []
    if record["slow"]:
        notes.append("slow")
    if record["at_end"]:
        notes.append("cut off by the window")
    return {
        "Primary": f"{record['primary']} {record['primary_name']}",
        "Secondary": f"{record['secondary']} {record['secondary_name']}",
        "Closest approach": record["tca"].replace("T", " ").removesuffix("Z"),
        "Miss (m)": f"{record['miss_distance_m']:,.0f}",
        "Speed (m/s)": f"{record['relative_speed_mps']:,.0f}",
        "Maximum probability": short(record["pc_max"], 2),
        "For 3:1 errors": short(record["pc_3_to_1"], 2),
        "Note": ", ".join(notes),
    }


def sections(
    text: str,
    closest: Sequence[PassRecord],
    omissions: Sequence[Omission],
    files: Mapping[str, str],
) -> list[Section]:
    """Return the sections of the report page. `files` are written beside it."""
    pass_rows = [pass_row(record) for record in closest[:MAX_REPORT_ROWS]]
    omission_rows = [asdict(omission) for omission in omissions]
    return [
        Section("The closest passes", text, files=files, rows=pass_rows),
        *figure_sections(closest),
        Section("Left out", "" if omissions else "Nothing.", rows=omission_rows),
    ]


def figure_sections(closest: Sequence[PassRecord]) -> list[Section]:
    """Return the figure of the closest passes over time, if there are any."""

    def draw(axes: Any) -> None:
        times = [datetime.fromisoformat(record["tca"]) for record in closest]
        axes.plot(times, [record["miss_distance_m"] for record in closest], "o", color="#1f4e79")
        axes.tick_params(axis="x", labelrotation=20)
        axes.set(xlabel="Closest approach (UTC)", ylabel="Miss distance (m)", ylim=(0, None))

    return [Section("The closest passes over time", draw=draw)] if closest else []
