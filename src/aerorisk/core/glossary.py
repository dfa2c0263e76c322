"""The labels and units with which inputs and outputs are shown to the reader."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .digits import format_estimate, short

# The interval of a result whose method gives no estimate of its error.
NO_INTERVAL = (0, 1)
# Square metres in a square kilometre. An area of at least this size is shown in km².
M2_IN_KM2 = 1e6
# The distribution parameters that have the same unit as their input.
PARAMETERS_IN_INPUT_UNIT = (
    "mean",
    "median",
    "std",
    "low",
    "high",
    "mode",
    "location",
    "loc",
    "scale",
)
# A dotted scenario key for an input or one of its parameters, such as `inputs.load.mean`.
_INPUT_KEY = re.compile(r"(?:inputs|model)\.(\w+)(?:\.([a-z]\w*))?")


@dataclass(frozen=True)
class Quantity:
    """The label and unit of an input or an output."""

    label: str
    """The name as it appears within a sentence, such as "miss distance"."""
    unit: str = ""
    phrases: Mapping[str, str] = field(default_factory=dict)
    """Wording that replaces the generic description of a question about this quantity.

    The keys are "mean", "largest mean" (over places), or a condition such as "below 0".
    """


@dataclass(frozen=True)
class Glossary:
    """The quantities of a model by name. A name that is not listed serves as its own label."""

    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    vector_outputs: set[str] = field(default_factory=set, compare=False)
    """The outputs that calls have shown to be vectors. It affects only how they are described."""

    @classmethod
    def of(cls, details: Mapping[str, Any]) -> "Glossary":
        """Rebuild the glossary from the `labels` in a result's details."""
        return cls({name: Quantity(**entry) for name, entry in details.get("labels", {}).items()})

    def record(self) -> dict[str, dict[str, str]]:
        """Return the labels and units in the form that a result's details store."""
        return {
            name: {"label": quantity.label, "unit": quantity.unit}
            for name, quantity in self.quantities.items()
        }

    def __getitem__(self, name: str) -> Quantity:
        """Look up a name, a dotted scenario key, a pair "a and b", or a component "x[3]"."""
        if name in self.quantities:
            return self.quantities[name]
        key = _INPUT_KEY.fullmatch(name)
        if key and key[1] in self.quantities:
            quantity = self.quantities[key[1]]
            parameter = key[2]
            if parameter is None:
                return Quantity(quantity.label, quantity.unit)
            unit = quantity.unit if parameter in PARAMETERS_IN_INPUT_UNIT else ""
            return Quantity(f"{parameter} of {quantity.label}", unit)
        pair = name.split(" and ")
        if len(pair) == 2:
            return Quantity(" and ".join(self[member].label for member in pair))
        vector_name, bracket, index = name.partition("[")
        if vector := self.quantities.get(vector_name):
            return Quantity(f"{vector.label} {bracket}{index}", vector.unit)
        return Quantity(name)

    def is_vector(self, output: str | None) -> bool:
        """Return whether an output, or the only one if it is None, is known to be a vector."""
        return output in self.vector_outputs if output else bool(self.vector_outputs)

    def axis(self, name: str) -> str:
        """Return the title of an axis or a column, such as "Miss distance (m)"."""
        quantity = self[name]
        label = quantity.label.removeprefix("the ")
        if label != name:
            label = label[:1].upper() + label[1:]
        label = label[:60]
        return f"{label} ({quantity.unit})" if quantity.unit else label

    def sentence(self, values: Mapping[str, Any], most: int = 8) -> str:
        """Format named numbers and vectors as "label = value unit", listing at most `most`."""
        entries: list[tuple[Quantity, Any]] = []
        for name, value in values.items():
            if isinstance(value, list):
                entries += [(self[f"{name}[{i}]"], number) for i, number in enumerate(value)]
            else:
                entries.append((self[name], value))
        text = ", ".join(
            f"{quantity.label} = {format_with_unit(number, quantity.unit, 5)}"
            for quantity, number in entries[:most]
        )
        if len(entries) > most:
            text += f", and {len(entries) - most} more"
        return text


def format_with_unit(value: float | None, unit: str, digits: int = 6) -> str:
    """Format a number with its unit."""
    if value is None:
        return "none"
    divisor, unit = _display_unit(value, unit)
    return _append_unit(short(value / divisor, digits), unit)


def format_with_interval(
    value: float | None, interval: Any, unit: str, limit: float | None = None
) -> tuple[str, str]:
    """Format an estimate and its interval with their unit, to the precision of the interval."""
    divisor, unit = _display_unit(value, unit)
    if tuple(interval) == NO_INTERVAL:
        # This placeholder says nothing about how many digits are meaningful.
        return format_with_unit(value, unit, 3), _append_unit("0 to 1", unit)
    scaled = (None if number is None else number / divisor for number in (value, *interval, limit))
    estimate, low, high = format_estimate(*scaled)
    return _append_unit(estimate, unit), _append_unit(f"{low} to {high}", unit)


def _display_unit(value: float | None, unit: str) -> tuple[float, str]:
    """Return the divisor and the unit with which to show a value."""
    if unit == "m²" and abs(value or 0) >= M2_IN_KM2:
        return M2_IN_KM2, "km²"
    return 1.0, unit


def _append_unit(number: str, unit: str) -> str:
    return number + unit if unit in ("", "°", "%") else f"{number} {unit}"
