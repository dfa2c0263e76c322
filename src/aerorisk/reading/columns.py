"""What a column's title says. It is understood whole, or not at all."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from .errors import InputError, brief

_MULTIPLES = {"tenths": 0.1, "tens": 10.0, "hundreds": 100.0, "thousands": 1e3, "millions": 1e6}
# Before a unit, a multiple is part of it. After one, as in "m/s x 10", it is used both ways.
_MULTIPLE = re.compile(rf"(?:x )?(0\.0*1|10*|{'|'.join(_MULTIPLES)})(?: s)? (.+)")
_FILLERS = "in|of|the|value|mean|average|avg|nominal"


def words(title: str) -> str:
    """Its words and numbers in lower case, with one blank between: "Speed (m/s)" is "speed m s"."""
    title = unicodedata.normalize("NFKC", title.replace("º", "°")).replace("°", " deg ")
    title = re.sub(r"(?<![\w)\]])[-−](?=[NSEWnsew]\b)", " minus ", title)
    title = re.sub(r"(?<=\d),(?=000)", "", re.sub(r"(?<=[a-z]{2})(?=[A-Z]([a-z]|\b))", " ", title))
    return " ".join(re.findall(r"\d+(?:[.,]\d+)?|[^\W\d_]+|%", title.lower())).replace(",", ".")


def normalise_name(title: str) -> str:
    """Return a title as an identifier in lower case: "Speed (m/s)" becomes "speed_m_s"."""
    return re.sub(r"[\W_]+", "_", title.lower()).strip("_")


def says(pattern: str, text: str) -> re.Match[str] | None:
    """Whole words of `text` that match."""
    return re.search(rf"(?<!\S)(?:{pattern})(?!\S)", text)


@dataclass(frozen=True)
class Heading:
    """What a title says beyond the quantity's name."""

    factor: float
    senses: frozenset[str]


@dataclass(frozen=True)
class Column:
    """A quantity that a table may hold. Patterns are regular expressions over a title's words."""

    name: str
    """How best to write it, such as "altitude_m"."""
    pattern: str
    units: Mapping[str, float] = field(default_factory=lambda: {"": 1.0})
    """Each spelling with its factor. With "" among them, the unit may be left out."""
    senses: Mapping[str, str] = field(default_factory=dict)
    """Words that change its meaning, under the name by which the reader learns of them."""
    harmless: str = ""
    """Words that do not."""
    telling: str = ""
    """Words that would change its meaning, and so may not stand only in a note beside the table."""
    settling: str = ""
    """Words of a title that say the opposite, and so overrule such a note."""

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
        """None if the title names something else, and an error if only part of it makes sense."""
        text, senses = words(title), set()
        for sense, pattern in [("", self.harmless), *self.senses.items(), ("", _FILLERS)]:
            while pattern and (found := says(pattern, text)):
                text = " ".join((text[: found.start()] + text[found.end() :]).split())
                senses.add(sense)
        if not (named := re.match(rf"(?:{self.pattern})(?: |$)", text)):
            return None
        rest = text[named.end() :]
        if (factor := self._factor(rest)) is None:
            fault = f"says {rest!r}, which is not understood" if rest else "has no unit"
            return InputError(
                f"the column {brief(title)[1:-1]} {fault}; name it like {self.name}, and convert "
                "its values if they are not that"
            )
        return Heading(factor, frozenset(senses - {""}))

    def _factor(self, unit: str) -> float | None:
        for pattern, factor in self.units.items():
            if re.fullmatch(pattern, unit):
                return factor
        if (scaled := _MULTIPLE.fullmatch(unit)) and (own := self._factor(scaled[2])):
            return (_MULTIPLES.get(scaled[1]) or float(scaled[1])) * own
        return None
