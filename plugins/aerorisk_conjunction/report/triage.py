"""The text, tables and figures of `risk triage`, for the terminal and the report page."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import Any

from aerorisk import Section, as_csv, short, terminal

from ..events.history import NEGLIGIBLE_PROBABILITY, CumulativeRisk, Event, Update

# A figure takes a tenth of a second, so only this many of the worst events get one.
MAX_FIGURES = 30
_CSV_COLUMNS = (
    "primary", "secondary", "primary_name", "secondary_name", "tca", "created", "estimate", "limit",
    "verdict", "reliable", "trend", "miss_distance_m", "file",
)  # fmt: skip

# These warnings never make an event inconclusive, or have been printed as errors.
_ROUTINE_CODES = ("dilution", "2d-differs", "not-read")

_MARKERS = {"fail": ("X", "#c0392b"), "inconclusive": ("s", "#e0a030"), "pass": ("o", "#1e7b45")}
# The probability at which operators commonly plan an avoidance manoeuvre.
USUAL_LIMIT = 1e-4
ASSUMPTIONS = (
    "Each event is judged by its latest message, whose states and covariances are taken as true.",
    "The errors are Gaussian, and there is no manoeuvre but any that is stated here.",
)

Row = dict[str, str]


def reasons(events: Sequence[Event]) -> list[str]:
    """Return the warnings of the inconclusive events, which say how to settle them."""
    return [
        f"{' and '.join(event.objects.values())}: {warning.message}"
        for event in events
        if event.latest.result.verdict == "inconclusive"
        for warning in event.latest.result.warnings
        if warning.code not in _ROUTINE_CODES
    ]


def event_rows(events: Sequence[Event], now: datetime) -> list[Row]:
    rows = []
    for event in events:
        record = event.to_dict()
        latest = event.latest
        cells = terminal.cells(latest.result)
        trend = event.trend
        if len(event.history) > 1:
            trend += f" ({len(event.history)})"
        codes = dict.fromkeys(warning["code"] for warning in latest.result.warnings)
        rows.append(
            {
                "Primary": record["primary_name"],
                "Secondary": record["secondary_name"],
                "Closest approach": _format_minute(latest.message.tca),
                "Time left": _format_time_left(latest.message.tca, now),
                "Probability": cells["Estimate"],
                "Verdict": cells["Verdict"],
                "Trend": trend,
                "Warnings": ", ".join(codes),
            }
        )
        if any(each.trials for each in events):
            trials = [terminal.cells(update.result)["Estimate"] for update in event.trials]
            rows[-1]["With a trial burn"] = ", ".join(trials)
    return rows


def satellite_rows(risks: Mapping[str, CumulativeRisk]) -> list[Row]:
    """Return a row for each satellite, with the highest cumulative probability first."""
    rows = []
    for risk in sorted(risks.values(), key=lambda risk: -risk.estimate):
        probability = short(risk.estimate, 3)
        if not risk.reliable:
            probability = f"at least {probability} (unreliable)"
        rows.append(
            {
                "Satellite": risk.name,
                "Events": str(risk.events),
                "Cumulative probability": probability,
            }
        )
    return rows


def sections(
    events: Sequence[Event],
    risks: Mapping[str, CumulativeRisk],
    errors: Sequence[Exception],
    now: datetime,
) -> list[Section]:
    """Return the sections of the report page: overview, errors, satellites and each history."""
    records = [event.to_dict() for event in events]
    table = as_csv(_CSV_COLUMNS, [[record[key] for key in _CSV_COLUMNS] for record in records])
    overview = f"Times are UTC, and the time left is from {_format_minute(now)}."
    files, rows = {"events.csv": table}, event_rows(events, now)
    page = [Section("Events, the worst first", overview, files=files, rows=rows)]
    if errors:
        page.append(Section("Messages that could not be used", "\n".join(map(str, errors))))
    if events:
        page.append(Section("Events over time", draw=partial(_draw_events, events)))
    explanation = (
        "The cumulative probability is that of at least one collision, if a satellite's events are "
        "independent."
    )
    page.append(Section("Satellites", explanation, rows=satellite_rows(risks)))
    for rank, event in enumerate(events):
        page.append(_history_section(event, with_figure=rank < MAX_FIGURES))
    return page


def limit_sentence(limit: float | None) -> str:
    if limit is None:
        return f"The limit on each event is {short(USUAL_LIMIT)}, which is aerorisk's default."
    return f"The limit on each event is {short(limit)}."


def _draw_events(events: Sequence[Event], axes: Any) -> None:
    for verdict, (marker, colour) in _MARKERS.items():
        updates = [event.latest for event in events if event.latest.result.verdict == verdict]
        values = [max(update.result.estimate, NEGLIGIBLE_PROBABILITY) for update in updates]
        if updates:
            times = [update.message.tca for update in updates]
            axes.semilogy(times, values, marker, color=colour, label=verdict)
    if limit := events[0].latest.result.limit:
        axes.axhline(limit, color="#c0392b", linestyle="--", label="limit")
    axes.figure.set_figheight(3)
    axes.tick_params(axis="x", labelrotation=20)
    axes.set(
        xlabel="Closest approach (UTC)", ylabel=f"Probability (from {NEGLIGIBLE_PROBABILITY:g})"
    )
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def _history_section(event: Event, with_figure: bool) -> Section:
    objects = " and ".join(f"{name} ({number})" for number, name in event.objects.items())
    plottable = [
        update
        for update in event.history
        if update.message.created and not math.isnan(update.result.estimate)
        if not update.message.is_trial
    ]
    return Section(
        f"{objects}, {_format_minute(event.latest.message.tca)}",
        "\n".join(warning["message"] for warning in event.latest.result.warnings),
        partial(_draw_history, plottable) if with_figure and len(plottable) > 1 else None,
        rows=[_update_row(update) for update in event.history],
    )


def _update_row(update: Update) -> Row:
    message = update.message
    cells = terminal.cells(update.result)
    miss_m = update.to_dict()["miss_distance_m"]
    return {
        "Created": _format_minute(message.created) if message.created else "unknown",
        "Closest approach": f"{message.tca:%m-%d %H:%M:%S}",
        "Miss (m)": "-" if miss_m is None else f"{miss_m:,.0f}",
        "Probability": cells["Estimate"],
        "Verdict": "trial burn" if message.is_trial else cells["Verdict"],
        "File": message.location.removeprefix(f"{message.path.parent}/"),
    }


def _draw_history(history: Sequence[Update], axes: Any) -> None:
    """Plot each update's probability against the time from its creation to the conjunction."""
    latest = history[-1]
    dates = [update.message.created or update.message.tca for update in history]
    hours = [(latest.message.tca - date).total_seconds() / 3600 for date in dates]
    probabilities = [max(update.result.estimate, NEGLIGIBLE_PROBABILITY) for update in history]
    axes.figure.set_figheight(2.2)
    axes.semilogy(hours, probabilities, "o-", color="#1f4e79")
    if latest.result.limit:
        axes.axhline(latest.result.limit, color="#c0392b", linestyle="--", label="limit")
        axes.legend()
    label = "Probability"
    if min(probabilities) == NEGLIGIBLE_PROBABILITY:
        label += f" (from {NEGLIGIBLE_PROBABILITY:g})"
    axes.set(xlabel="Hours before the closest approach", ylabel=label)
    axes.set_xlim(left=max(hours) * 1.05, right=min(*hours, 0))


def _format_time_left(tca: datetime, now: datetime) -> str:
    hours = (tca - now).total_seconds() / 3600
    if hours < 0:
        return "past"
    if hours < 48:
        return f"{hours:.1f} h"
    return f"{hours / 24:.1f} d"


def _format_minute(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M}"
