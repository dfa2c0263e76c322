"""The miss distance of two objects whose states are uncertain."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aerorisk import Array, Inputs, Model, Notice, Outputs

from .motion import Motion
from .plane import Plane

OUTPUT = "miss_distance_m"
# The squared distance has at most a few extrema per turn; this many steps separate them.
STEPS_PER_TURN = 16
# Position errors beyond this share of the orbit's radius wrap around it, and hit in many ways.
LINEAR_REACH = 0.25


@dataclass
class ConjunctionModel(Model):
    inputs: Inputs
    motion: Motion
    radius_m: float
    window_s: tuple[float, float]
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
        self.questions = [{"name": "collision", "output": OUTPUT, "below": self.radius_m}]

    def __call__(self, x: Array) -> Outputs:
        found = self.motion.search(x, self.grid(STEPS_PER_TURN), 0.0)
        return Outputs({OUTPUT: found["distance"]}, found.failures)

    def grid(self, steps_per_turn: int) -> Array:
        start, stop = self.window_s
        steps = max(math.ceil((stop - start) / self.turn_s * steps_per_turn), steps_per_turn // 2)
        return np.linspace(start, stop, steps + 1)
