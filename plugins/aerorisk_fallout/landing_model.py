"""Where a falling piece lands, and what that means for assets and people."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aerorisk import Array, Inputs, Model, Outputs

from .dynamics.debris import Debris, is_harmful
from .dynamics.failures import Schedule
from .dynamics.model import FLIGHT_TIME_COLUMN, STOP_ALTITUDE_COLUMN, Dynamics
from .dynamics.trajectory import Trajectory
from .exposure.assets import Asset
from .exposure.population import Population
from .geometry.earth import Chart, to_geodetic
from .parameters import STATE_KEYS, VALID_RANGES
from .report.labels import label_quantities

# The outputs of every model, and the further outputs of a model that has a population.
IMPACT_OUTPUTS = (
    "east_m",
    "north_m",
    "distance_m",
    "impact_latitude_deg",
    "impact_longitude_deg",
    "flight_time_s",
    "impact_speed_mps",
)
POPULATION_OUTPUTS = ("population_distance_m", "casualties", "individual_risk", "place")
# The population outputs that are zero unless a piece lands among people.
RISK_OUTPUTS = ("casualties", "individual_risk")
# The name of the input that selects a stratum of the schedule and a time in it.
SELECTOR = "piece_and_time"


class Landings(NamedTuple):
    """The ends of a batch of falls. A fall that failed has NaN, and its reason in `failures`."""

    latitudes_deg: Array
    longitudes_deg: Array
    flight_times_s: Array
    speeds_mps: Array
    casualty_areas_m2: Array
    is_hazard: Array
    """Whether each piece counts as a hazard. On the ground it must have the energy to injure. At
    an altitude above the ground, it must have descended through that altitude."""
    failures: dict[int, str]

    @property
    def has_landed(self) -> Array:
        return ~np.isnan(self.flight_times_s)

    def subset(self, rows: Array) -> "Landings":
        """Return the landings in the given rows, without the reasons for any failures."""
        return Landings._make([*(column[rows] for column in self[:-1]), {}])

    @staticmethod
    def concatenate(batches: Sequence["Landings"]) -> "Landings":
        """Join batches of landings, without the reasons for any failures."""
        columns = zip(*(batch[:-1] for batch in batches), strict=True)
        return Landings._make([*map(np.concatenate, columns), {}])


@dataclass
class LandingModel(Model):
    """A model in which each sample is one falling piece, which stands for all expected pieces."""

    inputs: Inputs
    fall: Dynamics
    chart: Chart
    """The map on which `east_m` and `north_m` are measured."""
    schedule: Schedule
    debris: Debris | None = None
    ascent: Trajectory | None = None
    """The trajectory along which the vehicle can fail."""
    assets: Sequence[Asset] = ()
    population: Population | None = None

    def __post_init__(self) -> None:
        self.outputs = [*IMPACT_OUTPUTS, *(asset.output for asset in self.assets)]
        self.supports = {}
        if self.population:
            self.outputs = [*self.outputs, *POPULATION_OUTPUTS]
            self.supports = {
                name: {"output": "population_distance_m", "below": 0} for name in RISK_OUTPUTS
            }
        self.required_questions = [
            asset.question for asset in self.assets if asset.limit is not None
        ]
        # The outputs for risk are already totals, and no other output adds up over the pieces.
        self.additive_outputs = ()
        self.outcomes = self.schedule.total_pieces
        self.quantities = label_quantities(
            [*self.inputs.sizes, *self.outputs],
            asset_names=[asset.name for asset in self.assets],
            dispersions=STATE_KEYS if self.ascent else (),
        )

    def __call__(self, x: Array) -> Outputs:
        scores = self.inputs.named(x).get(SELECTOR, np.zeros(len(x)))
        return self.outputs_of(self.land(x, *self.schedule.pick(scores)))

    def outputs_of(self, landings: Landings) -> Outputs:
        """Return the model's outputs for these landings, with NaN where a fall failed."""
        count = len(landings.flight_times_s)
        outputs = Outputs(
            {name: np.full(count, np.nan) for name in self.outputs}, landings.failures
        )
        rows = np.flatnonzero(landings.has_landed)
        if len(rows):
            outputs.fill(rows, self._impact_outputs(landings.subset(rows)), count)
        return outputs

    def land(
        self, x: Array, strata: Array, time_fractions: Array, stop_altitude_m: float | None = None
    ) -> Landings:
        """Propagate pieces of the given strata and times, ignoring the selector input in `x`.

        With `stop_altitude_m`, a piece stops when it descends through that altitude.
        """
        values = self._parameter_values(x, strata, time_fractions)
        invalid = self._invalid_rows(values)
        rows = np.delete(np.arange(len(x)), list(invalid)) if invalid else slice(None)
        ends = np.full((len(x), 8), np.nan)
        ends[rows] = self.fall.propagate(
            {name: column[rows] for name, column in values.items()},
            -np.inf if stop_altitude_m is None else stop_altitude_m,
        )
        flight_times_s = ends[:, FLIGHT_TIME_COLUMN]
        failed = np.flatnonzero(np.isnan(flight_times_s))
        ends[failed] = np.nan
        failure_times_s = self.schedule.times_s(strata[failed], time_fractions[failed])
        failures = {
            row: invalid.get(row) or self._still_aloft_reason(time_s)
            for row, time_s in zip(failed.tolist(), failure_times_s, strict=True)
        }
        speeds = np.linalg.norm(ends[:, 3:6], axis=1)
        is_hazard = is_harmful(values["mass_kg"], speeds) if self.debris else ~np.isnan(speeds)
        if stop_altitude_m is not None:
            has_crossed = ends[:, STOP_ALTITUDE_COLUMN] == stop_altitude_m
            is_above_ground = stop_altitude_m > values["ground_altitude_m"]
            is_hazard = np.where(is_above_ground, has_crossed, is_hazard)
        latitudes, longitudes = to_geodetic(ends[:, :3])
        areas_m2 = values["casualty_area_m2"]
        return Landings(
            latitudes, longitudes, flight_times_s, speeds, areas_m2, is_hazard, failures
        )

    def _parameter_values(self, x: Array, strata: Array, time_fractions: Array) -> dict[str, Array]:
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

    def _still_aloft_reason(self, failure_time_s: float) -> str:
        reason = (
            "it never lands: it is still aloft after "
            f"max_flight_time_s = {self.fall.max_flight_time_s:g}"
        )
        if self.ascent:
            reason += (
                f"; it comes from a failure at {failure_time_s:.0f} s, so end to_s before orbit "
                "is reached"
            )
        return reason

    def _impact_outputs(self, landings: Landings) -> Outputs:
        """Return the outputs of pieces that have all landed."""
        latitudes, longitudes = landings.latitudes_deg, landings.longitudes_deg
        east_m, north_m = self.chart.to_plane(longitudes, latitudes).T
        # Longitudes are unwrapped, because a jump at ±180° would spoil a mean, quantile or zone.
        turns = np.round((self.chart.longitude_deg - longitudes) / 360)
        outputs = {
            "east_m": east_m,
            "north_m": north_m,
            "distance_m": np.hypot(east_m, north_m),
            "impact_latitude_deg": latitudes,
            "impact_longitude_deg": longitudes + 360 * turns,
            "flight_time_s": landings.flight_times_s,
            "impact_speed_mps": landings.speeds_mps,
        }
        for asset in self.assets:
            outputs[asset.output] = asset.distance_m(latitudes, longitudes)
        if self.population:
            harm = self.population.harm(latitudes, longitudes, landings.casualty_areas_m2)
            distances_m = self.population.distance_m(latitudes, longitudes)
            pieces = landings.is_hazard * self.outcomes
            # The distance is approximate, so its sign is taken from whether a place is hit.
            outputs["population_distance_m"] = np.where(
                harm.places >= 0, np.minimum(distances_m, -1e-3), np.maximum(distances_m, 0)
            )
            outputs["casualties"] = pieces * harm.casualties
            outputs["individual_risk"] = pieces * harm.individual_risk
            outputs["place"] = harm.places
        return Outputs(outputs)
