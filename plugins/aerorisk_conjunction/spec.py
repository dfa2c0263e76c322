"""The `conjunction` model: from its keys to the model, with its notes and its doubts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from aerorisk import Array, Context, located, remark

from . import assumption_checks
from .arrangement import Arrangement, arrange, require_covariance
from .build_model import ObjectPair, build_model
from .doubts import of_message, of_orbits
from .doubts.alternatives import Doubt
from .doubts.judging import Judge
from .encounter.plane import worst_unknown_covariance
from .keys import ConjunctionKeys
from .model import ROLES, ConjunctionModel
from .orbits.body import Body
from .orbits.covariance import fill_velocity_errors
from .orbits.frames import rtn_axes
from .reading.cdm import Cdm, read_cdm
from .reading.messages import MAX_FILE_BYTES
from .reading.radius import combined_radius
from .report.summary import Summary, assumptions

_RADIUS_KEY = "model.hard_body_radius_m"


class ConjunctionSpec(ConjunctionKeys):
    """Two satellites that pass close: from a CDM, ephemerides, element sets or state vectors.

    An ephemeris may be in EME2000, GCRF, ICRF, TEME, mean or true of date, or ITRF, with
    covariances also in RTN or TNW axes. Its time system may be UTC, TAI, TT, TDB or GPS. Other
    central bodies, OPMs, OCMs and files over 128 MB are refused.

    Between two states, the orbit is the J2 orbit of the first, plus a cubic that meets the second.
    The size of that cubic bounds the error, including that of a manoeuvre inside the step, so the
    file's advice on interpolation is not needed. The covariances before and after an approach are
    each carried to it, and averaged with weights that are linear in time. If the file's covariances
    do not follow from each other, they are held fixed in RTN axes instead.

    The answer is inconclusive if any covariance between those two would change the verdict.
    Covariances are used at most 60 s beyond the last one.

    Burns that cancel within one step leave no trace in the file, so begin a new segment at each
    manoeuvre. A file that SGP4 wrote has velocities that do not quite match its positions. Such
    velocities are corrected, and the size of the correction is added to the interpolation error.

    For an element set without a burn, SGP4 moves the errors too. Around a pass faster than 1 km/s,
    and for states that are given at the conjunction as in a CDM, both objects follow two-body
    motion.

    Each propagator's error is bounded from the forces that it lacks, with the drag and radiation
    coefficients taken as wholly uncertain. Without them, the bound assumes 0.1 m²/kg, and
    `"numerical"` uses 0.02 and 0.013.

    The answer is unreliable in each of these cases:

    - A CDM's miss distance, relative speed or one of their components differs from the value that
      its states give, by more than its rounding plus 1%.
    - A CDM's covariance is marked `DEFAULT`, or its position errors are equal on all axes.
    - Only one object has a radius, in a comment, and `hard_body_radius_m` is not given.
    - A perigee is more than half way to the Earth's centre. Any other one below the surface gives a
      warning.
    - An element set is older than `max_age_days`.
    - An ephemeris is rounded so coarsely that its velocity swings by a quarter of the pass's speed.
    - The objects may meet beyond the end of an ephemeris.
    - An object's velocity errors had to be derived, and the duration of the pass plus its time from
      the epoch of the errors exceeds 2% of an orbit. They are derived if they are missing, or are
      under a thousandth of what the position errors imply, so that the object follows the orbit:
      δv_R = -n·δT and δv_T = -n·δR.
    - The position block of a covariance is badly indefinite. A lesser fault is repaired with a
      warning, by raising the velocity variances if that block is valid, or else by clipping
      eigenvalues.

    A scenario is refused if both covariances are missing or are placeholders, if SGP4 finds that an
    object has decayed, if an ITRF state is paired with an inertial one, or if a span exceeds 3,000
    orbits. Leap seconds within a span are ignored, and XML entities are never expanded.

    Within a span, the approaches that matter are chosen by their probability of a collision, even
    if a question asks about a larger miss distance.
    """

    template = Path(__file__).with_name("template.toml")

    def build(self, context: Context) -> ConjunctionModel:
        context.own_inputs("conjunction", {})
        if self.cdm is None:
            radius_m = self.hard_body_radius_m or 0.0
            return self._build_from(self._read_bodies(context), radius_m, _RADIUS_KEY, None)
        cdm, radius_m, origin = context.read(self.cdm, self._read_cdm, MAX_FILE_BYTES)
        with located(self.cdm):
            if self.manoeuvre:
                cdm = self.manoeuvre.order_bodies(cdm)
            model = self._build_from(cdm.bodies, radius_m, origin, cdm)
        is_as_sent = not (self.manoeuvre or self.density_correlation) and self.sigma_scales == (
            1,
            1,
        )
        if cdm.stated_probability is not None and model.plane and is_as_sent:
            pc_2d = model.plane.probability(radius_m)
            assumption_checks.check_stated_probability(cdm.stated_probability, pc_2d)
        return model

    def _read_cdm(self, text: str) -> tuple[Cdm, float, str]:
        """Return the message, the hard-body radius in metres, and the origin of that radius."""
        cdm = read_cdm(text, self.message)
        if self.hard_body_radius_m:
            return cdm, self.hard_body_radius_m, _RADIUS_KEY
        return cdm, *combined_radius(cdm.message.header, cdm.message.objects)

    def _read_bodies(self, context: Context) -> list[Body]:
        bodies = []
        for role, spec in zip(ROLES, self.objects, strict=True):
            with located(f"model.{role}"):
                bodies.append(spec.body(context, role))
        return bodies

    def _build_from(
        self, bodies: Sequence[Body], radius_m: float, radius_origin: str, cdm: Cdm | None
    ) -> ConjunctionModel:
        """Build the model of two bodies, check its assumptions, and describe it."""
        arranged = arrange(self, bodies, radius_m)
        pair, tca = arranged.pair, arranged.tca
        is_unknown = [bool(cdm) and not body.covariance.any() for body in bodies]
        is_upper_bound = is_unknown.count(True) == 1
        if is_upper_bound:
            pair = _with_worst_covariance(arranged, is_unknown.index(True))
        shifts_m = self._density_shifts(cdm) if cdm and not is_upper_bound else None
        if self.density_correlation and shifts_m:
            joint = of_message.with_density_correlation(pair.error_covariance, shifts_m)
            pair = replace(pair, correlated_covariance=joint)
        model, approaches = build_model(
            pair, tca, self.half_window_s, radius_m, arranged.is_span, cdm is not None
        )
        for time_s in model.approaches_s if arranged.is_span else [approaches[0].time_s]:
            for body in pair.bodies:
                require_covariance(body, tca + timedelta(seconds=time_s))
        assumption_checks.check_perigees(arranged.stated)
        assumption_checks.check_velocity_errors(arranged.stated, tca, approaches[0].speed_mps)
        closest_time = tca + timedelta(seconds=approaches[0].time_s)
        assumption_checks.check_ripple(pair.bodies, closest_time, approaches[0].speed_mps)

        summary = Summary()
        if self.manoeuvre:
            summary.notes.append(self.manoeuvre.describe(pair.bodies[0].name, tca))
        summary.add_approaches(pair.bodies, tca, approaches, list_all=arranged.is_span)
        if model.plane:
            summary.add_plane(model.plane, radius_m, is_upper_bound)
        summary.details |= {"window_s": list(model.window_s), "windows_s": model.windows_s}
        judged = approaches if arranged.is_span else approaches[:1]
        doubts = list(self._orbit_doubts(arranged, of_orbits.Passes(pair.bodies, tca, judged)))
        if cdm:
            doubts += self._message_doubts(cdm, pair.error_covariance, radius_m, shifts_m)
        summary.add_sources(radius_m, radius_origin, cdm)
        return replace(
            model,
            assumptions=assumptions(self, model, arranged.stated, pair.correlated_covariance),
            notices=[*model.notices, *summary.notices],
            details=summary.details,
            is_upper_bound=is_upper_bound,
            judge=Judge(model, judged, pair.error_covariance, doubts) if doubts else None,
        )

    def _density_shifts(self, cdm: Cdm) -> list[Array] | None:
        """Return each object's displacement for the error in the air density, if both have one."""
        shifts_m = [
            scale * statements.density_shift_m
            for statements, scale in zip(cdm.statements, self.sigma_scales, strict=True)
            if statements.density_shift_m is not None
        ]
        if len(shifts_m) == 2:
            return shifts_m
        if self.density_correlation:
            message = "The message lacks density terms, so model.density_correlation is not used."
            remark("unused-key", message)
        return None

    def _orbit_doubts(self, arranged: Arrangement, passes: of_orbits.Passes) -> Iterator[Doubt]:
        if arranged.is_moved:
            sources = [
                of_orbits.Source(body, spec.drag_m2_kg, spec.radiation_m2_kg)
                for body, spec in zip(arranged.given, self.objects, strict=True)
            ]
            yield from of_orbits.propagation_doubts(passes, sources, self.propagation_error_m)
        if self.manoeuvre and self.propagation_error_m is None:
            yield of_orbits.burn_doubt(passes, arranged.burn_displacement_m)
        if arranged.has_mixed_frames:
            yield of_orbits.earth_orientation_doubt(passes)
        yield from of_orbits.ephemeris_doubts(passes)
        yield from map(of_orbits.open_end_doubt, arranged.open_ends_s)

    def _message_doubts(
        self, cdm: Cdm, covariance: Array, radius_m: float, shifts_m: Sequence[Array] | None
    ) -> Iterator[Doubt]:
        if shifts_m and self.density_correlation is None:
            yield of_message.density_doubt(covariance, shifts_m)
        is_given = [self.primary_sigma_scale is not None, self.secondary_sigma_scale is not None]
        yield from of_message.scale_doubts(cdm, covariance, is_given)
        if not self.accept_tracking:
            yield from of_message.tracking_doubts(cdm, covariance)
        if self.hard_body_radius_m is None:
            yield from of_message.radius_doubts(cdm, radius_m)


def _with_worst_covariance(arranged: Arrangement, index: int) -> ObjectPair:
    """Give the object whose covariance is unknown the one that maximises the 2D probability."""
    pair, bodies = arranged.pair, list(arranged.pair.bodies)
    motion = pair.motion(arranged.tca)
    approaches = pair.approaches(motion, *pair.window_s(arranged.tca))
    own = min(approaches, key=lambda approach: abs(approach.time_s))
    known = own.position_covariance(motion, pair.error_covariance)
    body = bodies[index]
    axes = rtn_axes(body.state)[:3]
    worst = axes.T @ worst_unknown_covariance(own.state, known) @ axes
    # A millimetre keeps the object from being reported as exactly known.
    worst += np.diag([1e-6] * 3 + [0] * 3)
    bodies[index] = fill_velocity_errors(replace(body, covariance=body.covariance + worst))
    remark(
        "frisbee-bound",
        f"The message has no covariance for {body.name}, so the answer is Frisbee's bound: the "
        "highest probability that any covariance of that object could give.",
        unreliable=own.speed_mps < assumption_checks.SLOW_MPS,
    )
    return replace(pair, bodies=bodies)
