"""Reading weather soundings in fixed-width formats, as tables that keep the file's line numbers."""

import re
from datetime import datetime

from aerorisk import InputError, Table, remark

# The University of Wyoming's text format: its header, the columns that are read, and their width.
_WYOMING_HEADER = re.compile(r"^.*\bPRES +HGHT\b.*$", re.MULTILINE)
_WYOMING_TITLES = {
    "HGHT": "geopotential_height_m",
    "DRCT": "direction_deg",
    "SKNT": "speed_kt",
    "SPED": "speed_mps",
}
_WYOMING_COLUMN_WIDTH = 7
# NOAA's IGRA version 2. A header gives the station, year, month, day, hour, hour of release
# and number of levels.
_IGRA_HEADER = re.compile(r"#\w{11} (\d{4}) (\d\d) (\d\d) (\d\d) (\d\d)\d\d ([ \d]{4})")
_IGRA_COLUMNS = {
    "geopotential_height_m": slice(16, 21),
    "direction_deg": slice(40, 45),
    "speed (0.1 m/s)": slice(46, 51),
}
_IGRA_LINE_LENGTH = 51
_MISSING_HOUR = "99"

ONE_OR_ALL = "keep one profile per file, or set model.wind_ensemble = true to use them all"


def read_soundings(text: str) -> list[Table]:
    """Read all the Wyoming or IGRA soundings in a text, or none if it is in neither format."""
    if _IGRA_HEADER.match(text.lstrip()):
        return list(map(_igra_table, _complete_igra_soundings(text).values()))
    return [_read_wyoming(text, header) for header in _WYOMING_HEADER.finditer(text)]


def read_sounding(text: str, time: datetime | None) -> Table | None:
    """Read a Wyoming or an IGRA sounding, or return None if the text is in neither format.

    `time` selects one of the soundings in an IGRA file.
    """
    if _IGRA_HEADER.match(text.lstrip()):
        return _read_igra(text, time)
    if time:
        raise InputError("is not an IGRA file, so model.wind_time selects nothing; remove that key")
    tables = read_soundings(text)
    if len(tables) > 1:
        raise InputError(f"holds {len(tables)} soundings; {ONE_OR_ALL}")
    return tables[0] if tables else None


def _read_wyoming(text: str, header: re.Match[str]) -> Table:
    """Read the rows under a header. Each value ends in the same column as its title."""
    column_ends = {
        _WYOMING_TITLES[word[0]]: word.end()
        for word in re.finditer(r"\w+", header[0])
        if word[0] in _WYOMING_TITLES
    }
    body = re.split(r"</PRE>|Station info|\bPRES +HGHT\b", text[header.end() + 1 :], flags=re.I)[0]
    first_line = text.count("\n", 0, header.start()) + 2
    rows = []
    for number, line in enumerate(body.split("\n"), first_line):
        if not re.match(r"\s*\d", line):
            continue
        cells = []
        for end in column_ends.values():
            if line[end - 1 : end + 1].strip() and not re.match(r"\S(\s|$)", line[end - 1 :]):
                raise _misalignment_error(number)
            cells.append(line[end - _WYOMING_COLUMN_WIDTH : end].strip())
        rows.append((number, cells))
    return Table.of(list(column_ends), rows)


def _read_igra(text: str, time: datetime | None) -> Table:
    """Read the sounding at the given time, or by default the latest complete one."""
    soundings = _complete_igra_soundings(text)
    chosen = f"{time:%Y-%m-%dT%H}" if time else max(soundings, default="")
    if chosen not in soundings:
        message = "has no complete sounding"
        if time:
            message += f" of {chosen}"
        if soundings:
            message += f"; it has complete ones from {min(soundings)} to {max(soundings)}"
        raise InputError(message)
    if len(soundings) > 1 and not time:
        remark(
            "several-soundings",
            f"it holds {len(soundings)} complete soundings, and the latest is used. Say which is "
            f'meant, as in model.wind_time = "{chosen[:13]}:00", or set '
            "model.wind_ensemble = true.",
            unreliable=True,
        )
    return _igra_table(soundings[chosen])


def _igra_table(lines: list[tuple[int, str]]) -> Table:
    rows = []
    for number, line in lines:
        if len(line.rstrip()) != _IGRA_LINE_LENGTH:
            raise _misalignment_error(number)
        rows.append((number, [line[span].strip() for span in _IGRA_COLUMNS.values()]))
    # The file lists levels that have only a wind after all the levels that have a pressure.
    rows.sort(key=lambda row: row[1][0].zfill(5))
    return Table.of(list(_IGRA_COLUMNS), rows)


def _complete_igra_soundings(text: str) -> dict[str, list[tuple[int, str]]]:
    """Return, by time, the numbered lines of each sounding that has all its declared levels."""
    levels: dict[str, list[tuple[int, str]]] = {}
    declared_counts = {}
    stations = set()
    for number, line in enumerate(text.strip("\n").split("\n"), 1):
        if header := _IGRA_HEADER.match(line.lstrip()):
            stations.add(header[0][:12])
            hour = header[5] if header[4] == _MISSING_HOUR else header[4]
            time = f"{header[1]}-{header[2]}-{header[3]}T{hour}"
            if time in levels and (header[4] != _MISSING_HOUR or len(stations) > 1):
                raise InputError(f"line {number}: a second sounding of {time}; keep one station")
            while time in levels:
                # Without an hour, one day may have several soundings. They keep their order.
                time += "+"
            levels[time] = []
            declared_counts[time] = int(header[6].replace(" ", "") or 0)
        elif line.strip():
            levels[time].append((number, line))
    return {time: lines for time, lines in levels.items() if len(lines) >= declared_counts[time]}


def _misalignment_error(number: int) -> InputError:
    return InputError(f"line {number} is not aligned with the header; restore its original spacing")
