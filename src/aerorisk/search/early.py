"""The search that a method makes before its final sample, so that it can use what is found."""

from contextlib import suppress

import numpy as np

from ..core.integrand import Integrand
from ..core.numerics import Array, squared_norm
from ..core.problem import Problem
from ..core.sample import WeightedSample
from ..distributions.states import discrete_states
from .budget import MIN_PATIENCE
from .coverage import SearchTarget
from .descents import (
    calls_per_descent,
    descend_from,
    descend_from_rays,
    failure_test,
    single_input_modes,
)
from .explored import OutOfCallsError
from .mode_copies import copy_modes
from .power import expected_gap, strengthen
from .region_mass import shortfall
from .region_search import RegionSearch
from .regions import FailureRegion, Trace
from .tracing import calls_per_trace

# A method's first estimate may be this many times too high.
FIRST_ESTIMATE_LEEWAY = 4
# Tracing copes with an event for as long as each trace explains this share of the unexplained
# failure points, or until only the number that follows are left.
GOOD_PROGRESS_SHARE = 0.25
FEW_FAILURE_POINTS = 4
# An input takes part in a mode if its element of the unit normal exceeds this.
MIN_AXIS_ELEMENT = 0.05
# Traces must follow this many failure points before those can stand for the rest.
ENOUGH_FOLLOWED = 5
# In a crowded event, descents and further traces together get this share of the calls for tracing.
# The descents take half of it, or as much as it takes to make the number that follows.
CROWDED_SHARE = 0.4
WANTED_DESCENTS = 8
# With calls for fewer descents than this, an event is traced however many modes it has.
MIN_DESCENTS = 2
# The search for modes that faults weaken may take this share of them. It seldom needs as many.
WEAKENED_SHARE = 0.4
# Testing the copies of the modes at other positions may take this share.
COPIES_SHARE = 0.1
# This share of the descents starts from exploration samples, and the rest from new rays.
FROM_SAMPLES_SHARE = 0.25
# Up to this share of the method's calls raises the power to the value that follows. It exceeds what
# a pass needs, because the gap to the limit is not yet known well.
POWER_SHARE = 0.4
EARLY_POWER = 0.96


