"""Templates of input decks, whose placeholders are checked whenever a number is written."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...core.inputs import Inputs
from ...core.numerics import Array
from ...core.vectors import scalar_columns
from ...reading.errors import InputError, short_repr, unknown_name_error
from ...reading.remarks import remark
from .streams import format_number

# A placeholder, {{name}} or {{name:format}}.
_PLACEHOLDER = re.compile(r"\{\{\s*([^\s:{}]+)\s*(?::([^{}]{1,12}?))?\s*\}\}")
# A format for a number. Its groups are the width and the precision.
_FORMAT = re.compile(r"[<>]?[+ ]?0?(\d{0,2})(?:(?:\.(\d{1,2}))?[eEfFgG]?|d)")

# Rounding by this many standard deviations gets a warning. At 4σ it moves a probability by 2%.
WARN_ROUNDING = 0.005
# Rounding by this many standard deviations is an error. At 4σ it moves a probability by 20%.
MAX_ROUNDING = 0.05
# For a number that has no spread, rounding by this fraction of its size is an error.
MAX_CONSTANT_ROUNDING = 1e-4
# A template is tried before the run at these standard normal values, which give no round numbers.
TRIAL_POINTS = np.linspace(-3.01, 3.02, 41)


@dataclass(frozen=True)
class Template:
    """The text of an input deck, with placeholders for the inputs."""

    text: str
    spreads: Mapping[str, float]
    """The approximate standard deviation of each scalar input, on its narrower side."""
    counts: frozenset[str]
    """The scalar inputs that are whole numbers."""
    names: frozenset[str]
    """The inputs that the template uses."""

    @classmethod
    def of(cls, text: str, inputs: Inputs) -> "Template":
        """Parse a template, and try it at ordinary values so that most faults show at once."""
        if stray := re.search(r"\{\{[^\n]{0,40}?\}\}", _PLACEHOLDER.sub("", text)):
            message = (
                f"{short_repr(stray[0])} is not a valid placeholder, so it is written unchanged."
            )
            remark("unused-slot", message)
        around_median = _values_at(inputs, np.arange(-1.0, 2))
        spreads = {name: np.diff(values).min() for name, values in around_median.items()}
        counts = frozenset(name for name in spreads if name.split("[")[0] in inputs.whole)
        placeholders = list(_PLACEHOLDER.finditer(text))
        names = frozenset(placeholder[1].split("[")[0] for placeholder in placeholders)
        template = cls(text, spreads, counts, names)
        trials = _values_at(inputs, TRIAL_POINTS)
        for placeholder in placeholders:
            if placeholder[1] not in trials:
                raise unknown_name_error("input", placeholder[1], trials)
            template._check_rounding(placeholder, trials[placeholder[1]])
        return template

    def render(self, values: Mapping[str, float]) -> str:
        """Return the text with each `{{name}}` or `{{name:12.5e}}` replaced by its value."""
        return _PLACEHOLDER.sub(lambda match: self._format(match, values[match[1]]), self.text)

    def _check_rounding(self, placeholder: re.Match[str], values: Array) -> None:
        """Warn if a placeholder rounds any of these values noticeably."""
        rounded = [float(self._format(placeholder, value)) for value in values]
        error = np.abs(rounded - values).max()
        tolerance = WARN_ROUNDING * self.spreads[placeholder[1]]
        if tolerance == 0:
            tolerance = 1e-3 * MAX_CONSTANT_ROUNDING * abs(values).max()
        if error > tolerance:
            remark(
                "coarse-field",
                f"{placeholder[0]} rounds its value by up to {error:.2g}. Give it more digits.",
            )

    def _format(self, placeholder: re.Match[str], value: float) -> str:
        """Format a value, and refuse it if it overflows its field or is rounded too much."""
        source, name, spec = placeholder[0], placeholder[1], placeholder[2] or ""
        value = float(value)
        parsed = _FORMAT.fullmatch(spec)
        if not parsed:
            raise InputError(f"{source} has an invalid number format; write one like 12.5e or 5d")
        if not spec:
            return format_number(value, name in self.counts)
        if spec.endswith("d") and not value.is_integer():
            raise InputError(f"{source} takes whole numbers, and {name} is {value:.6g}")
        # A bare width keeps the type that the scenario gave.
        is_bare_width = re.fullmatch(r"[^.a-zA-Z]*", spec)
        as_integer = spec.endswith("d") or (name in self.counts and is_bare_width)
        text = format(int(value) if as_integer else value, spec)

        width, precision = int(parsed[1] or 0), int(parsed[2] or 0)
        # A width that no number could fit, as in C's 1.6e, is not meant as a limit.
        has_width = width > (precision + 1 if precision else 0)
        if has_width and len(text) > width:
            raise InputError(
                f"{name} = {text} overflows the {width} columns of {source}, and would shift "
                "what follows; widen the field, or use an exponent"
            )
        tolerance = MAX_ROUNDING * self.spreads[name]
        if tolerance == 0:
            tolerance = MAX_CONSTANT_ROUNDING * abs(value)
        if abs(float(text) - value) > tolerance:
            raise InputError(
                f"{source} writes {value:.8g} as {text.strip()}, which loses the value; give it "
                "more digits, or use an exponent"
            )
        return text


def _values_at(inputs: Inputs, normal_values: Array) -> dict[str, Array]:
    """Return the quantiles of each scalar input that correspond to standard normal values."""
    u = np.outer(normal_values, np.ones(inputs.dimension))
    return scalar_columns(inputs.named(inputs.marginals(u)))
