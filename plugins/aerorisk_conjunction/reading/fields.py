"""The fields and sections of a CCSDS message, independent of its encoding."""

import math
import re
from collections.abc import Iterable, Mapping
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from aerorisk import InputError, located, remark

from .times import parse_time

# These map each accepted unit to its size in SI units. The first is the default.
LENGTH_UNITS = {"m": 1.0, "km": 1e3}
SPEED_UNITS = {"m/s": 1.0, "km/s": 1e3}

_ABSENT_VALUES = {"", "NAN", "N/A", "NULL"}
# This matches "anything [unit]", or a number followed by a bare unit such as "km/s".
_VALUE_WITH_UNIT = re.compile(r"(.*?)\[([^\[\]]*)\]|([-+.\d][-+.\deE]*) +(k?m\S*)")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)


class Field(NamedTuple):
    """One key of a message, with its value as text."""

    key: str
    value: str
    location: str
    """Where the field is in its file, for error messages. An example is "line 12"."""
    unit: str = ""
    unterminated: bool = False
    """Whether the file ends in this field's value, with no unit or line break after it."""

    def __str__(self) -> str:
        return f"{self.location}, {self.key}" if self.location else self.key

    @property
    def is_absent(self) -> bool:
        """Whether the value is empty, or a word such as N/A."""
        return self.value.upper() in _ABSENT_VALUES

    def number(self, units: Mapping[str, float]) -> float:
        """Return the value times the size of its unit. The first of `units` is the default."""
        default_unit = next(iter(units))
        unit = _normalise_unit(self.unit) or default_unit
        if unit not in units:
            raise InputError(f"{self}: the unit must be {default_unit}, not [{self.unit[:20]}]")
        is_number = len(self.value) < 100 and _NUMBER.fullmatch(self.value)
        value = float(self.value.lower().replace("d", "e")) if is_number else math.nan
        if not abs(value) < 1e60:
            hint = "the file is garbled or cut short, so get it again"
            if "," in self.value:
                hint = "write it with a decimal point"
            raise InputError(f"{self}: {self.value[:40]!r} is not a usable number; {hint}")
        return value * units[unit]

    def optional_number(self, units: Mapping[str, float]) -> float | None:
        """Return `number`, or warn and return None if an inessential field cannot be read."""
        try:
            return self.number(units)
        except InputError as error:
            remark("unused-field", f"{str(error).partition(';')[0]}, so it is not used.")
            return None

    def resolution(self, units: Mapping[str, float]) -> float:
        """Return the size of one unit in the last digit of a value that `number` can read."""
        exponent = Decimal(self.value.lower().replace("d", "e")).as_tuple().exponent
        return self._replace(value=f"1e{min(int(exponent), 50)}").number(units)

    def time(self) -> datetime:
        with located(self):
            return parse_time(self.value)


@lru_cache(100)
def _normalise_unit(unit: str) -> str:
    """Reduce spellings such as "m**2/sec" to the form "m2/s"."""
    return re.sub(r"[\s*^]", "", unit.lower()).replace("sec", "s")


class Section:
    """The fields of a message's header or of one object. It records which keys have been read."""

    def __init__(self, title: str, fields: Iterable[Field] = ()) -> None:
        self.title = title
        self.fields: dict[str, list[Field]] = {}
        self.requested_keys: set[str] = set()
        for field in fields:
            self.add(field)

    def add(self, field: Field) -> None:
        self.fields.setdefault(field.key, []).append(field)

    def get(self, key: str) -> Field | None:
        """Return the field, or None if it has no value. Conflicting repeats are an error."""
        self.requested_keys.add(key)
        fields = self.fields.get(key, [])
        if len(fields) < 2:
            return fields[0] if fields and not fields[0].is_absent else None
        fields = [field for field in fields if not field.is_absent]
        for repeat in fields[1:]:
            if (repeat.value, repeat.unit) != (fields[0].value, fields[0].unit):
                raise InputError(f"{repeat} is given twice with different values; keep one")
        return fields[0] if fields else None

    def __getitem__(self, key: str) -> Field:
        if field := self.get(key):
            return field
        if key in self.fields:
            raise InputError(f"{self.fields[key][0]} has no value, and {self.title} needs one")
        raise InputError(f"{self.title} has no {key}; the file may be cut short, so get it again")

    def text(self, key: str, default: str = "") -> str:
        field = self.get(key)
        return field.value if field else default

    def unused_keys(self) -> list[str]:
        """Return the keys that have a value but have not been read."""
        return [
            key
            for key, fields in self.fields.items()
            if key not in self.requested_keys and not all(field.is_absent for field in fields)
        ]

    def check_supported(self, key: str, *supported: str) -> None:
        """Raise `InputError` if an optional field has a value other than the supported ones."""
        field = self.get(key)
        if field and field.value.upper() not in supported:
            raise InputError(
                f"{field}: {field.value[:40]} is not supported; convert to {' or '.join(supported)}"
            )


def make_field(key: str, value: str, location: str, unit: str = "") -> Field:
    """Build a field, splitting any unit off its value.

    A comment such as "HBR = 10 [m]" becomes a field too, with the key "COMMENT HBR".
    """
    key = key.strip().upper()
    value = value.strip()
    comment = re.match(r"(SAT[12]_)?COMMENT", key) if "COMMENT" in key else None
    if comment:
        name, _, value = value.lstrip("= ").partition("=")
        key = f"{comment[0]} {'_'.join(name.upper().split())}"
    may_have_unit = len(value) < 200 and (" " in value or "]" in value)
    match = _VALUE_WITH_UNIT.fullmatch(value.strip()) if may_have_unit else None
    if match:
        value = match[1] or match[3] or ""
        unit = match[2] or match[4] or ""
    return Field(key, value.strip(), location, unit.strip())
