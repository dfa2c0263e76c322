"""Parsing the `--vary` option of `risk sweep`."""

import math
import re
import tomllib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..reading.errors import InputError
from ..studies.sweep import MAX_POINTS

# The forms of the option, as help texts and error messages quote them.
VARY_SYNTAX = "KEY=1,2,5 or KEY=LOW:HIGH:COUNT"


@dataclass(frozen=True)
class VariedKey:
    """A dotted scenario key and the values that it takes in a sweep."""

    key: str
    values: list[Any]
    is_range: bool = False
    """Whether the values are the two ends of a range in which to solve."""

    @classmethod
    def parse(cls, text: str) -> "VariedKey":
        """Parse KEY=1,2,5, KEY=LOW:HIGH, or KEY=LOW:HIGH:COUNT with an optional :log."""
        key, equals, values_text = (piece.strip() for piece in text.partition("="))
        if not (key and equals and values_text):
            raise InputError(f"write --vary {text!r} as {VARY_SYNTAX}")
        if re.search(r"\d,0\d\d(?!\d)", values_text):
            raise InputError(f"--vary {key}: write numbers with no thousands separator")
        fields = [_parse_value(field) for field in values_text.removesuffix(":log").split(":")]
        if len(fields) == 1 or type(fields[0]) not in (int, float):
            return cls(key, _parse_list(values_text))
        all_finite = all(type(field) in (int, float) and abs(field) < math.inf for field in fields)
        if not all_finite or len(fields) > 3:
            raise InputError(f"write --vary {text!r} as {VARY_SYNTAX}")
        if fields[0] >= fields[1]:
            raise InputError(f"--vary {key}: the range is reversed or empty; give LOW before HIGH")
        if max(map(abs, fields[:2])) >= 1e300:
            raise InputError(f"--vary {key}: LOW and HIGH must lie between -1e300 and 1e300")
        if len(fields) == 2:
            return cls(key, fields, is_range=True)
        low, high, count = fields
        return cls(key, _spaced_values(key, low, high, count, values_text.endswith(":log")))


def _spaced_values(
    key: str, low: float, high: float, count: float, logarithmic: bool
) -> list[float]:
    """Return `count` values from `low` to `high`, in equal steps or in equal ratios."""
    if not (type(count) is int and 2 <= count <= MAX_POINTS):
        raise InputError(f"--vary {key}: COUNT must be a whole number from 2 to {MAX_POINTS:,}")
    if logarithmic:
        if low <= 0:
            raise InputError(f"--vary {key}: with :log, LOW must be positive")
        spaced = np.geomspace(low, high, count)
    else:
        spaced = np.linspace(low, high, count)
        # Rounding error can leave a tiny number where the grid crosses zero.
        spaced[np.abs(spaced) < 1e-14 * (high - low)] = 0
    values = [float(f"{value:.12g}") for value in spaced]
    # An external program may need 40 and not 40.0.
    if type(low) is int and type(high) is int and all(value.is_integer() for value in values):
        return [round(value) for value in values]
    return values


def _parse_list(text: str) -> list[Any]:
    """Parse comma-separated values as a TOML array, or one by one if that fails."""
    array = _parse_value(f"[{text}]")
    if isinstance(array, list):
        return array
    return [_parse_value(item) for item in text.split(",")]


def _parse_value(text: str) -> Any:
    """Parse a TOML value, or a number such as .5 that TOML rejects. Other text stays text."""
    try:
        return tomllib.loads(f"value = {text.strip()}")["value"]
    except (ValueError, RecursionError):
        try:
            return float(text)
        except ValueError:
            return text.strip()
