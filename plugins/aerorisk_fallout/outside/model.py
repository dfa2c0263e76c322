"""The model whose impact points come from another model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from aerorisk import Array, Context, DerivedModel, Estimate, InputError, ModelError, Notice, Outputs

from ..dynamics.debris import HARMFUL_ENERGY_J
from ..dynamics.failures import Schedule
from ..exposure.ground import Ground
from ..geometry.earth import Chart, format_coordinates, wrap_longitude
from ..impact_model import POSITION_OUTPUTS, ImpactModel, outputs_of
from ..landings import Landings
from .columns import COORDINATES, ImpactColumns

# The lowest and the highest possible value of each quantity that a call may give.
POSSIBLE = {
    "impact_latitude_deg": (-90, 90),
    "impact_longitude_deg": (-720, 720),
    "impact_energy_j": (0, np.inf),
    "casualty_area_m2": (0, 1e8),
}


@dataclass
class Centre:
    """The origin of the chart, which all cases of a scenario share. It may need a call to find."""

    chart: Chart | None = None
    details: dict[str, Any] = field(default_factory=dict)

    def place(self, chart: Chart, description: str) -> None:
        self.chart = chart
        where = format_coordinates(chart.latitude_deg, chart.longitude_deg)
        note = f"East, north and distance_m are measured from {where}, {description}."
        self.details |= {"nominal_impact": vars(chart), "notes": [note]}


class OutsideImpacts(DerivedModel, ImpactModel):
    """Adds the consequences on the ground to the impact points of a simulator or a table."""

    def __init__(
        self,
        table: Mapping[str, Any],
        context: Context,
        origin: Chart | None,
        casualty_area_m2: float | None,
    ) -> None:
        super().__init__(table, context)
        self.origin = origin
        self.casualty_area_m2 = casualty_area_m2
        nominal = context.nominal
        self.centre: Centre = nominal.centre if isinstance(nominal, OutsideImpacts) else Centre()
        if origin and not self.centre.chart:
            self.centre.place(origin, "the stated origin")
        self.details = self.centre.details
        self.notices = self.source.notices

    def put_over(self, ground: Ground, probability: float) -> None:
        """Complete the model with the ground, and with the probability that the fall happens."""
        source = self.source
        further = []
        if source.outputs:
            columns = ImpactColumns.find(source.outputs, self.origin)
            self._require_area(columns, ground)
            renamed = [self._renamed(name, ground) for name in source.outputs]
            further = [*renamed, *columns.read(dict.fromkeys(source.outputs, np.empty(0)))]
        schedule = Schedule.single(probability, source.outcomes)
        self.declare(self.centre.chart or Chart(0.0, 0.0), ground, schedule, further)
        if not source.outputs:
            self.outputs = ()
        self.quantities = {**source.quantities, **self.quantities}
        if self.origin:
            distance = replace(self.quantities["distance_m"], label="the distance from the origin")
            self.quantities |= {"distance_m": distance}

    def prepare(self, call: Callable[[Array], Outputs]) -> None:
        """Centre the chart on the impact at the median inputs, unless it has an origin."""
        if not self.centre.chart:
            landing = self._read(call(self.inputs.median()), 1)
            if not landing.has_landed[0]:
                raise ModelError(
                    "the simulator fails at the median inputs: "
                    f"{landing.failures.get(0, 'it gave NaN')}"
                )
            chart = Chart(float(landing.latitudes_deg[0]), float(landing.longitudes_deg[0]))
            self.centre.place(chart, "the impact at the median inputs")
        assert self.centre.chart
        self.chart = self.centre.chart

    def derive(self, outputs: Outputs, count: int) -> Outputs:
        derived = outputs_of(self, self._read(outputs, count))
        derived.files = outputs.files
        return derived

    def land(
        self, x: Array, strata: Array, time_fractions: Array, stop_altitude_m: float | None = None
    ) -> Landings:
        return self.landings_of(self(x))

    def landings_of(self, outputs: Mapping[str, Array]) -> Landings:
        """Return the landings that outputs under this model's own names describe."""
        latitudes, longitudes = (outputs[name] for name in COORDINATES)
        count = len(latitudes)
        energies_j = outputs.get("impact_energy_j", np.full(count, np.inf))
        return Landings(
            latitudes,
            wrap_longitude(longitudes),
            outputs.get("casualty_area_m2", np.full(count, self.casualty_area_m2 or 0.0)),
            ~np.isnan(latitudes) & (energies_j >= HARMFUL_ENERGY_J),
            outputs.get("flight_time_s"),
            outputs=outputs,
            failures=getattr(outputs, "failures", {}),
        )

    def doubts(self, question: Mapping[str, Any], estimate: Estimate) -> Sequence[Notice]:
        # The source must know that its impact point is used, whatever the question names.
        used = ImpactColumns.find(self.source.outputs, self.origin) if self.outputs else None
        names = [name for name, _ in used.sources.values()] if used else []
        of_source = self.source.doubts({**question, "impact_point": names}, estimate)
        return [*super().doubts(question, estimate), *of_source]

    def source_landings(self, x: Array) -> Landings:
        """Return the landings at `x` from the source alone, which needs no chart."""
        return self._read(Outputs(self.source(x)), len(x))

    def _read(self, outputs: Outputs, count: int) -> Landings:
        """Interpret the source's outputs. A call with an impossible value has failed."""
        values = {name: np.full(count, np.nan) for name in COORDINATES}
        failures = dict(outputs.failures)
        if outputs:
            columns = ImpactColumns.find(outputs, self.origin)
            self._require_area(columns, self.ground)
            values = {self._renamed(name, self.ground): each for name, each in outputs.items()}
            values |= columns.read(outputs)
        has_failed = np.isin(np.arange(count), list(failures))
        for name, (low, high) in POSSIBLE.items():
            numbers = values.get(name, np.zeros(count))
            for row in np.flatnonzero(~has_failed & ((numbers < low) | (numbers > high))).tolist():
                failures[row] = f"{name} is {numbers[row]:g}, which is not from {low:g} to {high:g}"
            has_failed |= ~((numbers >= low) & (numbers <= high))
        for name in COORDINATES:
            values[name] = np.where(has_failed, np.nan, values[name])
        return self.landings_of(Outputs(values, failures))

    def _require_area(self, columns: ImpactColumns, ground: Ground) -> None:
        has_area = self.casualty_area_m2 or "casualty_area_m2" in columns.sources
        if ground.people and not has_area:
            raise InputError(
                "a risk to people needs a casualty area; give model.casualty_area_m2, or an output "
                "of that name"
            )

    @staticmethod
    def _renamed(name: str, ground: Ground) -> str:
        """Return the name of a source's output, changed if this model has one of that name."""
        is_taken = name in (*POSITION_OUTPUTS, *ground.output_names) and name not in COORDINATES
        return f"simulator_{name}" if is_taken else name
