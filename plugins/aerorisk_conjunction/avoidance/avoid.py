"""The least burn in a window that brings every event of a satellite under the limit."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from aerorisk import (
    InputError,
    Operation,
    Section,
    located,
    output_folder,
    read_text,
    short,
    write_report,
)

from ..events.assessment import Assessor, assess_all
from ..events.burn import Burn
from ..events.history import Update, build_events
from ..events.inbox import MessageInfo
from ..events.outcome import Triage
from ..events.triage import PathLike, as_paths, read_events
from ..orbits.ephemeris import Ephemeris
from ..reading.ephemerides import MAX_EPHEMERIS_BYTES, read_ephemeris
from ..reading.times import parse_time
from ..report.avoidance import OEM_NAME, trade_space_sections
from ..report.triage import ASSUMPTIONS, limit_sentence
from .outcome import Avoidance
from .planner import Planner, meets_limit
from .post_burn import disagreements, post_burn_oem

MAX_WINDOW = timedelta(days=14)


def avoid(
    paths: PathLike | Iterable[PathLike],
    designator: str | int,
    earliest: datetime | str,
    latest: datetime | str,
    *,
    limit: float | None = None,
    magnitude_error: float = 0.0,
    pointing_error_deg: float = 0.0,
    max_delta_v_mps: float = 10.0,
    ephemeris: PathLike | None = None,
    now: datetime | str | None = None,
    upcoming: bool = False,
    keys: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    document: Mapping[str, str] | None = None,
    workers: int | None = None,
) -> Avoidance:
    """Find the least impulse from `earliest` to `latest` that makes all of an object's events pass.

    The two errors are standard deviations of the burn's execution. `ephemeris` is the operator's
    own orbit, from which the post-burn one is made. The other keywords are those of `triage`.
    Raises `InputError` if no burn of up to `max_delta_v_mps` suffices.
    """
    earliest, latest = parse_time(earliest), parse_time(latest)
    present = parse_time(now or datetime.now(UTC))
    paths = as_paths(paths)
    arguments = {
        "paths": paths,
        "designator": designator,
        "earliest": earliest,
        "latest": latest,
        "limit": limit,
        "magnitude_error": magnitude_error,
        "pointing_error_deg": pointing_error_deg,
        "max_delta_v_mps": max_delta_v_mps,
        "ephemeris": ephemeris,
        "now": present,
        "upcoming": upcoming,
        "keys": keys,
        "document": document,
    }
    if not timedelta(0) <= latest - earliest <= MAX_WINDOW:
        raise InputError(f"the latest time must be 0 to {MAX_WINDOW.days} days after the earliest")
    no_burn = Burn(designator, earliest, (0.0, 0.0, 0.0), magnitude_error, pointing_error_deg)
    assessor = Assessor(limit, keys or {})
    own_orbit = _read_own_orbit(Path(ephemeris), earliest, latest) if ephemeris else None
    inbox, groups = read_events(paths, present if upcoming else None)
    groups = [_deciding(group) for group in groups if no_burn.number in group[0].designators]
    if not groups:
        raise InputError(
            f"no {'upcoming ' if upcoming else ''}event is about the object {designator}"
        )
    messages = [message for group in groups for message in group]

    def assessed(burn: Burn | None) -> Triage:
        results, errors = assess_all(messages, replace(assessor, burn=burn), workers)
        all_errors = [*inbox.errors, *errors]
        return Triage(build_events(groups, results), all_errors, inbox.skipped, present, burn)

    with output_folder(Path(out)) if out else nullcontext() as folder:
        before = assessed(None)
        updates = [
            update
            for event in before.events
            for update in event.history
            if not (update.message.is_trial or math.isnan(update.result.estimate))
        ]
        if not updates:
            reasons = "".join(f"\n{error}" for error in before.errors)
            raise InputError(f"no message about the object {designator} can be used{reasons}")
        planner = Planner(updates, assessor, earliest, latest, max_delta_v_mps, no_burn)
        states = [cdm.bodies[0] for cdm in planner.messages]
        doubts = []
        if own_orbit:
            with located(str(ephemeris)):
                doubts = disagreements(
                    own_orbit, [each for each in states if each.epoch > earliest]
                )
        burn, after = no_burn, before
        if failing := [update for update in updates if not meets_limit(update.result)]:
            _require_time_to_act(failing, earliest)
            burn = planner.least_burn() or _refuse(failing, max_delta_v_mps)
            after = assessed(burn)
        oem, source = post_burn_oem(burn, states, own_orbit, earliest)
        found = Avoidance(burn, before, after, oem, trade_space_sections(planner, burn), doubts)
        if folder:
            files = [*inbox.files, *([Path(ephemeris)] if ephemeris else [])]
            outcome = " ".join([found.headline(), limit_sentence(limit), *doubts])
            operation = Operation(
                "avoid",
                arguments,
                files,
                found.to_dict(),
                outcome,
                found.verdict,
                [*ASSUMPTIONS, source],
                document or {},
            )
            text = f"The ephemeris with the burn is {OEM_NAME}."
            first = Section("The events", text, files={OEM_NAME: oem}, rows=found.rows())
            folder.keep(files)
            sections = [first, *found.trade_space, *after.sections()]
            write_report(folder, "Avoidance manoeuvre", sections, operation)
    return found


def _deciding(group: Sequence[MessageInfo]) -> list[MessageInfo]:
    """Return the messages of an event that have its latest date, leaving out those of trials."""
    real = [message for message in group if not message.is_trial] or list(group)
    return [message for message in real if message.created == real[-1].created]


def _read_own_orbit(path: Path, earliest: datetime, latest: datetime) -> Ephemeris:
    text = read_text(path, MAX_EPHEMERIS_BYTES)
    with located(path):
        ephemeris = read_ephemeris(text, path.name)
        ephemeris.covering(earliest, latest)
    return ephemeris


def _require_time_to_act(failing: Sequence[Update], earliest: datetime) -> None:
    for update in failing:
        if update.message.tca <= earliest:
            raise InputError(
                f"no burn in the window suffices, because {_describe(update)} is before it. Start "
                "the window earlier, or leave out past events with --upcoming"
            )


def _refuse(failing: Sequence[Update], max_delta_v_mps: float) -> Burn:
    first = min(failing, key=lambda update: update.message.tca)
    raise InputError(
        f"no burn of up to {max_delta_v_mps:g} m/s in the window brings every event under the "
        f"limit; the first that needs one is {_describe(first)}. Start the window earlier, or "
        "allow a larger burn"
    )


def _describe(update: Update) -> str:
    message = update.message
    return (
        f"the event of {' and '.join(message.names)} at {message.tca:%Y-%m-%d %H:%M:%S} UTC "
        f"(probability {short(update.result.estimate, 3)})"
    )
