"""The burn that was chosen, with every event before and after it."""

import math
from dataclasses import dataclass, field
from typing import Any

from ..events.burn import Burn
from ..events.outcome import Triage
from ..reading.catalogue import designator_for_json
from ..reading.times import format_time, parse_time


@dataclass(frozen=True)
class Avoidance:
    """The least burn of a satellite. It is zero if every event already meets the limit."""

    burn: Burn
    before: Triage = field(repr=False)
    after: Triage = field(repr=False)
    oem: str = field(repr=False)
    """The satellite's ephemeris with the burn, as the text of a CCSDS OEM."""

    @property
    def verdict(self) -> str:
        return self.after.verdict

    @property
    def is_needed(self) -> bool:
        return any(self.burn.delta_v_mps)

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
            "events": events,
        }
