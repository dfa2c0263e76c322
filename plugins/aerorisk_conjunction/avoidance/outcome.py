"""The burn that was chosen, with every event before and after it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from aerorisk import Displayed, Section, terminal

from ..events.burn import Burn
from ..events.outcome import Triage
from ..reading.catalogue import designator_for_json
from ..reading.times import format_time, parse_time
from ..report.avoidance import NO_BURN

INCONCLUSIVE_STATUS = 4


@dataclass(frozen=True, repr=False)
class Avoidance(Displayed):
    """The least burn of a satellite. It is zero if every event already meets the limit."""

    burn: Burn
    before: Triage = field(repr=False)
    after: Triage = field(repr=False)
    oem: str = field(repr=False)
    """The satellite's ephemeris with the burn, as the text of a CCSDS OEM."""
    trade_space: Sequence[Section] = ()
    doubts: Sequence[str] = ()
    """Where the operator's ephemeris disagrees with the messages, which prevents a pass."""

    @property
    def verdict(self) -> str:
        verdict = self.after.verdict
        return "inconclusive" if self.doubts and verdict == "pass" else verdict

    @property
    def exit_status(self) -> int:
        return self.after.exit_status or (INCONCLUSIVE_STATUS if self.doubts else 0)

    @property
    def is_needed(self) -> bool:
        return any(self.burn.delta_v_mps)

    def headline(self) -> str:
        return self.burn.describe() if self.is_needed else NO_BURN

    def records(self) -> list[dict[str, Any]]:
        return list(self.to_dict()["events"])

    def rows(self) -> list[dict[str, str]]:
        earlier = {event.latest.message.location: event.latest for event in self.before.events}
        rows = []
        for update in (event.latest for event in self.after.events):
            message, cells = update.message, terminal.cells(update.result)
            before = earlier.get(message.location)
            rows.append(
                {
                    "Other object": message.names[message.designators[0] == self.burn.number],
                    "Closest approach": f"{message.tca:%Y-%m-%d %H:%M:%S}",
                    "Without the burn": terminal.cells(before.result)["Estimate"]
                    if before
                    else "-",
                    "With it": cells["Estimate"],
                    "Limit": cells["Limit"],
                    "Verdict": cells["Verdict"],
                }
            )
        return rows

    def remarks(self) -> list[str]:
        return [*self.doubts, *self.after.remarks()]

    def figures(self) -> list[Section]:
        return [*self.trade_space, *self.after.figures()]

    def to_dict(self) -> dict[str, Any]:
        """Return the record that `risk avoid --json` prints last."""
        burn = self.burn
        earlier = {event.latest.message.location: event for event in self.before.events}
        events = [
            record
            | {"estimate_before": earlier[event.latest.message.location].latest.result.estimate}
            if event.latest.message.location in earlier
            else record
            for event, record in zip(self.after.events, self.after.records(), strict=True)
        ]
        return {
            "object": designator_for_json(burn.number),
            "time": format_time(parse_time(burn.time)),
            "delta_v_mps": list(burn.delta_v_mps),
            "size_mps": math.hypot(*burn.delta_v_mps),
            "magnitude_error": burn.magnitude_error,
            "pointing_error_deg": burn.pointing_error_deg,
            "verdict": self.verdict,
            "warnings": list(self.doubts),
            "events": events,
        }
