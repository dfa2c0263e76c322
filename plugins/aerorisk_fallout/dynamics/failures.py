"""Failure modes, and when each class of piece is let go."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr, ndtri

from aerorisk import Array, InputError, Settings, remark

MOST_MODES = 100


class FailureSpec(Settings):
    """A way to fail, whose probability is spread evenly over its times."""

    name: str = Field(min_length=1, max_length=100)
    probability: float = Field(ge=0, le=1)
    from_s: float | None = None
    to_s: float | None = None
    debris: list[str] | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.from_s is not None and self.to_s is not None and self.from_s > self.to_s:
            raise InputError(f"from_s ({self.from_s:g}) is after to_s ({self.to_s:g})")
        return self


@dataclass(frozen=True)
class Schedule:
    """Tracks: a class of piece over a span of time in which its rate of release is constant.

    One input picks a track in proportion to its pieces, and a time in it. No input picks a mode:
    each has its share of every track.
    """

    modes: list[str]
    probabilities: Array
    kinds: Array
    starts_s: Array
    stops_s: Array
    pieces: Array
    """For each track and mode, how many are expected."""

    @classmethod
    def of(
        cls,
        modes: Sequence[FailureSpec],
        names: list[str],
        counts: Array,
        span_s: tuple[float, float] | None,
    ) -> Self:
        """With no modes the release is certain. `span_s` is the trajectory's, if there is one."""
        given = modes or [FailureSpec(name="release", probability=1)]
        windows = [_window(mode, index, span_s) for index, mode in enumerate(given)]
        _check(given, names)
        edges = sorted({end for window in windows for end in window})
        spans = [*pairwise(edges), *{window for window in windows if window[0] == window[1]}]
        rows, pieces = [], []
        for kind, name in enumerate(names):
            for start, stop in sorted(spans):
                rows.append((kind, start, stop))
                shares = [_share(start, stop, *window) for window in windows]
                own = [mode.probability * (name in (mode.debris or names)) for mode in given]
                pieces.append(counts[kind] * np.multiply(shares, own))
        if not (kept := np.sum(pieces, axis=1) > 0).any():
            raise InputError("no piece can fall: every probability or every count is 0")
        kinds, starts, stops = np.array(rows)[kept].T
        chances = np.array([mode.probability for mode in modes])
        return cls(
            [m.name for m in modes],
            chances,
            kinds.astype(int),
            starts,
            stops,
            np.array(pieces)[kept],
        )

    @property
    def total(self) -> float:
        return float(self.pieces.sum())

    @property
    def shares(self) -> Array:
        return self.pieces.sum(axis=1) / self.total

    @property
    def varies(self) -> bool:
        return len(self.kinds) > 1 or self.starts_s[0] < self.stops_s[0]

    def pick(self, scores: Array) -> tuple[Array, Array]:
        """The tracks at these normal scores, and the share of its time that has passed in each."""
        edges, places = np.cumsum(self.shares), ndtr(scores)
        tracks = np.minimum(np.searchsorted(edges, places), len(edges) - 1)
        return tracks, np.clip(1 - (edges[tracks] - places) / self.shares[tracks], 0, 1)

    def scores(self, tracks: Array, passed: Array) -> Array:
        """The inverse of `pick`."""
        left = (1 - np.clip(passed, 1e-6, 1 - 1e-6)) * self.shares[tracks]
        return ndtri(np.clip(np.cumsum(self.shares)[tracks] - left, 1e-300, 1 - 1e-16))

    def times_s(self, tracks: Array, passed: Array) -> Array:
        return self.starts_s[tracks] + passed * (self.stops_s - self.starts_s)[tracks]


def _window(
    mode: FailureSpec, index: int, span_s: tuple[float, float] | None
) -> tuple[float, float]:
    given = mode.from_s, mode.to_s
    if span_s is None:
        if given != (None, None):
            raise InputError(f"model.failures[{index}] has times, which need a model.trajectory")
        return 0.0, 0.0
    start, stop = (span_s[k] if each is None else each for k, each in enumerate(given))
    if not span_s[0] <= start <= stop <= span_s[1]:
        raise InputError(
            f"model.failures[{index}]: {mode.name!r} runs from {start:g}"
            + f" to {stop:g}" * (start <= stop or None not in given)
            + f" s, outside the trajectory's {span_s[0]:g} to {span_s[1]:g} s; "
            + "extend it, or change those times"
        )
    return start, stop


def _share(start: float, stop: float, first: float, last: float) -> float:
    """Of a mode's probability, in a span of time or at an instant."""
    if first == last or start == stop:
        return float(start == stop == first == last)
    return (stop - start) / (last - first) * (first <= start and stop <= last)


def _check(modes: Sequence[FailureSpec], names: list[str]) -> None:
    if (total := sum(mode.probability for mode in modes)) > 1 + 1e-9:
        raise InputError(
            f"model.failures: the probabilities add up to {total:g}, which is more than 1"
        )
    for index, mode in enumerate(modes):
        if [each.name for each in modes].count(mode.name) > 1:
            raise InputError(f"model.failures[{index}].name {mode.name!r} is taken; change it")
        for name in mode.debris or ():
            if name not in names or (mode.debris or []).count(name) > 1:
                raise InputError(
                    f"model.failures[{index}].debris: {name!r} is no class of model.debris, or is "
                    f"there twice (known: {', '.join(names[:25])})"
                )
    if unused := [n for n in names if not any(n in (mode.debris or names) for mode in modes)]:
        remark("unused-key", f"No failure lets go of this debris: {', '.join(unused[:12])}.")
