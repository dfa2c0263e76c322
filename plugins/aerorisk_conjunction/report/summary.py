"""The notes and details with which a model describes its conjunction to the reader."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from aerorisk import Array, Notice, short

from ..encounter.plane import EncounterPlane
from ..keys import ConjunctionKeys
from ..model import ConjunctionModel
from ..orbits.approaches import Approach
from ..orbits.body import Body
from ..reading.cdm import Cdm
from ..reading.times import format_time

# The details list at most this many of the approaches in a span.
MAX_LISTED_APPROACHES = 30

_MOTIONS = {
    "kepler": "moves on a two-body orbit, with no drag or oblateness",
    "j2": "moves under the Earth's point mass and oblateness (J2)",
    "sgp4": "is propagated by SGP4 with WGS-72, and its drag term is exact",
    "numerical": "moves under 36×36 gravity, the Sun, the Moon, drag and radiation pressure",
    "file": "follows its ephemeris",
}
_GAUSSIAN_IN = {"elements": "equinoctial elements", "state": "position and velocity"}


@dataclass
class Summary:
    """Collects a model's notes, details and warnings, in the order in which they are shown."""

    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)

    def add_approaches(
        self, bodies: Sequence[Body], tca: datetime, approaches: Sequence[Approach], list_all: bool
    ) -> None:
        """Describe the first of the approaches, and with `list_all` the others too."""
        records = [
            {
                "time": format_time(tca + timedelta(seconds=approach.time_s)),
                "miss_distance_m": approach.distance_m,
                "relative_speed_mps": approach.speed_mps,
            }
            for approach in approaches[:MAX_LISTED_APPROACHES]
        ]
        closest = approaches[0]
        self.notes.append(
            f"{bodies[0].name} and {bodies[1].name} pass {closest.distance_m:,.1f} m apart at "
            f"{records[0]['time']}, at {closest.speed_mps:,.5g} m/s."
        )
        # The list is shared, so notes that are added later appear in the details too.
        self.details |= {"closest_approach": records[0], "notes": self.notes}
        self.details["objects"] = [body.name for body in bodies]
        if not list_all:
            nearest = min(approaches, key=lambda approach: approach.distance_m)
            if nearest is not closest:
                self.notes.append(
                    f"They come nearer, to {nearest.distance_m:,.0f} m, {nearest.time_s:+,.0f} s "
                    "from that time, and the probability includes that pass."
                )
            return
        self.details["approaches"] = records
        if len(approaches) > 1:
            self.notes.append(
                f"That is the closest of {len(approaches)} approaches in the span; the next is "
                f"{approaches[1].distance_m / 1e3:,.1f} km."
            )

    def add_plane(self, plane: EncounterPlane, radius_m: float, is_upper_bound: bool) -> None:
        """Give the 2D probability and its maximum, and warn of probability dilution."""
        pc_max, scale = plane.maximum_probability(radius_m)
        self.details |= {
            "pc_2d": plane.probability(radius_m),
            "pc_max": pc_max,
            "pc_max_sigma_scale": scale,
        }
        if round(scale, 2) < 1 and not is_upper_bound:
            errors = f"errors {scale:.2g} times as large" if scale else "very small errors"
            message = (
                f"The event is in the dilution region: {errors} would "
                f"raise the 2D probability to its maximum, {short(pc_max, 2)}. A low value may "
                "reflect poor tracking, not a safe pass."
            )
            self.notices.append(Notice("dilution", message))

    def add_sources(self, radius_m: float, origin: str, cdm: Cdm | None) -> None:
        """State where the hard-body radius came from, and what else the message holds."""
        self.notes.append(f"The hard-body radius is {radius_m:g} m, from {origin}.")
        if cdm:
            self.details["unused_fields"] = cdm.unused_keys()
            for body, statements in zip(cdm.bodies, cdm.statements, strict=True):
                if name := statements.ephemeris_name:
                    self.notes.append(f"{body.name} was screened with the ephemeris {name}.")
        if cdm and cdm.stated_probability is not None:
            self.details["stated_probability"] = cdm.stated_probability
            self.notes.append(
                f"The message itself gives a probability of {short(cdm.stated_probability, 3)}."
            )
        self.details |= {
            "hard_body_radius_m": radius_m,
            "hard_body_radius_from": origin,
            "depends_on": (
                "The probability depends on the stated errors, and usually grows with the square "
                f"of the hard-body radius, which is {radius_m:g} m."
            ),
        }


def assumptions(
    keys: ConjunctionKeys, model: ConjunctionModel, bodies: Sequence[Body], correlated: Array | None
) -> list[str]:
    """Return the sentences that the report lists for the reviewer."""
    start_s, stop_s = model.window_s
    dependence = "independent" if correlated is None else "correlated through the air density"
    sentences = [f"{body.name} {_MOTIONS[body.propagator]}." for body in bodies]
    sentences += [
        "There is no manoeuvre but those in the scenario and in any ephemeris.",
        f"The objects' errors are {dependence}, and Gaussian in {_GAUSSIAN_IN[keys.gaussian_in]}.",
        f"A collision is a pass within {model.radius_m:g} m, centre to centre, from "
        f"{-start_s:,.0f} s before the reference time to {stop_s:,.0f} s after it.",
    ]
    for body in bodies:
        sigmas = ", ".join(f"{sigma:,.1f}" for sigma in body.sigmas[:3])
        sentences.append(
            f"{body.name}: standard deviations of {sigmas} m (radial, transverse, normal) at "
            f"{body.epoch:%Y-%m-%d %H:%M:%S} UTC."
        )
    return sentences
