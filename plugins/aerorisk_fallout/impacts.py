"""The `Impacts` protocol: what a model must say about where its pieces land.

Casualties, individual risk, assets, contours, maps and hazard notices depend on nothing else.
"""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import numpy as np

from aerorisk import Array, Inputs

from .dynamics.failures import Schedule
from .exposure.ground import Ground
from .geometry.earth import Chart
from .landings import Landings

# The name of the input that selects a stratum of the schedule and a time in it.
SELECTOR = "piece_and_time"
MIN_BUDGET = 2000
MIN_SIMULATOR_BUDGET = 400


@runtime_checkable
class Impacts(Protocol):
    """A model in which each sample is one falling piece, which stands for all expected pieces.

    `ImpactModel` supplies the rest of a model from these members.
    """

    inputs: Inputs
    schedule: Schedule
    """How many pieces are expected, and for several classes or failure modes, which and when."""
    ground: Ground
    """The people and the assets."""

    @property
    def chart(self) -> Chart:
        """The map on which `east_m` and `north_m` are measured."""

    def land(
        self, x: Array, strata: Array, time_fractions: Array, stop_altitude_m: float | None = None
    ) -> Landings:
        """Return where the pieces with the inputs `x` land.

        `strata` and `time_fractions` say which part of the schedule each piece comes from. With
        `stop_altitude_m`, a piece stops when it descends through that altitude. That is asked only
        of a model whose `stops_at_altitude` is true.
        """


@runtime_checkable
class ImpactsFromOutputs(Impacts, Protocol):
    """A model whose calls must go through the host, which journals them and uses its workers."""

    def landings_of(self, outputs: Mapping[str, Array]) -> Landings:
        """Return the landings that the model's own outputs describe."""


def is_smooth(model: Impacts) -> bool:
    """Return whether the model promises that its impact point is smooth in all of its inputs."""
    return bool(getattr(model, "is_smooth", False))


def least_budget_for(model: Impacts) -> int:
    """Return the smallest budget for a risk to people. A slow simulator may have a small one."""
    return MIN_SIMULATOR_BUDGET if isinstance(model, ImpactsFromOutputs) else MIN_BUDGET


def land_at(model: Impacts, x: Array) -> Landings:
    """Return the landings at the inputs `x`, whose selector chooses each piece and its time."""
    scores = model.inputs.named(x).get(SELECTOR, np.zeros(len(x)))
    return model.land(x, *model.schedule.pick(scores))
