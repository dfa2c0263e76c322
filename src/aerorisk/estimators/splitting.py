"""Subset simulation, or multilevel splitting (Cérou et al. 2012; Pastel 2012, chapter 3)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from pydantic import Field

from ..core.numerics import effective_size
from ..core.problem import InMemoryEstimator, Problem
from ..core.sample import Batch, Level, WeightedSample
from ..reading.errors import InputError
from ..reading.settings import OpenFraction
from ..search.kernels import KERNELS, Kernel, KernelName
from .adaptive import MIN_LOG_PROBABILITY, stalled_warning

# A run stops when the remaining calls allow fewer particles than this at the next level.
MIN_PARTICLES = 20
# The default conditional probability of each level.
DEFAULT_KEEP = 0.2
# A lower conditional probability gives longer chains, which use the calls better but need more
# particles. It is therefore the default only from this budget on.
LARGE_BUDGET_KEEP = 0.1
LARGE_BUDGET = 20_000
# Calls are reserved for this many further levels when the number of levels is unknown.
DEFAULT_LEVELS_AHEAD = 8
# When the number of levels has been estimated, calls are still reserved for at least this many.
MIN_LEVELS_AHEAD = 1.2
# A Metropolis step can be rejected without a call, but a particle is budgeted at least this many.
MIN_CALLS_PER_PARTICLE = 0.2
# The pilot run that counts the levels has one particle for this many calls, within the given range.
CALLS_PER_PILOT_PARTICLE = 250
PILOT_PARTICLE_RANGE = (40, 1000)
# With fixed levels, this fraction of a level is added to their count for the final stage.
FINAL_STAGE_LEVELS = 0.4
# The number of levels is underestimated by this much on purpose. A population that is too large can
# shrink during the run, but one that is too small leaves calls unspent.
LEVEL_COUNT_DISCOUNT = 0.3
# The number of calls in the pilot that sizes a run for a requested precision.
PRECISION_PILOT_CALLS = 4000


@dataclass(frozen=True)
class SubsetRun:
    """The outcome of one run of subset simulation."""

    bands: list[WeightedSample]
    """For each level, the particles that did not exceed it."""
    cloud: WeightedSample
    """The final particles, which lie above the last level."""
    levels: list[Level]
    reached: bool
    """Whether the levels reached the goal."""

    @property
    def sample(self) -> WeightedSample:
        """All the particles, as one weighted sample of the whole input space."""
        return WeightedSample.join([*self.bands, self.cloud])


def subset_simulation(
    problem: Problem,
    kernel: Kernel,
    particles: int,
    rng: Generator,
    keep: float = DEFAULT_KEEP,
    moved_share: float = 0.0,
    expected_levels: float | None = None,
    fixed_levels: Sequence[Level] = (),
) -> SubsetRun:
    """Run subset simulation until the goal is reached, with fewer particles as the calls run out.

    After any `fixed_levels`, each level is set so that a share `keep` of the particles exceeds it.
    The particles that descend from one initial sample form a family. Families are independent, so
    the variance of their totals gives an error that includes the correlation within the Markov
    chains (Chan and Lai 2013).
    """
    cloud = WeightedSample.independent(problem.draw(min(particles, problem.remaining), rng))
    bands: list[WeightedSample] = []
    levels: list[Level] = []
    calls_per_particle = 1.0
    while True:
        if len(levels) < len(fixed_levels):
            level = fixed_levels[len(levels)]
        else:
            level = cloud.batch.level(keep)
        above = cloud.batch.above(level)
        calls_left = problem.remaining
        levels_ahead = _levels_ahead(expected_levels, len(levels))
        size = int(min(particles, calls_left / (levels_ahead * calls_per_particle * (1 - keep))))

        # A much smaller population at another level would add more noise than stopping with a
        # smaller share of this one in the failure region.
        stopping_level = cloud.batch.level(keep / 4) if size < len(cloud) / 3 else level
        reached = problem.goal.reached(cloud, stopping_level) and bool(above.any())
        stalled = not above.any() or size < MIN_PARTICLES or cloud.log_mass < MIN_LOG_PROBABILITY
        if reached or stalled:
            return SubsetRun(bands, cloud, levels, reached)

        bands.append(cloud[~above])
        levels.append(level)
        chain_length = max(round(1 / above.mean()), 2)
        seeds = _subsample(cloud[above], max(size // chain_length, 1), rng)
        cloud = _run_chains(problem, seeds, kernel, level, chain_length, rng, moved_share)
        calls_spent = calls_left - problem.remaining
        calls_per_particle = max(calls_spent / (len(cloud) - len(seeds)), MIN_CALLS_PER_PARTICLE)


def _levels_ahead(expected_levels: float | None, levels_done: int) -> float:
    """Return the number of further levels for which calls should be reserved."""
    if not expected_levels:
        return DEFAULT_LEVELS_AHEAD
    return max(expected_levels - levels_done, MIN_LEVELS_AHEAD)


def _subsample(seeds: WeightedSample, max_count: int, rng: Generator) -> WeightedSample:
    """Keep at most `max_count` random seeds, and scale up their weights to compensate."""
    if len(seeds) <= max_count:
        return seeds
    kept = seeds[rng.permutation(len(seeds))[:max_count]]
    return replace(kept, log_weights=kept.log_weights + math.log(len(seeds) / max_count))


def _run_chains(
    problem: Problem,
    seeds: WeightedSample,
    kernel: Kernel,
    level: Level,
    length: int,
    rng: Generator,
    moved_share: float,
) -> WeightedSample:
    """Run a Markov chain of `length` states above the level from each seed.

    Every state is kept as a particle, so that no call is wasted (Au and Beck 2001).
    """
    kernel.prepare(seeds.batch.points)
    states = [seeds.batch]
    for _ in range(length - 1):
        states.append(kernel.move(problem, states[-1], level, rng, moved_share))
    log_weights = np.tile(seeds.log_weights - math.log(length), length)
    families = np.tile(seeds.groups, length)
    return WeightedSample(Batch.join(states), log_weights, families, seeds.group_count)


def annotated_sample(run: SubsetRun, problem: Problem) -> WeightedSample:
    """Return the run's sample, annotated with its levels and its effective number of families."""
    sample = run.sample
    # Entry k is the log probability above the k-th level from the top.
    log_tails = np.logaddexp.accumulate([band.log_mass for band in [run.cloud, *run.bands[::-1]]])
    levels = [
        {"score": level.score, "probability": math.exp(log_tail)}
        for level, log_tail in zip(run.levels, log_tails[-2::-1], strict=False)
    ]
    contributions = problem.goal.contributions(sample)[-len(run.cloud) :]
    families = effective_size(np.bincount(run.cloud.groups, contributions))
    sample = sample.noting(levels=levels, families=families)
    return sample if run.reached else sample.noting(stalled_warning(run.cloud.log_mass))


