"""Recognising the unit in a column's title or an input's name, in order to compare the two."""

import re
import unicodedata

# The spellings of each unit, in lower case. The first is the one that messages use.
_SPELLINGS = (
    "Pa|n/m2", "kPa", "MPa|n/mm2", "GPa", "psi", "ksi", "msi", "bar", "atm",
    "N|newtons?", "kN", "lbf", "kips?", "kg", "lbm?|lbs", "N m|nm|n-m|n·m",
    "m|meters?|metres?", "mm", "cm", "km", "µm|um|μm|microns?", "inch|in|inches", "ft|feet", "nmi",
    "s|secs?|seconds?", "ms", "minutes|mins?", "h|hrs?|hours?", "days|d|day", "years|yrs?|year",
    "cycles",
    "K|kelvin", "°C|deg ?c|c|celsius", "°F|deg ?f|f|fahrenheit", "deg|°|degrees?", "rad|radians?",
    "m/s|mps", "km/s", "km/h|kph", "ft/s|fps", "knots|kts?", "Hz", "kHz", "rpm",
    "V|volts?", "mV", "W|watts?", "kW", "J", "kJ", "%|percent|pct",
)  # fmt: skip


def known_unit(text: str) -> str | None:
    """Return the usual spelling of a unit, or None if the text is not one that is known."""
    text = unicodedata.normalize("NFKC", text).strip().lower()
    for spellings in _SPELLINGS:
        if re.fullmatch(spellings.lower(), text):
            return spellings.partition("|")[0].removesuffix("s?")
    return None


def unit_in(title: str) -> str | None:
    """Return the unit with which a title ends, as in "Strength (MPa)" or "strength_mpa".

    A single letter counts only in brackets, since "phase_c" is not a temperature.
    """
    if bracketed := re.search(r"[(\[]([^()\[\]]*)[)\]]\s*$", title):
        return known_unit(bracketed[1])
    words = re.split(r"[\s_,]+", title.strip())
    if len(words) > 2 and (ratio := known_unit("/".join(words[-2:]))):
        return ratio
    is_clear = words[-1].lower() in ("m", "s", "h") or len(words[-1]) > 1
    is_word = words[-1].lower() in ("in", "min", "bar", "year", "day")
    return known_unit(words[-1]) if is_clear and not is_word else None
