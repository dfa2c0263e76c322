"""Ranking the cases by small runs of the method, where no prediction can rank them."""

import math
from collections.abc import Sequence

import numpy as np

from ...core.numerics import Array
from ...distributions.states import discrete_states
from .history import NEGLIGIBLE_GAIN, History
from .steps import could_step_over_region
from .survey import Survey

# Each run aims at this relative half-width, with at least this many calls.
RUN_HALF_WIDTH = 0.02
MIN_RUN_CALLS = 500
# A smaller run than this seldom finds an event that needs both faults and extreme inputs.
MIN_CALLS_WITH_FAULTS = 1200
# The survey makes about this many runs for each axis, besides its scans.
RUNS_PER_AXIS = 7


class SmallRuns:
    """A survey by runs of equal size with common random numbers. They join the search's history."""

    def __init__(
        self, history: History, axes: Sequence[int], is_thorough: bool, allowance: float
    ) -> None:
        cases, best = history.cases, history.best
        # The half-width is inversely proportional to the square root of the number of calls.
        wanted = best.budget * (best.estimate.relative_half_width / RUN_HALF_WIDTH) ** 2
        affordable = allowance / (RUNS_PER_AXIS * (len(axes) + 1))
        least = max(MIN_RUN_CALLS * cases.task.question._method_runs, cases.task.least_budget)
        if 0 < len(discrete_states(inputs := best.answered.model.inputs)) < inputs.dimension:
            least = max(least, MIN_CALLS_WITH_FAULTS)
        self.history = history
        self.is_thorough = is_thorough
        self.calls = int(min(max(np.fmin(wanted, affordable), least), cases.pilot_calls))
        self.survey = Survey(cases, best.point, axes, allowance, is_thorough)

    def rank(self) -> bool:
        """Make the runs, and return whether they could have found the best case."""
        history = self.history
        cost = min(self.calls, history.best.result.calls)
        for point in self.survey.scattered(cost):
            self._objective(point)
        # The error of the runs that matter is that of the best, however small it is elsewhere.
        best = history.best
        noise = min(best.noise * math.sqrt(best.budget / self.calls), best.answer_scale)
        tolerance = max(NEGLIGIBLE_GAIN * best.answer_scale, noise) / 2
        self.survey.of_runs(self._objective, cost, tolerance)
        if history.tail_side < 0:
            return True
        has_gaps = self.is_thorough and self._could_step_over_region()
        return self._could_see_event() and not has_gaps

    def _objective(self, point: Array) -> float:
        return self.history.objective(self.history.run(point, self.calls))

    def _could_step_over_region(self) -> bool:
        # These few calls may come from the reserve for the final run.
        cases = self.history.cases
        reserved, cases.reserved = cases.reserved, 0
        could_step_over = could_step_over_region(self.survey, self.history.best)
        cases.reserved = reserved
        return could_step_over

    def _could_see_event(self) -> bool:
        """Return whether a run of this size that missed the event shows that it is rarer there.

        It does not if the search never left the larger run that it began with. Nor does it if most
        cases of a fit's error missed the event, since half of their directions make it likelier.
        """
        history = self.history
        key = history.cases.key
        small = {key(run.point): run for run in history.runs if run.budget <= self.calls}
        missed = sum(run.answered.missed_the_event for run in small.values())
        if not missed or history.best.answered.missed_the_event:
            return True
        is_stuck = history.best is history.start and history.start.budget > self.calls
        return not is_stuck and (bool(self.survey.range_axes) or 2 * missed <= len(small))
