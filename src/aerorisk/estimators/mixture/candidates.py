"""Candidate proposal densities of many shapes, each of which suits some kinds of event.

Held-out points later decide how much weight each candidate gets in the mixture.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...core.numerics import Array, squared_norm
from ...core.problem import Problem
from ...densities.gaussians import GaussianMixture, affordable_components, fit_gaussians
from ...densities.modes import MAX_MODES, find_modes, snap_to_normals
from ...densities.proposals import MixtureDensity, Proposal, Shells, ShiftedNormals, SubspaceShells
from ...densities.training import TrainingSet, informative_subspace, orthonormal_basis

# These limit the time of a fit, which grows with its points, with its components, and with the
# square of its dimension.
MAX_POINTS = 2500
MAX_COMPONENTS = 10
MAX_FULL_DIMENSION = 8
# A few components are enough in one dimension, so a fit has at most this many times the cube of
# its dimension.
COMPONENTS_IN_ONE_DIMENSION = 4

# The true boundary lies about as far below the lowest point as the point of this rank lies above.
BOUNDARY_RANK = 4
# A wide truncation lies below the tight one by the distance from the lowest point to this quantile.
WIDE_QUANTILE = 0.15
# It also reaches down to the nearest safe point, by up to this many standard deviations.
MAX_SAFE_POINT_GAP = 0.3
# A tightly truncated density is always mixed with this share of the widely truncated one.
WIDE_SHARE = 0.25

# A badly sampled mode seems less probable than it is, so this share is spread evenly over modes.
EVEN_SHARE = 0.1
# For this many of the largest modes, points near the axis reveal the most probable point. They have
# these variances along the axis, and in total across it.
REPORTED_MODES = 4
VARIANCE_ALONG = 0.05
VARIANCE_ACROSS = 0.3


@dataclass(frozen=True)
class Candidates:
    """The densities that were fitted to one training set."""

    all: list[Proposal]
    """The shapes among which held-out points choose."""
    safe: MixtureDensity
    """The shapes whose importance weights are bounded, and so can be trusted without testing."""
    broad: MixtureDensity
    """Broad versions of the other shapes, for use when there are no held-out points."""
    modes: Proposal
    """Normals that are truncated well short of each failure mode."""
    design_points: MixtureDensity
    """Narrow densities at the design points of the largest modes."""


class _Truncations(NamedTuple):
    """One shape, truncated well short of the event and just short of it."""

    wide: Proposal
    tight: Proposal


def fit_candidates(
    problem: Problem,
    training: TrainingSet,
    safe_points: Array,
    normals: Array,
    log_probability: float,
    rng: Generator,
) -> Candidates:
    """Fit all candidate shapes to the training set.

    `safe_points` are the samples that contributed nothing to the answer.
    """
    training = training.at_most(MAX_POINTS, rng)
    centres, labels = find_modes(training, log_probability, MAX_MODES)
    axes = snap_to_normals(centres, normals)
    shifted, wide, tight = _normals_along_modes(training, axes, labels, safe_points)
    bases = _subspaces(training, orthonormal_basis(normals))
    gaussians = [fit for basis in bases for fit in _gaussian_mixtures(training, basis, rng)]
    shells = _truncated_shells(training, bases, problem.dimension)

    richest = gaussians[-1]
    broad = [
        *(fit for fit in gaussians if len(fit.shares) == 1),
        richest.with_double_width(),
        *(each.wide for each in shells),
    ]
    return Candidates(
        all=[
            *gaussians,
            *(fit.with_variance_floor() for fit in gaussians),
            *_truncated_candidates([_Truncations(wide, tight)]),
            *_truncated_candidates(shells),
        ],
        safe=MixtureDensity.of((2, shifted), (1, richest.with_variance_floor())),
        broad=MixtureDensity.of(*((1, each) for each in broad)),
        modes=wide,
        design_points=_near_design_points(tight),
    )


def _subspaces(training: TrainingSet, active_subspace: Array) -> list[Array]:
    """Return the bases of the subspaces in which to fit, one for each size, the smallest first.

    They are the points' main axis, the span of the gradients, that span extended by the points'
    own directions, and the whole space.
    """
    dimension = training.points.shape[1]
    bases = []
    if dimension > 2:
        main_axis = informative_subspace(training)[:1]
        bases += [main_axis, active_subspace, informative_subspace(training, active_subspace)]
    if dimension <= MAX_FULL_DIMENSION:
        bases.append(np.eye(dimension))
    by_size = {len(basis): basis for basis in bases if len(basis)}
    return [by_size[size] for size in sorted(by_size)]


def _gaussian_mixtures(
    training: TrainingSet, basis: Array, rng: Generator
) -> list[GaussianMixture]:
    """Fit a single Gaussian in the subspace, and also as many components as the points support."""
    max_components = min(
        affordable_components(training, basis),
        COMPONENTS_IN_ONE_DIMENSION * len(basis) ** 3,
        MAX_COMPONENTS,
    )
    return [fit_gaussians(training, basis, count, rng) for count in sorted({1, max_components})]


def _normals_along_modes(
    training: TrainingSet, axes: Array, labels: Array, safe_points: Array
) -> tuple[ShiftedNormals, ShiftedNormals, ShiftedNormals]:
    """Return normals along the modes' axes: shifted, widely truncated and tightly truncated.

    `labels` gives the mode of each training point.
    """
    distances = []
    for mode, axis in enumerate(axes):
        along = training.points[labels == mode] @ axis
        weights = training.weights[labels == mode]
        wide, tight = _truncation_points(along, weights)
        # Samples pile up against an earlier truncation just as they do against the limit state.
        # Only a safe point tells the two apart.
        safe_along = safe_points @ axis
        safe_along = safe_along[safe_along < along.min()]
        if len(safe_along):
            wide = min(wide, max(safe_along.max(), along.min() - MAX_SAFE_POINT_GAP))
        distances.append([np.average(along, weights=weights), wide, tight])
    means, wide_offsets, tight_offsets = np.transpose(distances)
    shares = (1 - EVEN_SHARE) * np.bincount(labels, training.weights) + EVEN_SHARE / len(axes)
    return (
        ShiftedNormals(axes, means, shares, truncated=False),
        ShiftedNormals(axes, wide_offsets, shares, truncated=True),
        ShiftedNormals(axes, tight_offsets, shares, truncated=True),
    )


def _truncated_shells(
    training: TrainingSet, bases: list[Array], dimension: int
) -> list[_Truncations]:
    """Return the normal density outside a sphere, in the whole space and in one subspace.

    The subspace is the smallest proper one that has more than one dimension, if there is one.
    """

    def shells(points: Array) -> list[Shells]:
        squared_radii = np.maximum(_truncation_points(squared_norm(points), training.weights), 0)
        return [Shells.beyond(points.shape[1], each) for each in squared_radii]

    truncations = [_Truncations(*shells(training.points))]
    basis = next((each for each in bases if 1 < len(each) < dimension), None)
    if basis is not None:
        in_subspace = [SubspaceShells(basis, each) for each in shells(training.points @ basis.T)]
        truncations.append(_Truncations(*in_subspace))
    return truncations


def _truncation_points(values: Array, weights: Array) -> Array:
    """Return a wide truncation point, well below the lowest value, and a tight one just below."""
    ordered = np.sort(values)
    tight = 2 * ordered[0] - ordered[min(BOUNDARY_RANK, len(ordered) - 1)]
    quantile = np.quantile(values, WIDE_QUANTILE, weights=weights, method="inverted_cdf")
    return np.array([tight - (quantile - ordered[0]), tight])


def _truncated_candidates(truncations: list[_Truncations]) -> list[Proposal]:
    """Return the wide truncations, and each tight one mixed with some of its wide one.

    A tight truncation alone could leave out a sliver of the event, which would give rare heavy
    weights and a wrong interval.
    """
    mixtures = [
        MixtureDensity.of((WIDE_SHARE, wide), (1 - WIDE_SHARE, tight))
        for wide, tight in truncations
    ]
    return [*(each.wide for each in truncations), *mixtures]


def _near_design_points(modes: ShiftedNormals) -> MixtureDensity:
    """Return a mixture of narrow Gaussians at the points where the largest modes begin."""
    variance_along = np.full((1, 1, 1), VARIANCE_ALONG)
    variance_across = VARIANCE_ACROSS / modes.axes.shape[1]
    components = []
    for mode in np.argsort(-modes.shares)[:REPORTED_MODES]:
        axis = modes.axes[[mode]]
        mean = modes.distances[[mode], None]
        gaussian = GaussianMixture(axis, np.ones(1), mean, variance_along, variance_across)
        components.append((modes.shares[mode], gaussian))
    return MixtureDensity.of(*components)
