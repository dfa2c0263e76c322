"""The relative motion of two objects, as a function of the twelve errors in their states."""

from collections.abc import Sequence
from datetime import datetime
from typing import Protocol

import numpy as np

from aerorisk import Array, Outputs, in_threads

from .body import Body
from .two_body import NOT_ELLIPTIC_MESSAGE, TwoBodySamples, orbit_table

# Fewer states than this do not repay starting a thread.
MIN_STATES_PER_THREAD = 10_000


class Motion(Protocol):
    """A propagator for a pair of objects.

    Times are in seconds from the reference time. Errors have the shape `(n, 12)`: the primary's
    RTN position and velocity errors in m and m/s, then the secondary's.
    """

    def relative(self, errors: Array, times: Array) -> Array:
        """Return the secondary's `(n, 6)` state minus the primary's, each row at its own time."""

    def search(self, errors: Array, grid: Array, radius_m: float) -> Outputs:
        """Find each row's closest approach within an evenly spaced `grid` of times.

        The outputs are the minimum "distance", its "time", and the number of separate "visits"
        within `radius_m`.
        """


class KeplerMotion:
    """Two-body motion, with errors that are linear in equinoctial elements or in the state."""

    def __init__(self, bodies: Sequence[Body], reference: datetime, in_elements: bool) -> None:
        self.tables = np.array([orbit_table(body, reference, in_elements) for body in bodies])
        self.in_elements = in_elements

    def relative(self, errors: Array, times: Array) -> Array:
        if self.in_elements:
            samples = TwoBodySamples.from_errors(self.tables, errors)
            _, (first, second) = samples.states(slice(None), np.asarray(times))
            return second - first
        from .two_body_compiled import relative_states

        return in_threads(
            lambda chunk, chunk_times: relative_states(chunk, self.tables, chunk_times),
            np.array(errors, float, order="C"),
            np.array(times, float),
            least=MIN_STATES_PER_THREAD,
        )

    def search(self, errors: Array, grid: Array, radius_m: float) -> Outputs:
        from .two_body_compiled import closest_approaches

        distance, visits, time = in_threads(
            lambda chunk: closest_approaches(chunk, self.tables, grid, float(radius_m)),
            np.array(errors, float, order="C"),
            least=MIN_STATES_PER_THREAD // len(grid) + 1,
        ).T
        failures = dict.fromkeys(np.flatnonzero(np.isnan(distance)).tolist(), NOT_ELLIPTIC_MESSAGE)
        return Outputs({"distance": distance, "visits": visits, "time": time}, failures)
