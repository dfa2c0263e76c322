"""The list of all the model calls of one run, from which `calls.csv` is written."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..core.calls import MAX_RECORDED_NUMBERS
from ..core.model import Model, Outputs
from ..core.numerics import Array
from ..core.vectors import as_rows, scalar_columns


@dataclass(frozen=True)
class LoggedBatch:
    """Calls that were made with the same constants."""

    inputs: Mapping[str, Array]
    """The columns of the uncertain inputs, the constants and any ranged keys of the model."""
    outputs: Mapping[str, Array]
    failures: Mapping[int, str]


@dataclass
class CallLog:
    """The calls of every question and every case, the failed ones included."""

    batches: list[LoggedBatch] = field(default_factory=list)
    numbers: int = 0
    calls: int = 0
    """The number of calls that were made, even if the log was full."""

    @property
    def is_full(self) -> bool:
        return self.numbers > MAX_RECORDED_NUMBERS

    def clear(self) -> None:
        self.batches, self.numbers, self.calls = [], 0, 0

    def add(
        self, model: Model, x: Array, keys: Mapping[str, float], outputs: Outputs, stopped: bool
    ) -> None:
        """Add a batch. If it `stopped` at a failure, its rows that have no result were not run."""
        if stopped:
            was_run = np.isin(np.arange(len(x)), list(outputs.failures))
            for values in outputs.values():
                was_run |= ~np.isnan(as_rows(values)).all(axis=1)
            x, outputs = x[was_run], outputs._select(np.flatnonzero(was_run))
        self.calls += len(x)
        self.numbers += x.size + sum(values.size for values in outputs.values())
        if not self.is_full:
            fixed = {**model.inputs.flat_constants, **keys}
            inputs = dict(zip(model.inputs.labels, x.T, strict=True))
            inputs |= {label: np.full(len(x), value) for label, value in fixed.items()}
            self.batches.append(LoggedBatch(inputs, scalar_columns(outputs), outputs.failures))