class Splitting(InMemoryEstimator):
    """Subset simulation, which moves particles through a sequence of rising levels.

    The particles that exceed each level seed Markov chains above it, and the probability is the
    product of the shares that exceed each level. A small pilot run counts the levels, which sets
    the size of the main run. The interval comes from the independent families of particles with a
    common ancestor, so it includes the correlation within them.
    """

    particles: int | None = Field(None, ge=MIN_PARTICLES)
    """The points at each level. The default follows the budget."""
    keep: OpenFraction | None = None
    """The share of points that exceeds each level: 0.2, or 0.1 from about 20,000 calls."""
    levels: list[float] = Field(default_factory=list)
    """Fixed thresholds of the output, in place of adaptive ones."""
    kernel: KernelName = "gaussian"
    """The Markov kernel. Each adapts its own step size."""
    moved_share: float = Field(0.1, ge=0, lt=1)
    """Each step is repeated until this share of the particles has moved."""

    least_budget = 200

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        return problem.refine(lambda stage: self._run_once(stage, rng), PRECISION_PILOT_CALLS)

    def _run_once(self, problem: Problem, rng: Generator) -> WeightedSample:
        """Make a single run, with as many particles as the remaining calls allow by default."""
        default_keep = LARGE_BUDGET_KEEP if problem.remaining >= LARGE_BUDGET else DEFAULT_KEEP
        keep = self.keep or default_keep
        particles = self.particles
        expected_levels = None
        if particles is None:
            expected_levels, calls_per_particle = self._run_pilot(problem, keep, rng)
            calls_over_all_levels = 1 + expected_levels * calls_per_particle * (1 - keep)
            particles = int(problem.remaining / calls_over_all_levels)
        run = self._simulate(problem, max(particles, MIN_PARTICLES), keep, expected_levels, rng)
        return annotated_sample(run, problem)

    def _run_pilot(self, problem: Problem, keep: float, rng: Generator) -> tuple[float, float]:
        """Estimate the number of levels, and the number of calls that a new particle takes."""
        budget = problem.remaining
        pilot_keep = max(keep, DEFAULT_KEEP)
        particles = int(np.clip(budget // CALLS_PER_PILOT_PARTICLE, *PILOT_PARTICLE_RANGE))
        pilot = self._simulate(problem.within(budget // 3), particles, pilot_keep, None, rng)
        calls_spent = budget - problem.remaining
        calls_per_particle = max(calls_spent / len(pilot.sample), MIN_CALLS_PER_PARTICLE)
        if self.levels:
            level_count = len(pilot.levels) + FINAL_STAGE_LEVELS
        else:
            log_probability = pilot.cloud.log_mass + math.log(pilot_keep) / 2
            if not pilot.reached:
                log_probability *= 2
            level_count = log_probability / math.log(keep)
        return max(level_count - LEVEL_COUNT_DISCOUNT, 0.1), calls_per_particle

    def _simulate(
        self,
        problem: Problem,
        particles: int,
        keep: float,
        expected_levels: float | None,
        rng: Generator,
    ) -> SubsetRun:
        """Run subset simulation with this method's options and a new kernel."""
        kernel = KERNELS[self.kernel]()
        fixed_levels = self._fixed_levels(problem)
        return subset_simulation(
            problem, kernel, particles, rng, keep, self.moved_share, expected_levels, fixed_levels
        )

    def _fixed_levels(self, problem: Problem) -> list[Level]:
        """Convert the option `levels` to rising scores, which end at the event's threshold."""
        if not self.levels:
            return []
        sign = problem.goal.sign
        if sign is None:
            raise InputError("options.levels needs a question on one output; leave it out")
        scores = sorted({sign * level for level in self.levels})
        last = problem.goal.event.threshold if problem.goal.event else math.inf
        return [Level(score) for score in [*scores, last] if score <= last and score < math.inf]
