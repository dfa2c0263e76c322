"""What `--vary` takes."""

import math
import re
import tomllib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..reading.errors import InputError

MOST_POINTS = 10_000
FORMS = "KEY=1,2,5 or KEY=LOW:HIGH:COUNT"


@dataclass(frozen=True)
class Varied:
    key: str
    values: list[Any]
    open: bool = False
    """Whether the values are the ends of a range to solve in."""

    @classmethod
    def parse(cls, text: str) -> "Varied":
        key, equals, rest = (part.strip() for part in text.partition("="))
        if not (key and equals and rest):
            raise InputError(f"write --vary {text!r} as {FORMS}")
        if re.search(r"\d,0\d\d(?!\d)", rest):
            raise InputError(f"--vary {key}: write numbers with no thousands separator")
        parts = [_value(part) for part in rest.removesuffix(":log").split(":")]
        if len(parts) == 1 or type(parts[0]) not in (int, float):
            listed = _value(f"[{rest}]")
            return cls(key, listed if isinstance(listed, list) else [*map(_value, rest.split(","))])
        numbers = all(type(part) in (int, float) and abs(part) < math.inf for part in parts)
        if not numbers or len(parts) > 3:
            raise InputError(f"write --vary {text!r} as {FORMS}")
        if parts[0] >= parts[1]:
            raise InputError(f"--vary {key}: the range is reversed or empty; give LOW before HIGH")
        if len(parts) == 2:
            return cls(key, parts, open=True)
        return cls(key, _spaced(key, parts[0], parts[1], parts[2], rest.endswith(":log")))


def _spaced(key: str, low: float, high: float, count: float, in_ratios: bool) -> list[float]:
    if not (type(count) is int and 2 <= count <= MOST_POINTS):
        raise InputError(f"--vary {key}: COUNT must be a whole number from 2 to {MOST_POINTS:,}")
    if in_ratios and low <= 0:
        raise InputError(f"--vary {key}: with :log, LOW must be positive")
    spaced = (np.geomspace if in_ratios else np.linspace)(low, high, count)
    spaced[np.abs(spaced) < 1e-14 * (high - low) * (not in_ratios)] = 0
    values = [float(f"{each:.12g}") for each in spaced]
    # A program may need 40 and not 40.0.
    whole = type(low) is type(high) is int and all(each.is_integer() for each in values)
    return [round(each) for each in values] if whole else values


def _value(text: str) -> Any:
    """As TOML reads it; or a number such as .5; or else the text."""
    try:
        return tomllib.loads(f"value = {text.strip()}")["value"]
    except (ValueError, RecursionError):
        try:
            return float(text)
        except ValueError:
            return text.strip()
