"""Choosing candidate burns from the linear model, and settling their sizes with the full one."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from aerorisk import Array, Result, RiskError, read_text, remarks

from ..build_model import ObjectPair
from ..doubts.of_message import with_density_correlation
from ..events.assessment import Assessor
from ..events.burn import Burn
from ..events.history import Update
from ..model import ROLES
from ..orbits.body import Body, to_common_frame
from ..orbits.covariance import fill_velocity_errors
from ..orbits.equinoctial import perigee_turn_s
from ..reading.catalogue import catalogue_number
from ..reading.cdm import Cdm, read_cdm
from ..reading.messages import MAX_FILE_BYTES
from .constraints import constraint, displacements
from .trade_space import Candidate, TradeSpace

TIMES_PER_TURN = 48
MAX_TIMES = 3000
# The linear model aims this far below the limit, since the interval must lie under it.
PLANNING_SHARE = 0.98
MAX_SETTLED_CANDIDATES = 4
# A size is settled to this relative tolerance, starting with a step of twice as much.
SIZE_TOLERANCE = 0.005
# No burn is made smaller than this share of what the linear model asks for.
MIN_SIZE_SHARE = 0.05
# Where the linear model sees no risk, sizes are tried upwards from this.
SMALLEST_BURN_MPS = 1e-3
# An answer with one of these warnings does not meet the limit, but a larger burn may cure it.
_CURABLE_CODES = {
    "density-correlation", "covariance-scale", "poor-tracking", "burn-error", "burn-too-late",
}  # fmt: skip


def meets_limit(result: Result | RiskError) -> bool:
    """Return whether an event needs no larger burn. A burn cannot correct a faulty message."""
    if isinstance(result, RiskError):
        return False
    is_curable = any(warning.code in _CURABLE_CODES for warning in result.warnings)
    return result.interval[1] <= (result.limit or 1) and (result.reliable or not is_curable)


@dataclass
class Planner:
    """The search for one satellite's burn. `updates` are the deciding messages of its events."""

    updates: Sequence[Update]
    assessor: Assessor
    earliest: datetime
    latest: datetime
    max_delta_v_mps: float
    template: Burn
    """The satellite and the execution errors."""

    def __post_init__(self) -> None:
        # An event that has just failed is tried first, since it is the likeliest to fail again.
        self._order = list(range(len(self.updates)))

    @cached_property
    def messages(self) -> list[Cdm]:
        """The deciding messages, each with the satellite first."""
        messages = []
        for update in self.updates:
            with remarks():
                text = read_text(update.message.path, MAX_FILE_BYTES)
                cdm = read_cdm(text, update.message.number or 1)
            first = catalogue_number(cdm.message.objects[0].text("OBJECT_DESIGNATOR"))
            messages.append(cdm if first == self.template.number else cdm.reversed())
        return messages

    @cached_property
    def times_s(self) -> Array:
        """The grid of burn times, in seconds from the earliest."""
        duration_s = (self.latest - self.earliest).total_seconds()
        turn_s = perigee_turn_s(self.messages[0].bodies[0].state)
        return np.linspace(
            0, duration_s, min(int(duration_s / turn_s * TIMES_PER_TURN) + 3, MAX_TIMES)
        )

    @cached_property
    def trade_space(self) -> TradeSpace:
        """The linear model, linearised a second time around its first best burn."""
        first = self._linearised(0, np.zeros(3))
        if not first.constraints or not np.any(first.least_burns):
            return first
        row = int(np.argmin(np.linalg.norm(first.least_burns, axis=1)))
        is_feasible = np.linalg.norm(first.least_burns[row]) < self.max_delta_v_mps
        return self._linearised(row, first.least_burns[row]) if is_feasible else first

    def least_burn(self) -> Burn | None:
        """Return the least burn with which every event meets the limit, if there is one."""
        best: Burn | None = None
        best_size = self.max_delta_v_mps
        for candidate in self._candidates()[:MAX_SETTLED_CANDIDATES]:
            if candidate.size_mps > best_size * (1 - 2 * SIZE_TOLERANCE):
                break
            if size := self._settle(candidate, best_size):
                best, best_size = self._burn(candidate, size), size
        return best

    def _candidates(self) -> list[Candidate]:
        space = self.trade_space
        found = space.candidates() if space.constraints else []
        if found and found[0].size_mps:
            return found
        along_track = np.array([0.0, 1.0, 0.0])
        return [Candidate(0.0, sign * along_track, SMALLEST_BURN_MPS) for sign in (1, -1)]

    def _settle(self, candidate: Candidate, max_size: float) -> float | None:
        """Return the least size near the candidate's that meets the limit, by bisection."""

        def suffices(size: float, is_quick: bool = True) -> bool:
            return self._meets_all(self._burn(candidate, size), is_quick)

        size = _least_sufficient(suffices, candidate.size_mps, max_size)
        growth = SIZE_TOLERANCE
        while size and size <= max_size:
            if suffices(size, is_quick=False):
                return size
            size *= 1 + growth
            growth *= 2
        return None

    def _meets_all(self, burn: Burn, is_quick: bool) -> bool:
        assessor = replace(self.assessor, burn=burn, is_quick=is_quick)
        for index in self._order:
            update = self.updates[index]
            if is_quick and self._is_far_from_limit(index, burn):
                continue
            result = assessor(update.message) if burn.keys_for(update.message) else update.result
            if not meets_limit(result):
                self._order.sort(key=lambda other: other != index)
                return False
        return True

    def _is_far_from_limit(self, index: int, burn: Burn) -> bool:
        """Return whether an event that meets the limit stays well outside its ellipses."""
        assert isinstance(burn.time, datetime)
        row = np.argmin(np.abs(self.times_s - (burn.time - self.earliest).total_seconds()))
        distances = [
            math.hypot(*each.miss + each.gains[row] @ burn.delta_v_mps)
            for each in self.trade_space.constraints
            if each.event == index
        ]
        return meets_limit(self.updates[index].result) and min(distances, default=math.inf) > 2

    def _burn(self, candidate: Candidate, size_mps: float) -> Burn:
        time = min(self.earliest + timedelta(seconds=round(candidate.time_s)), self.latest)
        decimals = 4 - math.floor(math.log10(size_mps))
        radial, transverse, normal = (
            np.round(size_mps * candidate.direction, decimals) + 0
        ).tolist()
        return replace(self.template, time=time, delta_v_mps=(radial, transverse, normal))

    @cached_property
    def _displacements(self) -> list[Array]:
        primaries = [self._bodies(cdm)[0] for cdm in self.messages]
        return [
            displacements(body, self.times_s + (self.earliest - body.epoch).total_seconds())
            for body in primaries
        ]

    def _bodies(self, cdm: Cdm) -> list[Body]:
        bodies = to_common_frame(cdm.bodies, require_teme=False)
        return [fill_velocity_errors(body) for body in bodies]

    def _linearised(self, row: int, impulse: Array) -> TradeSpace:
        """Linearise every event around the impulse at one time of the grid."""
        constraints = []
        for index, (cdm, update) in enumerate(zip(self.messages, self.updates, strict=True)):
            bodies, moved = self._bodies(cdm), self._displacements[index]
            radius_m = update.result.details["hard_body_radius_m"]
            limit = PLANNING_SHARE * (update.result.limit or 1)
            for covariance in self._covariances(cdm, bodies):
                shift_m = moved[row] @ impulse
                constraints.append(
                    constraint(index, bodies, covariance, radius_m, limit, moved, shift_m)
                )
        spread = min(self.template.magnitude_error, 1 / 2)
        return TradeSpace(self.times_s, list(filter(None, constraints)), spread)

    def _covariances(self, cdm: Cdm, bodies: Sequence[Body]) -> list[Array]:
        """Return the 12×12 covariances under each of which the event must meet the limit."""
        keys = self.assessor.keys
        independent = ObjectPair(bodies, (self.earliest, self.latest)).error_covariance
        shifts_m = [s.density_shift_m for s in cdm.statements if s.density_shift_m is not None]
        use_density = keys.get("model.density_correlation") if len(shifts_m) == 2 else False
        covariances = [] if use_density else [independent]
        if use_density is not False:
            covariances.append(with_density_correlation(independent, shifts_m))
        scales = np.repeat(
            [_largest(keys.get(f"model.{role}_sigma_scale", 1)) for role in ROLES], 6
        )
        return [covariance * np.outer(scales, scales) for covariance in covariances]


def _largest(value: Any) -> float:
    return float(max(value["between"]) if isinstance(value, Mapping) else value)


def _least_sufficient(suffices: Callable[[float], bool], guess: float, most: float) -> float | None:
    """Step away from a guess in growing ratios until the answer changes, and then bisect."""
    ratio = 1 + 2 * SIZE_TOLERANCE
    low = high = guess
    if suffices(guess):
        while suffices(low := high / ratio):
            high, ratio = low, ratio**2
            if high < MIN_SIZE_SHARE * guess:
                return high
    else:
        while not suffices(high := min(low * ratio, most)):
            if high >= most:
                return None
            low, ratio = high, min(ratio**2, 2)
    while high > low * (1 + SIZE_TOLERANCE):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high
