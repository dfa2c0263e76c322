"""Rounds of importance sampling, each drawn around the pieces that mattered in the last."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import stdtrit

from aerorisk import Array, Estimate

from ..geometry.earth import position
from ..landing_model import Landings
from .evaluator import Flights
from .proposal import Mixture
from .time_bins import Bins

FEWEST_SETS = 8
# The first round is all wide draws. It and each later one take a share of the calls, and at most a
# number and a number for each bin.
FIRST, LATER = (0.2, 8000, 60), (0.08, 4000, 20)
# Of later rounds: the wide draws, the components of the round before, and the newest.
SHARES = (0.25, 0.15, 0.6)
# Parents for each track, within these counts.
PARENTS, FEWEST_PARENTS, MOST_PARENTS = 100, 100, 2000


@dataclass(frozen=True)
class Cloud:
    """Pieces that have landed. Σ weights·f estimates the sum of f over all that are expected."""

    tracks: Array
    passed: Array
    points: Array
    weights: Array
    landed: Landings
    sets: int
    """The rows are so many independent sets of one size."""

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def places(self) -> Array:
        """Earth-fixed. A piece that never landed is put anywhere, and does not count."""
        return position(*np.nan_to_num(self.landed[:2]))

    @property
    def counted(self) -> Array:
        return self.weights * self.landed.counts

    def total(self, terms: Array) -> Estimate:
        """Sets can agree by luck, so the heaviest terms add an error of their own."""
        heaviest = np.partition(terms, -4)[-4:]
        return over_sets(terms.reshape(self.sets, -1).sum(axis=1), heaviest @ heaviest / 2)


def over_sets(parts: Array, variance: float = 0.0) -> Estimate:
    """The sum of independent, like parts."""
    value, count = float(parts.sum()), len(parts)
    width = float(stdtrit(count - 1, 0.975)) * math.sqrt(count * parts.var(ddof=1) + variance)
    return Estimate(value, max(value - width, 0.0), value + width)


def effective(terms: Array) -> float:
    scaled = terms / (terms.max() or 1)
    return float(scaled.sum() ** 2 / (scaled @ scaled or 1))


class Sampler:
    def __init__(self, flights: Flights, rng: Generator) -> None:
        self.flights, self.rng, self.bins = flights, rng, Bins.of(flights)
        self.pieces = flights.model.schedule.pieces.sum(axis=1)
        self.wide = self.mixture = Mixture.of((1, Mixture.wide(self.bins, self.pieces)))
        self._learnt: list[Mixture] = []

    def first(self) -> Cloud:
        return self._round(*FIRST)

    def later(self) -> Cloud:
        return self._round(*LATER)

    def _round(self, share: float, most: int, each: int) -> Cloud:
        return self.draw(min(share * self.flights.effort, most + each * len(self.bins)))

    def draw(self, most: float) -> Cloud:
        """Sobol sets are balanced at powers of two."""
        count = int(min(most, self.flights.remaining))
        size = 1 << max((count // FEWEST_SETS).bit_length() - 1, 0)
        tracks, passed, points = self.mixture.draw(sets := count // size, size, self.rng)
        weights = self.pieces[tracks] / self.mixture.ratios(tracks, passed, points) / len(tracks)
        return Cloud(
            tracks, passed, points, weights, self.flights(points, tracks, passed, weights), sets
        )

    def learn(self, cloud: Cloud, terms: Array) -> None:
        """Draw from now on around pieces picked in proportion to these terms."""
        if not terms.any():
            return
        count = int(np.clip(PARENTS * len(self.pieces), FEWEST_PARENTS, MOST_PARENTS))
        rows, copies = np.unique(self.picked(terms, count), return_counts=True)
        parents = (each[rows] for each in (cloud.tracks, cloud.passed, cloud.points, cloud.places))
        self._learnt = [*self._learnt[-1:], Mixture.around(self.bins, 1.0 * copies, *parents)]
        newest = zip(SHARES[::-1], self._learnt[::-1], strict=False)
        self.mixture = Mixture.of((SHARES[0], self.wide), *newest)

    def picked(self, odds: Array, count: int) -> Array:
        """By systematic resampling."""
        edges = np.cumsum(odds / odds.max())
        marks = (np.arange(count) + self.rng.random()) / count * edges[-1]
        return np.minimum(np.searchsorted(edges, marks), len(odds) - 1)

    def final(self, last: Cloud, width: Callable[[Cloud], float]) -> Cloud:
        """All the calls that are left, or as many as the precision needs, judging by `last`."""
        while precision := self.flights.precision:
            # Twice what the square-root law asks, since a width is itself uncertain.
            count = len(last) * min(max(2 * (width(last) / precision) ** 2, 1), 16)
            if 2 * count > self.flights.remaining:
                break
            if width(last := self.draw(count)) <= precision:
                return last
        return self.draw(self.flights.remaining)
