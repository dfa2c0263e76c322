"""Failure modes, and the times at which each class of debris is released."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr, ndtri

from aerorisk import Array, InputError, Settings, remark

MAX_MODES = 100

Interval = tuple[float, float]


class FailureSpec(Settings):
    """A failure mode or a planned release, which is spread evenly over its interval of time."""

    name: str = Field(min_length=1, max_length=100)
    """The name of the failure mode."""
    probability: float = Field(1, ge=0, le=1)
    """It is spread evenly over the mode's time."""
    planned: bool = False
    """Marks a release that is certain, such as a fairing. It needs no probability."""
    from_s: float | None = None
    """The start of the mode's time. The default is the start of the trajectory."""
    to_s: float | None = None
    """The end of that time. Equal times mean a failure at that instant."""
    debris: list[str] | None = Field(None, min_length=1)
    """The names of the classes that it releases. The default is all."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if not (self.planned or "probability" in self.model_fields_set):
            raise InputError("probability is missing; add it, or set planned = true")
        if self.planned and self.probability != 1:
            raise InputError("a planned release is certain to happen; remove its probability")
        if self.from_s is not None and self.to_s is not None and self.from_s > self.to_s:
            raise InputError(f"from_s ({self.from_s:g}) is after to_s ({self.to_s:g})")
        return self


@dataclass(frozen=True)
class Schedule:
    """The expected release of debris, divided into strata.

    A stratum is one debris class over an interval of time in which its release rate is constant. A
    time in a stratum is given as a time fraction, from 0 at its start to 1 at its end.

    One input selects a stratum, in proportion to its expected pieces, and a time in it. No input
    selects a failure mode: each mode has a known share of every stratum.
    """

    modes: list[str]
    """The names of the failure modes. There are none if the release is certain."""
    probabilities: Array
    """The probability of each failure mode."""
    debris_classes: Array
    """The index of each stratum's debris class."""
    starts_s: Array
    stops_s: Array
    pieces: Array
    """The expected number of pieces, with a row for each stratum and a column for each mode."""
    is_planned: Array
    """A mask of the modes that are planned releases, and not failures."""

    @classmethod
    def single(cls, probability: float = 1.0, pieces: float = 1.0) -> Self:
        """Return the schedule of one fall of similar pieces, which happens with a probability."""
        modes = [FailureSpec(name="the fall", probability=probability)] if probability < 1 else []
        return cls.from_modes(modes, ["body"], np.array([pieces]), None)

    @classmethod
    def from_modes(
        cls,
        modes: Sequence[FailureSpec],
        class_names: list[str],
        counts: Array,
        trajectory_span_s: Interval | None,
    ) -> Self:
        """Build the schedule of these failure modes. With no modes, the release is certain."""
        releases = modes or [FailureSpec(name="release", probability=1)]
        windows = [
            _failure_window(mode, index, trajectory_span_s) for index, mode in enumerate(releases)
        ]
        _check_modes(releases, class_names)
        edges = sorted({time for window in windows for time in window})
        instants = {window for window in windows if window[0] == window[1]}
        intervals = sorted([*pairwise(edges), *instants])
        strata = []
        pieces = []
        for index, name in enumerate(class_names):
            release_probabilities = [
                mode.probability if _releases_class(mode, name) else 0.0 for mode in releases
            ]
            for interval in intervals:
                strata.append((index, *interval))
                shares = [_share_of_window(interval, window) for window in windows]
                pieces.append(counts[index] * np.multiply(shares, release_probabilities))
        has_pieces = np.sum(pieces, axis=1) > 0
        if not has_pieces.any():
            raise InputError("no piece can fall: every probability or every count is 0")
        classes, starts_s, stops_s = np.array(strata)[has_pieces].T
        return cls(
            [mode.name for mode in modes],
            np.array([mode.probability for mode in modes]),
            classes.astype(int),
            starts_s,
            stops_s,
            np.array(pieces)[has_pieces],
            np.array([mode.planned for mode in modes], bool),
        )

    @property
    def failure_probability(self) -> float | None:
        """The probability of any failure, or None if some pieces fall without one."""
        if not self.modes or self.is_planned.any():
            return None
        return float(self.probabilities.sum())

    def window_s(self, mode: int) -> Interval:
        """Return the first and the last time at which a mode that has pieces can happen."""
        strata = self.pieces[:, mode] > 0
        return float(self.starts_s[strata].min()), float(self.stops_s[strata].max())

    @property
    def stratum_count(self) -> int:
        return len(self.debris_classes)

    @property
    def total_pieces(self) -> float:
        """The expected number of pieces in all strata together."""
        return float(self.pieces.sum())

    @property
    def stratum_shares(self) -> Array:
        """Each stratum's share of the expected pieces."""
        return self.pieces.sum(axis=1) / self.total_pieces

    @property
    def mode_shares(self) -> Array:
        """Each mode's share of the pieces in a stratum, with a row for each stratum."""
        return self.pieces / self.pieces.sum(axis=1)[:, None]

    @property
    def is_random(self) -> bool:
        """Whether there is more than one stratum or time of release to choose from."""
        return self.stratum_count > 1 or self.starts_s[0] < self.stops_s[0]

    def pick(self, scores: Array) -> tuple[Array, Array]:
        """Convert standard normal scores to strata and time fractions."""
        shares = self.stratum_shares
        edges = np.cumsum(shares)
        uniforms = ndtr(scores)
        strata = np.minimum(np.searchsorted(edges, uniforms), len(edges) - 1)
        return strata, np.clip(1 - (edges[strata] - uniforms) / shares[strata], 0, 1)

    def normal_scores(self, strata: Array, time_fractions: Array) -> Array:
        """Convert strata and time fractions to the standard normal scores that select them."""
        shares = self.stratum_shares
        remainders = (1 - np.clip(time_fractions, 1e-6, 1 - 1e-6)) * shares[strata]
        return ndtri(np.clip(np.cumsum(shares)[strata] - remainders, 1e-300, 1 - 1e-16))

    def times_s(self, strata: Array, time_fractions: Array) -> Array:
        """Convert strata and time fractions to times of failure."""
        return self.starts_s[strata] + time_fractions * (self.stops_s - self.starts_s)[strata]


