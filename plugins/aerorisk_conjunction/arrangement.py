"""Bringing two objects from their sources to the conjunction, with their errors and any burn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from aerorisk import InputError, located

from . import assumption_checks, placement
from .build_model import ObjectPair, Span, check_length
from .keys import ConjunctionKeys
from .object_spec import ObjectSpec
from .orbits.body import Body
from .orbits.covariance import fill_velocity_errors
from .orbits.covariance_history import FileCovariance, covariance_at
from .orbits.propagation import change_epoch, propagate_to, with_ephemeris
from .reading.times import parse_time


@dataclass(frozen=True)
class Arrangement:
    """A pair of objects that is ready for its model, with what the checks need to know of it."""

    pair: ObjectPair
    tca: datetime
    is_span: bool
    given: Sequence[Body]
    """The bodies at the epochs of their sources."""
    stated: Sequence[Body]
    """The bodies at the epochs of their errors, before those are completed or propagated."""
    is_moved: bool
    """False if both states were given at the conjunction."""
    has_mixed_frames: bool
    """Whether just one of the objects was given in an Earth-fixed frame."""
    open_ends_s: Sequence[float]
    """The ends of an ephemeris beyond which the objects may meet, in seconds from `tca`."""

    @property
    def burn_displacement_m(self) -> float:
        primary = self.pair.bodies[0]
        if primary.unburnt_state is None:
            return 0.0
        return float(np.linalg.norm((primary.state - primary.unburnt_state)[:3]))


def arrange(keys: ConjunctionKeys, bodies: Sequence[Body], radius_m: float) -> Arrangement:
    tca, span = _stated_times(keys, bodies)
    is_moved = keys.cdm is None and not placement.are_at_conjunction(bodies, tca)
    is_local = not (is_moved or keys.manoeuvre) or keys.gaussian_in == "state"
    has_elements = any(body.elements for body in bodies)
    given = placement.with_propagators(bodies, keys.propagator, "kepler" if is_local else "j2")
    is_two_body = all(body.propagator == "kepler" for body in given)
    if keys.gaussian_in == "state" and (not is_two_body or (has_elements and not keys.propagator)):
        raise InputError(
            'model.gaussian_in = "state" needs propagator = "kepler", and no ephemeris'
        )

    is_cut = (False, False)
    with located("model.span" if keys.span else "model.tca" if keys.tca else "model"):
        assumption_checks.check_element_ages(
            given, span or [tca or given[0].epoch], keys.max_age_days
        )
        if span is None:
            assert tca
            interval, is_cut = placement.window_around(given, tca, keys.half_window_s)
        else:
            interval = span
            is_cut = (keys.span is None, keys.span is None)
            for ephemeris in filter(None, (body.ephemeris for body in given)):
                ephemeris.covering(*span)
        check_length(interval, given)
    specs: Sequence[ObjectSpec | None] = keys.objects or [None, None]
    tabulated = [
        body
        if is_two_body or body.propagator == "sgp4"
        else with_ephemeris(body, *interval, spec.surfaces if spec else None)
        for body, spec in zip(given, specs, strict=True)
    ]
    pair = ObjectPair(tabulated, interval, keys.gaussian_in == "elements")
    if tca is None:
        closest = pair.approaches(pair.motion(interval[0]), *pair.window_s(interval[0]))[0]
        tca = interval[0] + timedelta(seconds=closest.time_s)

    stated = [
        _with_errors(body, spec, tca, scale)
        for body, spec, scale in zip(tabulated, specs, keys.sigma_scales, strict=True)
    ]
    completed = list(map(fill_velocity_errors, stated))
    if keys.manoeuvre and not is_two_body:
        completed[0] = with_ephemeris(completed[0], *interval)
    pair = replace(pair, bodies=[propagate_to(b, tca) if b.ephemeris else b for b in completed])
    if manoeuvre := keys.manoeuvre:
        with located("model.manoeuvre"):
            manoeuvre.check_timing(pair, tca, radius_m)
            primary = manoeuvre.apply(pair.bodies[0], tca)
        assumption_checks.check_perigees([primary])
        pair = replace(pair, bodies=[primary, pair.bodies[1]], burn_time=manoeuvre.burn_time(tca))
    if keys.tca and any(body.propagator == "file" for body in given):
        assumption_checks.check_stated_time(pair, tca)
    ends_s = list(assumption_checks.open_ends_s(pair, tca, radius_m, is_cut)) if any(is_cut) else []
    has_mixed_frames = len(set(map(placement.is_earth_fixed, bodies))) > 1
    return Arrangement(
        pair, tca, span is not None, given, stated, is_moved, has_mixed_frames, ends_s
    )


def _stated_times(
    keys: ConjunctionKeys, bodies: Sequence[Body]
) -> tuple[datetime | None, Span | None]:
    """Return either the time of the conjunction, or the span in which to look for it."""
    first, second = bodies
    if keys.span:
        with located("model.span"):
            start, stop = map(parse_time, keys.span)
            if start >= stop:
                raise InputError("its start must come before its stop")
        return None, (start, stop)
    if keys.tca is None and (first.ephemeris or second.ephemeris):
        states = [body for body in bodies if not (body.ephemeris or body.elements)]
        if not states:
            return None, placement.common_span(bodies)
        ephemeris = first.ephemeris or second.ephemeris
        assert ephemeris
        if not any(start <= states[0].epoch <= stop for start, stop in ephemeris.intervals):
            raise InputError(
                "model: the state's epoch is outside the ephemeris, so give the time of the "
                'conjunction with tca = "..." or span = ["start", "stop"]'
            )
        return states[0].epoch, None
    if keys.tca is None and first.epoch != second.epoch:
        raise InputError(
            "model: the objects have different epochs, so give the time of the conjunction "
            'with tca = "..." or span = ["start", "stop"]'
        )
    with located("model.tca"):
        return parse_time(keys.tca or first.epoch), None


def _with_errors(body: Body, spec: ObjectSpec | None, tca: datetime, scale: float) -> Body:
    """Return the body at the epoch of its errors, with those errors scaled."""
    if spec and spec.has_errors_at_tca:
        body = change_epoch(body, tca)
        if spec.uncertainty:
            body = spec.uncertainty.attach_to(body)
        else:
            ephemeris = body.ephemeris
            assert ephemeris
            body = replace(body, covariance_at=FileCovariance(ephemeris, scale))
            require_covariance(body, tca)
            found = covariance_at(ephemeris, tca)
            assert found
            body = replace(body, covariance=found.covariance)
    return replace(body, covariance=scale**2 * body.covariance)


def require_covariance(body: Body, time: datetime) -> None:
    """Raise `InputError` if a body takes its covariance from a file that has none at this time."""
    if body.covariance_at and body.covariance_at(time) is None:
        raise InputError(
            f"the ephemeris of {body.name} has no covariance on both sides of "
            f"{time:%Y-%m-%d %H:%M:%S} UTC within one segment, and covariances are not "
            "extrapolated; export more of them, or add an uncertainty"
        )
