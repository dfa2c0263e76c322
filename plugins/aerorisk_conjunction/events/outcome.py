"""The events of an inbox, each with its verdict."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from aerorisk import Displayed, RiskError, Section

from ..report import triage as report
from .burn import Burn
from .history import CumulativeRisk, Event, cumulative_risks

_EXIT_STATUS = {"fail": 3, "inconclusive": 4}


@dataclass(frozen=True, repr=False)
class Triage(Displayed):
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

    def headline(self) -> str:
        """Count the messages, the events and their verdicts."""
        message_count = sum(len(event.history) for event in self.events)
        counts = Counter(event.latest.result.verdict for event in self.events)
        verdicts = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
        text = f"{message_count:,} message(s) about {len(self.events):,} event(s): {verdicts}."
        if not self.events:
            text = "Every event is in the past."
        if self.errors:
            text += (
                f" {len(self.errors)} could not be used, so an event may be missing or out of date."
            )
        if self.skipped:
            text += f" {len(self.skipped)} other file(s) were skipped."
        return f"{self.burn.describe()} {text}" if self.burn else text

    def rows(self) -> list[dict[str, str]]:
        return report.event_rows(self.events, self.now)

    def remarks(self) -> list[str]:
        return [*map(str, self.errors), *report.reasons(self.events)]

    def figures(self) -> list[Section]:
        return [section for section in self.sections() if section.draw]

    def sections(self) -> list[Section]:
        """Return the sections of the report."""
        return report.sections(self.events, self.risks, self.errors, self.now)

    def records(self) -> list[dict[str, Any]]:
        """Return each event as `risk triage --json` prints it."""
        return [
            event.to_dict()
            | {"cumulative": [self.risks[each] for each in event.objects if each in self.risks]}
            for event in self.events
        ]
