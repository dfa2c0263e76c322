"""Grouping messages into events, and each event's history and each satellite's total risk."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from aerorisk import Result, unassessed

from ..orbits.equinoctial import GM_M3_S2
from ..reading.catalogue import designator_for_json
from ..reading.times import format_time
from .inbox import MessageInfo

# An update moves the time of an event by less than this fraction of an orbit. Two passes of the
# same pair are about half an orbit apart or more.
MAX_DRIFT_ORBITS = 1 / 6
# The radius of a low orbit, which is assumed if neither message has a readable state.
DEFAULT_ORBIT_RADIUS_M = 7e6
# An update changes the relative speed by less than this fraction plus this speed. A larger change
# means another object.
SPEED_TOLERANCE_FRACTION = 0.05
SPEED_TOLERANCE_MPS = 20.0
# This matches the designators that are not real catalogue numbers.
PLACEHOLDER_DESIGNATOR = re.compile(r".*\D.*|0+|9{5,}")
# With such a designator little but the time tells objects apart, so it may drift only this much.
MAX_PLACEHOLDER_DRIFT_S = 30.0
# A probability is rising or falling if it changes by more than this ratio between updates.
TREND_RATIO = 1.25
# Changes below this probability are no trend.
NEGLIGIBLE_PROBABILITY = 1e-12
_VERDICT_SEVERITY = {"fail": 3, "inconclusive": 2, "pass": 1}


def group_messages(messages: Iterable[MessageInfo]) -> list[list[MessageInfo]]:
    """Return each event's messages, oldest first. An undated one may be the latest, so is last."""
    undated = datetime.max.replace(tzinfo=UTC)
    groups_by_pair: dict[frozenset[str], list[list[MessageInfo]]] = defaultdict(list)
    for message in sorted(messages, key=lambda message: message.created or undated):
        groups = groups_by_pair[frozenset(message.designators)]
        matches = [group for group in groups if _is_update(message, group[-1])]
        if matches:
            nearest = min(matches, key=lambda group: abs(group[-1].tca - message.tca))
            nearest.append(message)
        else:
            groups.append([message])
    return [group for groups in groups_by_pair.values() for group in groups]


def is_upcoming(group: Sequence[MessageInfo], now: datetime) -> bool:
    """Return whether any message puts the event at or after this time."""
    return any(message.tca >= now for message in group)


def _is_update(later: MessageInfo, earlier: MessageInfo) -> bool:
    """Return whether two messages about the same pair of objects describe the same pass."""
    speed_tolerance = SPEED_TOLERANCE_FRACTION * earlier.speed_mps + SPEED_TOLERANCE_MPS
    if abs(later.speed_mps - earlier.speed_mps) > speed_tolerance:
        return False
    if any(map(PLACEHOLDER_DESIGNATOR.fullmatch, later.designators)):
        max_drift_s = MAX_PLACEHOLDER_DRIFT_S
    else:
        radii = [radius for radius in (later.orbit_radius_m, earlier.orbit_radius_m) if radius > 0]
        radius_m = min(radii, default=DEFAULT_ORBIT_RADIUS_M)
        period_s = 2 * math.pi * math.sqrt(radius_m**3 / GM_M3_S2)
        max_drift_s = MAX_DRIFT_ORBITS * period_s
    return abs((later.tca - earlier.tca).total_seconds()) < max_drift_s


@dataclass(frozen=True)
class Update:
    """One message of an event, with its assessment."""

    message: MessageInfo
    result: Result
    """The result is inconclusive, with no estimate, if the message cannot be used."""

    @property
    def severity(self) -> tuple[int, float]:
        """A key that sorts by verdict, then by probability. A missing estimate counts as 1."""
        probability = 1 if math.isnan(self.result.estimate) else self.result.estimate
        return _VERDICT_SEVERITY.get(self.result.verdict or "", 0), probability

    def to_dict(self) -> dict[str, Any]:
        message, result = self.message, self.result
        return {
            "created": format_time(message.created) if message.created else None,
            "tca": format_time(message.tca),
            "estimate": result.estimate,
            "interval": result.interval,
            "reliable": result.reliable,
            "verdict": result.verdict,
            "miss_distance_m": result.details.get("closest_approach", {}).get("miss_distance_m"),
            "file": str(message.path),
            "message": message.number,
            "trial": message.is_trial,
        }


