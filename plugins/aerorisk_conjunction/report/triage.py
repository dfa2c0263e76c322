"""The tables of a triage, and its page."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import Any

from aerorisk import RiskError, Section, as_csv, short, terminal

from ..triage.events import NEGLIGIBLE, Cumulative, Event, Update

# A figure takes a tenth of a second, so only the worst events get one.
MOST_FIGURES = 30
_COLUMNS = (
    "primary", "secondary", "primary_name", "secondary_name", "tca", "created", "estimate", "limit",
    "verdict", "reliable", "trend", "miss_distance_m", "file",
)  # fmt: skip

Row = dict[str, str]


def summary(found: Sequence[Event], errors: Sequence[RiskError]) -> str:
    verdicts = Counter(each.latest.result.verdict for each in found)
    return (
        f"{sum(len(each.history) for each in found):,} message(s) about {len(found):,} event(s): "
        + ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
        + "."
        + f" {len(errors)} could not be used, so an event may be missing or out of date."
        * bool(errors)
    )


def event_rows(found: Sequence[Event], now: datetime) -> list[Row]:
    rows = []
    for event in found:
        record, cells = event.to_dict(), terminal.cells(event.latest.result)
        hours = (event.latest.heading.tca - now).total_seconds() / 3600
        rows.append(
            {
                "Primary": record["primary_name"],
                "Secondary": record["secondary_name"],
                "Closest approach": _minute(event.latest.heading.tca),
                "Time left": "past"
                if hours < 0
                else f"{hours:.1f} h"
                if hours < 48
                else f"{hours / 24:.1f} d",
                "Probability": cells["Estimate"],
                "Verdict": cells["Verdict"],
                "Trend": event.trend + f" ({len(event.history)})" * (len(event.history) > 1),
                "Warnings": ", ".join(
                    dict.fromkeys(w["code"] for w in event.latest.result.warnings)
                ),
            }
        )
    return rows


def satellite_rows(totals: Mapping[str, Cumulative]) -> list[Row]:
    return [
        {
            "Satellite": each.name,
            "Events": str(each.events),
            "Cumulative probability": "at least " * (not each.reliable)
            + short(each.estimate, 3)
            + " (unreliable)" * (not each.reliable),
        }
        for each in sorted(totals.values(), key=lambda each: -each.estimate)
    ]


def sections(
    found: Sequence[Event],
    totals: Mapping[str, Cumulative],
    errors: Sequence[RiskError],
    now: datetime,
) -> list[Section]:
    table = as_csv(_COLUMNS, [[each.to_dict()[key] for key in _COLUMNS] for each in found])
    text = f"{summary(found, errors)} Times are UTC, and the time left is from {_minute(now)}."
    apart = "The chance of at least one collision, if a satellite's events are independent."
    return [
        Section(
            "Events, the worst first",
            text,
            files={"events.csv": table},
            rows=event_rows(found, now),
        ),
        *[Section("Messages that could not be used", "\n".join(map(str, errors)))] * bool(errors),
        Section("Satellites", apart, rows=satellite_rows(totals)),
        *(_history(event, rank < MOST_FIGURES) for rank, event in enumerate(found)),
    ]


def _history(event: Event, drawn: bool) -> Section:
    title = " and ".join(f"{name} ({number})" for number, name in event.objects.items())
    known = [
        each
        for each in event.history
        if each.heading.created and not math.isnan(each.result.estimate)
    ]
    return Section(
        f"{title}, {_minute(event.latest.heading.tca)}",
        "\n".join(each["message"] for each in event.latest.result.warnings),
        partial(_draw, known) if drawn and len(known) > 1 else None,
        rows=list(map(_update_row, event.history)),
    )


def _update_row(update: Update) -> Row:
    heading = update.heading
    cells = terminal.cells(update.result)
    miss = update.to_dict()["miss_distance_m"]
    return {
        "Created": _minute(heading.created) if heading.created else "unknown",
        "Closest approach": f"{heading.tca:%m-%d %H:%M:%S}",
        "Miss (m)": "-" if miss is None else f"{miss:,.0f}",
        "Probability": cells["Estimate"],
        "Verdict": cells["Verdict"],
        "File": heading.place.removeprefix(f"{heading.path.parent}/"),
    }


def _draw(history: Sequence[Update], axes: Any) -> None:
    latest = history[-1]
    hours = [
        (latest.heading.tca - (h.heading.created or h.heading.tca)).total_seconds() / 3600
        for h in history
    ]
    chances = [max(each.result.estimate, NEGLIGIBLE) for each in history]
    axes.figure.set_figheight(2.2)
    axes.semilogy(hours, chances, "o-", color="#1f4e79")
    if latest.result.limit:
        axes.axhline(latest.result.limit, color="#c0392b", linestyle="--", label="limit")
        axes.legend()
    floor = f" (from {NEGLIGIBLE:g})" * (min(chances) == NEGLIGIBLE)
    axes.set(xlabel="Hours before the closest approach", ylabel=f"Probability{floor}")
    axes.set_xlim(left=max(hours) * 1.05, right=min(*hours, 0))


def _minute(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M}"
