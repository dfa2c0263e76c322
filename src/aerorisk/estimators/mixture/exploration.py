"""Finding where the answer comes from: by splitting, by validation's search, and by restarts."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...core.numerics import Array, resample, unit
from ...core.problem import Problem
from ...search.kernels import GaussianKernel
from ...search.region_samples import Branch, grow_branches
from ...search.region_search import search_of
from ...search.regions import FailureRegion
from ...search.restarts import restart_lost_branches
from ..splitting import SubsetRun, subset_simulation

# The most that each stage may take of the calls that are left. Most end long before.
SPLITTING_SHARE, BRANCH_SHARE, SEARCH_SHARE, RESTART_SHARE = 0.45, 0.3, 0.45, 0.3
# The share that passes each level, and that must move there lest all become one point.
KEEP = MOVED = 0.2
# The particles grow more slowly than the effort: 70 for 3,000 calls and 480 for 50,000.
PARTICLE_POWER, PARTICLE_FACTOR, FEWEST_PARTICLES = 2 / 3, 0.33, 50
# With 160 particles, 32 chains move at a time and fill as many workers.
PARTICLE_BLOCK = 160


@dataclass(frozen=True)
class Exploration:
    ascent: SubsetRun
    branches: list[Branch]
    regions: list[FailureRegion]
    centres: Array
    """Of every mode that was found."""
    log_probability: float
    """Of all that was found, roughly."""
    finished: bool
    """False if bounded parts were still being found when the calls ran out."""

    @property
    def thin(self) -> bool:
        return any(each.piece for each in self.branches)

    @property
    def normals(self) -> Array:
        """The exact ones. A proposal that is cut along a rough one leaves out a wedge."""
        exact = [r.normals[:0] if r.rough else r.normals for r in self.regions]
        return np.vstack([each.normals for each in self.branches] + exact)


def explore(problem: Problem, effort: int, rng: Generator) -> Exploration:
    def share(part: float) -> Problem:
        return problem.within(part * min(effort, problem.remaining))

    kernel, particles = GaussianKernel(), _particles(effort)
    splitting = problem.within(SPLITTING_SHARE * problem.remaining)
    ascent = subset_simulation(splitting, kernel, particles, rng, KEEP, MOVED)
    sample, branches, finished = ascent.sample, [], True
    threshold, terms = problem.goal.edge(sample), problem.goal.contributions(sample)
    log_probability = (sample[terms > 0] if terms.any() else ascent.cloud).log_mass
    if terms.any():
        seeds = sample.batch[rng.permutation(resample(terms, int(KEEP * particles), rng))]
        branches = grow_branches(share(BRANCH_SHARE), seeds, threshold, kernel.step, rng)
    centres = [centre for each in branches for centre in each.centres(log_probability)]
    axes = [unit(centre) for centre in centres]
    tracing_calls, integrands = share(SEARCH_SHARE).remaining, problem.goal.integrands(sample)
    regions = search_of(problem, rng).search_early(tracing_calls, sample, integrands, axes)
    centres += [each.offset * each.axis for each in regions]
    if ascent.levels:
        branches, finished = restart_lost_branches(
            share(RESTART_SHARE), branches, regions, ascent.cloud.batch, threshold, rng
        )
    return Exploration(ascent, branches, regions, np.array(centres), log_probability, finished)


def _particles(effort: int) -> int:
    count = max(PARTICLE_FACTOR * effort**PARTICLE_POWER, FEWEST_PARTICLES)
    return int(count) if count < PARTICLE_BLOCK else PARTICLE_BLOCK * round(count / PARTICLE_BLOCK)
