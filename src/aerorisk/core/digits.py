"""Formatting numbers with only the digits that their confidence interval supports."""

import math
from collections.abc import Callable

MAX_EXTRA_DIGITS = 8


def format_estimate(
    value: float | None, low: float | None, high: float | None, limit: float | None = None
) -> tuple[str, str, str]:
    """Format an estimate and the two ends of its interval to the precision of that interval.

    The ends are rounded outwards, with more digits if that would take one up to a `limit` that
    lies outside the interval. None stands for an unknown estimate or an unbounded end.
    """
    value = math.nan if value is None else value
    low = -math.inf if low is None else low
    high = math.inf if high is None else high
    half_width = (high - low) / 2
    for extra in range(MAX_EXTRA_DIGITS):
        if not math.isfinite(half_width) or half_width <= 0:
            digits = (3 if half_width else 6) + extra
            texts = short(value, digits), short(low, digits), short(high, digits)
        else:
            texts = _format_to_interval(value, low, high, extra)
        if limit is None or low <= limit <= high or math.isnan(low + high):
            break
        if not float(texts[1]) <= limit <= float(texts[2]):
            break
    return texts


def _format_to_interval(value: float, low: float, high: float, extra: int) -> tuple[str, str, str]:
    place = math.floor(math.log10((high - low) / 6))
    return (
        _format_to_place(value, place, round, extra),
        _format_to_place(low, place, math.floor, extra),
        _format_to_place(high, place, math.ceil, extra),
    )


def short(value: float | None, digits: int = 6) -> str:
    """Format a number with at most `digits` significant digits, as in 1e-4, 0.03 or 250.

    None and NaN are written as "none".
    """
    if value is None or math.isnan(value):
        return "none"
    if math.isinf(value) or value == 0 or 1e-3 <= abs(value) < 1e7:
        # Adding zero turns -0.0 into 0.0.
        rounded = float(f"{value:.{digits}g}") + 0.0
        return f"{rounded:.8g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}"


def round_towards_zero(size: float, digits: int = 2) -> float:
    """Round towards zero to `digits` significant digits, so that a margin is never overstated."""
    if not 1e-300 < abs(size) < math.inf:
        return size
    step = 10.0 ** (math.floor(math.log10(abs(size))) + 1 - digits)
    return math.trunc(size / step * (1 + 1e-9)) * step


def _format_to_place(
    value: float, place: int, to_integer: Callable[[float], int], extra: int
) -> str:
    """Format `value` to the decimal place 10**place, keeping one to nine significant digits.

    `to_integer` sets the direction of rounding, and `extra` adds further digits.
    """
    if value == 0 or not math.isfinite(value) or abs(value) < 1e-298:
        return short(value, 1)
    leading_place = math.floor(math.log10(abs(value)))
    place = min(max(place, leading_place - 8), leading_place) - extra
    multiple = to_integer(round(value / 10.0**place, 6))
    rounded = multiple * 10.0**place
    if 1e-2 <= abs(rounded) < 1e7:
        return f"{rounded:.{max(-place, 0)}f}"
    mantissa, exponent = f"{rounded:.{len(str(abs(multiple))) - 1}e}".split("e")
    return f"{mantissa}e{int(exponent)}"
