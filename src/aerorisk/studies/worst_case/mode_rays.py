"""Following one failure mode through the cases, using only whether points fail.

A mode is a ray that begins where its faults are present and all continuous inputs are at their
medians. Bisection finds where the ray enters the event, even if the output changes in steps.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtri

from ...core.numerics import Array, unit
from ...densities.product_fit import find_pools
from ...distributions.faults import Faults
from ...search.descents import descend_from
from ...search.region_mass import sample_beyond_faces
from ...search.regions import FailureRegion
from .cases import CaseRun, CaseRunner
from .modes import DIFFERENCE, SAME_MODE_COSINE
from .optimiser import with_coordinate

# A ray is followed to this multiple of its length, and bisected this many times. That gives the
# probability of a mode at 5 standard deviations to about 2%.
MAX_SCALE = 1.5
BISECTIONS = 11
# A descent begins this share of a ray beyond its crossing.
START_DEPTH = 0.05
# This many exchanges of a mode's faults for similar ones are tested.
TESTED_VARIANTS = 6
# A ray along a gradient has at least this length, in standard deviations.
MIN_INDEX = 3.0
# The log-probability of a mode whose ray does not reach the event.
ABSENT = -1000.0


@dataclass(frozen=True)
class ModeRay:
    """The points `origin + scale * direction` in standard normal space."""

    cases: CaseRunner
    reference: CaseRun
    """The run that sets the threshold, and the scale of the score."""
    origin: Array
    direction: Array
    index: float
    """The reliability index of the continuous inputs at a scale of 1."""
    log_fault_probability: float
    is_half_space: bool = True
    """If not, the mode may need every input that the direction moves to be extreme."""
    is_rough: bool = False
    """Whether the output had no gradient, so that the ray may be far from the mode's own axis."""
    is_typical: bool = False
    """Whether the ray stands for the whole of the reference run's probability."""
    _scales: dict[bytes, float] = field(default_factory=dict, init=False)

    @classmethod
    def through(cls, cases: CaseRunner, reference: CaseRun, faults: Faults, sample: Array) -> Self:
        """Return the ray through a sample, with the sample's faults and seeds."""
        direction = sample * faults.is_continuous
        has_fault = faults.present(sample[None])
        is_seed = reference.answered.model.inputs.unordered
        origin = np.where(is_seed, sample, faults.placed(has_fault)[0])
        log_probability = float(faults.log_probabilities @ has_fault[0])
        index = float(np.linalg.norm(direction))
        return cls(cases, reference, origin, direction, index, log_probability, False)

    @classmethod
    def descended(
        cls, cases: CaseRunner, reference: CaseRun, faults: Faults, point: Array, failure: Array
    ) -> Self:
        """Return the ray of a mode in which an extreme failure point lies, in the case at `point`.

        A descent removes the faults and the extreme values that the failure does not need. It
        leaves noise in every input that matters a little, which the gradient does not have.
        """

        def margins(samples: Array) -> Array:
            return cases.margins(point, samples, reference)

        # With its faults kept, the point first moves in until only the nearest mode is left.
        outer = cls.through(cases, reference, faults, failure)
        failure = outer.origin + np.clip(outer.scale(point) + START_DEPTH, 0, 1) * outer.direction
        ends = descend_from(lambda samples: margins(samples) > 0, failure[None], cases.rng)
        end, is_free = ends.points[0], ends.is_free[0]
        for column in faults.columns[faults.present(end[None])[0]]:
            without_fault = with_coordinate(end, column, faults.usual[column])
            if margins(without_fault[None])[0] > 0:
                end = without_fault
        is_seed = reference.answered.model.inputs.unordered
        rays = [
            cls.through(cases, reference, faults, np.where(is_free & ~is_seed, faults.usual, end))
        ]
        if rays[0].scale(point) == math.inf:
            rays = [cls.through(cases, reference, faults, end)]

        columns = np.flatnonzero(faults.is_continuous)
        if 0 < 2 * len(columns) < cases.remaining:
            values = margins(np.vstack([end, end + DIFFERENCE * np.eye(len(end))[columns]]))
            if np.abs(values).max() < 1e150 and np.ptp(values):
                gradient = np.zeros(len(end))
                gradient[columns] = values[1:] - values[0]
                index = max(rays[0].index, MIN_INDEX)
                along = replace(rays[0], direction=index * unit(gradient), index=index)
                rays.append(replace(along, is_half_space=True))
        if len(rays) == 1:
            return replace(rays[0], is_rough=bool(rays[0].direction.any()))
        if rays[0].scale(point) <= 0:
            # The faults suffice at the median, so only the gradient shows by how much.
            return rays[1]
        return max(rays, key=lambda ray: ray.log_probability(point))

    def with_variants(self, point: Array, faults: Faults) -> Self:
        """Return the ray with the probability of all the faults that could take its faults' place.

        Any three of 27 engines are 2,925 times as probable as three particular ones. Random
        exchanges among similar inputs show what share of the combinations acts alike.
        """
        is_faulty = np.isin(
            range(len(self.origin)), faults.columns[faults.present(self.origin[None])[0]]
        )
        pools = [
            pool
            for pool in find_pools(self.reference.answered.model.inputs)
            if is_faulty[pool].any()
        ]
        count = math.prod(math.comb(len(pool), int(is_faulty[pool].sum())) for pool in pools)
        if count == 1 or self.scale(point) == math.inf:
            return self
        variants = np.tile(self.origin, (TESTED_VARIANTS, 1))
        for pool in pools:
            variants[:, pool] = self.cases.rng.permuted(variants[:, pool], axis=1)
        is_other = (variants != self.origin).any(axis=1)
        samples = variants[is_other] + (self.scale(point) + START_DEPTH) * self.direction
        alike = np.count_nonzero(self.cases.margins(point, samples, self.reference) > 0)
        log_count = math.log(1 + (count - 1) * alike / max(len(samples), 1))
        return replace(self, log_fault_probability=min(self.log_fault_probability + log_count, 0))

    def region(self, point: Array, faults: Faults) -> FailureRegion:
        """Return the mode's region in a case in which it exists, with a new sample of it."""
        scale, axes = self.scale(point), np.eye(len(self.direction))
        parts = [self.direction] if self.is_half_space else list(axes * self.direction)
        planes = [(unit(each), scale * np.linalg.norm(each)) for each in parts if each.any()]
        for fault in np.flatnonzero(faults.present(self.origin[None])[0]):
            column = faults.columns[fault]
            is_above = faults.coordinates[fault] > faults.usual[column]
            low, high = faults.edges[fault]
            planes.append((axes[column], low) if is_above else (-axes[column], -high))
        faces, offsets = map(np.array, zip(*planes, strict=True))
        evaluate = partial(self.cases.probe, point, goal=self.cases.goal(point, self.reference))
        sample = sample_beyond_faces(faces, offsets, evaluate, self.cases.rng)
        corner = np.maximum(offsets, 0) @ faces
        normals = faces[:1] if self.is_half_space and self.direction.any() else faces[:0]
        return FailureRegion(
            unit(corner),
            float(np.linalg.norm(corner)),
            faces,
            offsets,
            sample,
            normals,
            is_orthant=True,
        )

    def is_like(self, other: "ModeRay") -> bool:
        """Return whether two rays follow the same mode."""
        cosine = unit(self.direction) @ unit(other.direction)
        is_parallel = cosine > SAME_MODE_COSINE or not (
            self.direction.any() or other.direction.any()
        )
        return bool(is_parallel) and np.array_equal(self.origin, other.origin)

    def standing_for_run(self) -> Self:
        """Return a ray through a typical failure point, with the reference run's probability."""
        scale = self.scale(self.reference.point)
        log_probability = math.log(self.reference.tail_probability)
        index = max(
            -float(ndtri(min(math.exp(log_probability - self.log_fault_probability), 1))), 1
        )
        log_weight = log_probability - float(log_ndtr(-index))
        return replace(self, index=index / scale, log_fault_probability=log_weight, is_typical=True)

    def scale(self, point: Array) -> float:
        """Return the scale at which the ray enters the event in a case, or infinity if at none.

        It is negative if the faults cause the event even at the median of the other inputs.
        """
        if (key := point.tobytes()) not in self._scales:
            self._scales[key] = self._bisect(point)
        return self._scales[key]

    def last_safe_sample(self, point: Array) -> Array:
        """Return the sample just short of the event, in a case in which the ray crosses into it."""
        return self.origin + (self.scale(point) - MAX_SCALE / 2**BISECTIONS) * self.direction

    def log_probability(self, point: Array) -> float:
        """Return the log-probability of the faults and of the half-space beyond the crossing."""
        scale = self.scale(point)
        if scale == math.inf:
            return ABSENT
        if not self.direction.any():
            return self.log_fault_probability
        return self.log_fault_probability + float(log_ndtr(-scale * self.index))

    def least_log_probability(self, point: Array) -> float:
        """Return the log-probability of the least region that the mode can be expected to fill."""
        scale = self.scale(point)
        # An input that a descent found to be free may still rule out half of the region.
        log_share = -math.log(2)
        if self.is_half_space or not 0 < scale < math.inf:
            return log_share + self.log_probability(point)
        limits = scale * np.abs(self.direction[self.direction != 0])
        return log_share + self.log_fault_probability + float(log_ndtr(-limits).sum())

    def _bisect(self, point: Array) -> float:
        def fails(*scales: float) -> Array:
            samples = self.origin + np.outer(scales, self.direction)
            return self.cases.margins(point, samples, self.reference) > 0

        if fails(0.0)[0]:
            if not self.direction.any() or fails(-MAX_SCALE)[0]:
                return -MAX_SCALE
            safe, failing = -MAX_SCALE, 0.0
        else:
            # The event may be bounded, so the sample that gave the ray is tried before any other.
            safe = 0.0
            failing = next((scale for scale in (1.0, MAX_SCALE) if fails(scale)[0]), math.inf)
        while MAX_SCALE / 2**BISECTIONS < failing - safe < math.inf:
            middle = (safe + failing) / 2
            safe, failing = (safe, middle) if fails(middle)[0] else (middle, failing)
        return failing
