"""The record of a model's known calls, from the user's table and from the run so far."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .goal import Goal
from .numerics import Array
from .sample import Batch

# Recording stops at this many numbers, which is about 40 MB as text. A model that is called more
# often than that is not slow, so its calls are not worth keeping.
MAX_RECORDED_NUMBERS = 2_000_000


def unscored_batch(x: Array, outputs: Mapping[str, Array]) -> Batch:
    """Return a batch whose points are inputs in the user's units and whose scores are all zero."""
    return Batch(x, outputs, np.zeros(len(x)))


def nearest_to_threshold_first(batch: Batch, goal: Goal) -> Array:
    """Order the rows by distance from the threshold or, for a quantile, by falling score."""
    event = goal.event
    distances = np.abs(batch.scores - event.threshold) if event else -batch.scores
    return np.argsort(distances, kind="stable")


@dataclass(frozen=True)
class Repeatability:
    """What was found by calling a model twice at the same inputs."""

    points: int
    """The number of points that were tested."""
    differences: Mapping[str, tuple[float, float]]
    """For each output that did not repeat, two values that it had at the same inputs."""
    draws_random_numbers: bool = False
    """Whether every call left the model's random number generators in a new state."""


@dataclass
class CallRecord:
    """The inputs and outputs of the known calls of one model, which later questions can reuse."""

    original_table: Batch
    """The user's table of earlier calls, as it was read."""
    table: Batch = field(init=False)
    """The table that is in use. A method empties it if the model contradicts it."""
    confirmed: bool = field(init=False)
    """Whether the model has been shown to agree with the table, or the table has been dropped."""
    has_all_outputs: bool = field(init=False)
    """Whether the confirmed table has every output, so that its rows can stand for calls."""
    failed: bool = field(init=False)
    """Whether any call has failed, either in the user's table or in this run."""
    repeatability: Repeatability = field(init=False)
    """The test of whether the model repeats itself, which the questions of a run share."""
    _recorded: list[Batch] = field(init=False)
    _number_count: int = field(init=False)
    _rows: dict[bytes, int] = field(init=False)

    def __post_init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        """Forget the run so far, so that running the scenario again gives the same result."""
        self.table = self.original_table
        self.confirmed = False
        self.has_all_outputs = False
        self.failed = _has_nan(self.original_table.outputs)
        self.repeatability = Repeatability(0, {})
        self._recorded = []
        self._number_count = 0
        self._rows = {}

    @property
    def is_full(self) -> bool:
        """Whether the run has made more calls than the record can hold."""
        return self._number_count > MAX_RECORDED_NUMBERS

    def add(self, x: Array, outputs: Mapping[str, Array]) -> None:
        """Record the outputs at the inputs `x`, unless the record is full."""
        if not outputs or _has_nan(outputs):
            self.failed = True
        self._number_count += x.size + sum(values.size for values in outputs.values())
        if outputs and not self.is_full:
            self._recorded.append(unscored_batch(x, dict(outputs)))

    def rows_in_table(self, x: Array) -> Array:
        """Return the row of the confirmed table that can stand for each call, or -1 for none."""
        if not (self.has_all_outputs and len(self.table)):
            return np.full(len(x), -1)
        if not self._rows:
            columns = np.column_stack(list(self.table.outputs.values()))
            complete = np.flatnonzero(np.isfinite(columns).all(axis=1))
            self._rows = {self.table.points[row].tobytes(): int(row) for row in complete}
        return np.array([self._rows.get(row.tobytes(), -1) for row in x], int)

    def as_batch(self) -> Batch:
        """Return the calls of this run, preceded by the user's table if it has been confirmed."""
        table = self.table if self.confirmed else unscored_batch(self.table.points[:0], {})
        return Batch.join([table, *self._recorded])


def _has_nan(outputs: Mapping[str, Array]) -> bool:
    return any(np.isnan(values).any() for values in outputs.values())
