"""The doubts that a conjunction data message raises about itself."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from aerorisk import Array

from ..model import ROLES
from ..orbits.covariance import density_cross_covariance
from ..reading.cdm import Cdm
from ..reading.radius import largest_implied_radius
from .alternatives import Alternative, Doubt

# The range of an object's suggested scale factors is tried at this many points.
SCALE_POINTS = 5


def with_density_correlation(covariance: Array, shifts_m: Sequence[Array]) -> Array:
    """Return the 12×12 covariance of two objects that share an error in the air density."""
    first, second = covariance[:6, :6], covariance[6:, 6:]
    cross = density_cross_covariance(first, second, shifts_m)
    return np.block([[first, cross], [cross.T, second]])


def density_doubt(covariance: Array, shifts_m: Sequence[Array]) -> Doubt:
    return Doubt(
        "density-correlation",
        "The message says that both objects' errors depend on the same forecast of the air "
        "density, but they are taken as independent.",
        "Set model.density_correlation to true to use those terms, or to false to leave them out.",
        [Alternative(with_density_correlation(covariance, shifts_m))],
    )


def scale_doubts(cdm: Cdm, covariance: Array, is_given: Sequence[bool]) -> Iterator[Doubt]:
    """Doubt the covariances of the objects whose scale the user has not given.

    A factor is tried both on the standard deviations and on the variances, since senders differ.
    """
    grids, keys = [], []
    for role, statements, given in zip(ROLES, cdm.statements, is_given, strict=True):
        factors = [] if given else statements.scale_factors
        scales = [1.0, *factors, *map(math.sqrt, factors)]
        grids.append(np.geomspace(min(scales), max(scales), SCALE_POINTS if factors else 1))
        if factors:
            keys.append(f"model.{role}_sigma_scale")
    if keys:
        scalings = (np.repeat(pair, 6) for pair in itertools.product(*grids))
        stated = sorted({factor for each in cdm.statements for factor in each.scale_factors})
        yield Doubt(
            "covariance-scale",
            f"The message suggests scaling a covariance by {', '.join(f'{x:g}' for x in stated)}, "
            "which has not been done.",
            f"Set {' and '.join(keys)} to the factor on the standard deviations, or to a range.",
            [Alternative(covariance * np.outer(each, each)) for each in scalings],
        )


def tracking_doubts(cdm: Cdm, covariance: Array) -> Iterator[Doubt]:
    """Treat the covariance of a poorly tracked object as unknown."""
    for index, (body, statements) in enumerate(zip(cdm.bodies, cdm.statements, strict=True)):
        if statements.tracking_faults:
            is_kept = np.repeat(np.arange(2) != index, 6)
            yield Doubt(
                "poor-tracking",
                f"The covariance of {body.name} may not describe its errors: "
                f"{', and '.join(statements.tracking_faults)}.",
                "Ask for new tracking, or set model.accept_tracking = true.",
                [Alternative(covariance * np.outer(is_kept, is_kept), has_unknown_part=True)],
            )


def radius_doubts(cdm: Cdm, radius_m: float) -> Iterator[Doubt]:
    implied_m = largest_implied_radius(cdm.message.objects)
    if implied_m > radius_m:
        yield Doubt(
            "larger-radius",
            f"The message's other radii and areas add up to {implied_m:.3g} m, more than the "
            f"{radius_m:g} m that is used.",
            "Set model.hard_body_radius_m if the larger radius is intended.",
            [Alternative(radius_m=implied_m)],
            is_advisory=True,
        )
