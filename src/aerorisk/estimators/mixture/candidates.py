"""Proposals of many shapes. Each suits some events; held-out points decide their shares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...core.numerics import Array, squared_norm
from ...core.problem import Problem
from ...densities.binary_inputs import BinaryInputProposal, binary_thresholds
from ...densities.gaussians import GaussianMixture, affordable_components, fit_gaussians
from ...densities.modes import MAX_MODES, find_modes, snap_to_normals
from ...densities.proposals import MixtureDensity, Proposal, Shells, ShiftedNormals, SubspaceShells
from ...densities.training import TrainingSet, informative_subspace, orthonormal_basis

# The time of a fit grows with its points, with its components, and with its dimensions squared.
MOST_POINTS, MOST_COMPONENTS, MOST_FULL_DIMENSIONS = 2500, 10, 8
# Along one direction a few components do, so the count is held to this times the dimensions cubed.
COMPONENTS_ON_A_LINE = 4
# The true edge lies about as far under the lowest point as the next few lie above it.
NEXT_FEW = 4
# A generous cut lies as far again under that as this share of the points lies above it.
GENEROUS = 0.15
# It also reaches down to the nearest miss, if that is within this many standard deviations.
FARTHEST_MISS = 0.3
# The share of it that goes with a tight cut.
COVER = 0.25
# A mode that is badly sampled looks lighter than it is, so this share is spread evenly.
EVEN_SHARE = 0.1
# Where inputs take two values, no other shape comes near theirs.
SWITCH_COUNTS = 8
# Points this near the axes of the largest modes show each one's likeliest point.
REPORTED_MODES, VARIANCE_ALONG, VARIANCE_ACROSS = 4, 0.05, 0.3


@dataclass(frozen=True)
class Candidates:
    all: list[Proposal]
    safe: MixtureDensity
    """The shapes whose weights stay bounded, which need no held-out points to be trusted."""
    broad: MixtureDensity
    """Something of the other shapes, for when there are no such points."""
    design_points: MixtureDensity


def fit_candidates(
    problem: Problem,
    training: TrainingSet,
    misses: Array,
    normals: Array,
    log_probability: float,
    rng: Generator,
) -> Candidates:
    """`misses` are the points that were drawn and added nothing to the answer."""
    training, dimension = training.at_most(MOST_POINTS, rng), problem.dimension
    centres, owners = find_modes(training, log_probability, MAX_MODES)
    shifted, *cut = _along_modes(training, snap_to_normals(centres, normals), owners, misses)
    bases = _bases(training, orthonormal_basis(normals))
    fits = [fit for basis in bases for fit in _gaussians(training, basis, rng)]
    shells: list[Proposal] = [
        Shells.beyond(dimension, each) for each in _radii(training.points, training)
    ]
    for basis in [each for each in bases if 1 < len(each) < dimension][:1]:
        radii = _radii(training.points @ basis.T, training)
        shells += [SubspaceShells(basis, Shells.beyond(len(basis), each)) for each in radii]
    edges = binary_thresholds(problem.model.inputs)
    switches = [] if np.isnan(edges).all() else [BinaryInputProposal.fit(training, edges)]
    broad = [
        *(fit for fit in fits if len(fit.shares) == 1),
        fits[-1].with_double_width(),
        *shells[::2],
    ]
    return Candidates(
        [
            *fits,
            *(fit.with_variance_floor() for fit in fits),
            *_covered(cut),
            *_covered(shells),
            *switches,
        ],
        MixtureDensity.of((2, shifted), (1, fits[-1].with_variance_floor())),
        MixtureDensity.of(*((1, each) for each in broad), *((SWITCH_COUNTS, s) for s in switches)),
        _design_points(cut[-1]),
    )


def _bases(training: TrainingSet, active: Array) -> list[Array]:
    """The points' main axis, the gradients' span, that with the points' own directions, and all."""
    dimension = training.points.shape[1]
    bases = (
        [informative_subspace(training)[:1], active, informative_subspace(training, active)]
        if dimension > 2
        else []
    )
    bases += [np.eye(dimension)] * (dimension <= MOST_FULL_DIMENSIONS)
    by_size = {len(basis): basis for basis in bases if len(basis)}
    return [by_size[size] for size in sorted(by_size)]


def _gaussians(training: TrainingSet, basis: Array, rng: Generator) -> list[GaussianMixture]:
    most = min(affordable_components(training, basis), COMPONENTS_ON_A_LINE * len(basis) ** 3)
    return [
        fit_gaussians(training, basis, each, rng)
        for each in sorted({1, min(most, MOST_COMPONENTS)})
    ]


def _along_modes(
    training: TrainingSet, axes: Array, owners: Array, misses: Array
) -> list[ShiftedNormals]:
    """The normal shifted to each mode, then cut off short of it at each of its edges."""
    distances = []
    for mode, axis in enumerate(axes):
        along, weights = training.points[owners == mode] @ axis, training.weights[owners == mode]
        edges, short = _edges(along, weights), misses @ axis
        # Draws pile up against an earlier cut as they do against the edge. Only a miss tells which.
        if len(short := short[short < along.min()]):
            edges[0] = min(edges[0], max(short.max(), along.min() - FARTHEST_MISS))
        distances.append([np.average(along, weights=weights), *edges])
    shares = (1 - EVEN_SHARE) * np.bincount(owners, training.weights) + EVEN_SHARE / len(axes)
    return [
        ShiftedNormals(axes, each, shares, truncated=k > 0)
        for k, each in enumerate(np.transpose(distances))
    ]


def _edges(values: Array, weights: Array) -> Array:
    """Where to cut: well short of the lowest value, and just short of it."""
    ordered = np.sort(values)
    tight = 2 * ordered[0] - ordered[min(NEXT_FEW, len(ordered) - 1)]
    inner = np.quantile(values, GENEROUS, weights=weights, method="inverted_cdf")
    return np.array([tight - (inner - ordered[0]), tight])


def _covered(cuts: Sequence[Proposal]) -> list[Proposal]:
    """Pairs of cuts, the tight one with some of the generous.

    A sliver of the event that a cut left out would give rare heavy weights, and a false interval.
    """
    pairs = zip(cuts[::2], cuts[1::2], strict=True)
    return [
        *cuts[::2],
        *(MixtureDensity.of((COVER, wide), (1 - COVER, tight)) for wide, tight in pairs),
    ]


def _radii(points: Array, training: TrainingSet) -> Array:
    return np.maximum(_edges(squared_norm(points), training.weights), 0)


def _design_points(modes: ShiftedNormals) -> MixtureDensity:
    along, across = np.full((1, 1, 1), VARIANCE_ALONG), VARIANCE_ACROSS / modes.axes.shape[1]
    return MixtureDensity.of(
        *(
            (
                modes.shares[k],
                GaussianMixture(
                    modes.axes[[k]], np.ones(1), modes.distances[[k], None], along, across
                ),
            )
            for k in np.argsort(-modes.shares)[:REPORTED_MODES]
        )
    )
