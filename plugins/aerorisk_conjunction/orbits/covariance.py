"""Completion and repair of the covariance of an object's state."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aerorisk import Array, Notice

from .body import Body
from .equinoctial import GM_M3_S2
from .frames import rtn_axes

# These three limits apply to the smallest eigenvalue of a correlation matrix.
# Above this, the matrix is positive semi-definite apart from floating-point error.
ROUNDING_EIGENVALUE = -1e-10
# Above this, the position block is safe to invert.
INVERTIBLE_EIGENVALUE = 1e-3
# Below this, rounding in the message cannot be the only cause.
BADLY_INDEFINITE_EIGENVALUE = -0.05


def fill_velocity_errors(body: Body) -> Body:
    """Give a body that has only position errors the velocity errors that conserve its energy.

    On a circular orbit, δv_R = −n·δT and δv_T = −n·δR. An along-track error with an unchanged
    velocity would be an error in eccentricity, and would lift the object off its curved path.
    """
    if not body.lacks_velocity_errors:
        return body
    position, velocity = (rtn_axes(body.state).T @ body.state).reshape(2, 3)
    gravity = -GM_M3_S2 * position / position[0] ** 3
    speed = np.linalg.norm(velocity)
    tangent = velocity / speed
    gravity_across = gravity - (gravity @ tangent) * tangent
    velocity_gain = (np.outer(gravity, tangent) + np.outer(tangent, gravity_across)) / speed
    state_gain = np.vstack([np.eye(3), velocity_gain])
    return replace(body, covariance=state_gain @ body.covariance[:3, :3] @ state_gain.T)


def repair_covariance(body: Body) -> tuple[Array, list[Notice]]:
    """Return the body's covariance, made positive semi-definite if necessary, and any warning."""
    if not body.covariance.any():
        message = f"The covariance of {body.name} is zero, so its orbit is taken as exactly known."
        return body.covariance, [Notice("no-covariance", message)]
    scale = np.where(body.sigmas > 0, body.sigmas, 1.0)
    correlation = body.covariance / scale / scale[:, None]
    min_eigenvalue = np.linalg.eigvalsh(correlation)[0]
    if min_eigenvalue > ROUNDING_EIGENVALUE:
        return body.covariance, []

    min_position_eigenvalue = np.linalg.eigvalsh(correlation[:3, :3])[0]
    if min_position_eigenvalue > INVERTIBLE_EIGENVALUE:
        # Most answers depend on the position block alone, so a valid one is left unchanged.
        explained = correlation[3:, :3] @ np.linalg.solve(correlation[:3, :3], correlation[:3, 3:])
        correlation[3:, 3:] = explained + _clip_eigenvalues(correlation[3:, 3:] - explained)
        method = "raising the velocity variances; the position variances are unchanged"
    else:
        correlation = _clip_eigenvalues(correlation)
        method = "setting its negative eigenvalues to zero"
    covariance = (correlation + correlation.T) / 2 * scale * scale[:, None]

    message = (
        f"The covariance of {body.name} is not positive definite (its correlation matrix has an "
        f"eigenvalue of {min_eigenvalue:.2g}). It was repaired by {method}."
    )
    is_severe = bool(min_position_eigenvalue < BADLY_INDEFINITE_EIGENVALUE)
    if is_severe:
        message += " That is too large a change to trust; ask for a new covariance."
    return covariance, [Notice("covariance-mended", message, unreliable=is_severe)]


def _clip_eigenvalues(matrix: Array) -> Array:
    """Return the symmetric matrix with its negative eigenvalues set to zero."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def density_cross_covariance(first: Array, second: Array, shifts_m: Sequence[Array]) -> Array:
    """Return the 6×6 covariance between two objects' errors that a shared density error causes.

    `shifts_m` are their RTN displacements for one standard deviation of the density (Casali and
    others 2018). Each velocity follows by regression, which keeps the joint covariance valid.
    """
    state_shifts, shares = [], []
    for covariance, shift_m in zip((first, second), shifts_m, strict=True):
        weights = np.linalg.pinv(covariance[:3, :3], hermitian=True) @ shift_m
        state_shifts.append(covariance[:, :3] @ weights)
        shares.append(weights @ shift_m)
    # A rounded message can put slightly more than all of an error down to the density.
    return np.outer(*state_shifts) / max(np.sqrt(np.prod(shares)), 1.0)
