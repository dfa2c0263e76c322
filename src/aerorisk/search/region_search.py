"""A search for regions that a sample has missed.

Far draws hit them. A hit that the sample's modes do not explain is followed inwards, and fresh
draws weigh what lies there. All of it is kept, so a method may search on a first sample, learn
from what is found, and have its final sample judged on the same calls.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from ..core.goal import Integrand
from ..core.numerics import Array, effective_size, unit
from ..core.problem import AMPLE_EFFECTIVE, Problem, Region
from ..core.sample import Batch, WeightedSample
from ..densities.training import span
from . import exploration
from .budget import FEWEST_FOLLOWED, Allotment
from .coverage import MATTERS, Target
from .region_mass import mirror_image, shortfall
from .tracing import Lead, follow

# A method's first sample may be this many times too high.
LEEWAY = 4
# A batch of under this share of the draws wanted adds too little power to be worth making.
LEAST_BATCH = 0.1
# Draws beside the known modes, and inside them for a loss, for each plain far draw. They are made
# again while they lead to this many new modes.
BESIDE, INSIDE, MANY_MODES = 0.2, 0.5, 2
# A lead that accounts for this share of the hits has led somewhere: more would account for all.
PROGRESS = 0.1
# Where this share of the draws are hits that no mode explains, the event has no few modes.
SATURATED = 0.15


class _OutOfCallsError(Exception):
    pass


@dataclass(frozen=True)
class Findings:
    """What the search found of one integrand."""

    target: Target
    draws: int
    miss_chance: float
    """That a half-space that matters, apart from what is known, would show in none of them."""
    hits: int
    followed: int
    left: int
    """Hits that are neither explained nor followed."""
    settled: bool
    """Whether none is left, or enough were followed to speak for the rest."""
    missed: list[tuple[Region, float]]
    """Each region of which the sample holds too little, and by how much."""


class Search:
    """The calls of one question's search so far."""

    def __init__(
        self,
        problem: Problem,
        calls: Allotment,
        limit: float | None,
        rng: Generator,
        earlier: list[Region],
    ) -> None:
        self.problem, self.calls, self.limit, self.rng = problem, calls, limit, rng
        self.earlier = [_rescored(each, problem) for each in earlier]
        self.far = Batch(np.empty((0, problem.dimension)), {}, np.empty(0))
        self.made_for = np.empty(0)
        """The probability that each draw was made to hit; 0 for placed ones, of no known power."""
        self.placed: set[bool] = set()
        """Whether draws were placed by the known modes, for a loss (True) and for the event."""
        self.leads: list[Lead] = []
        self.corners = self.far.points
        self.fruitless = 0
        self._modes: dict[object, tuple[list[Array], WeightedSample]] = {}
        self.hints: list[Array] | None = None
        """The axes that the method gave, if it borrowed the search."""

    @property
    def regions(self) -> list[Region]:
        return [*self.earlier, *(lead.region for lead in self.leads if lead.region)]

    def targets(self, sample: WeightedSample, integrands: list[Integrand]) -> list[Target]:
        is_mean = self.problem.goal.terms(sample.batch) is not None
        return [Target.of(sample, each, self.limit, is_mean, self.rng) for each in integrands]

    def lend(self, problem: Problem, sample: WeightedSample, axes: list[Array]) -> list[Region]:
        """For a method to learn from. Its `problem`'s calls pay for following the hits."""
        evaluator, calls, lent = problem.evaluator, self.calls, problem.remaining
        if not calls.reserve or not (
            targets := self.targets(sample, problem.goal.integrands(sample))
        ):
            return []
        evaluator.reserved, self.hints, kept = 0, axes, max(calls.reserve - calls.most_draws, 0)
        self.draw(self.problem.within(calls.reserve - kept), targets, LEEWAY)
        following = self.problem.within(min(lent, self.problem.remaining - kept))
        findings = [self.examine(following, each, final=False) for each in targets]
        # With nothing left to follow, the final sample is unlikely to need as much.
        settled = all(each.settled for each in findings)
        evaluator.reserved = min(max(kept // 2, calls.following), kept) if settled else kept
        lacking = [
            r for r in self.earlier if any(shortfall(r, sample, t.integrand) for t in targets)
        ]
        return lacking + self.regions[len(self.earlier) :]

    def draw(self, problem: Problem, targets: list[Target], leeway: int = 1) -> float:
        """Draw until enough lie outside the known event. Gives how many all the draws are worth."""
        probability = min(each.least_probability for each in targets) / leeway
        threshold = targets[0].integrand.threshold
        best = exploration.hit_chance(probability, probability)
        while True:
            worth = np.minimum(self._chances(probability) / best, 1)
            made = worth.sum()
            outside = made if threshold is None else worth[self.far.scores <= threshold].sum()
            lacking = (self.calls.wanted_draws - outside) * (made + 1) / (outside + 1)
            count = int(min(lacking, self.calls.most_draws - made, problem.remaining))
            if count < LEAST_BATCH * self.calls.wanted_draws:
                return float(made)
            self._add(problem, self._far_points(probability, count), probability)

    def draw_for(self, probability: float, count: int) -> Batch:
        """So many draws, made to hit a half-space of this probability."""
        self._add(self.problem, self._far_points(probability, count), probability)
        return self.far[len(self.far) - count :]

    def draw_corners(self, probability: float, pairs: int) -> Batch:
        points = exploration.corner_pairs(probability, pairs, self.corners, self.rng)
        self._add(self.problem, points, 0.0)
        self.corners = np.vstack([self.corners, points])
        return self.far[len(self.far) - len(points) :]

    def miss_chance(self, probability: float) -> float:
        """That none of the draws would hit a half-space of this probability."""
        if len(self.corners) == 2**self.problem.dimension:
            return 0.0
        pairs = (1 - exploration.PAIR_CHANCE) ** (len(self.corners) // 2)
        return float(np.prod(1 - self._chances(probability)) * pairs)

    def modes_of(self, target: Target) -> list[Array]:
        """The axes of a final sample's modes. Several checks ask, and they are slow to find."""
        key = id(target.sample), target.integrand.name, target.integrand.threshold
        if key not in self._modes:
            self._modes[key] = target.axes(self.rng), target.sample
        return self._modes[key][0]

    def examine(self, problem: Problem, target: Target, final: bool = True) -> Findings:
        """Follow the hits that the sample does not explain, then look around all that is known."""
        axes, image, loss = list(self.hints or ()), None, target.integrand.threshold is None
        if final and (not axes or target.suspects(self.far, axes, self.leads).any()):
            axes += self.modes_of(target)
        with suppress(_OutOfCallsError):
            if final and not loss:
                call = partial(self._call, problem)
                image = mirror_image(target.sample, target.integrand, call, self.rng)
        with suppress(_OutOfCallsError):
            self._follow_all(problem, target, axes, final)
            again = loss not in self.placed
            while again and len(points := self._placed_points(target, axes)):
                first, known = len(self.far), len(self.leads)
                self._add(problem, points, 0.0)
                self.placed.add(loss)
                self._follow_all(problem, target, axes, final, first)
                again = len(self.leads) >= known + MANY_MODES and not self.fruitless
        left = target.suspects(self.far, axes, self.leads) > 0
        if final and left.any() and self.fruitless < FEWEST_FOLLOWED:
            # A ring has no end of modes, but each of its hits points to one within their span.
            basis = span(
                np.vstack([self.far.points[:0], *axes, *(each.axis for each in self.leads)])
            )
            axes += list(unit(self.far.points[left] @ basis.T @ basis))
            left &= target.suspects(self.far, axes, self.leads) > 0
        # A loss stands out by its size wherever it lies; an event shows only outside the known one.
        hits = target.hits(self.far)
        telling = self._chances(target.least_probability)[~(left if loss else hits)]
        if left.any() and not loss:
            # A hit of it shows nothing unless it is among those that were followed.
            telling = telling * len(self.leads) / (len(self.leads) + left.sum())
        # Only a sample of many effective points can be trusted to cover what was not followed.
        parts = target.sample.weights * target.integrand.values(target.sample.batch)
        dense = loss or not final or effective_size(parts) >= AMPLE_EFFECTIVE
        regions = [each for each in (image, *self.regions) if each]
        shortfalls = [(each, shortfall(each, target.sample, target.integrand)) for each in regions]
        return Findings(
            target=target,
            draws=len(self.far),
            miss_chance=float(np.prod(1 - telling)),
            hits=int(hits.sum()),
            followed=len(self.leads),
            left=int(left.sum()),
            settled=not left.any() or (self.fruitless >= FEWEST_FOLLOWED and dense),
            missed=[each for each in shortfalls if each[1]],
        )

    def _follow_all(
        self, problem: Problem, target: Target, axes: list[Array], final: bool, first: int = 0
    ) -> None:
        """Follow the suspects from row `first` on: one at least, if they or the sample are new."""
        call, owed = partial(self._call, problem), final or first > 0
        lacking = target.suspects(self.far, axes, self.leads) * (np.arange(len(self.far)) >= first)
        while len(rows := np.flatnonzero(lacking)) and (
            owed or self.fruitless < self.calls.patience
        ):
            # A part that a method missed is mostly steep, or lies in a direction of its own.
            order = lacking if len(self.leads) % 2 else target.heights(self.far)
            lead = follow(call, self.far, int(rows[np.argmax(order[rows])]), target, self.rng)
            self.leads.append(lead)
            lacking[lead.row] = 0
            lacking = np.minimum(lacking, target.suspects(self.far, [], [lead]))
            missing = shortfall(lead.region, target.sample, target.integrand) if lead.region else 0
            left, owed = np.count_nonzero(lacking), False
            if missing > MATTERS * target.total / 2:
                self.fruitless = 0
            elif not lead.flat and left >= SATURATED * len(self.far):
                self.fruitless += FEWEST_FOLLOWED
            elif left >= (1 - PROGRESS) * len(rows) or (final and (lead.region or lead.loss)):
                self.fruitless += 1

    def _placed_points(self, target: Target, axes: list[Array]) -> Array:
        """Draws that look where plain far ones cannot: near, in or behind the known event."""
        modes = target.edges(axes) + [(r.axis, r.offset) for r in self.leads if r.region]
        probability, wanted = target.least_probability, self.calls.wanted_draws
        if target.integrand.threshold is None:
            count = int(INSIDE * wanted) * (target.probability < 1 / 2) * bool(modes)
            return exploration.inside(self._far_points(probability, count), modes)
        if np.count_nonzero(target.suspects(self.far, axes, self.leads)) >= SATURATED * len(
            self.far
        ):
            return exploration.on_axes(probability, self.problem.dimension)
        return exploration.beside(
            self._far_points(probability, int(BESIDE * wanted) * bool(modes)), modes
        )

    def _far_points(self, probability: float, count: int) -> Array:
        return exploration.far_points(probability, count, self.problem.dimension, self.rng)

    def _chances(self, probability: float) -> Array:
        """That each draw had of hitting a half-space of this probability."""
        made_for, rows = np.unique(self.made_for, return_inverse=True)
        return np.array([each and exploration.hit_chance(probability, each) for each in made_for])[
            rows
        ]

    def _add(self, problem: Problem, points: Array, made_for: float) -> None:
        self.far = Batch.join([self.far, self._call(problem, points)])
        self.made_for = np.append(self.made_for, np.full(len(points), made_for))

    def _call(self, problem: Problem, points: Array) -> Batch:
        """Unless the scenario says that a failure is no event, it may be one."""
        if len(points) > problem.remaining:
            raise _OutOfCallsError
        return problem.probe(points, failure=math.inf)


def _rescored(region: Region, problem: Problem) -> Region:
    """The region for another goal, at no call. A failed call keeps what it counted as."""
    batch = region.sample.batch
    scores = problem.goal.score(batch.outputs) if batch.outputs else batch.scores
    batch = replace(batch, scores=np.where(np.isnan(scores), batch.scores, scores))
    return replace(region, sample=replace(region.sample, batch=batch))
