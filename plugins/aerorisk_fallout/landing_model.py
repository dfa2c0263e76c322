"""Where a falling body lands, and what that means for assets and people."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aerorisk import Array, Inputs, Model, Outputs

from .dynamics.debris import Debris, harmful
from .dynamics.failures import Schedule
from .dynamics.model import Fall
from .dynamics.trajectory import Ascent
from .exposure.assets import Asset
from .exposure.population import Population
from .geometry import earth
from .geometry.earth import Chart
from .parameters import RANGES, STATE
from .report.labels import quantities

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
SELECTOR = "piece_and_time"


class Landings(NamedTuple):
    """Where pieces end. A failed one has NaN, and its reason in `failures`."""

    latitudes_deg: Array
    longitudes_deg: Array
    flight_times_s: Array
    speeds_mps: Array
    casualty_areas_m2: Array
    counts: Array
    """Whether it has the energy to harm; or at a level above the ground, whether it got there."""
    failures: dict[int, str]


@dataclass
class LandingModel(Model):
    """A sample is one piece, which stands for all that are expected."""

    inputs: Inputs
    fall: Fall
    chart: Chart
    schedule: Schedule
    debris: Debris | None = None
    ascent: Ascent | None = None
    assets: Sequence[Asset] = ()
    population: Population | None = None

    def __post_init__(self) -> None:
        people = PEOPLE_OUTPUTS if self.population else ()
        self.outputs = [*IMPACT_OUTPUTS, *(asset.output for asset in self.assets), *people]
        self.supports = {name: {"output": PEOPLE_OUTPUTS[0], "below": 0} for name in people[1:3]}
        self.required_questions = [each.question for each in self.assets if each.limit is not None]
        self.outcomes = self.schedule.total
        names, assets = [*self.inputs.sizes, *self.outputs], [each.name for each in self.assets]
        self.quantities = quantities(names, assets, STATE if self.ascent else ())

    def __call__(self, x: Array) -> Outputs:
        scores = self.inputs.named(x).get(SELECTOR, np.zeros(len(x)))
        return self.outputs_of(self.land(x, *self.schedule.pick(scores)))

    def outputs_of(self, landed: Landings) -> Outputs:
        count = len(landed.counts)
        outputs = Outputs({name: np.full(count, np.nan) for name in self.outputs}, landed.failures)
        if len(rows := np.flatnonzero(~np.isnan(landed.flight_times_s))):
            outputs.fill(rows, self._outputs(*(each[rows] for each in landed[:-1])), count)
        return outputs

    def land(
        self, x: Array, tracks: Array, passed: Array, level_m: float | None = None
    ) -> Landings:
        """Pieces of these tracks of the schedule, whatever the input that would pick them."""
        values, failures = self._values(x, tracks, passed), dict[int, str]()
        for name in values.keys() & RANGES.keys() - {*STATE * bool(self.ascent)}:
            wrong = ~((values[name] >= RANGES[name][0]) & (values[name] <= RANGES[name][1]))
            failures |= dict.fromkeys(np.flatnonzero(wrong).tolist(), f"{name} is impossible")
        buried = values["altitude_m"] < values["ground_altitude_m"]
        failures |= dict.fromkeys(np.flatnonzero(buried).tolist(), "it starts under the ground")
        rows = np.delete(np.arange(len(x)), list(failures)) if failures else slice(None)
        ends = np.full((len(x), 8), np.nan)
        sound = {name: column[rows] for name, column in values.items()}
        ends[rows] = self.fall.ends(sound, -np.inf if level_m is None else level_m)
        aloft = np.flatnonzero(np.isnan(ends[:, 6]))
        reason = (
            f"it never lands: it is still aloft after max_flight_time_s = {self.fall.longest_s:g}"
        )
        late = self.schedule.times_s(tracks[aloft], passed[aloft])
        hint = "; it comes from a failure at {:.0f} s, so end to_s before orbit is reached" * bool(
            self.ascent
        )
        reasons = (reason + hint.format(each) for each in late)
        ends[aloft], failures = np.nan, dict(zip(aloft.tolist(), reasons, strict=True)) | failures
        speeds = np.linalg.norm(ends[:, 3:6], axis=1)
        counts = harmful(values["mass_kg"], speeds) if self.debris else ~np.isnan(speeds)
        if level_m is not None:
            counts = np.where(level_m > values["ground_altitude_m"], ends[:, 7] == level_m, counts)
        areas = values["casualty_area_m2"]
        return Landings(*earth.geodetic(ends[:, :3]), ends[:, 6], speeds, areas, counts, failures)

    def _values(self, x: Array, tracks: Array, passed: Array) -> dict[str, Array]:
        values = self.inputs.named(x) | {"kind": self.schedule.kinds[tracks]}
        if self.debris:
            values |= self.debris.drawn(values["kind"], values)
        if self.ascent:
            values |= self.ascent.at(self.schedule.times_s(tracks, passed), values)
            # Near the pad, a dispersion may not put the vehicle under the ground.
            values["altitude_m"] = np.maximum(values["altitude_m"], values["ground_altitude_m"])
        return values

    def _outputs(
        self,
        latitudes: Array,
        longitudes: Array,
        times_s: Array,
        speeds_mps: Array,
        areas_m2: Array,
        counts: Array,
    ) -> Outputs:
        points = self.chart.to_plane(longitudes, latitudes)
        # No jump at ±180° may spoil a mean, a quantile or a zone.
        turns = np.round((self.chart.longitude_deg - longitudes) / 360)
        columns = [*points.T, np.hypot(*points.T), latitudes, longitudes + 360 * turns]
        columns += [times_s, speeds_mps]
        columns += [asset.distance_m(latitudes, longitudes) for asset in self.assets]
        if people := self.population:
            harm = people.harm(latitudes, longitudes, areas_m2)
            gap, weights = people.gap_m(latitudes, longitudes), counts * self.outcomes
            columns.append(np.where(harm.places >= 0, np.minimum(gap, -1e-3), np.maximum(gap, 0)))
            columns += [weights * harm.casualties, weights * harm.individual_risk, harm.places]
        return Outputs(dict(zip(self.outputs, columns, strict=True)))
