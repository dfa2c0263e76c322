"""Finding the failure modes that exist anywhere in the ranges, however rare they are elsewhere.

A mode is a tangent plane of the limit state. One is added wherever an exploration sample scores
higher than the known planes predict.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ...core.numerics import Array, resample, unit
from ...search.exploration import exploration_points
from .cases import CaseRun, CaseRunner
from .rays import STEP, Rays

# Planes whose normals have a larger cosine than this are one mode.
SAME_MODE_COSINE = 0.95
MAX_MODES = 16
# The search starts from this many of a run's failure points.
FAILURE_POINTS = 12
# Exploration samples reach this many standard deviations beyond the run's reliability index, which
# is taken to lie in the range that follows.
REACH = 1.5
INDEX_RANGE = (2.0, 6.0)
# The samples are widened by a random factor up to this one, since a mode that matters at a peak
# may be far rarer in the scattered cases.
MAX_WIDENING = 1.8
# A known mode's score is interpolated between this many points on its ray. A sample suggests a new
# mode if it scores higher than that does, this many standard deviations farther out.
RAY_POINTS = 6
MIN_SURPRISE = 0.5
DIFFERENCE = 0.02
# Where the score does not rise along a mode's ray, this share of the mode's own slope is assumed.
MIN_SLOPE_SHARE = 1e-3
MAX_NEWTON_STEPS = 8


@dataclass(frozen=True)
class Mode:
    """A tangent plane of the limit state, in the case where it is the most probable so far."""

    point: Array
    normal: Array
    index: float
    slope: float
    max_index: float
    """The ray is not evaluated farther out than this, since the model may not be valid there."""


class Stray(NamedTuple):
    """A failure point that may need several conditions at once, of which a plane sees only one."""

    surprise: float
    """How much higher its score is than that on the ray of its own tangent plane."""
    point: Array
    sample: Array


@dataclass
class Modes:
    """The known failure modes, and the means to find and update them within a number of calls."""

    cases: CaseRunner
    reference: CaseRun
    gradient_calls: float
    """The calls that may still be spent on gradients."""
    known: list[Mode] = field(default_factory=list)
    has_step: bool = False
    """Whether a failure point was found where the score is flat, so that no plane can follow it."""
    strays: list[Stray] = field(default_factory=list)
    """The failure points that no plane explains."""

    def rays(self, modes: Sequence[Mode]) -> Rays:
        normals = np.array([mode.normal for mode in modes])
        indices = np.array([np.clip(mode.index, -REACH, mode.max_index) for mode in modes])
        # Rounding lets a mode that has hardly moved reuse its calls.
        indices = STEP * np.round(indices / STEP)
        slopes = np.array([mode.slope for mode in modes])
        return Rays(self.cases, self.reference, normals, indices, MIN_SLOPE_SHARE * slopes)

    def discover(self, scattered: list[Array], samples_per_case: int) -> None:
        """Add the modes among the run's own points, and among samples in the scattered cases."""
        sample, rng = self.reference.answered.sample, self.cases.rng
        assert sample is not None
        weights = sample.weights * (sample.scores > self.reference.threshold)
        count = min(FAILURE_POINTS, samples_per_case)
        rows = resample(weights, count, rng) if weights.any() else sample.batch.order()[-count:]
        self._add_unexplained(self.reference.point, sample.batch.points[rows])
        probability = float(ndtr(-self._max_index))
        dimension = sample.batch.points.shape[1]
        for point in scattered:
            samples = exploration_points(probability, samples_per_case, dimension, rng)
            self._add_unexplained(point, samples * rng.uniform(1, MAX_WIDENING, (len(samples), 1)))

    def rays_for_scan(self, point: Array) -> Rays:
        """Return rays of one call each, far enough out that no mode hides another in this case."""
        indices, _ = self.rays(self.known).crossings(point)
        pairs = zip(self.known, indices, strict=True)
        rays = self.rays([replace(mode, index=max(mode.index, index)) for mode, index in pairs])
        slopes = np.array([mode.slope for mode in self.known])
        measured = rays.crossings(point)[1]
        return replace(
            rays, min_slopes=np.where(measured > 0, measured, slopes), measures_slopes=False
        )

    def moved(self, mode: Mode, point: Array) -> Mode:
        """Return a mode as it is in another case, with the same normal."""
        return self._on_limit_state(replace(mode, point=point))

    def turned(self, mode: Mode) -> Mode | None:
        """Return the tangent plane where a mode's ray crosses the limit state, if that is new."""
        new = self._linearise(mode.point, self.rays([mode]).indices[0] * mode.normal)
        if new is None or new.normal @ mode.normal > 1 - 1e-6:
            return None
        return replace(new, max_index=mode.max_index)

    def keep_distinct(self, modes: Sequence[Mode], count: int) -> None:
        """Keep the `count` most probable of these modes that differ from each other."""
        self.known = []
        for mode in sorted(modes, key=lambda each: each.index):
            if len(self.known) < count and self._is_new(mode):
                self.known.append(mode)

    @property
    def _max_index(self) -> float:
        probability = self.reference.tail_probability or 1e-300
        return float(np.clip(-ndtri(min(probability, 1 / 2)), *INDEX_RANGE)) + REACH

    def _is_new(self, mode: Mode) -> bool:
        return all(mode.normal @ other.normal < SAME_MODE_COSINE for other in self.known)

    def _add_unexplained(self, point: Array, samples: Array) -> None:
        """Add the plane at the highest unexplained sample, for as long as such planes are new."""
        margins = self.cases.margins(point, samples, self.reference)
        is_open = np.isfinite(margins)
        for mode in self.known:
            is_open &= self._exceeds(mode, point, samples, margins)
        while is_open.any() and len(self.known) < MAX_MODES:
            row = np.flatnonzero(is_open)[np.argmax(margins[is_open])]
            new = self._linearise(point, samples[row])
            if new and margins[row] > 0:
                on_ray = (samples[row] @ new.normal + MIN_SURPRISE) * new.normal
                surprise = margins[row] - self.cases.margins(point, on_ray[None], self.reference)[0]
                if surprise > 0:
                    self.strays.append(Stray(surprise, point, samples[row]))
            if new is None or not self._is_new(new):
                return
            self.known.append(new)
            is_open[row] = False
            is_open &= self._exceeds(new, point, samples, margins)

    def _exceeds(self, mode: Mode, point: Array, samples: Array, margins: Array) -> Array:
        """Return a mask of the samples whose margins are higher than those on a mode's ray."""
        along = samples @ mode.normal + MIN_SURPRISE
        distances = np.linspace(along.min(), along.max(), min(RAY_POINTS, len(along) + 1))
        on_ray = self.cases.margins(point, np.outer(distances, mode.normal), self.reference)
        return margins > np.interp(along, distances, np.clip(on_ray, -1e300, 1e300))

    def _linearise(self, point: Array, sample: Array) -> Mode | None:
        """Return the tangent plane at a sample, or None if it has none or costs too much."""
        if self.gradient_calls <= len(sample):
            return None
        self.gradient_calls -= len(sample) + 1
        stencil = np.vstack([sample, sample + DIFFERENCE * np.eye(len(sample))])
        margins = self.cases.margins(point, stencil, self.reference)
        if not np.abs(margins).max() < 1e150:
            return None
        if not np.ptp(margins):
            self.has_step |= bool(margins[0] > 0)
            return None
        gradient = (margins[1:] - margins[0]) / DIFFERENCE
        normal = unit(gradient)
        slope, along = float(gradient @ normal), float(sample @ normal)
        max_index = float(np.clip(along, self._max_index, 2 * self._max_index))
        return Mode(point, normal, along - margins[0] / slope, slope, max_index)

    def _on_limit_state(self, mode: Mode) -> Mode:
        """Find a mode's reliability index in its own case, by Newton's method along its ray."""
        for _ in range(MAX_NEWTON_STEPS):
            rays = self.rays([mode])
            (index,), (slope,) = rays.crossings(mode.point)
            mode = replace(mode, index=index, slope=slope if slope > 0 else mode.slope)
            if self.rays([mode]).indices[0] == rays.indices[0]:
                break
        return mode
