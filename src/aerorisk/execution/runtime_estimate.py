"""Warning the user early that a run will take a long time."""

import logging
import time
from dataclasses import dataclass

# The warning is given for a run that is expected to take at least this long.
LONG_RUN_S = 120
# The rate of calls is measured for at least this long first.
MIN_MEASURED_S = 2
# A budget at which `auto` is typically accurate to a fraction of a percent.
SMALL_BUDGET = 200


@dataclass
class RuntimeEstimate:
    """A timer of model calls, which warns once if the whole budget will take long."""

    budget: int
    calls: int = 0
    seconds: float = 0.0
    warned: bool = False
    _started_at: float = 0.0
    _workers_have_started: bool = False

    def start(self) -> None:
        self._started_at = time.monotonic()

    def record(self, calls: int, workers: int) -> None:
        """Count the calls that have finished since `start` or the previous `record`."""
        if workers > 1 and not self._workers_have_started:
            # The first result also had to wait for its worker to start.
            self._workers_have_started = True
            self.start()
            return
        self.seconds += time.monotonic() - self._started_at
        self.calls += calls
        self.start()
        # With several workers, the rate shows only when each of them has finished something.
        measured = self.seconds >= MIN_MEASURED_S and self.calls >= 2 * workers - 1
        seconds_per_call = self.seconds / max(self.calls, workers)
        if measured and not self.warned and seconds_per_call * self.budget >= LONG_RUN_S:
            self.warned = True
            self._warn(seconds_per_call)

    def _warn(self, seconds_per_call: float) -> None:
        total = _format_duration(seconds_per_call * self.budget)
        message = f"at this pace, {self.budget:,} calls will take about {total}."
        if self.budget > 2 * SMALL_BUDGET:
            shorter = _format_duration(seconds_per_call * SMALL_BUDGET)
            message += (
                f" A budget of {SMALL_BUDGET} would take {shorter}, and on a smooth model usually "
                "gives a probability or a quantile to 1%. More --workers help too."
            )
        logging.getLogger("aerorisk").warning("%s", message)


def _format_duration(seconds: float) -> str:
    for name, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {name}"
    return f"{seconds:.0f} seconds"
