"""The last-particle method (Guyader, Hengartner and Matzner-Løber 2011; Le Bail 2022)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from pydantic import Field

from ..core import intervals
from ..core.numerics import Array, squared_norm
from ..core.problem import InMemoryEstimator, Problem
from ..core.results import Estimate, Notice
from ..core.sample import Batch, Level, WeightedSample
from ..search.kernels import KERNELS, Kernel, KernelName
from .adaptive import MIN_LOG_PROBABILITY, stalled_warning
from .splitting import subset_simulation

# The range of the number of particles. There is an upper limit because the time and the memory for
# choosing seeds grow as its square.
MIN_PARTICLES = 8
MAX_PARTICLES = 4000
# A pilot run of subset simulation has one particle for this many calls, within the given range.
CALLS_PER_PILOT_PARTICLE = 300
PILOT_PARTICLE_RANGE = (40, 500)
# The pilot's last particles may lie a whole level short of the event, which is log 5 in -log p.
LAST_LEVEL_DEPTH = 1.6
# A run that stops short of the event is lost, so it is sized for a -log p that is this many of the
# pilot's standard errors larger.
SAFETY_SIGMAS = 2.5
# A position that was replaced more than this many rounds ago is taken to lie below every particle.
RECENT_ROUNDS = 30
# The number of calls in the pilot that sizes a run for a requested precision.
PRECISION_PILOT_CALLS = 8000
# Above this rank correlation between new particles and their seeds, they are not independent.
MAX_SEED_CORRELATION = 0.35
# A continuous output never ties, so more than this share of ties shows a plateau.
MAX_TIED_SHARE = 0.05


@dataclass(frozen=True)
class PoissonSample(WeightedSample):
    """Every position that the N particles took. The m-th lowest has weight (1 - 1/N)^m / N."""

    known_law = True

    def first(self, groups: int) -> None:
        return None

    def probability(self, inside: Array) -> Estimate:
        total = float(self.weights[inside].sum())
        return intervals.poisson(total, self.group_count) if total else Estimate(0.0, 0.0, 1.0)

    def mean(self, values: Array, inside: Array, conditional: bool) -> Estimate:
        if conditional or not inside.any():
            return super().mean(values, inside, conditional)
        mean_inside = super().mean(values, inside, True)
        probability = self.probability(inside)
        ends = np.outer([mean_inside.low, mean_inside.high], [probability.low, probability.high])
        return Estimate(mean_inside.value * probability.value, float(ends.min()), float(ends.max()))


def last_particle(
    problem: Problem, kernel: Kernel, particle_count: int, moves: int, rng: Generator
) -> PoissonSample:
    """Repeatedly replace the lowest particle by a sample conditioned on exceeding it.

    The successive levels of each particle form an independent Poisson process (Walter 2015). The
    lowest quarter of the particles can therefore be replaced together, each above its own level,
    which lets the model be called in batches.
    """
    particles = problem.draw(particle_count, rng)
    batch_size = max(particle_count // 4, 1)
    # The level above which each particle's present position was sampled.
    birth_levels = np.full(particle_count, -np.inf)
    history: list[Batch] = []
    history_rows: list[Array] = []
    mixing = _MixingCheck()
    log_probability = 0.0
    reached = False
    while log_probability > MIN_LOG_PROBABILITY:
        order = particles.order()
        level = Level(float(particles.scores[order[0]]), -math.inf)
        sample = WeightedSample.independent(particles, log_probability)
        reached = problem.goal.reached(sample, level)
        if reached or problem.remaining < batch_size * moves:
            break

        rows = order[:batch_size]
        killed = particles[rows]
        seeds = _choose_seeds(order, birth_levels, killed.scores, rng)
        kernel.prepare(particles.points)
        clones = particles[seeds]
        for _ in range(moves):
            clones = kernel.move(problem, clones, (killed.scores, squared_norm(killed.points)), rng)
        mixing.record(particles, seeds, clones)

        history.append(killed)
        history_rows.append(rows)
        particles = particles.updated(rows, clones)
        birth_levels[rows] = killed.scores
        log_probability = _count_steps(history, particles) * math.log1p(-1 / particle_count)
    notices = mixing.notices() if reached else [stalled_warning(log_probability)]
    poisson_sample = _poisson_sample(history, history_rows, particles)
    return poisson_sample.noting(*notices, particles=particle_count)


def _choose_seeds(order: Array, birth_levels: Array, levels: Array, rng: Generator) -> Array:
    """Choose, for each of the lowest particles, a random higher particle to clone.

    A seed follows the conditional distribution above a level only if it was itself sampled at or
    below that level. Any other higher particle is a last resort.
    """
    is_higher = np.argsort(order) > np.arange(len(levels))[:, None]
    priorities = is_higher * (1e-9 + (birth_levels <= levels[:, None]))
    return np.argmax(priorities * rng.random(priorities.shape), axis=1)


def _count_steps(history: list[Batch], particles: Batch) -> int:
    """Count the replaced positions below every particle: the steps of the sequential algorithm."""
    lowest = particles.scores.min()
    recent = sum(int((killed.scores < lowest).sum()) for killed in history[-RECENT_ROUNDS:])
    older_rounds = max(len(history) - RECENT_ROUNDS, 0)
    return recent + older_rounds * len(history[0])


def _poisson_sample(
    history: list[Batch], history_rows: list[Array], particles: Batch
) -> PoissonSample:
    """Weight the positions as the sequential algorithm would have.

    The positions below all the final particles are weighted by their rank. Of the higher ones,
    only the lowest position of each particle is kept.
    """
    count = len(particles)
    positions = Batch.join([*history, particles])
    groups = np.concatenate([*history_rows, np.arange(count)])
    order = positions.order()
    steps = int(np.argmax(order >= len(positions) - count))
    _, first_above = np.unique(groups[order[steps:]], return_index=True)
    rows = np.concatenate([order[:steps], order[steps:][first_above]])
    ranks = np.minimum(np.arange(len(rows)), steps)
    log_weights = ranks * math.log1p(-1 / count) - math.log(count)
    return PoissonSample(positions[rows], log_weights, groups[rows], count)


class _MixingCheck:
    """A test that new particles are independent of their seeds, as the Poisson interval assumes."""

    def __init__(self) -> None:
        self.ranks: list[Array] = []
        self.ties = 0

    def record(self, particles: Batch, seeds: Array, clones: Batch) -> None:
        """Record the ranks of the seeds and of their moved clones among the particles."""
        scores = np.sort(particles.scores)
        self.ranks.append(np.searchsorted(scores, [particles.scores[seeds], clones.scores]))
        self.ties += int(np.isin(clones.scores, scores).sum())

    def notices(self) -> list[Notice]:
        """Return a warning if there were too many ties or the ranks were too correlated."""
        if not self.ranks:
            return []
        ranks = np.hstack(self.ranks)
        count = ranks.shape[1]
        max_correlation = MAX_SEED_CORRELATION + 2 / math.sqrt(count)
        if self.ties > MAX_TIED_SHARE * count + 2:
            cause = "The output has plateaus, or the particles could not move"
        elif ranks.std(axis=1).all() and np.corrcoef(ranks)[0, 1] > max_correlation:
            cause = "New particles stayed close to the ones that they were copied from"
        else:
            return []
        message = f'{cause}, so the Poisson interval does not hold. Use method = "splitting".'
        return [Notice("not-poisson", message, unreliable=True)]


class LastParticle(InMemoryEstimator):
    """Splitting that replaces only the lowest particle at each step.

    The number of steps has a Poisson distribution, which gives the interval and a relative variance
    of -log(p)/N. This requires a continuous output and new particles that are independent of the
    ones they were copied from. Both conditions are checked.
    """

    particles: int | None = Field(None, ge=MIN_PARTICLES)
    """The number of particles. The default follows the budget."""
    moves: int = Field(20, ge=1)
    """The kernel's steps for each new particle."""
    kernel: KernelName = "gaussian"
    """The Markov kernel. Each adapts its own step size."""

    least_budget = 1000

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        return problem.refine(lambda stage: self.run_once(stage, rng), PRECISION_PILOT_CALLS)

    def run_once(self, problem: Problem, rng: Generator) -> PoissonSample:
        """Make a single run within the remaining calls, whatever precision was requested."""
        count = self.particles or self._affordable_particles(problem, rng)
        count = min(count, problem.remaining // 2)
        return last_particle(problem, KERNELS[self.kernel](), count, self.moves, rng)

    def _affordable_particles(self, problem: Problem, rng: Generator) -> int:
        """Estimate -log p by a pilot run, and return how many particles the calls allow."""
        count = int(np.clip(problem.remaining // CALLS_PER_PILOT_PARTICLE, *PILOT_PARTICLE_RANGE))
        pilot = subset_simulation(
            problem.within(problem.remaining // 4), KERNELS[self.kernel](), count, rng
        )
        depth = -pilot.cloud.log_mass + LAST_LEVEL_DEPTH
        steps_per_particle = depth + SAFETY_SIGMAS * math.sqrt(4 * depth / count) + 1
        if not pilot.reached:
            steps_per_particle *= 2
        calls_per_particle = 1 + steps_per_particle * self.moves
        return int(np.clip(problem.remaining / calls_per_particle, MIN_PARTICLES, MAX_PARTICLES))
