"""Proposals of many shapes. Each suits some events; held-out points decide their shares."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.linalg import cho_factor, cho_solve

from ...core.numerics import Array, squared_norm, unit
from ...core.sample import Batch
from ...densities.gaussians import Gaussians, affordable_components, fit_gaussians
from ...densities.modes import find_modes, nearest, reliability_index
from ...densities.proposals import Independent, MixtureDensity, Proposal, Shells, ShiftedNormals
from ...densities.switches import Switches
from ...densities.training import TrainingSet, subspace

MOST_MODES = 128
MOST_FULL_DIMENSIONS = 8
MOST_REGRESSED_DIMENSIONS = 3000
# The shares of the points that may lie short of each cut. Mixing cuts builds a staircase.
CUTS = (0.1, 0.35)


class Candidates:
    def __init__(
        self,
        training: TrainingSet,
        survey: TrainingSet,
        seen: Batch,
        depth: float,
        edges: Array,
        rng: Generator,
        intricate: bool = False,
    ) -> None:
        """`depth` is log p of the event; an `intricate` one gets more components."""
        self.training, self.survey, self.dimension = training, survey, training.points.shape[1]
        self.counts = (1, 6, 32) if intricate else (1, 3, 8)
        self.centres, self.owners = find_modes(survey, depth, MOST_MODES)
        axes, slope = _safe_axes(self.centres), score_axis(seen.points, seen.scores)
        index = reliability_index(depth)
        self.rays = (
            [self._rays(axes), self._rays(_sharpened(axes, seen, index))]
            if len(axes) <= 8
            else [self._rays(axes)]
        )
        self.switches = [] if np.isnan(edges).all() else [Switches.fit(training, edges)]
        radii = _edges(squared_norm(training.points), training.weights)
        self.shells = [Shells.beyond(self.dimension, max(radius, 0)) for radius in radii]
        self.flat: list[ShiftedNormals] = []
        if slope is not None:
            # This one rests on no point of the event, so it serves even when those are stuck.
            self.flat = [
                ShiftedNormals(slope[None], np.array([index + 0.3]), np.ones(1), cut=False)
            ]
        self.gaussians = self._gaussians(slope, rng)

    def all(self) -> list[Proposal]:
        rays = [each for shifted, *cut in self.rays for each in (shifted, *_covered(cut))]
        fits = [fit for fits in self.gaussians for fit in fits]
        usual = [fit.usual_rest() for fit in fits if fit.rest_variance != 1]
        others = [
            *rays,
            *self.flat,
            *self.switches,
            *_covered(self.shells),
            Independent.prior(self.dimension),
        ]
        return [*fits, *usual, *(fit.widened() for fit in fits), fits[-1].doubled(), *others]

    def safe(self) -> MixtureDensity:
        """The shapes whose weights stay bounded, which need no held-out points to be trusted."""
        simplest, fullest = self.gaussians[0][-1], self.gaussians[-1][len(self.gaussians[-1]) // 2]
        return MixtureDensity.of(
            *((0.5 / len(self.rays), rays[0]) for rays in self.rays),
            (0.25, simplest.widened()),
            (0.25, fullest.widened()),
        )

    def broad(self) -> MixtureDensity:
        """Something of every shape, for when there are too few independent points to judge by."""
        finest = [
            fits[-1] if self.dimension <= 3 else fits[len(fits) // 2].widened(0.3)
            for fits in self.gaussians
        ]
        fits = [
            *finest,
            finest[-1].doubled() if self.dimension <= 3 else finest[-1].usual_rest().widened(),
        ]
        flat = [(0.2, each) for each in self.flat] + [(1.0, each) for each in self.switches]
        return MixtureDensity.of(
            (0.4, self.safe()),
            (0.1, self.shells[0]),
            *flat,
            *((0.45 / len(fits), fit) for fit in fits),
        )

    def shifts(self) -> ShiftedNormals:
        return self.rays[0][0]

    def evenly(self) -> ShiftedNormals:
        return replace(self.shifts(), shares=np.full(len(self.centres), 1 / len(self.centres)))

    def design_points(self) -> Proposal:
        """Points close to the axis of each main mode, among which the likeliest failure will be."""
        nearest = self.rays[-1][2]
        parts = [
            (
                share,
                Gaussians(
                    axis[None],
                    np.ones(1),
                    np.array([[distance]]),
                    np.full((1, 1, 1), 0.05),
                    0.3 / self.dimension,
                ),
            )
            for share, axis, distance in zip(
                nearest.shares, nearest.axes, nearest.distances, strict=True
            )
        ]
        return MixtureDensity.of(*sorted(parts, key=lambda part: -part[0])[:4])

    def _gaussians(self, slope: Array | None, rng: Generator) -> list[list[Gaussians]]:
        """Mixtures of a few sizes in each of a few subspaces, the smallest subspace first."""
        bases = [np.eye(self.dimension)] if self.dimension <= MOST_FULL_DIMENSIONS else []
        if self.dimension > 2:
            found = subspace(self.training)
            bases = [
                found[:size] for size in sorted({1, len(found)}) if size < self.dimension
            ] + bases
        # In many dimensions the score's slope can be known far better than the points' own axis.
        if (
            self.dimension > MOST_FULL_DIMENSIONS
            and slope is not None
            and slope @ (self.training.weights @ self.training.points) > 1
        ):
            bases.insert(1, slope[None])
        fits = []
        for basis in bases:
            most = min(affordable_components(self.training, basis), 4 * len(basis) ** 3)
            counts = sorted({min(count, most) for count in self.counts})
            fits.append([fit_gaussians(self.training, basis, count, rng) for count in counts])
        if 2 < len(self.centres) <= 32 and len(bases[-1]) in range(2, MOST_FULL_DIMENSIONS + 1):
            owners = nearest(self.training.points, self.centres)
            fits[-1][1:-1] = [fit_gaussians(self.training, bases[-1], owners, rng)]
        return fits

    def _rays(self, axes: Array) -> list[ShiftedNormals]:
        """The normal shifted to each mode, then cut off short of it at each of its edges."""
        training, owners = self.training, nearest(self.training.points, self.centres)
        masses, distances = np.bincount(owners, training.weights, len(axes)), []
        for mode, axis in enumerate(axes):
            source, rows = (
                (training, owners == mode)
                if masses[mode] * training.size > 5
                else (self.survey, self.owners == mode)
            )
            along, weights = source.points[rows] @ axis, source.weights[rows]
            distances.append([np.average(along, weights=weights), *_edges(along, weights)])
        # A mode's mass is known only roughly, and one that is badly sampled looks lighter than it
        # is.
        shares = masses**0.8 + 0.1 / len(axes)
        return [
            ShiftedNormals(axes, each, shares / shares.sum(), cut=k > 0)
            for k, each in enumerate(np.transpose(distances))
        ]


def _edges(values: Array, weights: Array) -> Array:
    """Where to cut: well short of the lowest value, just short of it, and at each of `CUTS`."""
    order = np.argsort(values)
    ordered, below = values[order], np.cumsum(weights[order])
    inner = ordered[np.searchsorted(below, np.array(CUTS) * below[-1])]
    # The true edge lies about as far under the lowest point as the next few lie above it.
    near = ordered[min(4, len(ordered) - 1)] - ordered[0]
    return np.array([ordered[0] - near - (inner[0] - ordered[0]), ordered[0] - near, *inner])


def _covered(cuts: Sequence[Proposal]) -> list[Proposal]:
    """Each cut with some of the most generous: a sliver left out would give rare heavy weights."""
    return [cuts[0], *(MixtureDensity.of((0.85, cut), (0.15, cuts[0])) for cut in cuts[1:])]


def _safe_axes(centres: Array) -> Array:
    return unit(np.where(centres.any(axis=1, keepdims=True), centres, 1.0))


def _sharpened(axes: Array, seen: Batch, index: float) -> Array:
    """Each mode's axis from the score's slope among the points out in its direction."""
    sharper = axes.copy()
    for axis, out in zip(sharper, (seen.points @ axes.T > 0.6 * index).T, strict=True):
        slope = score_axis(seen.points[out], seen.scores[out])
        if slope is not None and slope @ axis > 0.2:
            axis[:] = slope
    return sharper


def score_axis(points: Array, scores: Array) -> Array | None:
    """The direction along which the score rises, whatever its units or its rising function.

    A linear fit to the scores' ranks; then, a few times, to its own values in the scores' order.
    """
    count, dimension = points.shape
    _, ranks, ties = np.unique(scores, return_inverse=True, return_counts=True)
    if count < 1.2 * dimension + 10 or len(ties) < 2 or dimension > MOST_REGRESSED_DIMENSIONS:
        return None
    centred, order = points - points.mean(axis=0), np.argsort(ranks, kind="stable")
    gram = centred.T @ centred
    factor = cho_factor(gram + 1e-8 * (np.trace(gram) / dimension + 1) * np.eye(dimension))
    target = np.cumsum(ties)[ranks].astype(float)
    for _ in range(4):
        slope = cho_solve(factor, centred.T @ target)
        target = (np.bincount(ranks[order], np.sort(centred @ slope)) / ties)[ranks]
    return unit(slope) if np.linalg.norm(slope) > 1e-100 else None
