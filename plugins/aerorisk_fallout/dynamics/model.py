"""The flight alone: the air, the drag tables, and states in, ends out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aerorisk import Array

from ..geometry import earth
from . import atmosphere

NO_TABLE = np.array([[0.0, 1.0]])


@dataclass(frozen=True)
class Fall:
    wind: Array | None
    """Rows of altitude, east and north."""
    drag: list[Array]
    """For each class of piece, rows of Mach number and coefficient."""
    inertial: bool
    longest_s: float

    @cached_property
    def air(self) -> Array:
        """As `flight.fly` takes it."""
        altitudes, (density, sound) = atmosphere.altitudes_m(), atmosphere.standard_air()
        winds = np.zeros((1, 3)) if self.wind is None else self.wind
        east, north = (np.interp(altitudes, winds[:, 0], winds[:, k]) for k in (1, 2))
        # The most altitude that a step may cover: a share of the scale height, or less in a
        # profile.
        longest_m = np.interp(altitudes, [40e3, 100e3, 200e3, 1e6], [2000, 5000, 30e3, 200e3])
        if len(winds) > 1:
            longest_m = np.minimum(longest_m, np.maximum(150, (altitudes - winds[-1, 0]) / 4))
        table = np.column_stack([density, 1 / sound, east, north, 1 / longest_m])
        table[-1, [0, 4]] = 0
        return np.hstack([table, np.diff(table, axis=0, append=table[-1:])])

    def __getstate__(self) -> dict[str, object]:
        return vars(replace(self))

    def ends(self, values: Mapping[str, Array], level_m: float = -np.inf) -> Array:
        """Rows of Earth-fixed state, flight time and the altitude reached; see `flight.fly`."""
        from .integrator import fly

        factors = values["drag_coefficient"] * values["drag_factor"] * values["density_factor"]
        turn, winds = np.radians(values["wind_turn_deg"]), values["wind_factor"]
        lengths, ground = np.array(list(map(len, self.drag))), values["ground_altitude_m"]
        kinds = values["kind"] if "kind" in values else np.zeros(len(turn), int)
        numbers = [
            factors * values["area_m2"] / values["mass_kg"],
            values["wind_east_mps"],
            values["wind_north_mps"],
            winds * np.cos(turn),
            winds * np.sin(turn),
            ground,
            np.maximum(ground, level_m),
            (np.cumsum(lengths) - lengths)[kinds],
            np.cumsum(lengths)[kinds] - 1,
        ]
        states = earth.release(values, self.inertial)
        if "imparted_mps" in values:
            states[:, 3:] += values["imparted_mps"]
        drag, states = np.vstack(self.drag), np.ascontiguousarray(states)
        return fly(states, np.column_stack(numbers), self.air, drag, self.longest_s)
