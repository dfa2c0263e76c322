"""One of the two objects: where it is and how well that is known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from aerorisk import Array, InputError, Notice

from .equinoctial import GM_M3_S2
from .frames import rtn_axes, to_teme
from .mean_elements import MeanElements

POLAR_RADIUS_M = 6_356_752.3
# A correlation matrix with an eigenvalue under this was not spoilt by rounding alone.
BADLY_INDEFINITE = -0.05
# One above the first is sound but for floats, and positions' above the second are safe to invert.
ROUNDING, INVERTIBLE = -1e-10, 1e-3
# Velocity errors under this share of what the position's imply were put in to fill the matrix.
TOKEN = 1e-3
# A little past the Earth's Hill sphere, of 1.5 million km.
FARTHEST_M = 2e9
# No orbit crosses its radius this slowly, but one in km/s that is read as m/s does.
SLOWEST_MPS = 10


@dataclass(frozen=True)
class Body:
    name: str
    epoch: datetime
    frame: str
    state: Array
    """Position and inertial velocity at the epoch, in m and m/s."""
    covariance: Array
    """Of that state, in the object's own RTN axes."""
    elements: MeanElements | None = None

    def __post_init__(self) -> None:
        distance, speed = np.linalg.norm(self.state.reshape(2, 3), axis=1)
        if not POLAR_RADIUS_M < distance < FARTHEST_M:
            raise InputError(
                f"the position is {distance / 1e3:,.0f} km from the Earth's centre, "
                "which is no Earth orbit; check its units"
            )
        if speed**2 >= 2 * GM_M3_S2 / distance:
            raise InputError(f"a speed of {speed:,.0f} m/s escapes the Earth; check its units")
        if np.linalg.norm(np.cross(self.state[:3], self.state[3:])) < SLOWEST_MPS * distance:
            raise InputError(
                "the object has no speed across its radius, so it is in no orbit; check the "
                "velocity's units"
            )
        if (sigma := np.sqrt(np.abs(np.diag(self.covariance))[[0, 2]].max())) > POLAR_RADIUS_M:
            raise InputError(
                f"a position error of {sigma / POLAR_RADIUS_M:.0f} Earth radii is a placeholder "
                "for an unknown covariance, so there is no probability to give; get a real one"
            )

    @property
    def lacks_velocity_errors(self) -> bool:
        """Or has only a token of them, far under what its position errors imply."""
        sigmas = np.sqrt(np.abs(np.diag(self.covariance)))
        rate = np.linalg.norm(self.state[3:]) / np.linalg.norm(self.state[:3])
        return bool(sigmas[:3].any() and sigmas[3:].max() <= TOKEN * rate * sigmas[:2].max())

    def with_errors(self, in_rtn: Callable[[Array], Array]) -> "Body":
        return replace(self, covariance=in_rtn(self.state))


def in_one_frame(bodies: Sequence[Body], teme: bool) -> list[Body]:
    """The bodies as they are if they share a frame that will do, and otherwise in TEME."""
    frames = {body.frame for body in bodies}
    if "ITRF" in frames and len(frames) > 1:
        raise InputError(
            f"one object is in ITRF and one in {min(frames - {'ITRF'})}; without the day's Earth "
            "orientation they would be hundreds of metres off, so give both in one frame"
        )
    turning = frames == {"ITRF"} and bodies[0].epoch != bodies[1].epoch
    if len(frames) == 1 and not (teme or turning):
        return list(bodies)
    return [replace(b, frame="TEME", state=to_teme(b.state, b.frame, b.epoch)) for b in bodies]


def completed(body: Body) -> Body:
    """With the velocity errors that keep its position errors on an orbit of the same energy.

    On a circle, δv_R = −n·δT and δv_T = −n·δR. An error along the track with the same velocity
    would be one of eccentricity, and would lift the object off its curved path.
    """
    if not body.lacks_velocity_errors:
        return body
    position, velocity = (rtn_axes(body.state).T @ body.state).reshape(2, 3)
    gravity, speed = -GM_M3_S2 * position / position[0] ** 3, np.linalg.norm(velocity)
    along = velocity / speed
    across = gravity - (gravity @ along) * along
    follow = np.vstack([np.eye(3), (np.outer(gravity, along) + np.outer(along, across)) / speed])
    return replace(body, covariance=follow @ body.covariance[:3, :3] @ follow.T)


def mended(body: Body) -> tuple[Array, list[Notice]]:
    """The covariance, made positive semi-definite if it is not."""
    if not body.covariance.any():
        message = f"The covariance of {body.name} is zero, so its orbit is taken as exactly known."
        return body.covariance, [Notice("no-covariance", message)]
    scale = np.sqrt(np.abs(np.diag(body.covariance)))
    safe = np.where(scale > 0, scale, 1.0)
    correlation = body.covariance / safe / safe[:, None]
    if (least := np.linalg.eigvalsh(correlation)[0]) > ROUNDING:
        return body.covariance, []
    lowest = np.linalg.eigvalsh(correlation[:3, :3])[0]
    if lowest > INVERTIBLE:
        # Most answers rest on the positions alone, so sound ones are left as they are.
        explained = correlation[3:, :3] @ np.linalg.solve(correlation[:3, :3], correlation[:3, 3:])
        correlation[3:, 3:] = explained + _clipped(correlation[3:, 3:] - explained)
        how = "raising the velocity's variances, and the position's are unchanged"
    else:
        correlation, how = _clipped(correlation), "setting its negative eigenvalues to zero"
    severe = bool(lowest < BADLY_INDEFINITE)
    message = (
        f"The covariance of {body.name} is not positive definite (its correlations have an "
        f"eigenvalue of {least:.2g}). It was mended by {how}."
    ) + " That is too large a change to trust; ask for a new covariance." * severe
    return (correlation + correlation.T) / 2 * safe * safe[:, None], [
        Notice("covariance-mended", message, unreliable=severe)
    ]


def _clipped(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)) @ vectors.T
