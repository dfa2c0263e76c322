"""One of the two objects: where it is and how well that is known."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from aerorisk import Array, InputError, Notice

from .elements import GM_M3_S2

POLAR_RADIUS_M = 6_356_752.3
# A correlation matrix with an eigenvalue under this was not spoilt by rounding alone.
BADLY_INDEFINITE = -0.05


@dataclass(frozen=True)
class Body:
    name: str
    epoch: datetime
    frame: str
    state: Array
    """Position and velocity at the epoch, in m and m/s."""
    covariance: Array
    """Of that state, in the object's own RTN axes."""

    def __post_init__(self) -> None:
        distance, speed = np.linalg.norm(self.state.reshape(2, 3), axis=1)
        if not POLAR_RADIUS_M < distance < 2e9:
            raise InputError(
                f"the position is {distance / 1e3:,.0f} km from the Earth's centre, "
                "which is no Earth orbit; check its units"
            )
        if speed**2 >= 2 * GM_M3_S2 / distance:
            raise InputError(f"a speed of {speed:,.0f} m/s escapes the Earth; check its units")


def mended(body: Body) -> tuple[Array, list[Notice]]:
    """The covariance with negative eigenvalues of its correlations removed, and variances kept."""
    scale = np.sqrt(np.diag(body.covariance))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(body.covariance / safe / safe[:, None])
    if values[0] > -1e-10:
        return body.covariance, []
    root = vectors * np.sqrt(np.maximum(values, 0))
    root *= (scale / np.maximum(np.linalg.norm(root, axis=1), 1e-300))[:, None]
    severe = bool(values[0] < BADLY_INDEFINITE)
    message = (
        f"The covariance of {body.name} is not positive definite (its correlations have an "
        f"eigenvalue of {values[0]:.2g}). It was mended by setting negative eigenvalues to zero "
        "and keeping the variances."
    ) + " That is too large a change to trust; ask for a new covariance." * severe
    return root @ root.T, [Notice("covariance-mended", message, unreliable=severe)]
