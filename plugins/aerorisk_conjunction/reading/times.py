"""UTC times as CCSDS writes them: by month and day, or by day of the year."""

import re
from datetime import UTC, date, datetime, timedelta

from aerorisk import InputError

_TIME = re.compile(
    r"(\d{4})-(?:(\d\d)-(\d\d)|(\d{3}))"
    r"(?:[T ](\d\d):(\d\d)(?::(\d\d(?:\.\d*)?))?)?\s*(?:Z|UTC|\+00:?00)?",
    re.ASCII | re.IGNORECASE,
)


def parse_time(text: str | date) -> datetime:
    if isinstance(text, datetime):
        return text.astimezone(UTC) if text.tzinfo else text.replace(tzinfo=UTC)
    if match := _TIME.fullmatch(str(text).strip()):
        year, month, day, ordinal, hour, minute = (int(part or 0) for part in match.groups()[:6])
        second = float(match[7] or 0)
        try:
            start = datetime(
                year, *((1, 1) if match[4] else (month, day)), hour, minute, tzinfo=UTC
            )
            start += timedelta(days=ordinal - 1 if match[4] else 0)
            if start.year == year and 1900 < year < 2200 and second < 61:
                return start + timedelta(seconds=second)
        except (ValueError, OverflowError):
            pass
    raise InputError(
        f"{str(text)[:40]!r} is not a UTC time such as 2024-02-25T17:50:59.816 or 2024-056T17:50:59"
    )


def format_time(time: datetime) -> str:
    rounded = (time + timedelta(microseconds=500)).replace(tzinfo=None)
    return rounded.isoformat(timespec="milliseconds") + "Z"
