"""The model of a `fallout` scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from aerorisk import Estimate, Notice

from .assumption_checks import check_assumptions
from .landing_model import LandingModel


@dataclass
class FalloutModel(LandingModel):
    """A landing model, with what a scenario adds to it and the checks of its assumptions."""

    backdrop: Sequence[Any] = ()
    """Geometries to draw under the map."""
    questions: Sequence[Mapping[str, Any]] = ()
    assumptions: Sequence[str] = ()
    notices: Sequence[Notice] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    unknown_ground: str | None = None
    """The name of the population's file, if there is ground that the file does not cover."""

    def doubts(self, question: Mapping[str, Any], estimate: Estimate) -> list[Notice]:
        return list(check_assumptions(self, question))
