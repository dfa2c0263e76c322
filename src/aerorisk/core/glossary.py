"""What inputs and outputs are called, and in which units, for those who read the result."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .digits import short, supported

# From this size an area is given in the second unit.
M2_IN_KM2 = 1e6
# A scenario's key for an input or one of its parameters, and those parameters that share its unit.
_KEY = re.compile(r"(?:inputs|model)\.(\w+)(?:\.([a-z]\w*))?")
IN_ITS_UNIT = ("mean", "std", "low", "high", "mode", "location", "loc", "scale")


@dataclass(frozen=True)
class Quantity:
    label: str
    """As it stands in a sentence, such as "miss distance"."""
    unit: str = ""
    phrases: Mapping[str, str] = field(default_factory=dict)
    """Plainer words for its "mean", its "largest mean" by place, or a condition: "below 0"."""


@dataclass(frozen=True)
class Glossary:
    """A name that it lacks stands for itself."""

    quantities: Mapping[str, Quantity] = field(default_factory=dict)

    @classmethod
    def of(cls, details: Mapping[str, Any]) -> "Glossary":
        """From a result's details."""
        return cls({name: Quantity(**each) for name, each in details.get("labels", {}).items()})

    def record(self) -> dict[str, dict[str, str]]:
        return {name: {"label": q.label, "unit": q.unit} for name, q in self.quantities.items()}

    def __getitem__(self, name: str) -> Quantity:
        if name in self.quantities:
            return self.quantities[name]
        if (key := _KEY.fullmatch(name)) and (own := self.quantities.get(key[1])):
            unit = own.unit if key[2] in (None, *IN_ITS_UNIT) else ""
            return Quantity(f"{key[2]} of {own.label}" if key[2] else own.label, unit)
        if len(pair := name.split(" and ")) == 2:
            return Quantity(" and ".join(self[each].label for each in pair))
        stem, bracket, index = name.partition("[")
        whole = self.quantities.get(stem)
        return Quantity(f"{whole.label} {bracket}{index}", whole.unit) if whole else Quantity(name)

    def axis(self, name: str) -> str:
        own = self[name]
        label = own.label.removeprefix("the ")
        label = label if label == name else label[:1].upper() + label[1:]
        return label[:60] + (f" ({own.unit})" if own.unit else "")

    def sentence(self, values: Mapping[str, Any], most: int = 8) -> str:
        """Numbers and lists of them, by name, as short text."""
        flat = [
            (self[f"{name}[{i}]" if isinstance(value, list) else name], number)
            for name, value in values.items()
            for i, number in enumerate(value if isinstance(value, list) else [value])
        ]
        listed = ", ".join(f"{q.label} = {amount(number, q.unit, 5)}" for q, number in flat[:most])
        return listed + f", and {len(flat) - most} more" * (len(flat) > most)


def amount(value: float | None, unit: str, digits: int = 6) -> str:
    """A number with its unit."""
    scale, unit = _scaled(value, unit)
    return "none" if value is None else _joined(short(value / scale, digits), unit)


def with_interval(value: float | None, interval: Any, unit: str) -> tuple[str, str]:
    """An estimate and its interval, with their unit and the digits that they support."""
    scale, unit = _scaled(value, unit)
    if tuple(interval) == (0, 1):
        # It stands for no interval, and so says nothing of the digits.
        return amount(value, unit, 3), _joined("0 to 1", unit)
    middle, low, high = supported(*(each and each / scale for each in (value, *interval)))
    return _joined(middle, unit), _joined(f"{low} to {high}", unit)


def _scaled(value: float | None, unit: str) -> tuple[float, str]:
    return (M2_IN_KM2, "km²") if unit == "m²" and abs(value or 0) >= M2_IN_KM2 else (1.0, unit)


def _joined(number: str, unit: str) -> str:
    return number + unit if unit in ("", "°", "%") else f"{number} {unit}"
