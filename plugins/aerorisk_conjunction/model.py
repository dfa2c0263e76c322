"""The miss distance of two objects whose states are uncertain."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aerorisk import Array, Inputs, Model, Notice, Outputs, Quantity

from .encounter.plane import Plane
from .orbits.motion import Motion

OUTPUT = "miss_distance_m"
# The squared distance has at most a few extrema per turn; this many steps separate them.
STEPS_PER_TURN = 16
# Position errors beyond this share of the orbit's radius wrap around it, and hit in many ways.
LINEAR_REACH = 0.25

AXES = ("R", "T", "N", "RDOT", "TDOT", "NDOT")


def _quantities(radius_m: float) -> dict[str, Quantity]:
    hit = {f"below {radius_m:g}": f"the two objects collide (pass within {radius_m:g} m)"}
    found = {OUTPUT: Quantity("the miss distance", "m", hit)}
    found["hard_body_radius_m"] = Quantity("hard-body radius", "m")
    found["model.manoeuvre.before_tca_s"] = Quantity("time from the burn to the conjunction", "s")
    found["model.manoeuvre.delta_v_mps"] = Quantity("burn along the track", "m/s")
    for role in ("primary", "secondary"):
        found[role] = Quantity(f"the {role}'s errors")
        for k, axis in enumerate(AXES):
            part = f"{('radial', 'transverse', 'normal')[k % 3]} {('position', 'velocity')[k // 3]}"
            key, unit = ("position_m", "m") if k < 3 else ("velocity_mps", "m/s")
            stated = Quantity(f"std of the {role}'s {part}", unit)
            found[f"model.{role}.uncertainty.{key}.{k % 3}"] = stated
            found[f"{role}[{axis}]"] = Quantity(f"{role}'s {part} error", unit)
    return found


@dataclass
class ConjunctionModel(Model):
    inputs: Inputs
    motion: Motion
    radius_m: float
    windows_s: Sequence[tuple[float, float]]
    """Apart and in order."""
    turn_s: float
    """How long a full turn takes at the highest angular rate of either orbit."""
    orbit_radius_m: float
    plane: Plane | None
    approaches_s: Sequence[float] = (0.0,)
    """Times in the window at which the nominal orbits come close."""
    assumptions: Sequence[str] = ()
    notices: Sequence[Notice] = ()
    details: Mapping[str, Any] = field(default_factory=dict)

    outputs = (OUTPUT,)

    def __post_init__(self) -> None:
        self.quantities = _quantities(self.radius_m)
        self.questions = [{"name": "collision", "output": OUTPUT, "below": self.radius_m}]

    @property
    def window_s(self) -> tuple[float, float]:
        return self.windows_s[0][0], self.windows_s[-1][1]

    def window_of(self, times: Array) -> Array:
        starts = [start for start, _ in self.windows_s]
        return np.maximum(np.searchsorted(starts, times, "right") - 1, 0)

    def __call__(self, x: Array) -> Outputs:
        found = self.search(x)
        return Outputs({OUTPUT: found["distance"]}, found.failures)

    def search(
        self, x: Array, steps_per_turn: int = STEPS_PER_TURN, radius_m: float = 0
    ) -> Outputs:
        """`Motion.search` over all the windows."""
        parts = [self.motion.search(x, grid, radius_m) for grid in self.grids(steps_per_turn)]
        columns = {name: np.array([part[name] for part in parts]) for name in parts[0]}
        nearest = np.argmin(columns["distance"], axis=0), np.arange(len(x))
        found = {name: columns[name][nearest] for name in ("distance", "time")}
        failures = {row: why for part in parts for row, why in part.failures.items()}
        return Outputs(found | {"visits": columns["visits"].sum(axis=0)}, failures)

    def grids(self, steps_per_turn: int) -> list[Array]:
        fewest = max(steps_per_turn // (2 * len(self.windows_s)), 1)
        return [
            np.linspace(a, b, max(math.ceil((b - a) / self.turn_s * steps_per_turn), fewest) + 1)
            for a, b in self.windows_s
        ]
