"""Sampled orbits about an ephemeris: its elements, plus the J2 changes from errors and a burn."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from aerorisk import Array, remark

from . import j2
from .body import Body
from .equinoctial import equinoctial_elements, perigee_turn_s, retrograde_flip
from .two_body import TwoBodySamples

# The changes are tabulated this many times in a revolution, and interpolated by cubics. That leaves
# an error of under a ten-millionth of the displacement.
NODES_PER_TURN = 128
# A direction counts as having no error below this share of the largest correlation eigenvalue.
SINGULAR_SHARE = 1e-13
# The errors must reproduce the file's variances at each approach to this relative tolerance.
VARIANCE_TOLERANCE = 0.02


class EphemerisOrbit:
    """The map from an object's six RTN errors at its epoch to its state at any time in a window.

    Times are in seconds from `reference`. `approaches` maps the time of each close approach to
    whether the motion around it is two-body, as it is for a conjunction data message. If the
    object's file has covariances, the errors are rescaled to have the file's at each approach.
    """

    def __init__(
        self,
        body: Body,
        reference: datetime,
        window_s: tuple[float, float],
        approaches: Mapping[float, bool] | None = None,
    ) -> None:
        assert body.ephemeris
        self.body, self.ephemeris, self.reference = body, body.ephemeris, reference
        self.flip = retrograde_flip(body.state)
        self.oblateness = self.ephemeris.segments[0].oblateness
        self.step_s = perigee_turn_s(body.state) / NODES_PER_TURN
        self.epoch_s = (body.epoch - reference).total_seconds()
        self.burn_changes: _Table | None = None
        if body.unburnt_state is not None:
            times_s = self._grid(self.epoch_s, *window_s)
            changes = j2.element_changes(
                body.unburnt_state, body.state, times_s - self.epoch_s, self.oblateness
            )
            self.burn_changes = _Table(times_s, changes[..., 0])

        approaches = approaches or {}
        anchors = self._anchors(sorted(approaches)) or {self.epoch_s: (body.state, np.eye(6))}
        self.anchors_s = np.array(list(anchors))
        self.edges_s = (self.anchors_s[1:] + self.anchors_s[:-1]) / 2
        self.is_two_body = np.array([approaches.get(time_s, False) for time_s in anchors])
        self.anchor_elements = (
            self._followed_elements(self.anchors_s) if approaches else np.zeros((1, 6))
        )
        ends_s = [window_s[0], *self.edges_s, window_s[1]]
        self.sensitivities = []
        for index, (anchor_s, (state, rescaling)) in enumerate(anchors.items()):
            times_s = self._grid(anchor_s, *ends_s[index : index + 2])
            oblateness = 0.0 if self.is_two_body[index] else self.oblateness
            local = j2.element_sensitivity(state, times_s - anchor_s, oblateness)
            self.sensitivities.append(_Table(times_s, local @ rescaling))

    def samples(self, errors: Array) -> "_Samples":
        return _Samples(self, errors)

    def nominal_states(self, times_s: Array) -> Array:
        """Return the states without errors, but with the burn."""
        return self.to_states(self._followed_elements(times_s))[1]

    def nominal_elements(self, times_s: Array) -> Array:
        nearest = np.searchsorted(self.edges_s, times_s)
        elements = self.anchor_elements[nearest]
        elements[:, 5] += elements[:, 0] * (times_s - self.anchors_s[nearest])
        follows = ~self.is_two_body[nearest]
        if follows.any():
            elements[follows] = self._followed_elements(times_s[follows])
        return elements

    def _followed_elements(self, times_s: Array) -> Array:
        states = self.ephemeris.states_at(times_s + self.ephemeris.seconds(self.reference))
        elements = equinoctial_elements((states * self.flip).T).T
        if self.burn_changes:
            elements += self.burn_changes(times_s)
        return elements

    def sensitivity(self, times_s: Array) -> Array:
        """Return the `(times, 6, 6)` derivatives of the elements with respect to the errors."""
        if len(self.sensitivities) == 1:
            return self.sensitivities[0](times_s)
        matrices = np.empty((len(times_s), 6, 6))
        nearest = np.searchsorted(self.edges_s, times_s)
        for index in np.unique(nearest):
            matrices[nearest == index] = self.sensitivities[index](times_s[nearest == index])
        return matrices

    def to_states(self, elements: Array) -> tuple[Array, Array]:
        """Return the error code and the state for each row of elements."""
        orbits = TwoBodySamples.from_elements(elements.T[:, None].copy(), 0.0, self.flip[1])
        codes, (states,) = orbits.states(slice(None), np.zeros(len(elements)))
        return codes, states

    def _grid(self, anchor_s: float, start_s: float, stop_s: float) -> Array:
        """Return whole steps from the anchor that reach beyond both the start and the stop."""
        first, last = (math.floor((end_s - anchor_s) / self.step_s) for end_s in (start_s, stop_s))
        return anchor_s + self.step_s * np.arange(first - 1, last + 3)

    def _anchors(self, approaches_s: Sequence[float]) -> dict[float, tuple[Array, Array]]:
        """Return the state at each approach, and the map from the errors to those that it has."""
        body = self.body
        if not approaches_s:
            return {}
        times_s = np.array(approaches_s)
        propagated = j2.element_sensitivity(body.state, times_s - self.epoch_s, self.oblateness)
        anchors = {}
        for time_s, state, sensitivity in zip(
            approaches_s, self.nominal_states(times_s), propagated, strict=True
        ):
            matrix = np.linalg.solve(j2.errors_to_elements(state, self.flip), sensitivity)
            time = self.reference + timedelta(seconds=time_s)
            covariance = body.covariance_at(time) if body.covariance_at else None
            if covariance is not None:
                if body.execution_covariance is not None:
                    covariance = covariance + matrix @ body.execution_covariance @ matrix.T
                matrix = _rescaling(body, matrix, covariance)
            anchors[time_s] = state, matrix
        return anchors


def _rescaling(body: Body, transition: Array, target: Array) -> Array:
    """Return the matrix nearest to `transition` that turns the body's covariance into `target`.

    Of all square roots of the target, this takes the one nearest to the propagated root of the
    body's covariance, which is the orthogonal Procrustes problem.
    """
    root, inverse_root = _root_and_inverse(body.covariance)
    target_root, _ = _root_and_inverse(target)
    variances = np.diag(target)
    weights = 1 / np.where(variances > 0, variances, np.inf)
    left, _, right = np.linalg.svd(target_root.T @ (weights[:, None] * transition) @ root)
    matrix = target_root @ left @ right @ inverse_root
    reached = np.diag(matrix @ body.covariance @ matrix.T)
    if not np.allclose(reached[:3], variances[:3], rtol=VARIANCE_TOLERANCE):
        message = (
            f"The covariance of {body.name} is singular at the closest approach but not at "
            "another one. Assess each approach with its own tca."
        )
        remark("covariance-mended", message, unreliable=True)
    return matrix


def _root_and_inverse(covariance: Array) -> tuple[Array, Array]:
    """Return F with F Fᵀ = covariance, and a left inverse of it on its range."""
    sigmas = np.sqrt(np.abs(np.diag(covariance)))
    sigmas = np.where(sigmas > 0, sigmas, 1.0)
    values, vectors = np.linalg.eigh(covariance / sigmas / sigmas[:, None])
    lengths = np.sqrt(np.where(values > SINGULAR_SHARE * values.max(), values, 0.0))
    inverse_lengths = 1 / np.where(lengths > 0, lengths, np.inf)
    return sigmas[:, None] * vectors * lengths, inverse_lengths[:, None] * vectors.T / sigmas


@dataclass(frozen=True)
class _Table:
    """Values at evenly spaced times, interpolated by the cubic through the four nearest."""

    times_s: Array
    values: Array

    def __call__(self, times_s: Array) -> Array:
        left = np.searchsorted(self.times_s[2:-2], times_s, "right")
        s = (times_s - self.times_s[left + 1]) / (self.times_s[1] - self.times_s[0])
        weights = np.array(
            [
                -s * (s - 1) * (s - 2) / 6,
                (s * s - 1) * (s - 2) / 2,
                -s * (s + 1) * (s - 2) / 2,
                s * (s * s - 1) / 6,
            ]
        )
        return np.einsum("kn,kn...->n...", weights, self.values[left + np.arange(4)[:, None]])


@dataclass(frozen=True)
class _Samples:
    orbit: EphemerisOrbit
    errors: Array

    def states(self, rows: Array, times: Array) -> tuple[Array, Array]:
        changes = np.einsum("nij,nj->ni", self.orbit.sensitivity(times), self.errors[rows])
        return self.orbit.to_states(self.orbit.nominal_elements(times) + changes)

    def states_on_grid(self, grid: Array) -> tuple[Array, Array, Array]:
        changes = np.einsum("tij,nj->nti", self.orbit.sensitivity(grid), self.errors, optimize=True)
        elements = self.orbit.nominal_elements(grid) + changes
        codes, states = self.orbit.to_states(elements.reshape(-1, 6))
        states_km = states.reshape(elements.shape) / 1e3
        return codes.reshape(elements.shape[:2]), states_km[..., :3], states_km[..., 3:]
