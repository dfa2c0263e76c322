"""Interpreting column titles. A title is accepted only if every word of it is understood.

The title names the quantity and its unit, in any letter case and punctuation. The units may be in a
separate row. A multiplier after the unit, as in `m/s x 10`, is refused, because some authors mean
that the values were multiplied and others that they should be. A file is also refused if a line or
a comment says `AGL` or `thousands` and the title does not. A line that begins with `#` is a
comment, unless it is a complete row and the `#` is part of a name, as in `#1 Camp`.
"""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from .errors import InputError, short_repr

_MULTIPLES = {"tenths": 0.1, "tens": 10.0, "hundreds": 100.0, "thousands": 1e3, "millions": 1e6}
# A multiple is accepted only before the unit. After it, as in "m/s x 10", some people mean that
# the values were multiplied and others that they are to be.
_MULTIPLE = re.compile(rf"(?:x )?(0\.0*1|10*|{'|'.join(_MULTIPLES)})(?: s)? (.+)")
# Words that any title may have without a change of meaning.
_FILLERS = "in|of|the|value|mean|average|avg|nominal"


def title_words(title: str) -> str:
    """Return the words and numbers of a title in lower case, separated by single spaces.

    For example, "Speed (m/s)" becomes "speed m s".
    """
    title = unicodedata.normalize("NFKC", title.replace("º", "°")).replace("°", " deg ")
    title = re.sub(r"(?<![\w)\]])[-−](?=[NSEWnsew]\b)", " minus ", title)
    # Titles in camel case have no spaces between their words.
    title = re.sub(r"(?<=[a-z]{2})(?=[A-Z]([a-z]|\b))", " ", title)
    title = re.sub(r"(?<=\d),(?=000)", "", title)
    return " ".join(re.findall(r"\d+(?:[.,]\d+)?|[^\W\d_]+|%", title.lower())).replace(",", ".")


def normalise_name(title: str) -> str:
    """Return a title as an identifier in lower case: "Speed (m/s)" becomes "speed_m_s"."""
    return re.sub(r"[\W_]+", "_", title.lower()).strip("_")


def search_words(pattern: str, text: str) -> re.Match[str] | None:
    """Return the first match of `pattern` that covers whole words of `text`."""
    return re.search(rf"(?<!\S)(?:{pattern})(?!\S)", text)


@dataclass(frozen=True)
class Heading:
    """The meaning of a column title, apart from the name of its quantity."""

    factor: float
    """The factor that converts the values to the quantity's unit."""
    senses: frozenset[str]
    """The keys of `Column.senses` whose words occur in the title."""


@dataclass(frozen=True)
class Column:
    """A quantity that a table may hold.

    The patterns are regular expressions over the words of a title, in lower case.
    """

    name: str
    """The recommended title, such as "altitude_m"."""
    pattern: str
    """The names of the quantity."""
    units: Mapping[str, float] = field(default_factory=lambda: {"": 1.0})
    """The conversion factor for each unit pattern. If one matches "", the unit is optional."""
    senses: Mapping[str, str] = field(default_factory=dict)
    """Words that change the meaning, by the name under which they are reported to the caller."""
    harmless: str = ""
    """Words that do not change the meaning."""
    telling: str = ""
    """Words that change the meaning, and are refused in a note if the title lacks them."""
    settling: str = ""
    """Words in a title that contradict the `telling` words, and so overrule such a note."""

    LENGTH: ClassVar[Mapping[str, float]] = {
        "m|meters?|metres?": 1.0,
        "km|kilometers?|kilometres?": 1e3,
        "ft|feet|foot": 0.3048,
        "kft": 304.8,
        "mi|miles?": 1609.344,
        "nmi|nautical miles?": 1852.0,
    }
    AREA: ClassVar[Mapping[str, float]] = {
        f"({unit}) ?2|(sq|square) ?({unit})": factor**2 for unit, factor in LENGTH.items()
    } | {"ha|hectares?": 1e4}
    SPEED: ClassVar[Mapping[str, float]] = {
        "mps|ms( 1)?|m (per )?s(ec)?( 1)?|(meters|metres) per second": 1.0,
        "kts?|kn|knots?": 1852 / 3600,
        "km ?(per )?h(r|our)?|kph": 1 / 3.6,
        "mph": 0.44704,
        "ft s(ec)?|fps": 0.3048,
    }
    ANGLE: ClassVar[Mapping[str, float]] = {
        "|degs?|degrees?": 1.0,
        "rad|radians?": 57.29577951308232,
    }

    def heading(self, title: str) -> Heading | InputError | None:
        """Interpret a column title as this quantity.

        The result is None if the title names something else. If it names this quantity but the rest
        is not understood, an error is returned, not raised.
        """
        text = title_words(title)
        senses = set()
        for sense, pattern in [("", self.harmless), *self.senses.items(), ("", _FILLERS)]:
            if not pattern:
                continue
            while match := search_words(pattern, text):
                text = " ".join((text[: match.start()] + text[match.end() :]).split())
                senses.add(sense)
        quantity = re.match(rf"(?:{self.pattern})(?: |$)", text)
        if not quantity:
            return None
        unit = text[quantity.end() :]
        factor = self._factor(unit)
        if factor is None:
            fault = f"says {unit!r}, which is not understood" if unit else "has no unit"
            return InputError(
                f"the column {short_repr(title)[1:-1]} {fault}; name it like "
                f"{self.name}, and convert "
                "its values if they are in another unit"
            )
        return Heading(factor, frozenset(senses - {""}))

    def _factor(self, unit: str) -> float | None:
        """Return the conversion factor of a unit with an optional multiple, or None if unknown."""
        for pattern, factor in self.units.items():
            if re.fullmatch(pattern, unit):
                return factor
        scaled = _MULTIPLE.fullmatch(unit)
        if not scaled:
            return None
        multiple, base_unit = scaled.groups()
        base_factor = self._factor(base_unit)
        if not base_factor:
            return None
        return (_MULTIPLES.get(multiple) or float(multiple)) * base_factor
