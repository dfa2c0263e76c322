"""Grouping the messages of an inbox into events, and judging each by its latest message."""

import os
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from aerorisk import InputError, Operation, output_folder, terminal, write_report

from ..reading.times import parse_time
from ..report.triage import ASSUMPTIONS, limit_sentence
from .assessment import Assessor, assess_all
from .burn import Burn
from .history import build_events, group_messages, is_upcoming
from .inbox import Inbox, MessageInfo
from .outcome import Triage

PathLike = str | os.PathLike[str]


def triage(
    paths: PathLike | Iterable[PathLike],
    *,
    limit: float | None = None,
    now: datetime | str | None = None,
    upcoming: bool = False,
    burn: Burn | Mapping[str, Any] | None = None,
    keys: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    document: Mapping[str, str] | None = None,
    workers: int | None = None,
) -> Triage:
    """Group the conjunction data messages in files and folders into events, and judge each.

    `limit` is on each event's probability, and is 1e-4 by default. `upcoming` leaves out the events
    before `now`, which is by default the present. `burn` is applied to every later event of its
    satellite. `keys` sets scenario keys for every message, and `out` is a folder for the report,
    whose `id`, `revision` and `author` are in `document`.
    """
    burn = Burn.from_mapping(burn) if isinstance(burn, Mapping) else burn
    paths = as_paths(paths)
    present = parse_time(now or datetime.now(UTC))
    assessor = Assessor(limit, keys or {}, burn)
    inbox, groups = read_events(paths, present if upcoming else None)
    if burn and not any(burn.number in message.designators for message in inbox.messages):
        raise InputError(
            f"no message is about the object {burn.number}; check the burn's designator"
        )
    with output_folder(Path(out)) if out else nullcontext() as folder:
        messages = [message for group in groups for message in group]
        with terminal.progress_bar() as progress:
            results, errors = assess_all(messages, assessor, workers, progress)
        events = build_events(groups, results)
        found = Triage(events, [*inbox.errors, *errors], inbox.skipped, present, burn)
        if folder:
            arguments: dict[str, Any] = {
                "paths": paths,
                "limit": limit,
                "now": present,
                "upcoming": upcoming,
            }
            arguments |= {"burn": burn, "keys": keys, "document": document}
            operation = Operation(
                "triage",
                arguments,
                inbox.files,
                {"events": found.records(), "errors": list(map(str, found.errors))},
                f"{found.headline()} {limit_sentence(limit)}",
                found.verdict,
                ASSUMPTIONS,
                document or {},
            )
            folder.keep(inbox.files)
            write_report(folder, "Conjunction events", found.sections(), operation)
    return found


def as_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    return list(map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths))


def read_events(
    paths: PathLike | Iterable[PathLike], earliest: datetime | None
) -> tuple[Inbox, list[list[MessageInfo]]]:
    """Return the inbox, and the messages of each event that is not before `earliest`."""
    inbox = Inbox.read(as_paths(paths))
    if not inbox.messages:
        reasons = "".join(f"\n{error}" for error in inbox.errors)
        if not reasons and any(str(each).endswith(".toml") for each in inbox.skipped):
            reasons = "; for a scenario, use risk assess, or risk sweep --solve to size a burn"
        raise InputError(f"no conjunction data message could be read{reasons}")
    groups = group_messages(inbox.messages)
    return inbox, [group for group in groups if earliest is None or is_upcoming(group, earliest)]
