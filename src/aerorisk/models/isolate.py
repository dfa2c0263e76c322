"""Finding which samples made a whole batch fail."""

from collections.abc import Callable

import numpy as np

from ..core.model import Outputs
from ..core.numerics import Array


class CallError(Exception):
    """A call on some rows gave nothing usable. The message is the reason."""


def isolate_failures(
    run: Callable[[Array], Outputs], x: Array, piece_size: int, stop_at_failure: bool
) -> Outputs:
    """Evaluate `x` in pieces, and bisect each piece that fails to find the failing rows.

    With `stop_at_failure`, the rows after the first failure are not run, and hold NaN.
    """
    pending = [
        np.arange(start, min(start + piece_size, len(x))) for start in range(0, len(x), piece_size)
    ]
    pending.reverse()
    outputs = Outputs({})
    while pending and not (stop_at_failure and outputs.failures):
        rows = pending.pop()
        try:
            outputs.fill(rows, run(x[rows]), len(x))
        except CallError as error:
            if len(rows) == 1:
                outputs.failures[int(rows[0])] = str(error)
            else:
                pending += reversed(np.array_split(rows, 2))
    return outputs
