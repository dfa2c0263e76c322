"""The value of a key at which a scenario just passes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .sweep import Point

SCANNED, MOST_STEPS, DIGITS = 7, 20, 6
# A range over this many times is scanned in equal ratios.
WIDE = 100
# It ends when the answer is within this share of the limit, or the value within that of a
# step of the scan.
NEAR_LIMIT, NEAR_VALUE = 2e-3, 5e-4
# Tries for a window that passes, beside the scanned value that came nearest.
WINDOW_STEPS = 3


@dataclass(frozen=True)
class Solution:
    points: list[Point]
    """All that were assessed, by value."""
    best: Point | None
    crossings: int


def solve(
    low: float, high: float, whole: bool, assess: Callable[[Sequence[float]], list[Point]]
) -> Solution:
    """At the change of verdict nearest zero. If all pass, the one nearest the limit."""
    known: dict[float, Point] = {}
    # Values are rounded so that what is printed is what was assessed.
    digits = DIGITS + max(round(math.log10(max(abs(low), abs(high)) / (high - low))), 0)

    def at(*values: float) -> list[float]:
        """Assess those that are new, and give them."""
        rounded = (round(each) if whole else float(f"{each:.{digits}g}") for each in values)
        new = [each for each in dict.fromkeys(rounded) if each not in known]
        known.update(zip(new, assess(new) if new else (), strict=True))
        return new

    def crossings() -> list[tuple[float, float]]:
        """Each with its clear side first."""
        pairs = pairwise(sorted(value for value, point in known.items() if not point.error))
        sides = ((a, b, known[a].clear, known[b].clear) for a, b in pairs)
        return [(a, b) if first else (b, a) for a, b, first, second in sides if first != second]

    at(*(np.geomspace if low > 0 and high > WIDE * low else np.linspace)(low, high, SCANNED))
    at(*[0] * (low < 0 < high))
    for _ in range(WINDOW_STEPS):
        values = sorted(known)
        nearest = int(np.argmin([np.nan_to_num(known[v].excess, nan=np.inf) for v in values]))
        if any(p.clear for p in known.values()) or nearest in (0, len(values) - 1):
            break
        at(*np.add(values[nearest], [values[nearest - 1], values[nearest + 1]]) / 2)
    found = crossings()
    # The least change may be either way.
    sides = [each for each in found if max(each) <= 0][-1:], [e for e in found if max(e) > 0][:1]
    edge = min(
        (_narrowed(*each, known, at) for own in sides for each in own), key=abs, default=None
    )
    passing = [value for value, point in known.items() if point.verdict == "pass"]
    nearness = (lambda v: known[v].excess) if edge is None else (lambda v: -abs(v - edge))
    best = known[max(passing, key=nearness)] if passing else None
    return Solution([known[each] for each in sorted(known)], best, len(found))


def _narrowed(
    good: float, bad: float, known: dict[float, Point], at: Callable[[float], list[float]]
) -> float:
    """By false position, where an end that stays counts half as much each time (Illinois)."""
    weights, last, gap = {True: 1.0, False: 1.0}, None, abs(good - bad)
    for _ in range(MOST_STEPS):
        proven = known[good].verdict == "pass"
        if proven and (known[good].excess > -NEAR_LIMIT or abs(good - bad) < NEAR_VALUE * gap):
            break
        # Aiming just inside the limit makes the next value pass.
        under = weights[True] * (-known[good].excess - NEAR_LIMIT / 2)
        over = weights[False] * (known[bad].excess + NEAR_LIMIT / 2)
        under = under if proven else math.nan
        share = under / (under + over) if 0 < under + over < math.inf and over > 0 else 1 / 2
        if not (new := at(good + share * (bad - good)) or at((good + bad) / 2)):
            break
        passed = known[new[0]].clear
        good, bad = (new[0], bad) if passed else (good, new[0])
        weights = {passed: 1.0, not passed: weights[not passed] / (1 + (passed == last))}
        last = passed
    return good
