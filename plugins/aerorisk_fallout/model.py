"""Where a falling body lands, and what that means for assets and people."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aerorisk import Array, Estimate, Inputs, Model, Notice, Outputs

from . import earth
from .assets import Asset
from .doubts import UnknownGround, crowded_places, far_longitudes
from .earth import Chart
from .fall import Fall
from .population import Population

IMPACT_OUTPUTS = (
    "east_m",
    "north_m",
    "distance_m",
    "impact_latitude_deg",
    "impact_longitude_deg",
    "flight_time_s",
    "impact_speed_mps",
)
PEOPLE_OUTPUTS = ("population_distance_m", "casualties", "individual_risk", "place")

# The least and the most that each number may be.
RANGES = {
    "latitude_deg": (-90, 90),
    "longitude_deg": (-540, 540),
    "altitude_m": (-1000, 1e8),
    "speed_mps": (0, 1e5),
    "flight_path_deg": (-180, 180),
    "azimuth_deg": (-1e4, 1e4),
    "mass_kg": (1e-9, 1e12),
    "area_m2": (1e-12, 1e8),
    "drag_coefficient": (0, 1e3),
    "drag_factor": (0, 1e3),
    "density_factor": (0, 1e3),
    "wind_east_mps": (-1e3, 1e3),
    "wind_north_mps": (-1e3, 1e3),
    "wind_factor": (-100, 100),
    "wind_turn_deg": (-1e4, 1e4),
    "ground_altitude_m": (-1000, 9000),
    "casualty_area_m2": (0, 1e8),
}


@dataclass
class FalloutModel(Model):
    inputs: Inputs
    fall: Fall
    chart: Chart
    assets: Sequence[Asset] = ()
    population: Population | None = None
    backdrop: Sequence[Any] = ()
    questions: Sequence[Mapping[str, Any]] = ()
    assumptions: Sequence[str] = ()
    notices: Sequence[Notice] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    unknown_ground: UnknownGround | None = None

    def __post_init__(self) -> None:
        people = PEOPLE_OUTPUTS if self.population else ()
        self.outputs = [*IMPACT_OUTPUTS, *(asset.output for asset in self.assets), *people]
        self.supports = {name: {"output": PEOPLE_OUTPUTS[0], "below": 0} for name in people[1:3]}

    def doubts(self, question: Mapping[str, Any], estimate: Estimate) -> list[Notice]:
        unknown = self.unknown_ground.doubts(question, estimate) if self.unknown_ground else []
        crowded = crowded_places(question, self, self.population) if self.population else ()
        return [*far_longitudes(question, self.chart.longitude_deg), *unknown, *crowded]

    def __call__(self, x: Array) -> Outputs:
        values, outputs = (
            self.inputs.named(x),
            Outputs({name: np.full(len(x), np.nan) for name in self.outputs}),
        )
        for name, column in values.items():
            wrong = ~((column >= RANGES[name][0]) & (column <= RANGES[name][1]))
            outputs.failures |= dict.fromkeys(
                np.flatnonzero(wrong).tolist(), f"{name} is impossible"
            )
        buried = values["altitude_m"] < values["ground_altitude_m"]
        outputs.failures |= dict.fromkeys(
            np.flatnonzero(buried).tolist(), "it starts under the ground"
        )
        rows = np.delete(np.arange(len(x)), list(outputs.failures))
        ends = self.fall.ends({name: column[rows] for name, column in values.items()})
        aloft = np.isnan(ends[:, 6])
        reason = (
            f"it never lands: it is still aloft after max_flight_time_s = {self.fall.longest_s:g}"
        )
        outputs.failures |= dict.fromkeys(rows[aloft].tolist(), reason)
        if len(rows := rows[~aloft]):
            outputs.fill(rows, self._landed(ends[~aloft], values["casualty_area_m2"][rows]), len(x))
        return outputs

    def _landed(self, ends: Array, casualty_area_m2: Array) -> Outputs:
        latitudes, longitudes = earth.geodetic(ends[:, :3])
        points = self.chart.to_plane(longitudes, latitudes)
        # No jump at ±180° may spoil a mean, a quantile or a zone.
        turns = np.round((self.chart.longitude_deg - longitudes) / 360)
        columns = [
            *points.T,
            np.hypot(*points.T),
            latitudes,
            longitudes + 360 * turns,
            ends[:, 6],
            np.linalg.norm(ends[:, 3:6], axis=1),
        ]
        columns += [asset.distance_m(latitudes, longitudes) for asset in self.assets]
        if people := self.population:
            harm = people.harm(latitudes, longitudes, casualty_area_m2)
            gap = people.gap_m(latitudes, longitudes)
            columns += [
                np.where(harm.places >= 0, np.minimum(gap, -1e-3), np.maximum(gap, 0)),
                *harm,
            ]
        return Outputs(dict(zip(self.outputs, columns, strict=True)))