@dataclass(frozen=True)
class Event:
    """One pass of two objects, with every message about it."""

    history: Sequence[Update]
    """The updates, oldest first. Of two with the same date, the more severe comes later."""
    objects: Mapping[str, str]
    """The objects' names by designator, with the primary first."""

    @property
    def latest(self) -> Update:
        """The update that decides the event. A message about a trial burn never does."""
        if real := [update for update in self.history if not update.message.is_trial]:
            return real[-1]
        text = "Every message about this event is for a trial burn, so its own risk is not known."
        return Update(self.history[-1].message, unassessed("collision", "trial-burn", text))

    @property
    def trials(self) -> list[Update]:
        return [update for update in self.history if update.message.is_trial]

    @property
    def trend(self) -> str:
        """How the probability has changed since the last update with a different date."""
        latest_date = self.latest.message.created
        earlier = [
            update
            for update in self.history
            if update.message.created != latest_date and not update.message.is_trial
        ]
        if not earlier:
            return "new"
        previous = earlier[-1].result.estimate + NEGLIGIBLE_PROBABILITY
        current = self.latest.result.estimate + NEGLIGIBLE_PROBABILITY
        if math.isnan(previous) or math.isnan(current):
            return "unknown"
        if current > TREND_RATIO * previous:
            return "rising"
        if previous > TREND_RATIO * current:
            return "falling"
        return "steady"

    def to_dict(self) -> dict[str, Any]:
        # There is only one entry if a message gives both objects the same designator.
        designators = list(self.objects)
        primary, secondary = designators[0], designators[-1]
        return {
            "primary": designator_for_json(primary),
            "secondary": designator_for_json(secondary),
            "primary_name": self.objects[primary],
            "secondary_name": self.objects[secondary],
            **self.latest.to_dict(),
            "limit": self.latest.result.limit,
            "warnings": self.latest.result.warnings,
            "trend": self.trend,
            "history": [update.to_dict() for update in self.history],
        }


def build_events(
    groups: Sequence[Sequence[MessageInfo]], results: Mapping[MessageInfo, Result]
) -> list[Event]:
    """Return the events, worst first. The primary is the object more often named first."""
    times_named_first = Counter(message.designators[0] for group in groups for message in group)
    events = []
    for group in groups:
        dates = [message.created for message in group]
        history = [Update(message, results[message]) for message in group]
        history.sort(key=lambda update: (dates.index(update.message.created), update.severity))
        names = dict(zip(group[-1].designators, group[-1].names, strict=True))
        order = sorted(group[0].designators, key=lambda designator: -times_named_first[designator])
        events.append(Event(history, {designator: names[designator] for designator in order}))
    return sorted(events, key=lambda event: event.latest.severity, reverse=True)


@dataclass(frozen=True)
class CumulativeRisk:
    """The probability of at least one collision in a satellite's events, taken as independent."""

    name: str
    events: int
    estimate: float
    interval: tuple[float, float]
    reliable: bool


def cumulative_risks(events: Sequence[Event]) -> dict[str, CumulativeRisk]:
    """Return each primary's risk by designator, over the events in which it is either object."""
    primary_names = {}
    results_by_object = defaultdict(list)
    for event in events:
        primary = next(iter(event.objects))
        primary_names[primary] = event.objects[primary]
        for designator in event.objects:
            results_by_object[designator].append(event.latest.result)
    risks = {}
    for designator, name in primary_names.items():
        results = results_by_object[designator]
        estimates = [result.estimate for result in results if not math.isnan(result.estimate)]
        low = _union_probability(result.interval[0] for result in results)
        high = _union_probability(result.interval[1] for result in results)
        risks[designator] = CumulativeRisk(
            name=name,
            events=len(results),
            estimate=_union_probability(estimates),
            interval=(low, high),
            reliable=all(result.reliable for result in results),
        )
    return risks


def _union_probability(probabilities: Iterable[float]) -> float:
    """Return 1 − Π(1 − p), accurately for small probabilities."""
    log_none = sum(math.log1p(-p) if p < 1 else -math.inf for p in probabilities)
    # Subtracting from zero, unlike negating, never gives −0.0.
    return 0 - math.expm1(log_none)
