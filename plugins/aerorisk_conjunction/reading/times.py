"""UTC times as CCSDS writes them: by month and day, or by day of the year."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

from aerorisk import InputError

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
