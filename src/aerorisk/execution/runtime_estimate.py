"""Telling the user early that a run will take long."""

import logging
import time
from dataclasses import dataclass

# A run is long from this many seconds, and is judged after that many.
LONG_S, JUDGED_AFTER_S = 120, 2
# At which `auto` is typically good to a fraction of a percent.
SMALL_BUDGET = 200


@dataclass
class Pace:
    budget: int
    calls: int = 0
    seconds: float = 0.0
    said: bool = False
    _since: float = 0.0

    def start(self) -> None:
        self._since = time.monotonic()

    def done(self, calls: int, workers: int) -> None:
        """With several workers, the pace shows only when each has finished something."""
        self.seconds += time.monotonic() - self._since
        self.calls += calls
        self.start()
        each = self.seconds / max(self.calls, workers)
        if (
            self.said
            or self.seconds < JUDGED_AFTER_S
            or self.calls < 2 * workers - 1
            or each * self.budget < LONG_S
        ):
            return
        self.said = True
        advice = (
            f" A budget of {SMALL_BUDGET} would take {_duration(each * SMALL_BUDGET)}, and on a "
            "smooth model usually gives a probability or a quantile to 1%. More --workers help too."
        )
        logging.getLogger("aerorisk").warning(
            "at this pace, %s calls will take about %s.%s",
            f"{self.budget:,}",
            _duration(each * self.budget),
            advice * (self.budget > 2 * SMALL_BUDGET),
        )


def _duration(seconds: float) -> str:
    for name, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {name}"
    return f"{seconds:.0f} seconds"
