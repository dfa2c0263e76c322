"""Finding the value of a scenario key at which the scenario just meets its limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from .sweep import Point

# The number of values in the initial scan of the range.
SCAN_POINTS = 7
# The scan is logarithmic if the upper end is more than this many times the lower end.
LOG_SCAN_RATIO = 100
# The number of attempts to find a narrow passing window beside the best scanned value.
WINDOW_STEPS = 3
# The largest number of steps with which one bracket is refined.
MAX_REFINEMENT_STEPS = 20
# Refinement stops when the answer is within this fraction of the limit.
LIMIT_TOLERANCE = 2e-3
# It also stops when the bracket has shrunk to this fraction of its width after the scan.
BRACKET_TOLERANCE = 5e-4
# Values are rounded to this many significant digits, and to more in a narrow range.
SIGNIFICANT_DIGITS = 6


@dataclass(frozen=True)
class Solution:
    """The outcome of a search for the value that just passes."""

    points: list[Point]
    """Every point that was assessed, in order of value."""
    best: Point | None
    """The passing point that solves the problem, or None if no point passed."""
    crossings: int
    """The number of changes of verdict that the scan found in the range."""


@dataclass
class _Search:
    """The points assessed so far by value, and the means to assess more."""

    assess: Callable[[Sequence[float]], list[Point]]
    is_integer: bool
    digits: int
    points: dict[float, Point] = field(default_factory=dict)

    def evaluate(self, *values: float) -> list[float]:
        """Round the values, assess those that are new, and return the new ones.

        Rounding ensures that the value which is printed is the value that was assessed.
        """
        rounded = (round(v) if self.is_integer else float(f"{v:.{self.digits}g}") for v in values)
        new = [value for value in dict.fromkeys(rounded) if value not in self.points]
        if new:
            self.points.update(zip(new, self.assess(new), strict=True))
        return new

    def brackets(self) -> list[tuple[float, float]]:
        """Return the neighbouring values between which the verdict changes, the safe one first."""
        values = sorted(value for value, point in self.points.items() if not point.error)
        return [
            (left, right) if self.points[left].appears_safe else (right, left)
            for left, right in pairwise(values)
            if self.points[left].appears_safe != self.points[right].appears_safe
        ]


def solve(
    low: float, high: float, is_integer: bool, assess: Callable[[Sequence[float]], list[Point]]
) -> Solution:
    """Find the passing value between `low` and `high` at the change of verdict nearest to zero.

    If the verdict never changes, the solution is the passing value whose answer is nearest to
    the limit. `assess` returns a point for each of the values that it is given.
    """
    extra_digits = max(round(math.log10(max(abs(low), abs(high)) / (high - low))), 0)
    search = _Search(assess, is_integer, SIGNIFICANT_DIGITS + extra_digits)
    spacing = np.geomspace if low > 0 and high > LOG_SCAN_RATIO * low else np.linspace
    search.evaluate(*spacing(low, high, SCAN_POINTS))
    if low < 0 < high:
        search.evaluate(0)
    _look_for_window(search)

    brackets = search.brackets()
    # The smallest change may have either sign, so the nearest bracket on each side is refined.
    negative = [bracket for bracket in brackets if max(bracket) <= 0]
    positive = [bracket for bracket in brackets if max(bracket) > 0]
    boundaries = [_refine_bracket(search, *bracket) for bracket in negative[-1:] + positive[:1]]

    points = search.points
    passing = [value for value, point in points.items() if point.verdict == "pass"]
    if not passing:
        best = None
    elif boundaries:
        boundary = min(boundaries, key=abs)
        best = points[min(passing, key=lambda value: abs(value - boundary))]
    else:
        best = points[max(passing, key=lambda value: points[value].excess)]
    return Solution([points[value] for value in sorted(points)], best, len(brackets))


def _look_for_window(search: _Search) -> None:
    """While no value is safe, bisect on both sides of the interior value nearest to the limit."""
    points = search.points
    for _ in range(WINDOW_STEPS):
        values = sorted(points)
        nearest = int(np.argmin([np.nan_to_num(points[v].excess, nan=np.inf) for v in values]))
        if any(point.appears_safe for point in points.values()) or nearest in (0, len(values) - 1):
            return
        search.evaluate(*np.add(values[nearest], [values[nearest - 1], values[nearest + 1]]) / 2)


def _refine_bracket(search: _Search, safe: float, unsafe: float) -> float:
    """Narrow a bracket by the Illinois variant of false position, and return its safe end.

    An end that is retained twice in a row has its weight halved. The step is a bisection wherever
    the answers at the ends do not allow interpolation.
    """
    points = search.points
    initial_width = abs(safe - unsafe)
    safe_weight = unsafe_weight = 1.0
    previous_was_safe = None
    for _ in range(MAX_REFINEMENT_STEPS):
        fraction = 1 / 2
        if points[safe].verdict == "pass":
            near_limit = points[safe].excess > -LIMIT_TOLERANCE
            if near_limit or abs(safe - unsafe) < BRACKET_TOLERANCE * initial_width:
                break
            # Aiming just inside the limit makes the next value pass.
            under = safe_weight * (-points[safe].excess - LIMIT_TOLERANCE / 2)
            over = unsafe_weight * (points[unsafe].excess + LIMIT_TOLERANCE / 2)
            if 0 < under + over < math.inf and over > 0:
                fraction = under / (under + over)
        new = search.evaluate(safe + fraction * (unsafe - safe))
        if not new:
            new = search.evaluate((safe + unsafe) / 2)
        if not new:
            break
        is_safe = points[new[0]].appears_safe
        divisor = 2 if is_safe == previous_was_safe else 1
        if is_safe:
            safe = new[0]
            safe_weight = 1.0
            unsafe_weight /= divisor
        else:
            unsafe = new[0]
            unsafe_weight = 1.0
            safe_weight /= divisor
        previous_was_safe = is_safe
    return safe
