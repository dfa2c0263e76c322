"""The base class that makes a whole model from the members of the `Impacts` protocol."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from aerorisk import Array, Estimate, Model, Notice, Outputs

from .assumption_checks import check_assumptions
from .dynamics.failures import Schedule
from .exposure.ground import Ground
from .geometry.earth import Chart
from .impacts import Impacts, land_at
from .landings import Landings
from .report.labels import label_quantities

POSITION_OUTPUTS = (
    "east_m",
    "north_m",
    "distance_m",
    "impact_latitude_deg",
    "impact_longitude_deg",
)
# The default zones: 97% for planned impacts under 14 CFR 450.101(f), and 99.999% for a sea landing
# under the French rules.
ZONES_QUESTION = {
    "name": "zones",
    "kind": "zone",
    "outputs": ["east_m", "north_m"],
    "exceedance": [3e-2, 1e-5],
}


class ImpactModel(Model):
    """A model of impacts. A subclass sets `inputs`, defines `land`, and calls `declare`."""

    schedule: Schedule
    ground: Ground
    chart: Chart
    is_smooth: bool = False
    """Whether the impact point is known to be smooth in every input, with no separate outcomes."""
    stops_at_altitude: bool = False
    """Whether `land` can stop a piece above the ground, which contours for aircraft need."""

    def declare(
        self, chart: Chart, ground: Ground, schedule: Schedule, outputs: Iterable[str] = ()
    ) -> None:
        """Set the protocol's members, and the outputs, labels and questions that follow from them.

        `outputs` names the further outputs in the model's `Landings`.
        """
        self.chart, self.ground, self.schedule = chart, ground, schedule
        self.outputs = list(dict.fromkeys([*POSITION_OUTPUTS, *outputs, *ground.output_names]))
        self.supports = {
            output: {"output": people.group.distance, "below": 0}
            for people in ground.people
            for output, _ in people.group.risks
        }
        self.required_questions = [
            asset.question for asset in ground.assets if asset.limit is not None
        ]
        # The outputs for risk are already totals, and no other output adds up over the pieces.
        self.additive_outputs = ()
        self.outcomes = schedule.total_pieces
        self.failure_probability = schedule.failure_probability
        zones = ZONES_QUESTION | ({"given_failure": True} if self.failure_probability else {})
        self.questions = [zones, *ground.questions]
        self.assumptions = ground.assumptions
        self.quantities = label_quantities(
            [*self.inputs.sizes, *self.outputs], [asset.name for asset in ground.assets]
        )

    @abstractmethod
    def land(
        self, x: Array, strata: Array, time_fractions: Array, stop_altitude_m: float | None = None
    ) -> Landings:
        """Return where the pieces with the inputs `x` land; see `Impacts.land`."""

    def __call__(self, x: Array) -> Outputs:
        return outputs_of(self, land_at(self, x))

    def doubts(self, question: Mapping[str, Any], estimate: Estimate) -> Sequence[Notice]:
        return list(check_assumptions(self, question))


def outputs_of(model: Impacts, landings: Landings) -> Outputs:
    """Return a model's outputs for these landings, with NaN where a fall failed."""
    count = len(landings)
    further = {name: np.array(values, float) for name, values in landings.outputs.items()}
    own = {name: np.full(count, np.nan) for name in [*POSITION_OUTPUTS, *model.ground.output_names]}
    outputs = Outputs({name: own[name] for name in POSITION_OUTPUTS} | further | own)
    outputs.failures = dict(landings.failures)
    rows = np.flatnonzero(landings.has_landed)
    if len(rows):
        landed = landings if len(rows) == count else landings.subset(rows)
        values = _position_outputs(model.chart, landed)
        values |= model.ground.outputs(landed, model.schedule.total_pieces)
        outputs.fill(rows, Outputs(values), count)
    if landings.in_orbit is not None:
        for name, value in model.ground.outputs_in_orbit.items():
            outputs[name][landings.in_orbit] = value
    return outputs


def _position_outputs(chart: Chart, landings: Landings) -> dict[str, Array]:
    latitudes, longitudes = landings.latitudes_deg, landings.longitudes_deg
    east_m, north_m = chart.to_plane(longitudes, latitudes).T
    # Longitudes are unwrapped, because a jump at ±180° would spoil a mean, quantile or zone.
    unwrapped = longitudes + 360 * np.round((chart.longitude_deg - longitudes) / 360)
    values = east_m, north_m, np.hypot(east_m, north_m), latitudes, unwrapped
    return dict(zip(POSITION_OUTPUTS, values, strict=True))
