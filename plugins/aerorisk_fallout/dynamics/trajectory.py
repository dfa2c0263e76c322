"""The planned trajectory of a vehicle: a table of states, interpolated in time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aerorisk import Array, InputError

from ..geometry import earth

# A time step is a gap if it is more than this many times the median of the steps on each side.
GAP_RATIO = 4
# The number of steps on each side over which that median is taken.
GAP_NEIGHBOURS = 9


@dataclass(frozen=True)
class Trajectory:
    """The states of a vehicle at increasing times."""

    times_s: Array
    line_numbers: list[int]
    """The line of the file on which each state stands."""
    components: Array
    """One row each for the altitude, the speed and the flight path angle, then three each for the
    vertical and the heading as Earth-fixed vectors."""

    @property
    def span_s(self) -> tuple[float, float]:
        return float(self.times_s[0]), float(self.times_s[-1])

    def state_at(self, times_s: Array, offsets: Mapping[str, Array]) -> dict[str, Array]:
        """Interpolate the state linearly, and add the offsets that are given under its keys.

        Directions are interpolated as vectors, which have no discontinuity at ±180° or at a pole.
        """
        altitude, speed, flight_path, *vectors = (
            np.interp(times_s, self.times_s, component) for component in self.components
        )
        x, y, z = vectors[:3]
        heading = np.array(vectors[3:])
        latitude = np.arctan2(z, np.hypot(x, y))
        longitude = np.arctan2(y, x)
        east, north, _ = earth.local_axes(latitude, longitude)
        azimuth = np.arctan2(np.sum(heading * east, axis=0), np.sum(heading * north, axis=0))
        state = {
            "latitude_deg": np.degrees(latitude),
            "longitude_deg": np.degrees(longitude),
            "altitude_m": altitude,
            "speed_mps": speed,
            "flight_path_deg": flight_path,
            "azimuth_deg": np.degrees(azimuth),
        }
        return {key: value + offsets.get(key, 0.0) for key, value in state.items()}

    def check_gaps(self, starts_s: Array, stops_s: Array) -> None:
        """Raise an error if the table has a gap in any of these intervals of possible failure."""
        steps = np.diff(self.times_s)
        if len(steps) < 3:
            return
        for row in np.flatnonzero(steps > GAP_RATIO * steps.min()):
            before = steps[max(row - GAP_NEIGHBOURS, 0) : row]
            after = steps[row + 1 : row + 1 + GAP_NEIGHBOURS]
            # One side may be a phase of flight with longer steps, but a single step is no evidence.
            medians = [np.median(side) for side in (before, after) if len(side) > 1]
            if any(steps[row] <= GAP_RATIO * median for median in medians):
                continue
            start, stop = self.times_s[row : row + 2]
            if ((starts_s < stop) & (stops_s > start)).any():
                raise InputError(
                    f"line {self.line_numbers[row + 1]}: there is a gap from {start:g} to "
                    f"{stop:g} s, in which a failure can happen; fill in the missing rows"
                )
