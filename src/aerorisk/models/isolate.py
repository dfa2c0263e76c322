"""Finding which samples made a whole batch fail."""

from collections.abc import Callable

import numpy as np

from ..core.model import Outputs
from ..core.numerics import Array


class CallError(Exception):
    """A call on some rows gave nothing usable. The message is the reason."""


def isolate(run: Callable[[Array], Outputs], x: Array, piece: int, first_only: bool) -> Outputs:
    """Run `x` in pieces, halving those that fail until the failing rows are known.

    With `first_only` the rows after the first failure are not run, and hold NaN.
    """
    pending = [np.arange(start, min(start + piece, len(x))) for start in range(0, len(x), piece)]
    pending.reverse()
    outputs = Outputs({})
    while pending and not (first_only and outputs.failures):
        rows = pending.pop()
        try:
            outputs.fill(rows, run(x[rows]), len(x))
        except CallError as error:
            if len(rows) == 1:
                outputs.failures[int(rows[0])] = str(error)
            else:
                pending += reversed(np.array_split(rows, 2))
    return outputs
