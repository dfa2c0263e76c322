"""A nominal orbit that is given by a table of states, and the error of interpolating in it.

Between two states the orbit is the J2 orbit of the first, plus the cubic that makes it meet the
second. A manoeuvre therefore disturbs only its own step, and nothing is interpolated across the end
of a segment. What the cubic has to make up also measures the error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from aerorisk import Array, InputError, Notice

from . import j2
from .equinoctial import GM_M3_S2

# Times that differ by less than this are the same, since files often round to the millisecond.
TIME_TOLERANCE_S = 2e-3
# Over steps longer than this angle of the orbit, the neighbouring steps say nothing about a step.
MAX_SMOOTH_STEP_RAD = 0.7
# Over steps shorter than this, a change in the forces that J2 lacks moves the orbit by centimetres,
# so it cannot be mistaken for a bias in the velocities.
MAX_BIAS_STEP_RAD = 0.15
# That bias is a median over this many steps, which up to two manoeuvres cannot disturb.
BIAS_STEPS = 6
# Two opposite burns a third of a step apart shift the orbit, which then differs from an even shift
# by at most this share of the whole.
SHIFT_SHARE = 2 / 3


@dataclass(frozen=True)
class CovarianceRecords:
    """The covariances of a segment as its file gives them, in metres and seconds."""

    times_s: Array
    matrices: Array
    frames: Sequence[str]


@dataclass(frozen=True, eq=False)
class Segment:
    """States in TEME between two manoeuvres, at increasing times."""

    times_s: Array
    states: Array
    start_s: float
    stop_s: float
    """The segment may be used between these two times."""
    covariances: CovarianceRecords | None = None
    oblateness: float = j2.J2

    def states_at(self, times_s: Array) -> Array:
        steps, s = self._locate(times_s)
        lengths_s = self._lengths_s[steps, None]
        elapsed_s = times_s - self.times_s[steps]
        states = j2.propagate(self._consistent_states[steps], elapsed_s, self.oblateness)
        position, velocity = self._mismatches[steps, :3], self._mismatches[steps, 3:]
        s = s[:, None]
        states[:, :3] += s * s * ((3 - 2 * s) * position + (s - 1) * lengths_s * velocity)
        states[:, 3:] += s * (6 * (1 - s) * position / lengths_s + (3 * s - 2) * velocity)
        return states

    def errors_m(self, times_s: Array) -> Array:
        """Return a bound on the error of the interpolated position at each time."""
        steps, s = self._locate(times_s)
        return np.abs(4 * s * (1 - s)) * self._step_errors_m[steps]

    def ripple_mps(self, time_s: float) -> float:
        """Return how far the interpolated velocity swings within a typical step near this time."""
        (step,), _ = self._locate(np.array([time_s]))
        nearby = slice(max(step - BIAS_STEPS, 0), step + BIAS_STEPS)
        _, uneven = self._accelerations(self._mismatches)
        swings_mps = 1.5 * np.linalg.norm(uneven[nearby], axis=1) * self._lengths_s[nearby]
        return float(np.median(swings_mps))

    @property
    def unexplained_gravity_share(self) -> float:
        """The typical acceleration that the J2 model lacks, as a share of gravity."""
        accelerations = np.linalg.norm(self._mismatches[:, 3:], axis=1) / self._lengths_s
        return float(np.median(accelerations * self._radii_m**2 / GM_M3_S2))

    def _locate(self, times_s: Array) -> tuple[Array, Array]:
        """Return the step that holds each time, and the fraction of it that has passed."""
        steps = np.searchsorted(self.times_s[1:-1], times_s, "right")
        return steps, (times_s - self.times_s[steps]) / self._lengths_s[steps]

    @cached_property
    def _lengths_s(self) -> Array:
        return np.diff(self.times_s)

    @cached_property
    def _radii_m(self) -> Array:
        return np.linalg.norm(self.states[:-1, :3], axis=1)

    @cached_property
    def _angles_rad(self) -> Array:
        """The angle that a circular orbit would cover in each step."""
        return self._lengths_s * np.sqrt(GM_M3_S2 / self._radii_m**3)

    @cached_property
    def _consistent_states(self) -> Array:
        """The states, with any steady bias taken out of their velocities.

        SGP4's velocity differs from the derivative of its position by up to metres per second. An
        orbit through such states would ripple once in each step, which hides the true closest
        approach of a slow pair.
        """
        count = len(self._lengths_s)
        if count < BIAS_STEPS:
            return self.states
        mismatches = self._mismatches_of(self.states)
        biases = mismatches[:, :3] / self._lengths_s[:, None] - mismatches[:, 3:] / 2
        biases[self._angles_rad > MAX_BIAS_STEP_RAD] = 0
        first_steps = np.clip(np.arange(count + 1) - BIAS_STEPS // 2, 0, count - BIAS_STEPS)
        states = self.states.copy()
        states[:, 3:] += np.median(biases[first_steps[:, None] + np.arange(BIAS_STEPS)], axis=1)
        return states

    @cached_property
    def _mismatches(self) -> Array:
        return self._mismatches_of(self._consistent_states)

    def _mismatches_of(self, states: Array) -> Array:
        """Return each state minus the J2 prediction from the one before."""
        return states[1:] - j2.propagate(states[:-1], self._lengths_s, self.oblateness)

    @cached_property
    def _step_errors_m(self) -> Array:
        """The error at the middle of each step.

        An impulse Δv anywhere in a step of length h leaves an error under hΔv/4. The cubic follows
        a smooth force, so only the part that the neighbouring steps do not explain is counted. But
        similar burns in consecutive steps would explain each other, so whatever exceeds the natural
        forces is counted in any case.
        """
        is_short = self._angles_rad < MAX_SMOOTH_STEP_RAD
        middles_s = self.times_s[:-1] + self._lengths_s / 2
        natural = j2.missing_acceleration_mps2(self._radii_m)
        mean, uneven = (
            np.where(is_short, _roughness(middles_s, each), np.linalg.norm(each, axis=1))
            for each in self._accelerations(self._mismatches)
        )
        given_mean, given_uneven = np.linalg.norm(
            self._accelerations(self._mismatches_of(self.states)), axis=2
        )
        mean = np.maximum(mean, given_mean - natural)
        uneven = np.maximum(uneven, SHIFT_SHARE * (given_uneven - natural * self._angles_rad))
        return self._lengths_s**2 * (mean / 4 + uneven)

    def _accelerations(self, mismatches: Array) -> tuple[Array, Array]:
        """Return the mean acceleration that each mismatch implies, and how unevenly that acts."""
        lengths_s = self._lengths_s[:, None]
        position, velocity = mismatches[:, :3], mismatches[:, 3:]
        return velocity / lengths_s, (position - velocity * lengths_s / 2) / lengths_s**2


def _roughness(times_s: Array, vectors: Array) -> Array:
    """Return how far each vector lies from the best line through two of its neighbours, or zero.

    Taking the best of three lines keeps one step with a manoeuvre from spoiling those beside it.
    """
    roughness = np.linalg.norm(vectors, axis=1)
    for first, second in ((-2, -1), (-1, 1), (1, 2)):
        rows = np.arange(max(-first, 0), len(vectors) - max(second, 0))
        a, b = rows + first, rows + second
        fractions = ((times_s[rows] - times_s[a]) / (times_s[b] - times_s[a]))[:, None]
        residuals = vectors[rows] - vectors[a] - fractions * (vectors[b] - vectors[a])
        roughness[rows] = np.minimum(roughness[rows], np.linalg.norm(residuals, axis=1))
    return roughness


@dataclass(frozen=True, eq=False)
class Ephemeris:
    """The segments of one object's orbit. Times are in seconds from `origin`."""

    origin: datetime
    segments: Sequence[Segment]
    """They are in order of their starts. Where two overlap, the later one is used."""
    name: str = ""
    designator: str = ""
    is_earth_fixed: bool = False
    """Whether it was converted from an Earth-fixed frame, without Earth orientation data."""
    notices: Sequence[Notice] = field(default=(), repr=False)
    """The warnings about its file."""

    @classmethod
    def of(
        cls, origin: datetime, times_s: Array, states: Array, oblateness: float = j2.J2
    ) -> "Ephemeris":
        """Return the ephemeris with one segment of these TEME states."""
        return cls(origin, [Segment(times_s, states, times_s[0], times_s[-1], None, oblateness)])

    def seconds(self, time: datetime) -> float:
        return (time - self.origin).total_seconds()

    def time(self, time_s: float) -> datetime:
        return self.origin + timedelta(seconds=float(time_s))

    @cached_property
    def intervals(self) -> list[tuple[datetime, datetime]]:
        """The intervals that the segments cover without a gap."""
        merged: list[tuple[float, float]] = []
        for segment in self.segments:
            start_s, stop_s = segment.start_s, segment.stop_s
            if merged and start_s <= merged[-1][1] + TIME_TOLERANCE_S:
                start_s, earlier_stop_s = merged.pop()
                stop_s = max(stop_s, earlier_stop_s)
            merged.append((start_s, stop_s))
        return [(self.time(start_s), self.time(stop_s)) for start_s, stop_s in merged]

    def covering(self, start: datetime, stop: datetime) -> tuple[datetime, datetime]:
        """Return the interval without gaps that holds these times, or raise `InputError`."""
        tolerance = timedelta(seconds=TIME_TOLERANCE_S)
        for first, last in self.intervals:
            if first - tolerance <= start and stop <= last + tolerance:
                return first, last
        wanted = _describe(start, stop) if start < stop else f"{start:%Y-%m-%d %H:%M:%S}"
        covered = ", and ".join(_describe(*each) for each in self.intervals[:3])
        raise InputError(
            f"the ephemeris of {self.name} does not cover {wanted} UTC, and is never "
            f"extrapolated outside its usable times; it covers {covered}"
        )

    def segment_indices(self, times_s: Array) -> Array:
        """Return the segment for each time. Just outside all of them, it is the nearest."""
        indices = np.zeros(len(times_s), int)
        distances_s = np.full(len(times_s), np.inf)
        for index, segment in enumerate(self.segments):
            outside_s = np.maximum(segment.start_s - times_s, times_s - segment.stop_s).clip(0)
            indices[outside_s <= distances_s] = index
            distances_s = np.minimum(distances_s, outside_s)
        return indices

    def states_at(self, times_s: Array) -> Array:
        """Return the TEME states at times that `covering` has accepted."""
        if len(self.segments) == 1:
            return self.segments[0].states_at(times_s)
        states = np.empty((len(times_s), 6))
        indices = self.segment_indices(times_s)
        for index in np.unique(indices):
            states[indices == index] = self.segments[index].states_at(times_s[indices == index])
        return states

    def state(self, time: datetime) -> Array:
        return self.states_at(np.array([self.seconds(time)]))[0]

    def segment_at(self, time: datetime) -> Segment:
        return self.segments[self.segment_indices(np.array([self.seconds(time)]))[0]]

    def error_m(self, time: datetime) -> float:
        """Return a bound on the error of the interpolated position."""
        return float(self.segment_at(time).errors_m(np.array([self.seconds(time)]))[0])


def _describe(start: datetime, stop: datetime) -> str:
    return f"{start:%Y-%m-%d %H:%M:%S} to {stop:%Y-%m-%d %H:%M:%S}"
