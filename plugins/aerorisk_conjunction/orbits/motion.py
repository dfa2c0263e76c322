"""How two objects move, as a function of the twelve errors in their states."""

from collections.abc import Sequence
from datetime import datetime
from typing import Protocol

import numpy as np

from aerorisk import Array, Outputs, in_threads

from .body import Body
from .equinoctial import equinoctial, equinoctial_jacobian, upright
from .frames import rtn_axes
from .two_body import NO_ELLIPSE_REASON, Ellipses

# Fewer are not worth a thread.
LEAST_STATES = 10_000


class Motion(Protocol):
    """Times are seconds from the reference time; errors are `(n, 12)`, in m and m/s."""

    def relative(self, errors: Array, times: Array) -> Array:
        """The `(n, 6)` state of the secondary less the primary's, each row at its own time."""

    def search(self, errors: Array, grid: Array, radius_m: float) -> Outputs:
        """The least "distance" over an even `grid`, its "time", and "visits" within the radius."""


class KeplerMotion:
    """Two-body orbits, with errors that are linear in equinoctial elements or in the state."""

    def __init__(self, bodies: Sequence[Body], reference: datetime, in_elements: bool) -> None:
        self.tables = np.zeros((2, 7, 7))
        for table, body in zip(self.tables, bodies, strict=True):
            flip = upright(body.state)
            state, axes = body.state * flip, flip[:, None] * rtn_axes(body.state)
            table[:6, :6] = equinoctial_jacobian(state) @ axes if in_elements else axes
            table[:6, 6] = equinoctial(state) if in_elements else state
            table[6, :3] = (body.epoch - reference).total_seconds(), in_elements, flip[1]
        self.in_elements = in_elements

    def relative(self, errors: Array, times: Array) -> Array:
        if self.in_elements:
            _, (first, second) = Ellipses.of(self.tables, errors).at(slice(None), np.asarray(times))
            return second - first
        from . import two_body_compiled as kepler

        return in_threads(
            lambda some, at: kepler.relative_states(some, self.tables, at),
            np.array(errors, float, order="C"),
            np.array(times, float),
            least=LEAST_STATES,
        )

    def search(self, errors: Array, grid: Array, radius_m: float) -> Outputs:
        from . import two_body_compiled as kepler

        distance, visits, time = in_threads(
            lambda some: kepler.closest(some, self.tables, grid, float(radius_m)),
            np.array(errors, float, order="C"),
            least=LEAST_STATES // len(grid) + 1,
        ).T
        failures = dict.fromkeys(np.flatnonzero(np.isnan(distance)).tolist(), NO_ELLIPSE_REASON)
        return Outputs({"distance": distance, "visits": visits, "time": time}, failures)
