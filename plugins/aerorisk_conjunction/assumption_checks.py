"""Assumptions that a conjunction's data must meet, and the warnings when it does not."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from aerorisk import remark

from .orbits.body import POLAR_RADIUS_M, Body
from .orbits.equinoctial import GM_M3_S2, equinoctial, periods, upright

DAY_S = 86_400
# Over this share of an orbit, velocity errors move an object by a tenth of its position error.
BRIEF = 0.02


def check_ages(bodies: Sequence[Body], times: Sequence[datetime], max_age_days: float) -> None:
    """Of the element sets, at the ends of the time that is searched."""
    for elements in filter(None, (body.elements for body in bodies)):
        for time in times:
            elements.refuse_decayed(time)
        age = max(abs((time - elements.epoch).total_seconds()) for time in times) / DAY_S
        if age > max_age_days:
            remark(
                "stale-elements",
                f"The element set of {elements.name} is used {age:,.0f} days from its epoch, by "
                "when it may be far off. Get a fresh one; or if the uncertainty allows for that, "
                "raise model.max_age_days.",
                unreliable=True,
            )


def check_perigees(bodies: Sequence[Body]) -> None:
    for body in bodies:
        motion, af, ag = equinoctial(body.state * upright(body.state))[:3]
        perigee_m = (GM_M3_S2 / motion**2) ** (1 / 3) * (1 - np.hypot(af, ag))
        if perigee_m < POLAR_RADIUS_M:
            remark(
                "no-orbit",
                f"The orbit of {body.name} goes {(POLAR_RADIUS_M - perigee_m) / 1e3:,.0f} km under "
                "the ground. Check the units and the frame of its velocity.",
                unreliable=bool(perigee_m < POLAR_RADIUS_M / 2),
            )


def check_two_body(bodies: Sequence[Body], tca: datetime) -> None:
    """For two-body motion that the scenario did not ask for."""
    for body in bodies:
        if (turns := abs((tca - body.epoch).total_seconds()) / periods(body.state)[0]) > 1:
            remark(
                "far-from-epoch",
                f"{body.name} is moved {turns:,.1f} orbits from its epoch on a two-body orbit, "
                "which the Earth's oblateness leaves by kilometres. Give its state at the "
                'conjunction, or set model.propagator: "sgp4" has the oblateness.',
                unreliable=True,
            )


def check_velocity_errors(bodies: Sequence[Body], tca: datetime, speed_mps: float) -> None:
    """Position errors alone do for a quick pass, at the time for which they are given."""
    spread_m = np.sqrt(sum(np.trace(body.covariance[:3, :3]) for body in bodies))
    for body in bodies:
        if not body.lacks_velocity_errors:
            continue
        wait_s = abs((tca - body.epoch).total_seconds()) + spread_m / max(speed_mps, 1e-9)
        matters = bool(wait_s > BRIEF * periods(body.state)[0])
        message = f"{body.name} has no velocity errors, so they are taken to follow its orbit."
        message += matters * (
            " The pass is so slow, or so long after the errors' time, that the true ones would "
            "change the answer. Give uncertainty.velocity_mps, or a full covariance."
        )
        remark("velocity-errors-assumed", message, unreliable=matters)
