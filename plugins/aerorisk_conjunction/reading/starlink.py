"""The reader of the modified ITC format, in which Starlink publishes its ephemerides.

After a header, each record has a line with a time and a state in EME2000, in km and km/s, and
three lines with the lower triangle of its covariance.
"""

import re
from datetime import datetime

import numpy as np

from aerorisk import InputError, located

from .state_tables import StateTable, from_lower_triangles
from .times import parse_time

# A record's time is the year, the day of the year, the hour, the minute and the second.
RECORD_START = re.compile(r"^[ \t]*(\d{4})(\d{3})(\d\d)(\d\d)(\d\d\.\d*)[ \t]+(?=[-+.\d])", re.M)
# The header ends with the frame of the covariances.
_FRAME_LINE = re.compile(r"^\s*(UVW|RTN|RSW|RIC|EME2000|J2000|MEME)\s*\Z", re.M | re.I)
_STOP = re.compile(r"ephemeris_stop:\s*(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d)", re.I)
NUMBERS_PER_RECORD = 27


def read_starlink(text: str) -> list[StateTable]:
    starts = list(RECORD_START.finditer(text))
    header = text[: starts[0].start()]
    frame = _FRAME_LINE.search(header)
    if not frame:
        raise InputError("its header must end with the frame of its covariances, such as UVW")
    times, records = [], []
    for match, end in zip(starts, [*(each.start() for each in starts[1:]), len(text)], strict=True):
        with located(f"the record at {match[0].strip()}"):
            times.append(parse_time("{}-{}T{}:{}:{}".format(*match.groups())))
            records.append(_numbers(text[match.end() : end]))
    _check_stop(header, times)
    table = np.array(records)
    times_s = np.array([(time - times[0]).total_seconds() for time in times])
    return [
        StateTable(
            name="",
            designator="",
            centre="EARTH",
            frame="EME2000",
            origin=times[0],
            times_s=times_s,
            states=1e3 * table[:, :6],
            covariance_times_s=times_s,
            covariances=1e6 * from_lower_triangles(table[:, 6:]),
            covariance_frames=[frame[1]] * len(table),
        )
    ]


def _numbers(text: str) -> list[float]:
    try:
        numbers = list(map(float, text.split()))
    except ValueError:
        numbers = []
    if len(numbers) != NUMBERS_PER_RECORD:
        raise InputError(
            "a record needs 6 numbers for the state and 21 for the covariance; the file is "
            "garbled or cut short, so get it again"
        )
    return numbers


def _check_stop(header: str, times: list[datetime]) -> None:
    stop = _STOP.search(header)
    if stop and len(times) > 1 and parse_time(stop[1]) >= 2 * (times[-1] - times[-2]) + times[-1]:
        raise InputError(
            f"its records end at {times[-1]:%Y-%m-%d %H:%M:%S}, before its ephemeris_stop; the "
            "file is cut short, so get it again"
        )
