"""A density for a vector input in which one failure mode recurs at every position.

The weakest of many parts and the peak of a response to a random process are both of this kind. The
normal of the limit state at one position is a template, and its shifted copies give all the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.numerics import Array, squared_norm, unit
from .steps import STEP_PENALTY, Bins, draw_from_bins, fit_steps

# A shorter vector has few enough failure modes for each to be fitted separately.
MIN_LENGTH = 6
# The copies of a template take the square of their number in memory.
MAX_LENGTH = 2500
# A template includes the vectors on which the normal has at least this length.
MIN_NORMAL_LENGTH = 0.15
# A normal with more than this share of its square in one input is a copy of that input's axis.
SINGLE_INPUT_SHARE = 0.97
# Templates are compared on this many failure points, and at most this many are compared.
COMPARED_POINTS = 100
COMPARED_TEMPLATES = 6
# The number of iterations of expectation-maximisation for the profile along a copy.
PROFILE_ITERATIONS = 25


@dataclass(frozen=True, eq=False)
class Template:
    """The unit axes of a set of similar failure modes, within some of the inputs."""

    columns: Array
    axes: Array | None = None
    """One row for each position, or None if the axes are those of the inputs themselves."""

    def project(self, points: Array) -> Array:
        """Return the coordinate of each point along each axis."""
        block = points[:, self.columns]
        return block if self.axes is None else block @ self.axes.T

    def directions(self, positions: Array) -> Array:
        """Return the axes at these positions."""
        if self.axes is not None:
            return self.axes[positions]
        return (positions[:, None] == np.arange(len(self.columns))).astype(float)


def shifted_templates(pools: Sequence[Array], normals: Array, points: Array) -> list[Template]:
    """Return the best template for each set of vector inputs that the normals involve.

    Vectors of one length are shifted together, as the components of a gust would be. The best
    template is the one along whose copies the failure points lie farthest.
    """
    vectors = [pool for pool in pools if MIN_LENGTH <= len(pool) <= MAX_LENGTH]
    by_columns: dict[bytes, list[tuple[Array, Array]]] = {}
    for normal in normals:
        involved = [each for each in vectors if np.linalg.norm(normal[each]) > MIN_NORMAL_LENGTH]
        for length in {len(each) for each in involved}:
            columns = np.array([each for each in involved if len(each) == length])
            squares = normal[columns] ** 2
            if squares.max() < SINGLE_INPUT_SHARE * squares.sum():
                by_columns.setdefault(columns.tobytes(), []).append((columns, normal[columns]))

    compared = points[:: len(points) // COMPARED_POINTS + 1]
    return [
        max(
            (_copies_of(*shape) for shape in shapes[:COMPARED_TEMPLATES]),
            key=lambda template: np.mean(np.abs(template.project(compared)).max(axis=1) ** 2),
        )
        for shapes in by_columns.values()
    ]


def _copies_of(columns: Array, shape: Array) -> Template:
    """Return the copies of a shape that have its largest element at each position in turn."""
    length = shape.shape[1]
    peak = int(np.argmax(squared_norm(shape.T)))
    padded = np.pad(shape, ((0, 0), (length, length)))
    sources = length + peak + np.arange(length) - np.arange(length)[:, None]
    return Template(columns.ravel(), unit(np.hstack(list(padded[:, sources]))))


@dataclass(frozen=True, eq=False)
class Copies:
    """A mixture in which the coordinate along one of a template's axes follows a common profile."""

    template: Template
    bins: Bins
    shares: Array
    """The share of each position, in one row for each of the two directions along its axis."""
    profile: Array
    """The probability of each bin of the grid, along the chosen direction."""

    def log_ratio(self, indices: Array) -> Array:
        """Return the log density ratio, given the bin of each point along each axis."""
        ratios = self.profile / self.bins.grid_masses
        return np.log(
            ratios.take(indices) @ self.shares[0] + ratios[::-1].take(indices) @ self.shares[1]
        )

    def tilt(self, points: Array, uniforms: Array) -> None:
        """Turn standard normal points into samples in place, using two uniforms for each."""
        cumulative = np.cumsum(self.shares)
        chosen = np.searchsorted(cumulative[:-1], uniforms[:, 1] * cumulative[-1])
        sides, positions = np.divmod(chosen, self.shares.shape[1])
        axes = self.template.directions(positions) * (1 - 2 * sides[:, None])
        rows = np.zeros(len(points), int)
        along = draw_from_bins(self.bins.grid[None], self.profile[None], rows, uniforms[:, 0])
        block = points[:, self.template.columns]
        moves = along - np.einsum("ij,ij->i", block, axes)
        points[:, self.template.columns] = block + moves[:, None] * axes

    def generalised(self, share: float) -> Self:
        """Return a version in which this share is blurred and spread over all positions."""
        shares = (1 - share) * self.shares + share / self.shares.size
        return replace(self, shares=shares, profile=self.bins.blurred(self.profile, share))


def fit_copies(
    template: Template, bins: Bins, indices: Array, counts: Array, blur_share: float
) -> tuple[Copies, float]:
    """Fit the shares and the profile, and return the density with its penalised log-likelihood.

    `indices` holds the bin of each point along each axis, and `counts` the weight of each point.
    """
    directed = np.hstack([indices, bins.count - 1 - indices])
    shares, parameters = _fit_shares(
        np.bincount(directed.argmax(axis=1), counts, directed.shape[1])
    )

    # The profile is a mixture of normal tails, one beyond each edge. The first is the whole line.
    tails = np.cumsum(bins.grid_masses[::-1])[::-1]
    cells = directed + bins.count * np.arange(len(counts))[:, None]
    in_bins = np.bincount(cells.ravel(), np.tile(shares, len(counts)), len(counts) * bins.count)
    beyond = np.cumsum(in_bins.reshape(len(counts), -1)[:, ::-1], axis=1)[:, ::-1]
    first_positive = bins.count // 2
    edges = np.append(0, np.arange(first_positive, directed.max() + 1))
    ratios = beyond[:, edges] / tails[edges]
    weights = np.full(len(edges), 1 / len(edges))
    for _ in range(PROFILE_ITERATIONS):
        weights *= (counts / (ratios @ weights)) @ ratios / counts.sum()
    weights[0] += 1 / (1 + counts.sum()) / 2

    profile = np.cumsum(np.bincount(edges, weights / tails[edges], bins.count)) * bins.grid_masses
    profile = bins.blurred(profile / profile.sum(), blur_share)
    density = Copies(template, bins, shares.reshape(2, -1), profile)
    return density, float(counts @ density.log_ratio(indices)) - 2 * STEP_PENALTY - parameters


def _fit_shares(counts: Array) -> tuple[Array, float]:
    """Return the shares of the positions, and the effective number of fitted parameters.

    A step function follows any trend, and the remaining differences are kept to the extent that
    sampling noise cannot explain them.
    """
    total = counts.sum()
    trend = fit_steps(counts[None], np.full((1, len(counts)), 1 / len(counts)))[0][0]
    frequencies = counts / total
    noise = (1 - trend @ trend) / total
    observed = np.sum((frequencies - trend) ** 2) + 1e-300
    kept = float(np.clip(1 - noise / observed, 0, total / (total + len(counts) / 4)))
    return trend + kept * (frequencies - trend), kept * np.count_nonzero(counts > 1 / 2)
