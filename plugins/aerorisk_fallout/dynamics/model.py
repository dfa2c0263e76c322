"""The dynamics of a fall: the air and the drag tables, and the propagation of states."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aerorisk import Array

from ..geometry import earth
from . import atmosphere

# The drag table of a body whose coefficient does not depend on the Mach number.
CONSTANT_DRAG_TABLE = np.array([[0.0, 1.0]])
# The columns of a final state that follow the position and the velocity.
FLIGHT_TIME_COLUMN = 6
STOP_ALTITUDE_COLUMN = 7
# The name of the input that selects one profile of an ensemble of winds.
WIND_MEMBER = "wind_member"


@dataclass(frozen=True)
class Dynamics:
    """The environment and the drag tables that all falls of a model share."""

    wind: Array | None
    """The wind profile, as rows of altitude and the wind towards the east and the north."""
    drag: list[Array]
    """For each debris class, rows of Mach number and drag coefficient."""
    inertial: bool
    """Whether the initial velocities are inertial, and not Earth-fixed."""
    max_flight_time_s: float
    ensemble: Sequence[Array] = ()
    """Wind profiles, of which an input selects one in place of `wind`."""

    @cached_property
    def air_table(self) -> Array:
        """The properties of the air against altitude, as `integrator.propagate` takes them."""
        altitudes = atmosphere.altitudes_m()
        density, sound_speed = atmosphere.standard_air()
        wind = np.zeros((1, 3)) if self.wind is None else self.wind
        east = np.interp(altitudes, wind[:, 0], wind[:, 1])
        north = np.interp(altitudes, wind[:, 0], wind[:, 2])
        # A step may cover a fraction of the scale height, and less than that in a wind profile.
        max_step_m = np.interp(altitudes, [40e3, 100e3, 200e3, 1e6], [2000, 5000, 30e3, 200e3])
        if len(wind) > 1:
            max_step_m = np.minimum(max_step_m, np.maximum(150, (altitudes - wind[-1, 0]) / 4))
        table = np.column_stack([density, 1 / sound_speed, east, north, 1 / max_step_m])
        # The last row is a vacuum, which does not limit the step.
        table[-1, [0, 4]] = 0
        return np.hstack([table, np.diff(table, axis=0, append=table[-1:])])

    def __getstate__(self) -> dict[str, object]:
        """Leave the cached air table out of a pickle."""
        return vars(replace(self))

    def initial_states(self, values: Mapping[str, Array]) -> Array:
        """Return each body's Earth-fixed state, with any velocity that the break-up imparts."""
        states = earth.initial_states(values, self.inertial)
        if "imparted_mps" in values:
            states[:, 3:] += values["imparted_mps"]
        return states

    def propagate(
        self,
        values: Mapping[str, Array],
        stop_altitude_m: float = -np.inf,
        states: Array | None = None,
    ) -> Array:
        """Propagate each body to the ground, or until it descends through `stop_altitude_m`.

        Each row of the result holds the final Earth-fixed state, the flight time and the altitude
        at which the body stopped; see `integrator.propagate`.
        """
        from .integrator import propagate

        states = self.initial_states(values) if states is None else states
        if self.ensemble:
            return self._propagate_members(values, stop_altitude_m, states)
        factors = values["drag_coefficient"] * values["drag_factor"] * values["density_factor"]
        wind_turn = np.radians(values["wind_turn_deg"])
        ground_m = values["ground_altitude_m"]
        classes = values.get("debris_class", np.zeros(len(ground_m), int))
        table_lengths = np.array([len(table) for table in self.drag])
        table_stops = np.cumsum(table_lengths)
        parameters = [
            factors * values["area_m2"] / values["mass_kg"],
            values["wind_east_mps"],
            values["wind_north_mps"],
            values["wind_factor"] * np.cos(wind_turn),
            values["wind_factor"] * np.sin(wind_turn),
            ground_m,
            np.maximum(ground_m, stop_altitude_m),
            (table_stops - table_lengths)[classes],
            table_stops[classes] - 1,
        ]
        return propagate(
            np.ascontiguousarray(states),
            np.column_stack(parameters),
            self.air_table,
            np.vstack(self.drag),
            self.max_flight_time_s,
        )

    def _propagate_members(
        self, values: Mapping[str, Array], stop_altitude_m: float, states: Array
    ) -> Array:
        """Propagate the bodies of each member of the ensemble through that member's wind."""
        ends = np.empty((len(states), 8))
        for member in np.unique(values[WIND_MEMBER]):
            rows = np.flatnonzero(values[WIND_MEMBER] == member)
            dynamics = replace(self, wind=self.ensemble[int(member) - 1], ensemble=())
            own_values = {name: column[rows] for name, column in values.items()}
            ends[rows] = dynamics.propagate(own_values, stop_altitude_m, states[rows])
        return ends
