"""A scenario's epistemic parameters: numbers given as ranges, and the errors of fitted inputs.

Their values are encoded as a point with one coordinate from -1 to 1 for each parameter. The ranges
come first. At the origin, every range is at its midpoint and every input has its best fit.
"""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..core.confidence import STANDARD
from ..core.digits import short
from ..core.model import Context
from ..core.numerics import Array, unit
from ..distributions.parametrisations import BUILT_IN
from ..reading.errors import InputError, located, short_repr
from ..reading.settings import INTEGER_REQUIRED
from ..reading.units import known_unit, unit_in
from .fitted_inputs import ColumnReader, FittedInput

# The keys and list indices that lead to a value in the scenario.
KeyPath = tuple[str | int, ...]

# The largest number of ranges and fitted parameters together.
MAX_PARAMETERS = 100
# A range whose ends differ by this factor or more is also scanned in equal ratios.
WIDE_RATIO = 10
# The radius of a sphere in the standard normal space of the fitting errors. The extremes of an
# answer on this sphere are its 95% confidence limits, as in inverse FORM.
FIT_RADIUS = STANDARD.sigmas


@dataclass(frozen=True)
class Range:
    """A number in the scenario that is written as `{ between = [low, high] }`."""

    path: KeyPath
    low: float
    high: float
    is_integer: bool
    """Whether the key accepts only integers."""

    @classmethod
    def parse(cls, path: KeyPath, ends: Any) -> Self:
        """Validate `ends`, the list that `between` holds."""
        key = dotted_key(path)
        are_numbers = all(type(end) in (int, float) and abs(end) < 1e300 for end in ends)
        if len(ends) != 2 or not are_numbers:
            raise InputError(f"{key}.between must be [low, high] (got {short_repr(ends)})")
        low, high = ends
        if low > high:
            raise InputError(f"{key}.between is reversed; write [{short(high)}, {short(low)}]")
        if path[0] == "question" and path[-1] not in ("above", "below"):
            raise InputError(
                f"{key}: in a question, only a threshold may be a range; give one number here"
            )
        return cls(path, low, high, is_integer=all(type(end) is int for end in ends))

    def at(self, t: float) -> float:
        """Return the value at the coordinate `t`, where -1 is `low` and 1 is `high`."""
        value = (self.low * (1 - float(t)) + self.high * (1 + float(t))) / 2
        return round(value) if self.is_integer else value

    @property
    def spans_decades(self) -> bool:
        """Whether the ends differ so much that equal steps would skip the small values."""
        smaller, larger = sorted(map(abs, (self.low, self.high)))
        return self.low * self.high > 0 and larger >= WIDE_RATIO * smaller

    def grid(self, intervals: int) -> Array:
        """Return coordinates in equal steps, and in equal ratios wherever those are the finer."""
        steps = np.linspace(-1, 1, intervals + 1).round(12)
        if not self.spans_decades:
            return steps
        values = np.geomspace(self.low, self.high, intervals + 1)[1:-1]
        ratios = 2 * (values - self.low) / (self.high - self.low) - 1

        # Where the two spacings are equal, both sets go on for one more step.
        values = np.abs(values)
        crossover = (self.high - self.low) / abs(math.log(self.high / self.low))
        step = (self.high - self.low) / intervals
        is_large = np.abs([self.at(t) for t in steps]) > crossover - step
        return np.unique([-1.0, *ratios[values < crossover + step], *steps[is_large], 1.0])

    def spacing(self, t: float, intervals: int) -> float:
        """Return the distance between the points of `grid` near the coordinate `t`."""
        if self.is_integer:
            return max(2 / intervals, 2 / max(self.high - self.low, 1))
        if not self.spans_decades:
            return 2 / intervals
        share = abs(self.at(t) * math.log(self.high / self.low)) / (self.high - self.low)
        return 2 / intervals * min(share, 1)