def _releases_class(mode: FailureSpec, class_name: str) -> bool:
    return mode.debris is None or class_name in mode.debris


def _failure_window(mode: FailureSpec, index: int, trajectory_span_s: Interval | None) -> Interval:
    """Return the interval in which a mode can happen, which defaults to the whole trajectory."""
    if trajectory_span_s is None:
        if mode.from_s is not None or mode.to_s is not None:
            raise InputError(f"model.failures[{index}] has times, which need a model.trajectory")
        return 0.0, 0.0
    first, last = trajectory_span_s
    start = first if mode.from_s is None else mode.from_s
    stop = last if mode.to_s is None else mode.to_s
    if not first <= start <= stop <= last:
        times = f"from {start:g} to {stop:g}" if start <= stop else f"from {start:g}"
        raise InputError(
            f"model.failures[{index}]: {mode.name!r} runs {times} s, outside the trajectory's "
            f"{first:g} to {last:g} s; extend the trajectory, or change those times"
        )
    return start, stop


def _share_of_window(interval: Interval, window: Interval) -> float:
    """Return the share of a mode's probability that lies in an interval, or at an instant."""
    start, stop = interval
    first, last = window
    if first == last or start == stop:
        return 1.0 if interval == window else 0.0
    if first <= start and stop <= last:
        return (stop - start) / (last - first)
    return 0.0


def _check_modes(modes: Sequence[FailureSpec], class_names: list[str]) -> None:
    """Check the modes' probabilities, their names and the debris classes that they list."""
    total = sum(mode.probability for mode in modes if not mode.planned)
    if total > 1 + 1e-9:
        raise InputError(
            f"model.failures: the probabilities add up to {total:g}, which is more than 1. "
            "For a release that is certain and apart from the failures, set planned = true"
        )
    mode_names = [mode.name for mode in modes]
    for index, mode in enumerate(modes):
        if mode_names.count(mode.name) > 1:
            raise InputError(
                f"model.failures[{index}].name {mode.name!r} is used twice; give each failure "
                "mode a different name"
            )
        listed = mode.debris or []
        for name in listed:
            if name not in class_names or listed.count(name) > 1:
                raise InputError(
                    f"model.failures[{index}].debris: {name!r} is not a class of model.debris, or "
                    f"is listed twice (known: {', '.join(class_names[:25])})"
                )
    unused = [
        name for name in class_names if not any(_releases_class(mode, name) for mode in modes)
    ]
    if unused:
        remark("unused-key", f"No failure mode releases this debris: {', '.join(unused[:12])}.")
