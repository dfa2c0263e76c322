"""UTC times as CCSDS writes them: by month and day, or by day of the year."""

import re
import warnings
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

import numpy as np

from aerorisk import Array, InputError

_TIME = re.compile(
    r"(?P<year>\d{4})-(?:(?P<month>\d\d)-(?P<day>\d\d)|(?P<day_of_year>\d{3}))"
    r"(?:[T ](?P<hour>\d\d):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d*)?))?)?"
    r"\s*(?:Z|UTC|\+00:?00)?",
    re.ASCII | re.IGNORECASE,
)


def parse_time(text: str | date) -> datetime:
    """Return a time in UTC. A `datetime` with no time zone is taken to be in UTC already."""
    if isinstance(text, datetime):
        return text.astimezone(UTC) if text.tzinfo else text.replace(tzinfo=UTC)
    if match := _TIME.fullmatch(str(text).strip()):
        with suppress(ValueError, OverflowError):
            return _to_datetime(match)
    raise InputError(
        f"{str(text)[:40]!r} is not a UTC time such as 2024-02-25T17:50:59.816 or 2024-056T17:50:59"
    )


def _to_datetime(match: re.Match[str]) -> datetime:
    year = int(match["year"])
    hour = int(match["hour"] or 0)
    minute = int(match["minute"] or 0)
    second = float(match["second"] or 0)
    if match["day_of_year"]:
        time = datetime(year, 1, 1, hour, minute, tzinfo=UTC)
        time += timedelta(days=int(match["day_of_year"]) - 1)
    else:
        time = datetime(year, int(match["month"]), int(match["day"]), hour, minute, tzinfo=UTC)
    if not (time.year == year and 1900 < year < 2200 and second < 61):
        raise ValueError("the year, day or second is out of range")
    return time + timedelta(seconds=second)


def format_time(time: datetime) -> str:
    """Return the time in ISO 8601, rounded to the millisecond."""
    rounded = (time + timedelta(microseconds=500)).replace(tzinfo=None)
    return rounded.isoformat(timespec="milliseconds") + "Z"


# The time systems that can be converted to UTC, and how far ahead of TAI each one is.
_AHEAD_OF_TAI_S = {"TAI": 0.0, "TT": 32.184, "TDT": 32.184, "TDB": 32.184, "GPS": -19.0}


def seconds_to_utc(system: str, origin: datetime, times_s: Array) -> Array:
    """Convert times, given in seconds from `origin` on the clock of a time system, to UTC."""
    import erfa

    if system == "UTC":
        return times_s
    if system not in _AHEAD_OF_TAI_S:
        known = ", ".join(["UTC", *_AHEAD_OF_TAI_S])
        raise InputError(f"the time system {system[:20]} is not supported; use one of {known}")
    day, fraction = erfa.cal2jd(origin.year, origin.month, origin.day)
    midnight = origin.replace(hour=0, minute=0, second=0, microsecond=0)
    days = fraction + ((origin - midnight).total_seconds() + times_s) / 86_400
    ahead_s = _AHEAD_OF_TAI_S[system] + np.zeros(len(times_s))
    if system == "TDB":
        ahead_s += erfa.dtdb(day, days, 0.0, 0.0, 0.0, 0.0)
    with warnings.catch_warnings():
        # ERFA warns of any year for which leap seconds have not been announced.
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        ahead_s += erfa.dat(*erfa.jd2cal(day, days - ahead_s / 86_400))
    return times_s - ahead_s