@dataclass(frozen=True)
class EpistemicParameters:
    """The ranges and fitted inputs of a scenario, and the scenario at any values of them."""

    table: dict[str, Any]
    """The scenario as written, except that constants read from data files are filled in."""
    ranges: Sequence[Range]
    fits: Mapping[KeyPath, FittedInput]
    fit_radius: float = FIT_RADIUS
    """The radius that gives the confidence level of the question in hand."""

    @classmethod
    def of(cls, table: dict[str, Any], context: Context) -> Self:
        """Find the scenario's ranges, fit its inputs, and read its constants from data files."""
        ranges = []
        fits = {}
        reader = ColumnReader(context)
        for path, entry in _nested_tables(table):
            name = entry.get("distribution")
            if list(entry) == ["between"] and isinstance(entry["between"], list):
                ranges.append(Range.parse(path, entry["between"]))
            elif "data" in entry and (str(name) in BUILT_IN or str(name).startswith("scipy.")):
                fits[path] = reader.fit_input(dotted_key(path), entry, _unit_of(table, path))
            elif "data" in entry and name is None and path[:-1] == ("inputs",):
                _set_value(
                    table,
                    path,
                    reader.read_constant(dotted_key(path), entry, _unit_of(table, path)),
                )
        reader.report_unused()
        parameters = cls(table, ranges, fits)
        if parameters.size > MAX_PARAMETERS:
            raise InputError(
                f"the scenario has more than {MAX_PARAMETERS} ranges and fitted parameters; "
                "give fixed values for some of them"
            )
        return parameters

    @property
    def size(self) -> int:
        """The number of coordinates in a point."""
        return len(self.ranges) + sum(map(len, self.fit_coordinates))

    @property
    def fit_coordinates(self) -> list[range]:
        """The indices of the coordinates that belong to each distinct fit."""
        return list(dict.fromkeys(self._coordinates_of_inputs))

    @cached_property
    def _coordinates_of_inputs(self) -> list[range]:
        """The coordinates of each fitted input. Inputs with the same fit share its one error."""
        by_fit: dict[object, range] = {}
        coordinates = []
        start = len(self.ranges)
        for fitted in self.fits.values():
            fit = fitted.fit
            key = fitted.keys.distribution, fit.count, np.sort(fit.values).tobytes()
            coordinates.append(by_fit.setdefault(key, range(start, start + fit.parameter_count)))
            start = max(start, coordinates[-1].stop)
        return coordinates

    def validate(self, build: Callable[[dict[str, Any]], object]) -> Self:
        """Check that the scenario builds at the midpoint and at both ends of every range.

        In the copy that is returned, a range with integer ends is restricted to integers only if
        `build` rejects a fraction for its key.
        """
        ranges = []
        for span in self.ranges:
            if span.is_integer:
                table = self._midpoint_with(span.path, span.low + 0.5)
                span = replace(span, is_integer=_requires_integer(build, table))
            ranges.append(span)
        checked = replace(self, ranges=ranges)
        if ranges:
            build(checked.document(np.zeros(self.size)))
        for span in ranges:
            for end in (span.low, span.high):
                table = checked._midpoint_with(span.path, end)
                with located(f"with {dotted_key(span.path)} = {short(end)}"):
                    build(table)
        return checked

    def document(self, point: Array) -> dict[str, Any]:
        """Return the scenario with every range and fit replaced by its values at `point`."""
        table = dict(self.table)
        for span, t in zip(self.ranges, point, strict=False):
            _set_value(table, span.path, span.at(t))
        for (path, fitted), u in zip(self.fits.items(), self._fit_errors(point), strict=True):
            _set_value(table, path, fitted.table(u))
        return table

    def with_ranges_at(self, values: Mapping[str, float]) -> dict[str, Any]:
        """Return the scenario with the best fits, and with the ranges at `values` by dotted key."""
        table = self.document(np.zeros(self.size))
        for span in self.ranges:
            _set_value(table, span.path, values[dotted_key(span.path)])
        return table

    def values(self, point: Array) -> dict[str, float]:
        """Return the parameter values at `point`, under the dotted keys that --set accepts."""
        values = {
            dotted_key(span.path): span.at(t) for span, t in zip(self.ranges, point, strict=False)
        }
        for fitted, u in zip(self.fits.values(), self._fit_errors(point), strict=True):
            for name, value in fitted.parameters(u).items():
                values[f"{fitted.key}.{name}"] = value
        return values

    def call_settings(self, point: Array) -> dict[str, float]:
        """Return the ranged numbers that change what a call returns, by their titles in a table.

        They are the constants and the keys of the model, but not the inputs' distributions.
        """
        settings = {}
        for span, t in zip(self.ranges, point, strict=False):
            section, name, *indices = span.path
            if section == "model":
                settings[dotted_key(span.path)] = span.at(t)
            elif section == "inputs" and all(isinstance(index, int) for index in indices):
                settings[str(name) + "".join(f"[{index}]" for index in indices)] = span.at(t)
        return settings

    def _midpoint_with(self, path: KeyPath, value: float) -> dict[str, Any]:
        """Return the scenario at the origin, with one value replaced."""
        table = self.document(np.zeros(self.size))
        _set_value(table, path, value)
        return table

    def _fit_errors(self, point: Array) -> list[Array | None]:
        """Return the standard normal error of each fit, or None for each at the best fit.

        Only the direction of the fits' coordinates matters. They are scaled to `fit_radius`.
        """
        direction = point[len(self.ranges) :]
        if not direction.any():
            return [None] * len(self.fits)
        u = np.zeros(self.size)
        u[len(self.ranges) :] = self.fit_radius * unit(direction)
        return [u[indices] for indices in self._coordinates_of_inputs]


def _unit_of(table: Mapping[str, Any], path: KeyPath) -> str | None:
    """Return the unit that the scenario gives an input, in its label or else in its name."""
    labels = table.get("labels")
    label = labels.get(path[-1]) if isinstance(labels, Mapping) else None
    if isinstance(label, Mapping) and isinstance(label.get("unit"), str):
        return known_unit(label["unit"])
    return unit_in(str(path[-1])) if "_" in str(path[-1]) else None


def _requires_integer(build: Callable[[dict[str, Any]], object], table: dict[str, Any]) -> bool:
    """Return whether building the scenario fails because a key needs an integer."""
    try:
        build(table)
    except InputError as error:
        return INTEGER_REQUIRED in str(error)
    return False


def dotted_key(path: KeyPath) -> str:
    """Return a path as a dotted key, such as "inputs.mass.mean"."""
    return ".".join(map(str, path))


def _nested_tables(value: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, dict[str, Any]]]:
    """Yield every table that stands where a number or an input could, with its path."""
    # Questions and correlations are lists of tables, so their values lie one level deeper.
    min_depth = 3 if path and path[0] in ("question", "correlation") else 2
    if isinstance(value, dict) and len(path) >= min_depth:
        yield path, value
    if isinstance(value, dict | list):
        children = list(value.items() if isinstance(value, dict) else enumerate(value))
        for key, child in children:
            if isinstance(child, dict | list):
                yield from _nested_tables(child, (*path, key))


def _set_value(table: Any, path: KeyPath, value: Any) -> None:
    """Set a nested value, first copying the containers on its path, which other tables share."""
    for key in path[:-1]:
        table[key] = copy.copy(table[key])
        table = table[key]
    table[path[-1]] = value
