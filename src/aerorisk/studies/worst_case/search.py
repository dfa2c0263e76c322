"""The search for the case with the highest answer, or the lowest.

An outlook from the last run proposes a case, and a run there decides. An axis on which the outlook
finds a peak inside, or proves wrong, is searched by runs alone. Then far draws in scattered cases
look for a way to fail that the runs so far do not have.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...core.numerics import Array
from ...search.exploration import far_points
from .cases import Cases, Key, OutOfCallsError, Run
from .local_search import Effort, climb
from .screening import Outlook

# An outlook may take this share of the budget, and these many points and cases.
OUTLOOK_SHARE, WITNESSES, OUTLOOK_CASES, SCATTERED = 0.04, (3, 24), 64, 24
MOST_STEPS, OUTLOOK_REFINEMENTS = 5, 48
# In the log of a probability, how near a peak its neighbours must come: in an outlook, and in runs.
OUTLOOK_SMOOTH, DIRECT_SMOOTH = 0.2, 1.0
# In the log of a probability: a gain not worth a move, and one of a fit that needs no pilot.
SETTLED, TRUSTED = 0.005, 0.2
# A search by runs takes this share of the calls left. Each aims at this half-width, and has at
# least these calls if a pilot does.
DIRECT_SHARE, DIRECT_WIDTH, DIRECT_CALLS = 0.5, 0.03, 500
DIRECT_INTERVALS, DIRECT_REFINEMENTS, DIRECT_CORNERS = 16, 4, 8
# Enough where an outlook has already scanned the range.
SCANNED_INTERVALS = 4
# Far draws take this share of the budget, within these counts, and are made for a mode with this
# share of the answer, since their case will not be its worst.
FAR_SHARE, FAR_DRAWS, FAR_MODE = 0.03, (12, 2400), 0.1
RAREST, NEVER = 1e-15, -1000.0
# Of the calls left, if other searches are to follow.
FINAL_SHARE = 0.6
# A hit that this factor carries into a run's event is of the same mode.
SAME_MODE = 1.25
MOST_FOLLOWED = 3
# Cases are next to each other within this much of a half-range on every axis.
NEXT_TO = 0.25


@dataclass
class Search:
    cases: Cases
    best: Run
    side: int
    """1 for the highest answer and -1 for the lowest."""
    axes: Sequence[int]
    calls: int
    """For the final run."""
    outlooks: dict[Key, Outlook | None] = field(default_factory=dict)
    """By the case of their run. The searches of one question share them."""
    finished: bool = True
    intervals: int = 0
    """Into which each range was divided."""
    far_draws: int = 0
    far_cases: int = 0
    forgone: dict[Key, float] = field(default_factory=dict)
    """By the case of a final run, a gain that was not worth another."""
    _later: int = 0
    """Calls that are kept for the searches after this one."""
    _nudged: dict[Key, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.start = self.best

    def run(self, thorough: bool) -> Run:
        cases, self._later = self.cases, self.cases.kept
        try:
            self._keep()
            self._by_runs(*self._by_outlook(self.best, at_once=not self._has_fits))
            if thorough:
                self._look_elsewhere()
        except OutOfCallsError:
            self.finished = False
        cases.kept = self._later
        point = self._nudged.get(cases.key(self.best.point), self.best.point)
        spare = max(int(FINAL_SHARE * cases.remaining), cases.least) if cases.kept else math.inf
        calls = int(min(self.calls, cases.remaining, spare))
        if point is self.best.point and self.best.final and calls <= 2 * self.best.budget:
            return self.best
        return cases.run(point, calls, final=True) if calls >= cases.least else self.best

    def height(self, run: Run) -> float:
        """A case with no answer may be the highest, and is never the lowest."""
        value = run.result.estimate
        if math.isnan(value):
            return self.side * math.inf
        event, sample = run.answered.goal.event, run.answered.sample
        if event and not value:
            # Runs that never met the event are ranked by how near they came.
            nearest = sample.scores.max() - event.threshold if sample else 0.0
            return self.side * (NEVER + float(np.arcsinh(np.clip(nearest, -1e9, 0))))
        return self.side * (math.log(value) if event else value)

    @property
    def _ranged(self) -> int:
        return len(self.cases.scenario.unknowns.ranges)

    @property
    def _has_fits(self) -> bool:
        return max(self.axes) >= self._ranged

    def _run(self, point: Array, calls: int, final: bool = False) -> Run:
        run = self.cases.run(point, calls, final)
        self.best = max(self.best, run, key=self.height)
        self._keep()
        return run

    def _keep(self) -> None:
        """Calls for a final run, unless the best so far is one."""
        done = self.best.final and self.best is not self.start
        self.cases.kept = self._later + max(self.calls // 3, self.cases.least) * (not done)

    def _by_outlook(self, run: Run, at_once: bool = False) -> tuple[Run, set[int]]:
        """The run that it leads to, and the axes that are left in doubt.

        With `at_once` the first proposal, which is mostly right, gets the final run's calls.
        """
        cases, passes = self.cases, 3 if self._has_fits else 1
        calls = OUTLOOK_SHARE * cases.task.budget
        tries = min(calls / WITNESSES[0], 2 * OUTLOOK_CASES * passes)
        starts = self.scattered(min(int(tries / 4), SCATTERED))
        each = max(min((tries - len(starts)) / passes, OUTLOOK_CASES) / len(self.axes), 2)
        intervals = min(2 * int(each / 2), 8 if self._has_fits else OUTLOOK_CASES)
        tries = len(starts) + passes * intervals * len(self.axes)
        effort = Effort(intervals, OUTLOOK_REFINEMENTS, passes, SETTLED / 5, OUTLOOK_SMOOTH)
        for step in range(MOST_STEPS):
            count = int(np.clip(calls / tries, *WITNESSES))
            if (key := cases.key(run.point)) not in self.outlooks:
                self.outlooks[key] = (
                    Outlook.of(cases, run, count) if self._same_inputs(run) else None
                )
            if not (outlook := self.outlooks[key]):
                return run, set(self.axes)
            goal = run.answered.goal
            side = self.side * (1 if goal.event else goal.sign or 1)
            gain = partial(outlook.gain, side)
            summit = climb(gain, [run.point, *starts], self.axes, effort)
            self.intervals, self.finished = intervals, self.finished and summit.resolved
            doubted = {axis for axis in summit.inside if axis < self._ranged}
            moved = set(np.flatnonzero(summit.point != run.point).tolist())
            if gain(summit.point) < SETTLED:
                if run.final:
                    self.forgone[key] = gain(summit.point)
                elif gain(summit.point) > 0 and not doubted:
                    self._nudged[key] = summit.point
                return run, doubted
            if gain(summit.point) < TRUSTED and min(moved) >= self._ranged and not doubted:
                self._nudged[key] = summit.point
                return run, set()
            final = at_once and not (step or doubted) and cases.remaining > self.calls
            new = self._run(summit.point, self.calls if final else cases.pilot, final)
            if self.height(new) < self.height(run) - _noise(new) - _noise(run):
                return run, doubted | moved
            run, rising = new, self.height(new) > self.height(run) + _noise(new) + _noise(run)
        self.finished &= not rising
        return run, doubted | moved

    def _by_runs(self, run: Run, doubted: set[int]) -> None:
        if not doubted:
            return
        cases, axes = self.cases, sorted(doubted)
        run = max(run, self.best, key=self.height)
        # Half-widths fall as the root of the calls.
        wanted = run.budget * (run.estimate.relative_half_width / DIRECT_WIDTH) ** 2
        fewest = min(max(DIRECT_CALLS, cases.task.estimator.least_budget), cases.pilot)
        corners = self.scattered(DIRECT_CORNERS * (len(axes) > 1), axes, run.point, inner=False)
        passes, allowance = min(len(axes), 2), DIRECT_SHARE * cases.remaining
        needed = len(corners) + passes * len(axes) * 2 + DIRECT_REFINEMENTS
        calls = int(max(min(wanted, cases.pilot, allowance / needed), fewest))
        each = (allowance / calls - len(corners)) / (passes * len(axes)) - DIRECT_REFINEMENTS
        intervals = int(
            np.clip(2 * int(each / 2), 2, SCANNED_INTERVALS if self.intervals else DIRECT_INTERVALS)
        )
        unit = 1 if run.answered.goal.event else np.nan_to_num(abs(run.result.estimate))
        tolerance = max(SETTLED * unit, min(_noise(run) / 2, TRUSTED * unit))
        effort = Effort(intervals, 4 * DIRECT_REFINEMENTS, 4, tolerance, DIRECT_SMOOTH * unit)
        # A peak too sharp for a parabola has been narrowed by the outlook, if there was one.
        if scanned := bool(self.intervals):
            effort = replace(effort, refinements=DIRECT_REFINEMENTS // 2)
        self.intervals = self.intervals or intervals

        def height(point: Array) -> float:
            return self.height(self._run(point, calls))

        summit = climb(height, [run.point, *corners], axes, effort)
        self.finished &= summit.settled and (scanned or summit.resolved)

    def _look_elsewhere(self) -> None:
        cases, first, goal = self.cases, self.best, self.best.answered.goal
        known = goal.event or (goal.exceedances and math.isfinite(first.result.estimate))
        if not (known and self._same_inputs(first)):
            return
        draws = int(np.clip(FAR_SHARE * cases.task.budget, *FAR_DRAWS))
        scattered = self.scattered(min(draws // 2, SCATTERED))
        chance = first.result.estimate if goal.event else min(goal.exceedances)
        chance = FAR_MODE * max(chance or first.result.limit or 0, RAREST)
        hits, size = [], first.answered.model.inputs.dimension
        for point in scattered:
            points = far_points(chance, draws // len(scattered), size, cases.rng)
            hits.append(points[cases.margins(point, points, first, -np.inf) > 0])
            self.far_draws, self.far_cases = self.far_draws + len(points), self.far_cases + 1
        hits = [self._unexplained(each, first.point, first) for each in hits]
        # A run next to a case has weighed the hits that it shares.
        run_at = np.array([each.point for each in cases.runs])
        for k, point in enumerate(scattered):
            gaps = np.abs(run_at - point).max(axis=1)
            if gaps.min() <= NEXT_TO:
                hits[k] = self._unexplained(hits[k], run_at[np.argmin(gaps)], first)
        for _ in range(MOST_FOLLOWED):
            if not len(hits[most := int(np.argmax(list(map(len, hits))))]):
                return
            hits[most] = hits[most][:0]
            run, doubted = self._by_outlook(self._run(scattered[most], cases.pilot))
            if self.height(run) > self.height(first) + _noise(run) and run is self.best:
                self._by_runs(run, doubted)
            hits = [self._unexplained(each, run.point, first) for each in hits]

    def _unexplained(self, hits: Array, point: Array, like: Run) -> Array:
        for factor in (SAME_MODE, 1):
            if len(hits):
                hits = hits[self.cases.margins(point, factor * hits, like, -np.inf) <= 0]
        return hits

    def scattered(
        self,
        count: int,
        axes: Sequence[int] | None = None,
        around: Array | None = None,
        inner: bool = True,
    ) -> list[Array]:
        """Corners in opposite pairs, then points inside. Of the fits, one at a time is moved."""
        cases, axes = self.cases, list(axes or self.axes)
        rng = np.random.default_rng(len(axes))
        fits = [each for each in cases.scenario.unknowns.fit_coordinates if each.start in axes]
        signs = rng.choice([-1.0, 1.0], (count, len(axes)))
        corners = np.unique(signs * signs[:, :1], axis=0)
        corners = rng.permutation(corners)[: (count + 1) // (4 if inner else 2)]
        left = max(count - 2 * len(corners), 0) * inner
        strata = rng.permuted(np.tile(np.arange(left), (len(axes), 1)), axis=1).T
        found = {}
        for k, row in enumerate([*corners, *-corners, *(2 * strata + 1) / max(left, 1) - 1]):
            point = (self.start.point if around is None else around).copy()
            point[axes] = row
            for other in (each for j, each in enumerate(fits) if j != k % len(fits)):
                point[other] = 0
            found[cases.key(point)] = point
        return list(found.values())

    def _same_inputs(self, run: Run) -> bool:
        """A count, such as a chain's steps, may change what a point means."""
        ranges, labels = self.cases.scenario.unknowns.ranges, run.answered.model.inputs.labels
        counts = np.eye(len(run.point))[[k for k, each in enumerate(ranges) if each.is_integer]]
        return all(self.cases.built(t).model.inputs.labels == labels for t in [*counts, *-counts])


def _noise(run: Run) -> float:
    """Of its height. A run that has no interval is taken at its word."""
    found = run.estimate
    width = found.relative_half_width if run.answered.goal.event else (found.high - found.low) / 2
    return width if math.isfinite(width) and (found.low, found.high) != (0, 1) else 0.0
