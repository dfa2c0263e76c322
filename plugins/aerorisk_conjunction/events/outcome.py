"""The events of an inbox, each with its verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from aerorisk import RiskError

from .burn import Burn
from .history import CumulativeRisk, Event, cumulative_risks

_EXIT_STATUS = {"fail": 3, "inconclusive": 4}


@dataclass(frozen=True)
class Triage:
    """The events of some conjunction data messages, the worst first."""

    events: Sequence[Event] = field(repr=False)
    errors: Sequence[RiskError]
    """The reason for each file or message that could not be used."""
    skipped: Sequence[Path] = field(repr=False)
    """The files in the folders that are not messages."""
    now: datetime
    burn: Burn | None = None

    @cached_property
    def risks(self) -> dict[str, CumulativeRisk]:
        """The probability of at least one collision of each primary, by its designator."""
        return cumulative_risks(self.events)

    @property
    def verdict(self) -> str:
        """The worst verdict. With a message that could not be used, it is not a pass."""
        worst = (self.events[0].latest.result.verdict if self.events else None) or "pass"
        return "inconclusive" if self.errors and worst == "pass" else worst

    @property
    def exit_status(self) -> int:
        if self.errors:
            return min(error.exit_status for error in self.errors)
        return _EXIT_STATUS.get(self.verdict, 0)

    def records(self) -> list[dict[str, Any]]:
        """Return each event as `risk triage --json` prints it."""
        return [
            event.to_dict()
            | {"cumulative": [self.risks[each] for each in event.objects if each in self.risks]}
            for event in self.events
        ]
