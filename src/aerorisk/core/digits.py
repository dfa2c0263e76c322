"""Numbers written with only the digits that their interval supports."""

import math


def supported(value: float | None, low: float | None, high: float | None) -> tuple[str, str, str]:
    """The value and the ends of its interval as text. The ends are rounded outwards."""
    value = math.nan if value is None else value
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    half_width = (high - low) / 2
    if not math.isfinite(half_width) or half_width <= 0:
        digits = 3 if half_width else 6
        return _rough(value, digits), _rough(low, digits), _rough(high, digits)
    place = math.floor(math.log10(half_width / 3))
    return _write(value, place, 0), _write(low, place, -1), _write(high, place, 1)


def short(value: float | None, digits: int = 6) -> str:
    """A given number, such as a limit, as people write it: 1e-4, 0.03, 250."""
    return _rough(math.nan if value is None else value, digits)


def floored(size: float, digits: int = 2) -> float:
    """Towards zero, for a margin, which must never be overstated."""
    if not 1e-300 < abs(size) < math.inf:
        return size
    step = 10.0 ** (math.floor(math.log10(abs(size))) + 1 - digits)
    return math.trunc(size / step * (1 + 1e-9)) * step


def _rough(value: float, digits: int) -> str:
    if math.isnan(value):
        return "none"
    if math.isinf(value) or value == 0 or 1e-3 <= abs(value) < 1e7:
        return f"{float(f'{value:.{digits}g}') + 0.0:.8g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}"


def _write(value: float, place: int, direction: int) -> str:
    """`value` to the decimal place 10**place, with one to nine significant digits."""
    if value == 0 or not math.isfinite(value) or abs(value) < 1e-298:
        return _rough(value, 1)
    leading = math.floor(math.log10(abs(value)))
    place = min(max(place, leading - 8), leading)
    steps = round(value / 10.0**place, 6)
    whole = round(steps) if not direction else direction * math.ceil(direction * steps)
    rounded = whole * 10.0**place
    if 1e-2 <= abs(rounded) < 1e7:
        return f"{rounded:.{max(-place, 0)}f}"
    mantissa, exponent = f"{rounded:.{len(str(abs(whole))) - 1}e}".split("e")
    return f"{mantissa}e{int(exponent)}"
