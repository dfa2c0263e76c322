"""Multilevel splitting (Cérou et al. 2012; Pastel 2012, chapter 3)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from pydantic import Field

from ..core.numerics import effective_size
from ..core.problem import KeepsPoints, Problem
from ..core.sample import Batch, Level, WeightedSample
from ..reading.errors import InputError
from ..reading.settings import Share
from ..search.kernels import KERNELS, Kernel, KernelName
from .adaptive import DEEPEST, stalled

FEWEST_PARTICLES = 20
# The share that passes each level. The second makes longer chains, which use a call better but need
# the particles that this many calls afford.
KEEP, SPARING_KEEP, AMPLE_CALLS = 0.2, 0.1, 20_000
# Calls are kept for this many more levels when their number is unknown, and never for fewer than
# the second.
LEVELS_AHEAD, FEWEST_AHEAD = 8, 1.2
# Metropolis steps can be refused at no call, but a particle is budgeted at this many at least.
LEAST_COST = 0.2
# The run that counts the levels has a particle for so many calls, within these counts.
PILOT_CALLS, PILOT_PARTICLES = 250, (40, 1000)
# In levels: what a count of given ones gains for the last stretch, and what any count loses, since
# too large a cloud can shrink on the way, but too small a one leaves calls unspent.
LAST_STRETCH, EAGERNESS = 0.4, 0.3
# The calls of the pilot that sizes a run to a precision.
PILOT = 4000


@dataclass(frozen=True)
class Ascent:
    bands: list[WeightedSample]
    """The particles left behind at each level."""
    cloud: WeightedSample
    levels: list[Level]
    reached: bool

    @property
    def sample(self) -> WeightedSample:
        return WeightedSample.join([*self.bands, self.cloud])


def climb(
    problem: Problem,
    kernel: Kernel,
    particles: int,
    rng: Generator,
    keep: float = KEEP,
    moved_share: float = 0.0,
    expected_levels: float | None = None,
    given: Sequence[Level] = (),
    start: WeightedSample | None = None,
) -> Ascent:
    """Raise the level until the goal is reached, with fewer particles as the calls run out.

    Each particle belongs to the family of its first ancestor. Families are independent, so the
    spread of their totals measures the error, correlation and all (Chan and Lai 2013).
    """
    cloud = start or WeightedSample.independent(
        problem.draw(min(particles, problem.remaining), rng)
    )
    bands: list[WeightedSample] = []
    levels: list[Level] = []
    cost = 1.0
    while True:
        level = given[len(levels)] if len(levels) < len(given) else cloud.batch.level(keep)
        above, before = cloud.batch.above(level), problem.remaining
        ahead = (
            max(expected_levels - len(levels), FEWEST_AHEAD) if expected_levels else LEVELS_AHEAD
        )
        size = int(min(particles, before / (ahead * cost * (1 - keep))))
        # A much smaller cloud would add more noise than a thinner slice of this one does.
        bar = cloud.batch.level(keep / 4) if size < len(cloud) / 3 else level
        reached = problem.goal.reached(cloud, bar) and bool(above.any())
        if reached or not above.any() or size < FEWEST_PARTICLES or cloud.log_mass < DEEPEST:
            return Ascent(bands, cloud, levels, reached)
        bands.append(cloud[~above])
        levels.append(level)
        length = max(round(1 / above.mean()), 2)
        seeds = thinned(cloud[above], max(size // length, 1), rng)
        cloud = grown(problem, seeds, kernel, level, length, rng, moved_share)
        cost = max((before - problem.remaining) / (len(cloud) - len(seeds)), LEAST_COST)


def thinned(seeds: WeightedSample, most: int, rng: Generator) -> WeightedSample:
    if len(seeds) <= most:
        return seeds
    kept = seeds[rng.permutation(len(seeds))[:most]]
    return replace(kept, log_weights=kept.log_weights + math.log(len(seeds) / most))


def grown(
    problem: Problem,
    seeds: WeightedSample,
    kernel: Kernel,
    level: Level,
    length: int,
    rng: Generator,
    moved_share: float = 0.0,
) -> WeightedSample:
    """A chain from each seed. Every state is kept, so no call is wasted (Au and Beck 2001)."""
    kernel.prepare(seeds.batch.points)
    states = [seeds.batch]
    for _ in range(length - 1):
        states.append(kernel.move(problem, states[-1], level, rng, moved_share))
    log_weights = np.tile(seeds.log_weights - math.log(length), length)
    groups = np.tile(seeds.groups, length)
    return WeightedSample(Batch.join(states), log_weights, groups, seeds.group_count)


class Splitting(KeepsPoints):
    """Particles that climb a ladder of levels, the highest being copied and moved at each.

    The probability is the product of the shares that pass each level. A small first run counts the
    levels, and so sizes the main one. The interval comes from the families of particles, so it
    includes their correlation.
    """

    particles: int | None = Field(None, ge=FEWEST_PARTICLES)
    keep: Share | None = None
    levels: list[float] = Field(default_factory=list)
    kernel: KernelName = "gaussian"
    moved_share: float = Field(0.1, ge=0, lt=1)

    least_budget = 200

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        return problem.refine(lambda part: self._sized(part, rng), PILOT)

    def _sized(self, problem: Problem, rng: Generator) -> WeightedSample:
        keep = self.keep or (SPARING_KEEP if problem.remaining >= AMPLE_CALLS else KEEP)
        particles, expected = self.particles, None
        if particles is None:
            expected, cost = self._pilot(problem, keep, rng)
            particles = int(problem.remaining / (1 + expected * cost * (1 - keep)))
        ascent = self._climb(problem, max(particles, FEWEST_PARTICLES), keep, expected, rng)
        return described(ascent, problem)

    def _pilot(self, problem: Problem, keep: float, rng: Generator) -> tuple[float, float]:
        """How many levels to expect, and the calls that a new particle takes."""
        start, rough = problem.remaining, max(keep, KEEP)
        few = int(np.clip(start // PILOT_CALLS, *PILOT_PARTICLES))
        pilot = self._climb(problem.within(start // 3), few, rough, None, rng)
        cost = max((start - problem.remaining) / len(pilot.sample), LEAST_COST)
        depth = (pilot.cloud.log_mass + math.log(rough) / 2) * (1 if pilot.reached else 2)
        levels = len(pilot.levels) + LAST_STRETCH if self.levels else depth / math.log(keep)
        return max(levels - EAGERNESS, 0.1), cost

    def _climb(
        self, problem: Problem, particles: int, keep: float, expected: float | None, rng: Generator
    ) -> Ascent:
        kernel, given = KERNELS[self.kernel](), self._given(problem)
        return climb(problem, kernel, particles, rng, keep, self.moved_share, expected, given)

    def _given(self, problem: Problem) -> list[Level]:
        if not self.levels:
            return []
        if (sign := problem.goal.sign) is None:
            raise InputError("options.levels needs a question on one output; leave it out")
        scores = sorted({sign * level for level in self.levels})
        last = problem.goal.event.threshold if problem.goal.event else math.inf
        return [Level(score) for score in [*scores, last] if score <= last and score < math.inf]


def described(ascent: Ascent, problem: Problem) -> WeightedSample:
    """The ascent's sample, with its levels."""
    sample = ascent.sample
    masses = np.logaddexp.accumulate(
        [each.log_mass for each in [ascent.cloud, *ascent.bands[::-1]]]
    )
    levels = [
        {"score": level.score, "probability": math.exp(mass)}
        for level, mass in zip(ascent.levels, masses[-2::-1], strict=False)
    ]
    last = ascent.cloud
    terms = problem.goal.contributions(sample)[-len(last) :]
    families = effective_size(np.bincount(last.groups, terms))
    sample = sample.noting(levels=levels, families=families)
    return sample if ascent.reached else sample.noting(stalled(last.log_mass))
