"""The model of a `fallout` scenario."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aerorisk import Array, Estimate, Notice

from .assumption_checks import conditions
from .exposure.assets import Asset
from .exposure.ground import PUBLIC
from .exposure.population import Population
from .landing_model import LandingModel

# The number of points on the ground track, and on each stratum of the impact trace.
TRACE_POINTS = 200
# A distance could be meant from the start of a fall if that is within this many times as far.
AMBIGUOUS_RANGE_RATIO = 3


@dataclass
class FalloutModel(LandingModel):
    """A landing model, with its warnings and with what a report shows of its flight."""

    notices: Sequence[Notice] = ()
    details: Mapping[str, Any] = field(default_factory=dict)

    @property
    def assets(self) -> Sequence[Asset]:
        return self.ground.assets

    @property
    def population(self) -> Population | None:
        public = self.ground.people_of(PUBLIC.casualties)
        return public.population if public else None

    def doubts(self, question: Mapping[str, Any], estimate: Estimate) -> list[Notice]:
        return [*super().doubts(question, estimate), *self._check_origin(question, estimate)]

    def _check_origin(self, question: Mapping[str, Any], estimate: Estimate) -> Iterator[Notice]:
        """Say what `distance_m` counts from, where a distance from the start is as plausible."""
        range_m = self.details.get("nominal_range_m", 0)
        for condition in conditions(question):
            distance_m = condition.get("above") or condition.get("below") or estimate.value
            ratio = range_m / distance_m if condition.get("output") == "distance_m" else 0
            if 0.1 < ratio < AMBIGUOUS_RANGE_RATIO:
                yield Notice(
                    "distance-origin",
                    f"distance_m counts from the nominal impact, which is {range_m:,.0f} m from "
                    "the start of the fall. For the distance from the start, use "
                    'output = "range_m".',
                )

    def flight_lines(self) -> dict[str, Array]:
        """Return the longitudes and latitudes of the ground track and of the impact trace.

        The trace is where the densest piece would land, with no dispersion.
        """
        if not self.ascent:
            return {}
        schedule = self.schedule
        times_s = np.linspace(self.ascent.span_s[0], schedule.stops_s.max(), TRACE_POINTS)
        state = self.ascent.state_at(times_s, {})
        strata = np.arange(schedule.stratum_count)
        values = self.parameter_values(self._medians(len(strata)), strata, np.zeros(len(strata)))
        densest_class = schedule.debris_classes[np.argmax(values["mass_kg"] / values["area_m2"])]
        strata = strata[schedule.debris_classes == densest_class].repeat(TRACE_POINTS)
        time_fractions = np.resize(np.linspace(0, 1, TRACE_POINTS), len(strata))
        landings = self.land(self._medians(len(strata)), strata, time_fractions)
        trace = np.column_stack([landings.longitudes_deg, landings.latitudes_deg])
        return {
            "ground track": np.column_stack([state["longitude_deg"], state["latitude_deg"]]),
            "impact trace": trace[landings.has_landed],
        }

    def debris_rows(self) -> list[dict[str, Any]]:
        """Return a table of the median piece of each class, with its range of impact energies."""
        if not self.debris:
            return []
        rows = []
        for index in np.unique(self.schedule.debris_classes):
            strata = np.flatnonzero(self.schedule.debris_classes == index).repeat(5)
            fall = self._medians(len(strata)), strata, np.resize(np.linspace(0, 1, 5), len(strata))
            values, speeds = self.parameter_values(*fall), self.land(*fall).speeds_mps
            assert speeds is not None
            energies = (values["mass_kg"] * speeds**2 / 2)[~np.isnan(speeds)]
            rows.append(
                {
                    "Class": self.debris.names[index],
                    "Count": self.debris.counts[index],
                    "Mass (kg)": values["mass_kg"][0],
                    "Area (m²)": values["area_m2"][0],
                    "Casualty area (m²)": values["casualty_area_m2"][0],
                    "Least impact energy (J)": min(energies, default="in orbit"),
                    "Greatest impact energy (J)": max(energies, default="in orbit"),
                }
            )
        return rows

    def _medians(self, count: int) -> Array:
        return self.inputs.median().repeat(count, axis=0)
