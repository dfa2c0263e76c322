"""Our own model of impacts: a point mass that falls through the standard atmosphere."""

from dataclasses import dataclass, field

import numpy as np

from aerorisk import Array, Inputs

from .dynamics.debris import Debris, is_harmful
from .dynamics.failures import Schedule
from .dynamics.model import FLIGHT_TIME_COLUMN, STOP_ALTITUDE_COLUMN, WIND_MEMBER, Dynamics
from .dynamics.orbit import DECAYING_PERIGEE_M, lowest_altitudes_m
from .dynamics.trajectory import Trajectory
from .exposure.ground import Ground
from .geometry import earth
from .geometry.earth import Chart, to_geodetic
from .impact_model import ImpactModel
from .landings import Landings
from .parameters import STATE_KEYS, VALID_RANGES
from .report.labels import label_dispersions

FALL_OUTPUTS = ("flight_time_s", "impact_speed_mps", "range_m")


@dataclass
class LandingModel(ImpactModel):
    """The fall of one body, or of the debris of a vehicle that fails along its trajectory."""

    inputs: Inputs
    fall: Dynamics
    chart: Chart
    schedule: Schedule
    debris: Debris | None = None
    ascent: Trajectory | None = None
    """The trajectory along which the vehicle can fail."""
    ground: Ground = field(default_factory=Ground)

    stops_at_altitude = True

    def __post_init__(self) -> None:
        self.declare(self.chart, self.ground, self.schedule, FALL_OUTPUTS)
        self.is_smooth = WIND_MEMBER not in self.inputs.sizes
        if self.ascent:
            self.quantities = {**self.quantities, **label_dispersions(STATE_KEYS)}

    def land(
        self, x: Array, strata: Array, time_fractions: Array, stop_altitude_m: float | None = None
    ) -> Landings:
        """Propagate pieces of the given strata and times, ignoring the selector input in `x`.

        With `stop_altitude_m`, a piece stops when it descends through that altitude.
        """
        values = self.parameter_values(x, strata, time_fractions)
        invalid = self._invalid_rows(values)
        starts = self.fall.initial_states(values)
        # Only a vehicle on its trajectory is expected to reach orbit.
        perigees_m = lowest_altitudes_m(starts) if self.ascent else np.full(len(x), -np.inf)
        is_flown = perigees_m < DECAYING_PERIGEE_M
        is_flown[list(invalid)] = False
        rows = slice(None) if is_flown.all() else np.flatnonzero(is_flown)
        ends = np.full((len(x), 8), np.nan)
        ends[rows] = self.fall.propagate(
            {name: column[rows] for name, column in values.items()},
            -np.inf if stop_altitude_m is None else stop_altitude_m,
            starts[rows],
        )
        flight_times_s = ends[:, FLIGHT_TIME_COLUMN]
        is_aloft = np.isnan(flight_times_s)
        ends[is_aloft] = np.nan
        in_orbit = is_aloft & (perigees_m > 0)
        in_orbit[list(invalid)] = False
        failures = {
            row: invalid.get(row) or self._still_aloft_reason()
            for row in np.flatnonzero(is_aloft & ~in_orbit).tolist()
        }
        speeds = np.linalg.norm(ends[:, 3:6], axis=1)
        is_hazard = is_harmful(values["mass_kg"], speeds) if self.debris else ~is_aloft
        if stop_altitude_m is not None:
            has_crossed = ends[:, STOP_ALTITUDE_COLUMN] == stop_altitude_m
            is_above_ground = stop_altitude_m > values["ground_altitude_m"]
            is_hazard = np.where(is_above_ground, has_crossed, is_hazard)
        descents = -np.einsum("nj,nj->n", ends[:, :3], ends[:, 3:6]) / earth.MEAN_RADIUS_M
        ranges_m = earth.ground_distances_m(starts[:, :3], ends[:, :3])
        return Landings(
            *to_geodetic(ends[:, :3]),
            values["casualty_area_m2"],
            is_hazard,
            flight_times_s,
            values["area_m2"],
            speeds,
            descents,
            in_orbit,
            dict(zip(FALL_OUTPUTS, (flight_times_s, speeds, ranges_m), strict=True)),
            failures,
        )

    def parameter_values(self, x: Array, strata: Array, time_fractions: Array) -> dict[str, Array]:
        """Return every parameter of each fall, including its piece's and its initial state."""
        classes = self.schedule.debris_classes[strata]
        values = self.inputs.named(x) | {"debris_class": classes}
        if self.debris:
            values |= self.debris.piece_values(classes, values)
        if self.ascent:
            values |= self.ascent.state_at(self.schedule.times_s(strata, time_fractions), values)
            # Near the pad, a dispersion must not put the vehicle under the ground.
            values["altitude_m"] = np.maximum(values["altitude_m"], values["ground_altitude_m"])
        return values

    def _invalid_rows(self, values: dict[str, Array]) -> dict[int, str]:
        """Return the reason why each fall with impossible parameters cannot be propagated."""
        reasons: dict[int, str] = {}
        for name, (low, high) in VALID_RANGES.items():
            if name not in values or (self.ascent and name in STATE_KEYS):
                continue
            outside = ~((values[name] >= low) & (values[name] <= high))
            reasons |= dict.fromkeys(np.flatnonzero(outside).tolist(), f"{name} is impossible")
        underground = values["altitude_m"] < values["ground_altitude_m"]
        reasons |= dict.fromkeys(np.flatnonzero(underground).tolist(), "it starts under the ground")
        return reasons

    def _still_aloft_reason(self) -> str:
        return (
            "it never lands: it is still aloft after "
            f"max_flight_time_s = {self.fall.max_flight_time_s:g}"
        )
