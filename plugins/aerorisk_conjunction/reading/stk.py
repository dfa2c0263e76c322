"""The reader of STK's ephemeris files, which end in .e."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np

from aerorisk import Array, InputError, remark

from .state_tables import StateTable, from_lower_triangles
from .times import parse_time

_METRES = {"METERS": 1.0, "KILOMETERS": 1e3, "FEET": 0.3048, "NAUTICALMILES": 1852.0}
# The numbers in a record of each kind of table, after its time.
_STATE_WIDTHS = {"EPHEMERISTIMEPOSVEL": 6, "EPHEMERISTIMEPOSVELACC": 9}
_COVARIANCE_WIDTHS = {"COVARIANCETIMEPOSVEL": 21, "COVARIANCETIMEPOS": 6}
_BOUNDARIES = "SEGMENTBOUNDARYTIMES"
_READ_KEYS = {
    "SCENARIOEPOCH", "CENTRALBODY", "COORDINATESYSTEM", "DISTANCEUNIT", "COVARIANCEFORMAT",
    "COVARIANCECOORDINATESYSTEM", "NUMBEROFEPHEMERISPOINTS", "TIMEFORMAT", "TIMESCALE",
}  # fmt: skip
# These only advise STK on how to interpolate or what to expect.
_ADVISORY_KEY = re.compile(r"STK\.V\..*|EPHEMERIS|.*INTERPOLATION.*|NUMBEROFCOV.*|MESSAGELEVEL")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


def read_stk(text: str) -> list[StateTable]:
    keys, blocks = _split(text)
    if keys.get("TIMEFORMAT", "EPSEC") != "EPSEC" or "SCENARIOEPOCH" not in keys:
        raise InputError("its times must be in seconds from a ScenarioEpoch; export it that way")
    if keys.get("TIMESCALE", "TAI") != "TAI":
        raise InputError(f"its TimeScale {keys['TIMESCALE'][:20]} is not supported")
    unit = keys.get("DISTANCEUNIT", "METERS")
    if unit not in _METRES:
        raise InputError(f"its DistanceUnit {unit[:20]} is not supported; use Meters or Kilometers")
    states = _records(blocks, _STATE_WIDTHS)
    if not len(states):
        raise InputError("has no table EphemerisTimePosVel; export it with velocities")
    stated_count = keys.get("NUMBEROFEPHEMERISPOINTS", "")
    if stated_count.isdecimal() and int(stated_count) != len(states):
        raise InputError(
            f"has {len(states):,} states, but its NumberOfEphemerisPoints is {stated_count}; the "
            "file is cut short or was edited"
        )
    for key in keys.keys() - _READ_KEYS - blocks.keys():
        if not _ADVISORY_KEY.fullmatch(key):
            remark("unused-field", f"its keyword {key[:40]} is not used.")

    covariances = _records(blocks, _COVARIANCE_WIDTHS)
    triangles = covariances[:, 1:]
    if keys.get("COVARIANCEFORMAT", "LT") in ("UT", "UPPERTRIANGULAR") and len(triangles):
        size = 6 if triangles.shape[1] == 21 else 3
        order = np.zeros((size, size), int)
        order[np.triu_indices(size)] = np.arange(triangles.shape[1])
        triangles = triangles[:, order.T[np.tril_indices(size)]]
    # STK's default frame is the Earth-fixed one.
    frame = keys.get("COORDINATESYSTEM", "FIXED")
    whole = StateTable(
        name="",
        designator="",
        centre=keys.get("CENTRALBODY", "EARTH"),
        frame=frame,
        origin=_parse_epoch(keys["SCENARIOEPOCH"]),
        times_s=states[:, 0],
        states=states[:, 1:7] * _METRES[unit],
        covariance_times_s=covariances[:, 0],
        covariances=from_lower_triangles(triangles) * _METRES[unit] ** 2,
        covariance_frames=[keys.get("COVARIANCECOORDINATESYSTEM", frame)] * len(covariances),
    )
    return _segments(whole, np.array(blocks.get(_BOUNDARIES, [])))


def _split(text: str) -> tuple[dict[str, str], dict[str, list[float]]]:
    """Return the keywords with their values, and the numbers that follow each keyword."""
    keys: dict[str, str] = {}
    blocks: dict[str, list[float]] = defaultdict(list)
    current = ""
    is_complete = False
    for number, line in enumerate(text.upper().split("\n"), 1):
        words = line.partition("#")[0].split()
        if words and words[0][0] in "+-.0123456789":
            try:
                blocks[current] += map(float, words)
            except ValueError:
                raise InputError(
                    f"line {number} is not a row of numbers; times must be in seconds from the "
                    "ScenarioEpoch"
                ) from None
        elif words[:1] == ["END"]:
            is_complete = words[1:] == ["EPHEMERIS"]
        elif words:
            current, *value = words[words[0] == "BEGIN" :] or [""]
            keys[current] = " ".join(value)
    if not is_complete:
        raise InputError("does not end with END Ephemeris; the file is cut short, so get it again")
    return keys, blocks


def _records(blocks: dict[str, list[float]], widths: dict[str, int]) -> Array:
    for key, width in widths.items():
        if key in blocks:
            if len(blocks[key]) % (width + 1):
                raise InputError(f"each record of {key} needs a time and {width} numbers")
            return np.reshape(blocks[key], (-1, width + 1))
    return np.empty((0, 7))


def _parse_epoch(text: str) -> datetime:
    if match := re.fullmatch(r"(\d\d?) (\w{3}) (\d{4}) (\d\d?):(\d\d):([\d.]+)( UTCG)?", text):
        day, month, year, hour, minute, second, _ = match.groups()
        with suppress(ValueError, OverflowError):
            start = datetime(int(year), _MONTHS.index(month) + 1, int(day), tzinfo=UTC)
            return start + timedelta(hours=int(hour), minutes=int(minute), seconds=float(second))
    return parse_time(text)


def _segments(whole: StateTable, boundaries_s: Array) -> list[StateTable]:
    """Split a table at its boundaries, and wherever it has two states for one time."""
    times_s = whole.times_s
    repeats = np.flatnonzero(np.diff(times_s) == 0) + 1
    inner = np.setdiff1d(np.searchsorted(times_s, boundaries_s), [0, *(repeats - 1)])
    tables = []
    for first, last in pairwise(np.union1d([0, *repeats, *inner], [len(times_s)]).astype(int)):
        # A boundary with a single state belongs to both of its segments.
        is_shared = last < len(times_s) and last not in repeats and times_s[last] in boundaries_s
        rows = slice(first, last + is_shared)
        start_s, stop_s = times_s[rows][[0, -1]]
        inside = (whole.covariance_times_s >= start_s) & (whole.covariance_times_s <= stop_s)
        if stop_s != start_s:
            part = replace(whole, times_s=times_s[rows], states=whole.states[rows])
            part.covariance_times_s = whole.covariance_times_s[inside]
            part.covariances = whole.covariances[inside]
            tables.append(part)
    return tables or [whole]
