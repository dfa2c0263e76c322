"""An input deck with slots for numbers, each of which is checked as it is written."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...core.inputs import Inputs
from ...core.numerics import Array
from ...reading.errors import InputError, brief, unknown
from ...reading.remarks import remark
from .streams import columns, written

_SLOT = re.compile(r"\{\{\s*([^\s:{}]+)\s*(?::([^{}]{1,12}?))?\s*\}\}")
_FORM = re.compile(r"[<>]?[+ ]?0?(\d{0,2})(?:(?:\.(\d{1,2}))?[eEfFgG]?|d)")
# In standard deviations. At 4σ, rounding by the first moves a probability by 2%; the second, 20%.
COARSE, LOST = 0.005, 0.05
# Of its own size, for a number that has no spread.
CONSTANT_LOST = 1e-4
# Where a deck is tried before the run, in standard deviations. None gives a round number.
TRIALS = np.linspace(-3.01, 3.02, 41)


@dataclass(frozen=True)
class Template:
    text: str
    spreads: Mapping[str, float]
    """For each number: about its standard deviation, on its narrower side."""
    whole: frozenset[str]
    names: frozenset[str]
    """The inputs that it holds."""

    @classmethod
    def of(cls, text: str, inputs: Inputs) -> "Template":
        """It is tried at ordinary values, so that most faults show before any call."""

        def at(distances: Array) -> dict[str, Array]:
            u = np.outer(distances, np.ones(inputs.dimension))
            return columns(inputs, inputs.marginals(u))

        if stray := re.search(r"\{\{[^\n]{0,40}?\}\}", _SLOT.sub("", text)):
            remark("unused-slot", f"{brief(stray[0])} is no slot, so it is written as it stands.")
        spreads = {name: np.diff(each).min() for name, each in at(np.arange(-1.0, 2)).items()}
        whole = frozenset(name for name in spreads if name.split("[")[0] in inputs.whole)
        slots = list(_SLOT.finditer(text))
        template = cls(text, spreads, whole, frozenset(each[1].split("[")[0] for each in slots))
        trials = at(TRIALS)
        for slot in slots:
            if slot[1] not in trials:
                raise unknown("input", slot[1], trials)
            values = trials[slot[1]]
            error = np.abs([float(template._field(slot, each)) for each in values] - values).max()
            if error > (COARSE * spreads[slot[1]] or 1e-3 * CONSTANT_LOST * abs(values).max()):
                message = f"{slot[0]} rounds its value by up to {error:.2g}. Give it more digits."
                remark("coarse-field", message)
        return template

    def filled(self, values: Mapping[str, float]) -> str:
        """With each `{{name}}` or `{{name:12.5e}}` replaced."""
        return _SLOT.sub(lambda slot: self._field(slot, values[slot[1]]), self.text)

    def _field(self, slot: re.Match[str], value: float) -> str:
        name, form, value = slot[1], slot[2] or "", float(value)
        if not (parts := _FORM.fullmatch(form)):
            raise InputError(f"{slot[0]} has no format for a number; write one like 12.5e or 5d")
        if not form:
            return written(value, name in self.whole)
        if form.endswith("d") and not value.is_integer():
            raise InputError(f"{slot[0]} takes whole numbers, and {name} is {value:.6g}")
        # A bare width keeps the type that the scenario gave.
        counts = form.endswith("d") or (name in self.whole and re.fullmatch(r"[^.a-zA-Z]*", form))
        text = format(int(value) if counts else value, form)
        width, digits = int(parts[1] or 0), int(parts[2] or 0)
        # As in C's 1.6e, a width that no number fits is none.
        if len(text) > width > (digits and digits + 1):
            raise InputError(
                f"{name} = {text} overflows the {width} columns of {slot[0]}, and would shift "
                "what follows; widen the field, or use an exponent"
            )
        if abs(float(text) - value) > (LOST * self.spreads[name] or CONSTANT_LOST * abs(value)):
            raise InputError(
                f"{slot[0]} writes {value:.8g} as {text.strip()}, which loses the value; give it "
                "more digits, or use an exponent"
            )
        return text
