"""An orbiting object, with its state and the covariance of that state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from aerorisk import Array, InputError

from .ephemeris import Ephemeris
from .equinoctial import GM_M3_S2
from .frames import to_teme
from .mean_elements import MeanElements

POLAR_RADIUS_M = 6_356_752.3
# This is a little beyond the Earth's Hill sphere, whose radius is 1.5 million km.
MAX_DISTANCE_M = 2e9
# No orbit has so low a transverse speed, but a velocity in km/s that is read as m/s does.
MIN_TRANSVERSE_SPEED_MPS = 10
# Velocity errors below this fraction of what the position errors imply only fill the matrix.
PLACEHOLDER_VELOCITY_RATIO = 1e-3


@dataclass(frozen=True)
class Body:
    """One of the two objects in a conjunction. A state that is no Earth orbit is refused."""

    name: str
    epoch: datetime
    frame: str
    state: Array
    """The position and inertial velocity at the epoch, in m and m/s."""
    covariance: Array
    """The 6×6 covariance of the state, in the object's RTN axes."""
    elements: MeanElements | None = None
    """The SGP4 element set, if the object has one."""
    propagator: str = "kepler"
    """The source of the nominal orbit: a value of the key `propagator`, or "file"."""
    ephemeris: Ephemeris | None = None
    """The nominal orbit. Without one, two-body motion or SGP4 moves both it and the errors."""
    covariance_at: Callable[[datetime], Array | None] | None = None
    """The RTN covariance at any time, where the object's file has one."""
    execution_covariance: Array | None = None
    """The part of `covariance` that is due to the errors of a burn."""
    unburnt_state: Array | None = None
    """After a burn, the state that the object would have had without it, as `ephemeris` has."""

    def __post_init__(self) -> None:
        distance, speed = np.linalg.norm(self.state.reshape(2, 3), axis=1)
        if not POLAR_RADIUS_M < distance < MAX_DISTANCE_M:
            raise InputError(
                f"the position is {distance / 1e3:,.0f} km from the Earth's centre, "
                "which is not in Earth orbit; check its units"
            )
        if speed**2 >= 2 * GM_M3_S2 / distance:
            raise InputError(f"a speed of {speed:,.0f} m/s escapes the Earth; check its units")
        momentum = np.linalg.norm(np.cross(self.state[:3], self.state[3:]))
        if momentum < MIN_TRANSVERSE_SPEED_MPS * distance:
            raise InputError(
                "the object has almost no transverse speed, so it is not in orbit; check the "
                "velocity's units"
            )
        radial_or_normal_sigma = self.sigmas[[0, 2]].max()
        if radial_or_normal_sigma > POLAR_RADIUS_M:
            raise InputError(
                f"a position error of {radial_or_normal_sigma / POLAR_RADIUS_M:.0f} Earth radii is "
                "a placeholder for an unknown covariance, so no probability can be computed; get "
                "a real covariance"
            )

    @property
    def sigmas(self) -> Array:
        """The standard deviations of the six RTN components."""
        return np.sqrt(np.abs(np.diag(self.covariance)))

    @property
    def lacks_velocity_errors(self) -> bool:
        """Whether the velocity errors are zero, or far below what the position errors imply."""
        sigmas = self.sigmas
        angular_rate = np.linalg.norm(self.state[3:]) / np.linalg.norm(self.state[:3])
        placeholder_mps = PLACEHOLDER_VELOCITY_RATIO * angular_rate * sigmas[:2].max()
        return bool(sigmas[:3].any() and sigmas[3:].max() <= placeholder_mps)


def to_common_frame(bodies: Sequence[Body], require_teme: bool) -> list[Body]:
    """Return the bodies unchanged if they share a usable frame, and otherwise convert to TEME."""
    frames = {body.frame for body in bodies}
    if "ITRF" in frames and len(frames) > 1:
        raise InputError(
            f"one object is in ITRF and one in {min(frames - {'ITRF'})}; without Earth orientation "
            "data the conversion would be hundreds of metres off, so give both in one frame"
        )
    axes_have_rotated = frames == {"ITRF"} and bodies[0].epoch != bodies[1].epoch
    if len(frames) == 1 and not (require_teme or axes_have_rotated):
        return list(bodies)
    return [
        replace(body, frame="TEME", state=to_teme(body.state, body.frame, body.epoch))
        for body in bodies
    ]
