"""Letting the Monte Carlo questions of one scenario share their samples."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ..core.calls import MAX_RECORDED_NUMBERS
from ..core.evaluator import Runner
from ..core.model import Model, Outputs
from ..core.numerics import Array


@dataclass
class Campaign:
    """The calls of earlier questions. The questions draw the same points, so the calls recur."""

    batches: list[Outputs] = field(default_factory=list)
    places: dict[tuple[bytes, int], tuple[int, int]] = field(default_factory=dict)
    """The batch and the row of each call, by its inputs and by how often those came before it."""
    numbers: int = 0

    def through(self, runner: Runner) -> Runner:
        """Return a runner for one question, which makes only the calls that are new."""
        # A stochastic model needs a call of its own each time that a question repeats a point.
        seen: Counter[bytes] = Counter()

        def key_of(row: Array) -> tuple[bytes, int]:
            seen[name := row.tobytes()] += 1
            return name, seen[name]

        def run(model: Model, x: Array) -> Outputs:
            keys = [key_of(row) for row in x]
            batches, rows = np.reshape([self.places.get(key, (-1, 0)) for key in keys], (-1, 2)).T
            outputs = Outputs({})
            for batch in np.unique(batches):
                here = np.flatnonzero(batches == batch)
                if batch < 0:
                    part = runner(model, x[here])
                    self._add([keys[row] for row in here], part, x[here].size)
                else:
                    part = self.batches[batch]._select(rows[here])
                outputs.fill(here, part, len(x))
            return outputs

        return run

    def _add(self, keys: list[tuple[bytes, int]], outputs: Outputs, input_numbers: int) -> None:
        self.numbers += input_numbers + sum(values.size for values in outputs.values())
        if self.numbers <= MAX_RECORDED_NUMBERS:
            self.places |= {key: (len(self.batches), row) for row, key in enumerate(keys)}
            self.batches.append(outputs)
