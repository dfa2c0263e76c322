"""A search for regions that a sample has missed.

Far draws hit them. A hit that the sample's modes do not explain is followed inwards, and fresh
draws weigh what lies there. All of it is kept, so a method may search on a first sample, learn
from what is found, and have its final sample judged on the same calls.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from ..core.goal import Integrand
from ..core.numerics import Array, unit
from ..core.problem import Problem, Region
from ..core.sample import Batch, WeightedSample
from ..densities.training import span
from .explained import Summary
from .far_draws import beside, far_points, hit_chance
from .leads import NEGLIGIBLE, Lead, follow, lead_calls
from .weighing import mirror_image, shortfall

# A region matters if it would move the answer by this share, or across the limit.
MATTERS = 0.02
# A loss can be of any size, so for a mean the search goes down to a fixed probability.
RAREST_LOSS = 1e-9
# A method's first sample may be this many times too high.
LEEWAY = 4

# 150 draws outside the known event miss a half-space once in 5,000 runs. A larger budget spends a
# share on more, which also hit regions that are not flat.
FEWEST_DRAWS, DRAW_SHARE, MOST_DRAWS = 150, 0.008, 1000
# Draws in the known event show nothing, so more are made: up to this share, within these counts.
REDRAW_SHARE, REDRAWS = 0.03, (200, 4000)
# Draws beside the known modes, for each of the others. About a quarter hit a mode that is near.
# They are made again while they lead to this many new ones.
BESIDE, MANY_MODES = 0.2, 2
# When this many hits in a row have led to nothing, the rest are taken to be like them. A larger
# budget spends a share on following more.
FEWEST_FOLLOWED, FOLLOW_SHARE, MOST_FOLLOWED = 3, 0.025, 12
# A lead that accounts for this share of the hits has led somewhere: more would account for all.
PROGRESS = 0.1
# The shares of a small budget that the draws, and all the search, may take from the method.
MOST_DRAW_SHARE, MOST_SHARE = 0.16, 0.3


class _OutOfCallsError(Exception):
    pass


@dataclass(frozen=True)
class Findings:
    """What the search found of one integrand."""

    least_probability: float
    draws: int
    miss_chance: float
    """That a half-space of that probability, apart from the known event, would show in none."""
    hits: int
    followed: int
    left: int
    """Hits that are neither explained nor followed."""
    settled: bool
    """Whether none is left, or enough were followed to speak for the rest."""
    missed: list[tuple[Region, float]]
    """Each region of which the sample holds too little, and by how much."""


class Search:
    """The record of one question's search, and its share of the budget."""

    def __init__(self, problem: Problem, limit: float | None, spare: int, rng: Generator) -> None:
        """`spare` is the most calls that the method can give up."""
        self.problem, self.limit, self.rng, budget = problem, limit, rng, problem.remaining
        self.far = Batch(np.empty((0, problem.dimension)), {}, np.empty(0))
        self.made_for = np.empty(0)
        """The probability that each draw was made to hit; 0 for one beside a known mode."""
        self.leads: list[Lead] = []
        self.axes: list[Array] = []
        self.lent = self.mirrored = False
        self.fruitless = 0
        self.wanted = int(np.clip(DRAW_SHARE * budget, FEWEST_DRAWS, MOST_DRAWS))
        self.most_draws = int(
            min(np.clip(REDRAW_SHARE * budget, *REDRAWS), MOST_DRAW_SHARE * budget)
        )
        self.lead_calls = lead_calls(problem.dimension)
        self.following = int(min(FOLLOW_SHARE * budget, MOST_FOLLOWED**2 * self.lead_calls))
        self.patience = int(
            np.clip(self.following / self.lead_calls, FEWEST_FOLLOWED, MOST_FOLLOWED)
        )
        needed = self.most_draws + max((FEWEST_FOLLOWED + 1) * self.lead_calls, self.following)
        self.reserve = int(max(min(needed, MOST_SHARE * budget, spare), 0))

    def regions(self, problem: Problem, sample: WeightedSample, axes: list[Array]) -> list[Region]:
        """For a method to learn from. It lends its `problem`'s calls for following the hits."""
        evaluator, lent = problem.evaluator, problem.remaining
        if not self.reserve or not (integrands := problem.goal.integrands(sample)):
            return []
        evaluator.reserved, self.axes, kept = 0, axes, max(self.reserve - self.most_draws, 0)
        self.lent = True
        self.draw(self.problem.within(self.reserve - kept), sample, integrands, LEEWAY)
        lending = self.problem.within(min(lent, self.problem.remaining - kept))
        findings = [self.examine(lending, sample, each, final=False) for each in integrands]
        # With nothing left to follow, the final sample is unlikely to need as much.
        settled = all(each.settled for each in findings)
        evaluator.reserved = min(max(kept // 2, self.following), kept) if settled else kept
        return [lead.region for lead in self.leads if lead.region]

    def draw(
        self, problem: Problem, sample: WeightedSample, integrands: list[Integrand], leeway: int = 1
    ) -> float:
        """Draw until enough lie outside the known event. Gives how many all the draws are worth."""
        probability = min(self._least_probability(sample, each) for each in integrands) / leeway
        threshold = math.inf if integrands[0].threshold is None else integrands[0].threshold
        while True:
            worth = np.minimum(self._chances(probability) / hit_chance(probability, probability), 1)
            made, outside = worth.sum(), worth[self.far.scores <= threshold].sum()
            lacking = (self.wanted - outside) * (made + 1) / (outside + 1)
            count = int(min(lacking, self.most_draws - made, problem.remaining))
            if count < PROGRESS * self.wanted:
                return float(made)
            self._add(
                problem, far_points(probability, count, problem.dimension, self.rng), probability
            )

    def examine(
        self, problem: Problem, sample: WeightedSample, integrand: Integrand, final: bool = True
    ) -> Findings:
        """Follow the hits that the sample does not explain, then look beside all that is known."""
        summary = Summary.of(sample, integrand, self.rng)
        probability = self._least_probability(sample, integrand)
        axes = list(self.axes)
        if final and (not axes or self._suspects(sample, integrand, summary, axes).any()):
            axes += summary.axes(self.rng)
        image = None
        with suppress(_OutOfCallsError):
            if final and integrand.threshold is not None and not self.mirrored:
                self.mirrored = True
                image = mirror_image(sample, integrand, partial(self._call, problem), self.rng)
            self._follow_all(problem, sample, integrand, summary, axes)
            looked = len(self.leads) if not self.made_for.all() else -MANY_MODES
            while integrand.threshold is not None and len(self.leads) >= looked + MANY_MODES:
                edges = summary.edges(axes) + [(r.axis, r.offset) for r in self.leads if r.region]
                if not edges:
                    break
                points = far_points(
                    probability, int(BESIDE * self.wanted), problem.dimension, self.rng
                )
                self._add(problem, beside(points, edges), 0.0)
                looked = len(self.leads)
                self._follow_all(problem, sample, integrand, summary, axes)
        hit = summary.hits(self.far, integrand)
        suspects = self._suspects(sample, integrand, summary, axes) > 0
        if final and suspects.any() and self.fruitless < FEWEST_FOLLOWED:
            # A ring has no end of modes, but each of its hits points to one within their span.
            basis = span(
                np.vstack([self.far.points[:0], *axes, *(each.axis for each in self.leads)])
            )
            own = unit(self.far.points[suspects] @ basis.T @ basis)
            suspects &= self._suspects(sample, integrand, summary, [*axes, *own]) > 0
        left = np.count_nonzero(suspects)
        regions = [each for each in (image, *(lead.region for lead in self.leads)) if each]
        return Findings(
            least_probability=probability,
            draws=len(self.far),
            miss_chance=float(np.prod(1 - self._chances(probability)[~hit])),
            hits=int(hit.sum()),
            followed=len(self.leads),
            left=int(left),
            settled=not left or self.fruitless >= FEWEST_FOLLOWED,
            missed=[(r, lack) for r in regions if (lack := shortfall(r, sample, integrand))],
        )

    def gap(self, integrand: Integrand) -> float:
        """By how much the answer passes its limit, if it does."""
        if self.limit is None or not (integrand.limited and integrand.estimate.high <= self.limit):
            return math.inf
        return self.limit - integrand.estimate.high

    def _follow_all(
        self,
        problem: Problem,
        sample: WeightedSample,
        integrand: Integrand,
        summary: Summary,
        axes: list[Array],
    ) -> None:
        call, matters = partial(self._call, problem), self._matters(integrand)
        steepness = integrand.values(self.far) if integrand.threshold is None else self.far.scores
        lacking = self._suspects(sample, integrand, summary, axes)
        while len(rows := np.flatnonzero(lacking)) and self.fruitless < self.patience:
            # A part that a method missed is mostly steep, or lies in a direction of its own.
            row = int(rows[np.argmax((steepness if len(self.leads) % 2 else lacking)[rows])])
            self.leads.append(
                lead := follow(call, self.far, row, sample, integrand, matters, self.rng)
            )
            lacking = np.minimum(lacking, self._suspects(sample, integrand, summary, [], [lead]))
            if (
                lead.region
                and shortfall(lead.region, sample, integrand) > MATTERS * summary.total / 2
            ):
                self.fruitless = 0
            elif np.count_nonzero(lacking) >= (1 - PROGRESS) * len(rows):
                self.fruitless += 1

    def _suspects(
        self,
        sample: WeightedSample,
        integrand: Integrand,
        summary: Summary,
        axes: list[Array],
        leads: list[Lead] | None = None,
    ) -> Array:
        """How much each far draw suggests that the sample lacks; 0 if it is accounted for."""
        least, leads = max(MATTERS * summary.total, self._matters(integrand)), leads or self.leads
        axes = axes + [lead.axis for lead in leads]
        lacking = summary.unexplained(self.far.points, integrand.values(self.far), axes, least)
        suspect = summary.hits(self.far, integrand) & (lacking > 0)
        for lead in leads:
            suspect &= ~lead.accounts_for(self.far, sample, integrand)
        return np.where(suspect, lacking, 0)

    def _matters(self, integrand: Integrand) -> float:
        """The least part of the integral that must not be missed. A mean may be near zero."""
        found = integrand.estimate
        if not abs(found.value) > 0:
            return 0.0
        size = MATTERS * max(abs(found.value), np.nan_to_num(found.high - found.low, posinf=0) / 2)
        return float(min(size, max(self.gap(integrand), NEGLIGIBLE * size)) * integrand.unit)

    def _least_probability(self, sample: WeightedSample, integrand: Integrand) -> float:
        """Of a half-space that matters. A sample that found nothing is judged by its reach."""
        mass = sample.weights[integrand.values(sample.batch) > 0].sum()
        mass = mass or sample.weights.min(initial=RAREST_LOSS)
        if self.problem.goal.terms(sample.batch) is not None:
            return max(min(RAREST_LOSS, MATTERS * mass), 1e-300)
        return max(self._matters(integrand) or MATTERS * mass, 1e-300)

    def _chances(self, probability: float) -> Array:
        """That each draw had of hitting a half-space of this probability."""
        made_for, rows = np.unique(self.made_for, return_inverse=True)
        return np.array([each and hit_chance(probability, each) for each in made_for])[rows]

    def _add(self, problem: Problem, points: Array, made_for: float) -> None:
        self.far = Batch.join([self.far, self._call(problem, points)])
        self.made_for = np.append(self.made_for, np.full(len(points), made_for))

    def _call(self, problem: Problem, points: Array) -> Batch:
        """Unless the scenario says that a failure is no event, it may be one."""
        if len(points) > problem.remaining:
            raise _OutOfCallsError
        return problem.probe(points, failure=math.inf)
