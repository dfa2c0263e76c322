"""A CCSDS message as a list of fields, whichever encoding it came in."""

import math
import re
from collections.abc import Iterable, Mapping
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from aerorisk import InputError, located, remark

from .times import parse_time

_ABSENT = {"", "NAN", "N/A", "NULL"}
LENGTH = {"m": 1.0, "km": 1e3}
SPEED = {"m/s": 1.0, "km/s": 1e3}
_WITH_UNIT = re.compile(r"(.*?)\[([^\[\]]*)\]|([-+.\d][-+.\deE]*) +(k?m\S*)")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)


class Field(NamedTuple):
    key: str
    value: str
    place: str
    """Where it stands, for messages: "line 12"."""
    unit: str = ""
    unterminated: bool = False
    """Whether the file ends in this field's value, with no unit or line break after it."""

    def __str__(self) -> str:
        return f"{self.place}, {self.key}" if self.place else self.key

    @property
    def absent(self) -> bool:
        return self.value.upper() in _ABSENT

    def number(self, units: Mapping[str, float]) -> float:
        """The value times the factor of its unit. Without a unit it is in the first of `units`."""
        unit = _plain_unit(self.unit) or next(iter(units))
        if unit not in units:
            raise InputError(
                f"{self}: the unit must be {next(iter(units))}, not [{self.unit[:20]}]"
            )
        readable = len(self.value) < 100 and _NUMBER.fullmatch(self.value)
        value = float(self.value.lower().replace("d", "e")) if readable else math.nan
        if not abs(value) < 1e60:
            hint = "the file is garbled or cut short, so get it again"
            if "," in self.value:
                hint = "write it with a decimal point"
            raise InputError(f"{self}: {self.value[:40]!r} is not a usable number; {hint}")
        return value * units[unit]

    def shown(self, units: Mapping[str, float]) -> float | None:
        """`number`, for a field that the answer can do without."""
        try:
            return self.number(units)
        except InputError as error:
            remark("unused-field", f"{str(error).partition(';')[0]}, so it is not used.")
            return None

    def rounding(self, units: Mapping[str, float]) -> float:
        """One in the last digit of a value that `number` can read."""
        exponent = Decimal(self.value.lower().replace("d", "e")).as_tuple().exponent
        return self._replace(value=f"1e{min(int(exponent), 50)}").number(units)

    def time(self) -> datetime:
        with located(self):
            return parse_time(self.value)


@lru_cache(100)
def _plain_unit(unit: str) -> str:
    return re.sub(r"[\s*^]", "", unit.lower()).replace("sec", "s")


class Section:
    """The fields of one part of a message, by key."""

    def __init__(self, title: str, fields: Iterable[Field] = ()) -> None:
        self.title = title
        self.fields: dict[str, list[Field]] = {}
        self.asked: set[str] = set()
        for field in fields:
            self.add(field)

    def add(self, field: Field) -> None:
        self.fields.setdefault(field.key, []).append(field)

    def get(self, key: str) -> Field | None:
        self.asked.add(key)
        given = self.fields.get(key, [])
        if len(given) < 2:
            return given[0] if given and given[0].value.upper() not in _ABSENT else None
        given = [field for field in given if not field.absent]
        for other in given[1:]:
            if (other.value, other.unit) != (given[0].value, given[0].unit):
                raise InputError(f"{other} is given twice with different values; keep one")
        return given[0] if given else None

    def __getitem__(self, key: str) -> Field:
        if field := self.get(key):
            return field
        if key in self.fields:
            raise InputError(f"{self.fields[key][0]} has no value, and {self.title} needs one")
        raise InputError(f"{self.title} has no {key}; the file may be cut short, so get it again")

    def text(self, key: str, default: str = "") -> str:
        field = self.get(key)
        return field.value if field else default

    def unused(self) -> list[str]:
        """The keys that have a value, and that nothing has asked for."""
        keys = (key for key in self.fields if key not in self.asked)
        return [key for key in keys if not all(each.absent for each in self.fields[key])]

    def require(self, key: str, *allowed: str) -> None:
        """Refuse, by name, any value of an optional field but those allowed."""
        field = self.get(key)
        if field and field.value.upper() not in allowed:
            raise InputError(
                f"{field}: {field.value[:40]} is not supported; convert to {' or '.join(allowed)}"
            )


def make_field(key: str, value: str, place: str, unit: str = "") -> Field:
    """A field with its unit split off. A comment such as "HBR = 10 [m]" becomes a field too."""
    key, value = key.strip().upper(), value.strip()
    if "COMMENT" in key and (comment := re.match(r"(SAT[12]_)?COMMENT", key)):
        name, _, value = value.lstrip("= ").partition("=")
        key = f"{comment[0]} {'_'.join(name.upper().split())}"
    spaced = len(value) < 200 and (" " in value or "]" in value)
    if spaced and (match := _WITH_UNIT.fullmatch(value.strip())):
        value, unit = match[1] or match[3] or "", match[2] or match[4] or ""
    return Field(key, value.strip(), place, unit.strip())
