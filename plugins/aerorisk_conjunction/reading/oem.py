"""Orbit ephemeris messages (OEMs) of CCSDS 502.0-B-3: reading KVN and XML, and writing KVN."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from aerorisk import Array, InputError

from ..orbits.frames import from_teme
from .state_tables import StateTable
from .times import parse_time

# A file whose states end more than this many of its steps before its stop time is cut short.
MAX_MISSING_STEPS = 1.5


def read_oem(text: str) -> list[StateTable]:
    import ccsds_ndm

    line_numbers: Sequence[int] = ()
    if text.lstrip().startswith("<"):
        # The text is already decoded, so its declaration may name an encoding that does not apply.
        text = re.sub(r"<\?xml\s[^>]*>", "", text, count=1)
    else:
        # The parser refuses a title, and some blank lines that the standard allows.
        numbered = [
            (number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()
        ]
        first = next(row for row, (_, line) in enumerate(numbered) if "_OEM_VERS" in line.upper())
        line_numbers = [number for number, _ in numbered[first:]]
        text = "".join(f"{line.strip()}\n" for _, line in numbered[first:]).upper()
    try:
        message = ccsds_ndm.from_str(text)
    except Exception as error:
        raise InputError(f"is not a valid OEM: {_describe(error, line_numbers)}") from None
    messages = getattr(message, "messages", [message])
    if not all(isinstance(each, ccsds_ndm.Oem) for each in messages):
        raise InputError("holds other messages besides OEMs; save the OEM on its own")
    return [_table(segment) for each in messages for segment in each.segments]


def _describe(error: Exception, line_numbers: Sequence[int]) -> str:
    """Return the parser's message on one line, with the line number that the file really has."""

    def renumber(match: re.Match[str]) -> str:
        row = min(int(match[1]), len(line_numbers)) - 1
        return f"line {line_numbers[row] if line_numbers else match[1]}"

    text = " ".join(str(error).replace("Context:", "").split())[:300].rstrip(":")
    return re.sub(r"KVN parsing error at line (\d+), column \d+", renumber, text)


def _table(segment: Any) -> StateTable:
    metadata, data = segment.metadata, segment.data
    origin = parse_time(metadata.start_time)

    def seconds(texts: Iterable[str]) -> Array:
        return np.array([(parse_time(text) - origin).total_seconds() for text in texts])

    times_s = seconds(data.state_vector_epochs)
    start_s, stop_s = seconds(
        [
            metadata.useable_start_time or metadata.start_time,
            metadata.useable_stop_time or metadata.stop_time,
        ]
    )
    if len(times_s) > 1 and stop_s > times_s[-1] + MAX_MISSING_STEPS * np.diff(times_s).max():
        raise InputError(
            f"its states end at {data.state_vector_epochs[-1]}, long before its stop time; the "
            "file is cut short, so get it again"
        )
    frames = [each.cov_ref_frame or metadata.ref_frame for each in data.covariance_matrix]
    return StateTable(
        name=metadata.object_name.strip(),
        designator=metadata.object_id.strip(),
        centre=metadata.center_name,
        frame=metadata.ref_frame,
        origin=origin,
        times_s=times_s,
        states=1e3 * np.asarray(data.state_vector_numpy)[:, :6],
        time_system=metadata.time_system.strip(),
        usable_s=(start_s, stop_s),
        frame_epoch=parse_time(metadata.ref_frame_epoch) if metadata.ref_frame_epoch else None,
        covariance_times_s=seconds(data.covariance_matrix_epochs),
        covariances=1e6 * np.reshape(data.covariance_matrix_numpy if frames else [], (-1, 6, 6)),
        covariance_frames=frames,
    )


def format_oem(
    name: str,
    designator: str,
    origin: datetime,
    segments: Sequence[tuple[Array, Array]],
    comments: Sequence[str],
) -> str:
    """Return an OEM in EME2000, from each segment's seconds after `origin` and TEME states."""

    def stamp(time_s: float) -> str:
        return f"{origin + timedelta(seconds=time_s):%Y-%m-%dT%H:%M:%S.%f}"

    lines = ["CCSDS_OEM_VERS = 2.0", *(f"COMMENT {_one_line(text)}" for text in comments)]
    lines += [f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}", "ORIGINATOR = AERORISK"]
    for times_s, states in segments:
        lines += [
            "",
            "META_START",
            f"OBJECT_NAME = {_one_line(name)}",
            f"OBJECT_ID = {_one_line(designator)}",
            "CENTER_NAME = EARTH",
            "REF_FRAME = EME2000",
            "TIME_SYSTEM = UTC",
            f"START_TIME = {stamp(times_s[0])}",
            f"STOP_TIME = {stamp(times_s[-1])}",
            "META_STOP",
        ]
        states_km = from_teme(states, "EME2000", origin, times_s) / 1e3
        for time_s, state in zip(times_s.tolist(), states_km, strict=True):
            lines.append(" ".join([stamp(time_s), *(f"{value:.10f}" for value in state)]))
    return "\n".join(lines) + "\n"


def _one_line(text: str) -> str:
    return " ".join(text.encode("ascii", "replace").decode().split())
