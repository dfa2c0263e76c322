"""The first stage of the mixture method, which finds the regions that contribute to the answer.

It runs subset simulation, adds faults to its particles, and linearises the components of a vector
output. The search for missed regions that validation also uses comes next, and last a multistart
search for bounded regions.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ...core.numerics import Array, resample, unit
from ...core.problem import Problem
from ...densities.training import MAX_DIRECTIONS
from ...search.added_faults import with_added_faults
from ...search.components import ComponentPlanes, find_component_planes
from ...search.descents import Descents
from ...search.early import search_early
from ...search.kernels import GaussianKernel
from ...search.known_failures import contradicting, table_failures
from ...search.region_samples import SampledRegion, sample_regions
from ...search.region_search import RegionSearch, search_of
from ...search.regions import FailureRegion
from ...search.restarts import search_bounded_regions
from ..splitting import SubsetRun, subset_simulation

# The largest share of the remaining calls that each step may take. Most steps need far less.
SUBSET_SIMULATION_SHARE = 0.45
ADDED_FAULTS_SHARE = 0.1
COMPONENT_SHARE = 0.35
REGION_SAMPLING_SHARE = 0.2
TRACING_SHARE = 0.45
RESTART_SHARE = 0.3
# A crowded event that shows no sign of a bounded region has better uses for the calls.
CROWDED_RESTART_SHARE = 0.04
# The share of the particles that exceeds each level.
KEEP_SHARE = 0.2
# The share of the particles that must move at each level, so that they do not collapse to a point.
MIN_MOVED_SHARE = 0.2
# The number of particles is a factor times a power of the effort, so it grows more slowly than the
# effort does: 70 for 3,000 calls, and 480 for 50,000.
PARTICLE_FACTOR = 0.33
PARTICLE_POWER = 2 / 3
MIN_PARTICLES = 50
# Larger numbers are rounded to a multiple of this. With 160 particles, 32 chains move at a time and
# keep as many workers busy.
PARTICLE_BLOCK = 160


@dataclass(frozen=True)
class Exploration:
    """What the first stage found out about the event."""

    subset_run: SubsetRun
    sampled_regions: list[SampledRegion]
    """The regions that subset simulation and the restarts found, with points spread in them."""
    traced_regions: list[FailureRegion]
    """The regions that exploration samples found, and that subset simulation had missed."""
    mode_centres: Array
    """The centres of the failure modes that subset simulation and the exploration samples found."""
    log_probability: float
    """A rough estimate of the log probability of what was found."""
    finished: bool
    """False if bounded regions were still being found when the calls ran out."""
    planes: ComponentPlanes
    """The half-spaces of the components, if the event is on a vector output."""
    is_crowded: bool
    """Whether the event has too many modes for each to be traced."""
    descents: Descents
    """The typical failure points that were found in that case."""

    @property
    def found_event(self) -> bool:
        has_planes = len(self.planes.offsets) and self.planes.needed == 1
        return bool(
            self.sampled_regions or self.traced_regions or len(self.descents.points) or has_planes
        )

    @property
    def has_thin_region(self) -> bool:
        return any(region.is_thin_piece for region in self.sampled_regions)

    def as_crowded(self, search: RegionSearch) -> "Exploration":
        """Return the record of a crowded event, unless the event has a bounded region.

        Exploration samples seldom reach an event that needs many conditions to hold at once, and
        then cannot tell how many modes it has.
        """
        if any(each.bounded for each in self.sampled_regions) or not search.allows_descents:
            return self
        search.is_crowded = True
        return replace(self, is_crowded=True)

    @property
    def normals(self) -> Array:
        """The normals of all regions, except rough ones.

        A proposal that is truncated along a rough normal would leave out a wedge of the region.
        """
        sampled = [region.normals for region in self.sampled_regions]
        traced = [each.normals[:0] if each.rough else each.normals for each in self.traced_regions]
        nearest_planes = self.planes.axes[np.argsort(self.planes.offsets)[:MAX_DIRECTIONS]]
        return np.vstack([*sampled, *traced, nearest_planes])


def explore(problem: Problem, effort: int, rng: Generator) -> Exploration:
    """Find the failure regions, with searches that are sized for `effort` calls."""

    def limited_to(share: float) -> Problem:
        return problem.within(share * min(effort, problem.remaining))

    kernel = GaussianKernel()
    particles = _particle_count(effort)
    for_levels = problem.within(SUBSET_SIMULATION_SHARE * problem.remaining)
    run = subset_simulation(for_levels, kernel, particles, rng, KEEP_SHARE, MIN_MOVED_SHARE)
    sample = run.sample
    if not problem.goal.importance(sample).any():
        sample = with_added_faults(limited_to(ADDED_FAULTS_SHARE), sample, rng)
    threshold = problem.goal.edge(sample)
    contributions = problem.goal.contributions(sample)

    planes = find_component_planes(limited_to(COMPONENT_SHARE), sample.batch.outputs, rng)

    if contributions.any():
        log_probability = sample[contributions > 0].log_mass
        rows = rng.permutation(resample(contributions, int(KEEP_SHARE * particles), rng))
        for_regions = limited_to(REGION_SAMPLING_SHARE)
        sampled_regions = sample_regions(
            for_regions, sample.batch[rows], threshold, kernel.step, rng
        )
    else:
        log_probability = run.cloud.log_mass
        sampled_regions = []
    centres = [centre for each in sampled_regions for centre in each.mode_centres(log_probability)]

    axes = [unit(centre) for centre in centres]
    if problem.earlier and len(problem.earlier.table) and math.isfinite(threshold.score):
        known = np.vstack([sample.batch.points[:0], *(r.training.points for r in sampled_regions)])
        failures = table_failures(problem, problem.earlier.table, threshold.score)
        seeds = contradicting(failures, known, axes, math.exp(log_probability))[:particles]
        if len(seeds):
            for_seeds = limited_to(REGION_SAMPLING_SHARE)
            regions = sample_regions(for_seeds, seeds, threshold, kernel.step, rng)
            sampled_regions = sampled_regions + regions
            centres += [centre for each in regions for centre in each.mode_centres(log_probability)]
            axes = [unit(centre) for centre in centres]
    if planes.needed == 1:
        axes += list(planes.axes)
    tracing_calls = limited_to(TRACING_SHARE).remaining
    integrands = problem.goal.integrands(sample)
    search = search_of(problem, rng)
    traced_regions = search_early(search, tracing_calls, sample, integrands, axes)
    centres += [region.offset * region.axis for region in traced_regions]

    finished = True
    if run.levels and not problem.is_stochastic:
        is_crowded = search.is_crowded and not any(each.bounded for each in sampled_regions)
        for_restarts = limited_to(CROWDED_RESTART_SHARE if is_crowded else RESTART_SHARE)
        sampled_regions, finished = search_bounded_regions(
            for_restarts, sampled_regions, traced_regions, sample.batch, threshold, rng
        )
    return Exploration(
        run,
        sampled_regions,
        traced_regions,
        np.array(centres),
        log_probability,
        finished,
        planes,
        search.is_crowded,
        search.descents,
    )


def _particle_count(effort: int) -> int:
    count = max(PARTICLE_FACTOR * effort**PARTICLE_POWER, MIN_PARTICLES)
    return int(count) if count < PARTICLE_BLOCK else PARTICLE_BLOCK * round(count / PARTICLE_BLOCK)
