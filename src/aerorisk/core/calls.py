"""The calls of one model that are known: from the user's table, and from the run so far."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .numerics import Array
from .sample import Batch

# About 40 MB as text. A model that is called more often than that is not slow.
MOST_NUMBERS = 2_000_000


def unscored(x: Array, outputs: Mapping[str, Array]) -> Batch:
    """A batch whose points are in the user's units."""
    return Batch(x, outputs, np.zeros(len(x)))


@dataclass
class Calls:
    given: Batch
    confirmed: bool = False
    """Whether the model has been shown to agree with the table, or the table has been dropped."""
    made: list[Batch] = field(default_factory=list)
    numbers: int = 0

    def __post_init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        """A scenario that is run again must give the same result again."""
        self.made, self.numbers, self.confirmed, self.table = [], 0, False, self.given
        self.failed = any(np.isnan(each).any() for each in self.given.outputs.values())

    def add(self, x: Array, outputs: Mapping[str, Array]) -> None:
        self.failed |= not outputs or any(np.isnan(each).any() for each in outputs.values())
        self.numbers += x.size + len(x) * len(outputs)
        if outputs and self.numbers <= MOST_NUMBERS:
            self.made.append(unscored(x, dict(outputs)))

    def everything(self) -> Batch:
        """A table that no method has confirmed is left out."""
        return Batch.join(
            [self.table if self.confirmed else unscored(self.table.points[:0], {}), *self.made]
        )
