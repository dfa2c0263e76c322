"""The miss distance of two objects whose states are uncertain."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aerorisk import Array, Estimate, Inputs, Model, Notice, Outputs, Quantity

from .encounter.plane import EncounterPlane
from .orbits.frames import RTN_COMPONENTS
from .orbits.motion import Motion

OUTPUT = "miss_distance_m"
ROLES = ("primary", "secondary")
# The squared distance has at most a few extrema per revolution; this many steps separate them.
STEPS_PER_TURN = 16
# Position errors beyond this fraction of the orbit's radius wrap around the orbit. Hits then occur
# in many separate ways, and no single linearisation holds.
MAX_LINEAR_FRACTION = 0.25


def _quantities(radius_m: float) -> dict[str, Quantity]:
    """Return the labels and units that reports use for the model's output, inputs and keys."""
    phrases = {f"below {radius_m:g}": f"the two objects collide (pass within {radius_m:g} m)"}
    quantities = {
        OUTPUT: Quantity("the miss distance", "m", phrases),
        "hard_body_radius_m": Quantity("hard-body radius", "m"),
        "model.manoeuvre.before_tca_s": Quantity("time from the burn to the conjunction", "s"),
        "model.manoeuvre.delta_v_mps": Quantity("burn along the track", "m/s"),
    }
    vectors = (
        ("position", "position_m", "m", RTN_COMPONENTS[:3]),
        ("velocity", "velocity_mps", "m/s", RTN_COMPONENTS[3:]),
    )
    for role in ROLES:
        quantities[role] = Quantity(f"the {role}'s errors")
        quantities[f"model.{role}_sigma_scale"] = Quantity(f"factor on the {role}'s errors")
        for vector, key, unit, components in vectors:
            for index, direction in enumerate(("radial", "transverse", "normal")):
                label = f"{role}'s {direction} {vector}"
                sigma_key = f"model.{role}.uncertainty.{key}.{index}"
                quantities[sigma_key] = Quantity(f"std of the {label}", unit)
                quantities[f"{role}[{components[index]}]"] = Quantity(f"{label} error", unit)
    return quantities


@dataclass
class ConjunctionModel(Model):
    """The minimum distance between two objects, as a function of the errors in their states."""

    inputs: Inputs
    motion: Motion
    radius_m: float
    """The combined hard-body radius."""
    windows_s: Sequence[tuple[float, float]]
    """The disjoint intervals to search, in order, in seconds from the reference time."""
    turn_s: float
    """The time that a full revolution takes at the highest angular rate of either orbit."""
    orbit_radius_m: float
    plane: EncounterPlane | None
    """The encounter plane of the closest approach, if the 2D formula can be applied."""
    approaches_s: Sequence[float] = (0.0,)
    """The times in the windows at which the nominal orbits come close."""
    assumptions: Sequence[str] = ()
    notices: Sequence[Notice] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    is_upper_bound: bool = False
    """Whether one covariance is unknown, and was replaced by the worst that it could be."""
    judge: Callable[[Mapping[str, Any], Estimate], Iterable[Notice]] | None = None
    """Gives the warnings of `doubts`."""

    outputs = (OUTPUT,)

    def __post_init__(self) -> None:
        self.quantities = _quantities(self.radius_m)
        self.questions = [{"name": "collision", "output": OUTPUT, "below": self.radius_m}]

    @property
    def window_s(self) -> tuple[float, float]:
        """The start of the first window and the end of the last."""
        return self.windows_s[0][0], self.windows_s[-1][1]

    def window_of(self, times: Array) -> Array:
        """Return the index of the window that contains each time."""
        starts = [start for start, _ in self.windows_s]
        return np.maximum(np.searchsorted(starts, times, "right") - 1, 0)

    def doubts(self, question: Mapping[str, Any], estimate: Estimate) -> Sequence[Notice]:
        notices = list(self.judge(question, estimate)) if self.judge else []
        if self.is_upper_bound and estimate.low > 0:
            message = 'With a covariance missing there is only a bound. Use method = "encounter".'
            notices.append(Notice("frisbee-bound", message, unreliable=True))
        return notices

    def __call__(self, x: Array) -> Outputs:
        closest = self.search(x)
        return Outputs({OUTPUT: closest["distance"]}, closest.failures)

    def search(
        self, x: Array, steps_per_turn: int = STEPS_PER_TURN, radius_m: float = 0
    ) -> Outputs:
        """Run `Motion.search` in every window, and return the closest approach and total visits."""
        by_window = [self.motion.search(x, grid, radius_m) for grid in self.grids(steps_per_turn)]
        distances, times, visits = (
            np.array([outputs[name] for outputs in by_window])
            for name in ("distance", "time", "visits")
        )
        nearest = np.argmin(distances, axis=0), np.arange(len(x))
        failures = {row: cause for outputs in by_window for row, cause in outputs.failures.items()}
        return Outputs(
            {"distance": distances[nearest], "time": times[nearest], "visits": visits.sum(axis=0)},
            failures,
        )

    def grids(self, steps_per_turn: int) -> list[Array]:
        """Return an evenly spaced grid of times for each window."""
        min_steps = max(steps_per_turn // (2 * len(self.windows_s)), 1)
        grids = []
        for start, stop in self.windows_s:
            steps = max(math.ceil((stop - start) / self.turn_s * steps_per_turn), min_steps)
            grids.append(np.linspace(start, stop, steps + 1))
        return grids
