"""Which messages are about one event, and what they say of it together."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from aerorisk import Result

from ..orbits.equinoctial import GM_M3_S2
from ..reading.catalogue import designator
from ..reading.times import format_time
from .inbox import Heading

# Two passes of a pair are about half a turn apart or more, so an update moves one by far less.
DRIFT_TURNS, LOW_ORBIT_M = 1 / 6, 7e6
# Nor does it change the relative speed by this share and this much: that is another object.
SPEED_SHARE, SPEED_MPS = 0.05, 20.0
# Where a designator is no catalogue number, nearly the time alone tells one object from another.
UNNAMED_DRIFT_S, PLACEHOLDER = 30.0, re.compile(r".*\D.*|0+|9{5,}")
# A smaller ratio between two updates is no trend, and nor is any change under the second.
TREND, NEGLIGIBLE = 1.25, 1e-12
_SEVERITY = {"fail": 3, "inconclusive": 2, "pass": 1}


def grouped(headings: Iterable[Heading]) -> list[list[Heading]]:
    """Each event's messages, oldest first. One with no date may be the latest."""
    pairs: dict[frozenset[str], list[list[Heading]]] = defaultdict(list)
    for each in sorted(headings, key=lambda h: h.created or datetime.max.replace(tzinfo=UTC)):
        events = pairs[frozenset(each.objects)]
        if fitting := [event for event in events if _updates(each, event[-1])]:
            min(fitting, key=lambda event: abs(event[-1].tca - each.tca)).append(each)
        else:
            events.append([each])
    return [event for events in pairs.values() for event in events]


def _updates(later: Heading, earlier: Heading) -> bool:
    radius_m = min((h.radius_m for h in (later, earlier) if h.radius_m > 0), default=LOW_ORBIT_M)
    turn_s = 2 * math.pi * math.sqrt(radius_m**3 / GM_M3_S2)
    if abs(later.speed_mps - earlier.speed_mps) > SPEED_SHARE * earlier.speed_mps + SPEED_MPS:
        return False
    unnamed = any(map(PLACEHOLDER.fullmatch, later.objects))
    drift_s = UNNAMED_DRIFT_S if unnamed else DRIFT_TURNS * turn_s
    return abs((later.tca - earlier.tca).total_seconds()) < drift_s


@dataclass(frozen=True)
class Update:
    heading: Heading
    result: Result
    """Inconclusive, with no estimate, if the message cannot be used."""

    @property
    def severity(self) -> tuple[int, float]:
        estimate = self.result.estimate
        return _SEVERITY.get(self.result.verdict or "", 0), 1 if math.isnan(estimate) else estimate

    def to_dict(self) -> dict[str, Any]:
        heading, result = self.heading, self.result
        return {
            "created": heading.created and format_time(heading.created),
            "tca": format_time(heading.tca),
            **{
                key: getattr(result, key) for key in ("estimate", "interval", "reliable", "verdict")
            },
            "miss_distance_m": result.details.get("closest_approach", {}).get("miss_distance_m"),
            "file": str(heading.path),
            "message": heading.number,
        }


@dataclass(frozen=True)
class Event:
    history: Sequence[Update]
    """Oldest first. Of two with one date, the worse is the later."""
    objects: Mapping[str, str]
    """The names by designator, the primary's first."""

    @property
    def latest(self) -> Update:
        return self.history[-1]

    @property
    def trend(self) -> str:
        earlier = [u for u in self.history if u.heading.created != self.latest.heading.created]
        if not earlier:
            return "new"
        before, now = (each.result.estimate + NEGLIGIBLE for each in (earlier[-1], self.latest))
        if math.isnan(before + now):
            return "unknown"
        return "rising" if now > TREND * before else "falling" if before > TREND * now else "steady"

    def to_dict(self) -> dict[str, Any]:
        roles = list(self.objects.items())
        (primary, name), (secondary, other) = roles[0], roles[-1]
        return {
            "primary": designator(primary),
            "secondary": designator(secondary),
            "primary_name": name,
            "secondary_name": other,
            **self.latest.to_dict(),
            "limit": self.latest.result.limit,
            "warnings": self.latest.result.warnings,
            "trend": self.trend,
            "history": [each.to_dict() for each in self.history],
        }


def events(groups: Sequence[Sequence[Heading]], results: Mapping[Heading, Result]) -> list[Event]:
    """The worst first. The primary is the object that the inbox more often names first."""
    firsts, found = Counter(each.objects[0] for group in groups for each in group), []
    for group in groups:
        dates = [each.created for each in group]
        history = [Update(each, results[each]) for each in group]
        history.sort(key=lambda each: (dates.index(each.heading.created), each.severity))
        names = dict(zip(group[-1].objects, group[-1].names, strict=True))
        order = sorted(group[0].objects, key=lambda each: -firsts[each])
        found.append(Event(history, {each: names[each] for each in order}))
    return sorted(found, key=lambda each: each.latest.severity, reverse=True)


@dataclass(frozen=True)
class Cumulative:
    """The chance of at least one collision in a satellite's events, taken as independent."""

    name: str
    events: int
    estimate: float
    interval: tuple[float, float]
    reliable: bool


def cumulative(found: Sequence[Event]) -> dict[str, Cumulative]:
    """For each primary, over the events in which it is either object."""
    names, results = dict(next(iter(each.objects.items())) for each in found), defaultdict(list)
    for event in found:
        for each in event.objects:
            results[each].append(event.latest.result)
    return {
        each: Cumulative(
            name,
            len(own := results[each]),
            _any(r.estimate for r in own if not math.isnan(r.estimate)),
            (_any(r.interval[0] for r in own), _any(r.interval[1] for r in own)),
            all(r.reliable for r in own),
        )
        for each, name in names.items()
    }


def _any(chances: Iterable[float]) -> float:
    return 0 - math.expm1(sum(math.log1p(-p) if p < 1 else -math.inf for p in chances))