def search_early(
    search: RegionSearch,
    max_tracing_calls: int,
    sample: WeightedSample,
    integrands: list[Integrand],
    axes: list[Array],
) -> list[FailureRegion]:
    """Return the regions that a method's first sample, with modes along `axes`, lacks.

    The exploration samples come from the calls that were set aside for the search. Tracing and
    descents are charged to the method, up to `max_tracing_calls`.
    """
    problem, budget = search.problem, search.budget
    if not (budget.total and integrands):
        return []
    targets = search.targets(sample, integrands)
    search.method_axes = axes
    account = problem.evaluator.account
    for_validation = max(budget.total - budget.max_samples, 0)

    account.release()
    search.explore(problem.within(budget.total - for_validation), targets, FIRST_ESTIMATE_LEEWAY)
    account.hold(for_validation)
    threshold, significant = targets[0].integrand.threshold, targets[0].significant_probability
    if threshold is not None:
        for_faults = problem.within(WEAKENED_SHARE * max_tracing_calls)
        search.weakened.try_variants(for_faults, threshold, significant)
        search.weakened.try_axes(for_faults, threshold, targets[0].probability, significant, axes)
    tracing = problem.within(max_tracing_calls)
    tracing_calls = tracing.remaining
    search.is_crowded = _is_crowded(search, tracing, targets[0], axes)
    if search.is_crowded:
        # The method will search outside its own proposal, which leaves validation little to trace.
        for_validation = min(for_validation, budget.tracing_calls // 2)
        calls = CROWDED_SHARE * tracing_calls
        wanted = WANTED_DESCENTS * calls_per_descent(problem.dimension)
        for_descents = float(np.clip(wanted, calls / 2, calls))
        _descend(search, problem.within(for_descents), targets[0], axes)
        assert threshold is not None
        for_faults = problem.within(WEAKENED_SHARE * max_tracing_calls)
        search.weakened.try_descents(for_faults, threshold, significant, search.descents)
        search.descents += copy_modes(
            failure_test(problem, threshold),
            problem.model.inputs,
            search.descents,
            search.weakened.regions,
            problem.within(COPIES_SHARE * tracing_calls).remaining,
        )
        tracing = problem.within(calls - for_descents)
    account.hold(for_validation)
    tracing = problem.within(min(tracing.remaining, problem.remaining * 2 / 3))
    findings = [search.examine(tracing, target, final=False) for target in targets]
    _raise_power(search, problem.within(POWER_SHARE * problem.remaining), targets[0], axes)
    if all(each.settled for each in findings):
        # With nothing left to trace, the final sample is unlikely to need as many calls.
        for_validation = min(max(for_validation // 2, budget.tracing_calls), for_validation)
    account.hold(for_validation)

    lacking = [
        region
        for region in search.known_regions
        if any(shortfall(region, sample, target.integrand) for target in targets)
    ]
    return lacking + search.regions[len(search.known_regions) :]


def _raise_power(
    search: RegionSearch, problem: Problem, target: SearchTarget, axes: list[Array]
) -> None:
    """Add samples near the boundary until a pass has its power, or is known to be out of reach."""
    while gap := expected_gap(search, target.sample):
        first_row = len(search.explored)
        if strengthen(search, problem, target, gap, EARLY_POWER):
            return
        with suppress(OutOfCallsError):
            search.trace_unexplained(problem, target, axes, False, first_row)


def _is_crowded(
    search: RegionSearch, problem: Problem, target: SearchTarget, axes: list[Array]
) -> bool:
    """Return whether the event has too many modes, or too rough ones, to trace each of them."""
    if not search.may_be_crowded(target):
        return False
    if discrete_states(problem.model.inputs):
        return True
    is_saturated = search.is_saturated(target)
    trace_count = problem.remaining / calls_per_trace(problem.dimension)
    descent_count = CROWDED_SHARE * problem.remaining / calls_per_descent(problem.dimension)
    if descent_count < MIN_DESCENTS and trace_count >= MIN_PATIENCE:
        return False
    if is_saturated and trace_count < ENOUGH_FOLLOWED:
        return True
    with suppress(OutOfCallsError):
        missing = target.unexplained_mass(search.explored, axes, search.traces)
        while (before := np.count_nonzero(missing)) > FEW_FAILURE_POINTS:
            missing = search.trace_one(problem, target, missing)
            # With few calls, descents locate an oblique plane too roughly to replace its trace.
            if np.count_nonzero(missing) > (1 - GOOD_PROGRESS_SHARE) * before:
                return descent_count >= 2 * WANTED_DESCENTS or not _is_oblique_plane(
                    search.traces[-1]
                )
        return is_saturated
    return True


def _is_oblique_plane(trace: Trace) -> bool:
    """Return whether a trace ended on a flat limit state that depends on more than two inputs."""
    return trace.is_flat and int(np.sum(np.abs(trace.axis) > MIN_AXIS_ELEMENT)) > 2


def _descend(
    search: RegionSearch, problem: Problem, target: SearchTarget, axes: list[Array]
) -> None:
    """Try each input alone, and descend from unexplained failure points and along new rays."""
    assert target.integrand.threshold is not None
    fails = failure_test(problem, target.integrand.threshold)
    search.descents += single_input_modes(
        fails, problem.dimension, target.significant_probability, problem.remaining // 4, search.rng
    )
    rows = np.flatnonzero(search.unexplained(target, axes))
    count = round(FROM_SAMPLES_SHARE * (problem.remaining // calls_per_descent(problem.dimension)))
    rows = rows[np.argsort(squared_norm(search.explored.points[rows]))[:count]]
    search.descents += descend_from(fails, search.explored.points[rows], search.rng)
    search.samples.is_followed[rows] = True
    search.descents += descend_from_rays(
        fails, problem.model.inputs, target.significant_probability, problem.remaining, search.rng
    )
