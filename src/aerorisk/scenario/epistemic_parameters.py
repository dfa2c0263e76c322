"""What a scenario leaves open: numbers that lie in a range, and the errors of its fits.

A case is a point with one coordinate from -1 to 1 for each. The origin is the middle of every
range, with every input as fitted.
"""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from ..core.digits import short
from ..core.intervals import TAIL
from ..core.model import Context
from ..core.numerics import Array, unit
from ..distributions.parametrisations import BUILT_IN
from ..reading.errors import InputError, brief, located
from ..reading.settings import WANTS_INTEGER
from .fitted_inputs import Columns, Measured

Path = tuple[str | int, ...]

MOST_COORDINATES = 100
# An answer's extremes on this sphere of the fits' errors are its 95% limits, as in inverse FORM.
FIT_RADIUS = float(-ndtri(TAIL))


@dataclass(frozen=True)
class Range:
    path: Path
    low: float
    high: float
    whole: bool
    """Whether the key takes only whole numbers."""

    @classmethod
    def parse(cls, path: Path, ends: Any) -> Self:
        numbers = all(type(each) in (int, float) and abs(each) < 1e300 for each in ends)
        if len(ends) != 2 or not numbers:
            raise InputError(f"{dotted(path)}.between must be [low, high] (got {brief(ends)})")
        if ends[0] > ends[1]:
            raise InputError(
                f"{dotted(path)}.between is reversed; write [{short(ends[1])}, {short(ends[0])}]"
            )
        if path[0] == "question" and path[-1] not in ("above", "below"):
            raise InputError(f"{dotted(path)}: of a question, only a threshold may be a range")
        return cls(path, ends[0], ends[1], whole=all(type(each) is int for each in ends))

    def at(self, t: float) -> float:
        value = (self.low * (1 - float(t)) + self.high * (1 + float(t))) / 2
        return round(value) if self.whole else value


@dataclass(frozen=True)
class Unknowns:
    table: dict[str, Any]
    """The scenario as it was written, but for the constants that were read from columns."""
    ranges: Sequence[Range]
    fits: Mapping[Path, Measured]

    @classmethod
    def of(cls, table: dict[str, Any], context: Context) -> Self:
        ranges, fits, columns = [], {}, Columns(context)
        for path, entry in _tables(table):
            name = entry.get("distribution")
            if list(entry) == ["between"] and isinstance(entry["between"], list):
                ranges.append(Range.parse(path, entry["between"]))
            elif "data" in entry and (str(name) in BUILT_IN or str(name).startswith("scipy.")):
                fits[path] = columns.fitted(dotted(path), entry)
            elif "data" in entry and name is None and path[:-1] == ("inputs",):
                _put(table, path, columns.constant(dotted(path), entry))
        columns.report_unused()
        if (found := cls(table, ranges, fits)).size > MOST_COORDINATES:
            raise InputError(f"more than {MOST_COORDINATES} numbers are ranged or fitted")
        return found

    @property
    def size(self) -> int:
        return len(self.ranges) + sum(each.fit.size for each in self.fits.values())

    @property
    def fitted(self) -> list[range]:
        """The coordinates of each fit."""
        ends = np.cumsum([len(self.ranges), *(each.fit.size for each in self.fits.values())])
        return [range(start, stop) for start, stop in pairwise(ends)]

    def tried(self, build: Callable[[dict[str, Any]], object]) -> Self:
        """Learn which keys refuse a fraction, though their ends do not; then build each end."""
        ranges, middle = list(self.ranges), np.zeros(self.size)
        for index, each in enumerate(ranges):
            if each.whole:
                _put(table := self.document(middle), each.path, each.low + 0.5)
                ranges[index] = replace(each, whole=_wants_integer(build, table))
        settled = replace(self, ranges=ranges)
        if ranges:
            build(settled.document(middle))
        for path, end in [(each.path, end) for each in ranges for end in (each.low, each.high)]:
            _put(table := settled.document(middle), path, end)
            with located(f"with {dotted(path)} = {short(end)}"):
                build(table)
        return settled

    def document(self, point: Array) -> dict[str, Any]:
        """The plain scenario of one case."""
        table = dict(self.table)
        for each, t in zip(self.ranges, point, strict=False):
            _put(table, each.path, each.at(t))
        for (path, measured), u in zip(self.fits.items(), self._errors(point), strict=True):
            _put(table, path, measured.table(u))
        return table

    def with_ranges_at(self, values: Mapping[str, float]) -> dict[str, Any]:
        """The plain scenario with its inputs as fitted, given `values` of a case."""
        table = self.document(np.zeros(self.size))
        for each in self.ranges:
            _put(table, each.path, values[dotted(each.path)])
        return table

    def values(self, point: Array) -> dict[str, float]:
        """The numbers of one case, by the keys that --set takes."""
        found = {dotted(r.path): r.at(t) for r, t in zip(self.ranges, point, strict=False)}
        for measured, u in zip(self.fits.values(), self._errors(point), strict=True):
            found |= {f"{measured.key}.{k}": v for k, v in measured.parameters(u).items()}
        return found

    def _errors(self, point: Array) -> list[Array | None]:
        if not point[len(self.ranges) :].any():
            return [None] * len(self.fits)
        u = np.zeros(self.size)
        u[len(self.ranges) :] = FIT_RADIUS * unit(point[len(self.ranges) :])
        return [u[each] for each in self.fitted]


def _wants_integer(build: Callable[[dict[str, Any]], object], table: dict[str, Any]) -> bool:
    try:
        build(table)
    except InputError as error:
        return WANTS_INTEGER in str(error)
    return False


def dotted(path: Path) -> str:
    return ".".join(map(str, path))


def _tables(value: Any, path: Path = ()) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Those that stand where a number or an input could."""
    if isinstance(value, dict) and len(path) > 1 + (path[:1] in [("question",), ("correlation",)]):
        yield path, value
    if isinstance(value, dict | list):
        for key, item in list(value.items() if isinstance(value, dict) else enumerate(value)):
            if isinstance(item, dict | list):
                yield from _tables(item, (*path, key))


def _put(table: Any, path: Path, value: Any) -> None:
    """Copies what lies on the way, which other cases share."""
    for key in path[:-1]:
        table[key] = copy.copy(table[key])
        table = table[key]
    table[path[-1]] = value
