"""The last-particle method (Guyader, Hengartner and Matzner-Løber 2011; Le Bail 2022)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from pydantic import Field

from ..core import intervals
from ..core.numerics import Array, squared_norm
from ..core.problem import KeepsPoints, Problem
from ..core.results import Estimate, Notice
from ..core.sample import Batch, Level, WeightedSample
from ..search.kernels import KERNELS, Kernel, KernelName
from .adaptive import DEEPEST, stalled
from .splitting import climb

# Choosing seeds takes time and memory as the square of the particles, hence the second.
FEWEST_PARTICLES, MOST_PARTICLES = 8, 4000
# A rough run of splitting has a particle for so many calls, within these counts.
PILOT_CALLS, PILOT_PARTICLES = 300, (40, 500)
# Its last cloud may lie a whole level, log 5, short of the event. The run is sized for that depth
# and this many of the pilot's standard errors more, since one that stops short is lost.
LAST_LEVEL, SAFETY_SIGMAS = 1.6, 2.5
# After this many rounds a replaced position is taken to lie under every living particle.
RECENT = 30
# The calls of the pilot that sizes a run to a precision.
PILOT = 8000
# Above this rank correlation between a copy and its seed, the moves are not independent draws.
MOST_MEMORY = 0.35
# A continuous output never ties, so more than this share of ties shows a plateau.
MOST_TIES = 0.05


@dataclass(frozen=True)
class PoissonSample(WeightedSample):
    """Every position that the particles took; the m-th lowest weighs (1 - 1/N)^m / N."""

    known_law = True

    def first(self, groups: int) -> None:
        return None

    def probability(self, inside: Array) -> Estimate:
        total = float(self.weights[inside].sum())
        return intervals.poisson(total, self.group_count) if total else Estimate(0.0, 0.0, 1.0)

    def mean(self, values: Array, inside: Array, conditional: bool) -> Estimate:
        if conditional or not inside.any():
            return super().mean(values, inside, conditional)
        given, chance = super().mean(values, inside, True), self.probability(inside)
        ends = np.outer([given.low, given.high], [chance.low, chance.high])
        return Estimate(given.value * chance.value, float(ends.min()), float(ends.max()))


def last_particle(
    problem: Problem, kernel: Kernel, particles: int, moves: int, rng: Generator
) -> PoissonSample:
    """Replace the lowest particle by a draw above it, again and again.

    Each particle's climb is a Poisson process of its own (Walter 2015). So the lowest quarter can
    be replaced together, each above its own level, and the model is called in batches.
    """
    alive, history, owners = problem.draw(particles, rng), [], []
    born = np.full(particles, -np.inf)
    memory, depth, reached = _Memory(), 0.0, False
    while depth > DEEPEST:
        order, count = alive.order(), max(particles // 4, 1)
        rows = order[:count]
        lowest = Level(float(alive.scores[order[0]]), -math.inf)
        reached = problem.goal.reached(WeightedSample.independent(alive, depth), lowest)
        if reached or problem.remaining < count * moves:
            break
        old = alive[rows]
        # A seed is a fair draw above a level only if it was born at or below that level.
        fair = (np.argsort(order) > np.arange(count)[:, None]) * (
            1e-9 + (born <= old.scores[:, None])
        )
        seeds = np.argmax(fair * rng.random(fair.shape), axis=1)
        kernel.prepare(alive.points)
        new = alive[seeds]
        for _ in range(moves):
            new = kernel.move(problem, new, (old.scores, squared_norm(old.points)), rng)
        memory.add(alive, seeds, new)
        history.append(old)
        owners.append(rows)
        alive, born[rows] = alive.updated(rows, new), old.scores
        passed = sum(int((each.scores < alive.scores.min()).sum()) for each in history[-RECENT:])
        depth = (passed + count * max(len(history) - RECENT, 0)) * math.log1p(-1 / particles)
    sample = _weighed(history, owners, alive)
    return sample.noting(*(memory.notices() if reached else [stalled(depth)]), particles=particles)


def _weighed(history: list[Batch], owners: list[Array], alive: Batch) -> PoissonSample:
    """Positions under all living particles are ranked; each particle's next one is its last."""
    particles, batch = len(alive), Batch.join([*history, alive])
    groups, order = np.concatenate([*owners, np.arange(particles)]), batch.order()
    ranked = int(np.argmax(order >= len(batch) - particles))
    _, firsts = np.unique(groups[order[ranked:]], return_index=True)
    rows = np.concatenate([order[:ranked], order[ranked:][firsts]])
    ranks = np.minimum(np.arange(len(rows)), ranked)
    log_weights = ranks * math.log1p(-1 / particles) - math.log(particles)
    return PoissonSample(batch[rows], log_weights, groups[rows], particles)


class _Memory:
    """Evidence that copies were not independent draws, which the Poisson law assumes."""

    def __init__(self) -> None:
        self.ranks: list[Array] = []
        self.ties = 0

    def add(self, alive: Batch, seeds: Array, new: Batch) -> None:
        ladder = np.sort(alive.scores)
        self.ranks.append(np.searchsorted(ladder, [alive.scores[seeds], new.scores]))
        self.ties += int(np.isin(new.scores, ladder).sum())

    def notices(self) -> list[Notice]:
        if not self.ranks:
            return []
        ranks = np.hstack(self.ranks)
        if self.ties > MOST_TIES * ranks.shape[1] + 2:
            cause = "The output has plateaus, or the particles could not move"
        elif ranks.std(axis=1).all() and np.corrcoef(ranks)[0, 1] > MOST_MEMORY + 2 / math.sqrt(
            ranks.shape[1]
        ):
            cause = "The copies stayed close to their seeds"
        else:
            return []
        message = f'{cause}, so the Poisson interval does not hold. Use method = "splitting".'
        return [Notice("not-poisson", message, unreliable=True)]


class LastParticle(KeepsPoints):
    """Splitting that replaces only the lowest particle at each step.

    The number of steps follows a Poisson law, which gives the interval and a relative variance of
    -log(p)/N. That holds for a continuous output and well-mixed copies; both are checked.
    """

    particles: int | None = Field(None, ge=FEWEST_PARTICLES)
    moves: int = Field(20, ge=1)
    kernel: KernelName = "gaussian"

    least_budget = 1000

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        return problem.refine(lambda part: self.sized(part, rng), PILOT)

    def sized(self, problem: Problem, rng: Generator) -> PoissonSample:
        """One run, with as many particles as a rough first estimate says the calls allow."""
        particles = self.particles
        if particles is None:
            few = int(np.clip(problem.remaining // PILOT_CALLS, *PILOT_PARTICLES))
            pilot = climb(problem.within(problem.remaining // 4), KERNELS[self.kernel](), few, rng)
            depth = -pilot.cloud.log_mass + LAST_LEVEL
            steps = depth + SAFETY_SIGMAS * math.sqrt(4 * depth / few) + 1
            calls = 1 + steps * (1 if pilot.reached else 2) * self.moves
            particles = int(np.clip(problem.remaining / calls, FEWEST_PARTICLES, MOST_PARTICLES))
        particles = min(particles, problem.remaining // 2)
        return last_particle(problem, KERNELS[self.kernel](), particles, self.moves, rng)
