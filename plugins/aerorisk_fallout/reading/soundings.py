"""Soundings in fixed columns, as tables with the same line numbers."""

import re
from datetime import datetime

from aerorisk import InputError, Table, remark

_WYOMING_HEAD = re.compile(r"^.*\bPRES +HGHT\b.*$", re.MULTILINE)
_WYOMING_TITLES = {
    "HGHT": "geopotential_height_m",
    "DRCT": "direction_deg",
    "SKNT": "speed_kt",
    "SPED": "speed_mps",
}
_WYOMING_WIDTH = 7
# NOAA's IGRA version 2: the station, the year, month, day and hour, and the count of levels.
_IGRA_HEAD = re.compile(r"#\w{11} (\d{4}) (\d\d) (\d\d) (\d\d) \d{4} ([ \d]{4})")
_IGRA_COLUMNS = {
    "geopotential_height_m": slice(16, 21),
    "direction_deg": slice(40, 45),
    "speed (0.1 m/s)": slice(46, 51),
}


def sounding(text: str, time: datetime | None) -> Table | None:
    """None if the text is in neither format. `time` picks one of an IGRA file's."""
    if _IGRA_HEAD.match(text.lstrip()):
        return _igra(text, time)
    if time:
        raise InputError("is no IGRA file, so model.wind_time picks nothing; remove that key")
    heads = list(_WYOMING_HEAD.finditer(text))
    if len(heads) > 1:
        raise InputError(f"holds {len(heads)} soundings; keep one")
    return _wyoming(text, heads[0]) if heads else None


def _wyoming(text: str, head: re.Match[str]) -> Table:
    words = re.finditer(r"\w+", head[0])
    ends = {_WYOMING_TITLES[each[0]]: each.end() for each in words if each[0] in _WYOMING_TITLES}
    lines = re.split(r"</PRE>|Station info", text[head.end() + 1 :], flags=re.I)[0].split("\n")
    rows = []
    for number, line in enumerate(lines, text.count("\n", 0, head.start()) + 2):
        if not re.match(r"\s*\d", line):
            continue
        if any(
            line[end - 1 : end + 1].strip() and not re.match(r"\S(\s|$)", line[end - 1 :])
            for end in ends.values()
        ):
            raise _shifted(number)
        rows.append((number, [line[end - _WYOMING_WIDTH : end].strip() for end in ends.values()]))
    return Table.of(list(ends), rows)


def _igra(text: str, time: datetime | None) -> Table:
    levels: dict[str, list[tuple[int, str]]] = {}
    counts = {}
    for number, line in enumerate(text.strip("\n").split("\n"), 1):
        if head := _IGRA_HEAD.match(line.lstrip()):
            name = "{}-{}-{}T{}".format(*head.groups())
            if name in levels:
                raise InputError(f"line {number}: a second sounding of {name}; keep one station")
            levels[name], counts[name] = [], int(head[5].strip() or 0)
        elif line.strip():
            levels[name].append((number, line))
    whole = [name for name in levels if len(levels[name]) >= counts[name]]
    chosen = f"{time:%Y-%m-%dT%H}" if time else max(whole, default="")
    if chosen not in whole:
        known = f"; it has whole ones from {min(whole)} to {max(whole)}" if whole else ""
        raise InputError(
            f"has no sounding{f' of {chosen}' * bool(time)} that is not cut short{known}"
        )
    if len(whole) > 1 and not time:
        remark(
            "several-soundings",
            f"it holds {len(whole)} whole soundings, and the latest is used. Say which is meant, "
            f'as in model.wind_time = "{chosen}:00".',
            unreliable=True,
        )
    rows = []
    for number, line in levels[chosen]:
        if len(line.rstrip()) != 51:
            raise _shifted(number)
        rows.append((number, [line[each].strip() for each in _IGRA_COLUMNS.values()]))
    # Levels that have only a wind follow all those that have a pressure.
    rows.sort(key=lambda row: row[1][0].zfill(5))
    return Table.of(list(_IGRA_COLUMNS), rows)


def _shifted(number: int) -> InputError:
    return InputError(f"line {number} is out of line with the header; its spacing was changed")
