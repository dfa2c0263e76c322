"""The checks that the host makes on the outcome of every run of a method.

A check that fails also gives a warning, whose code is in brackets below. If an answer rests on
several runs, the checks of all of them count, and the result shows each name once: its first
failure, or else its first pass. A required check that did not run counts as failed (`not-checked`).
So does an interval that does not contain its estimate (`invalid-interval`), under the name
`interval`.

An exact method keeps all of its calls, and its own guarantee replaces the checks for missed
regions, weights and stages. This applies to `monte-carlo` for probabilities and quantiles, `aloe`
on declared half-spaces, `lipschitz` and `latitude-bands`. For people, assets and contours,
`footprint` makes its own search. For `enumeration` and `strata`, `combinations` states which
combinations were run, and whatever was sampled gets the other checks.
"""

from ..core.audited_sample import AuditedSample
from ..core.check import Check
from ..core.problem import Problem
from ..core.results import Answer
from ..core.sample import WeightedSample
from ..core.stratified_sample import StratifiedSample
from ..core.verdict import MISSED_REGIONS
from ..search.region_search import SearchedProblem
from . import (
    bounded_regions,
    effective_sample_size,
    failed_calls,
    finite_values,
    light_tails,
    missed_regions,
    quantile_bounds,
    rare_seeds,
    rare_states,
    sample_weights,
    search_power,
    stage_agreement,
    surrogate_audit,
)


def run_checks(
    problem: SearchedProblem,
    outcome: WeightedSample | Answer,
    guarantee: str | None = None,
    enumerates_regions: bool = False,
) -> list[Check]:
    """Run the checks that apply to this goal and this kind of outcome.

    `guarantee` is an exact method's reason why it cannot miss a region. It replaces the checks
    that look for one. An answer with neither a sample nor a guarantee needs `independent_estimate`
    as well, which takes another run.
    """
    search = problem.search
    if isinstance(outcome, StratifiedSample):
        # The strata have the first claim on the calls, which their own runs left over.
        checks = _stratified_checks(problem, outcome)
        return [*checks, *failed_calls.check(problem, outcome, search.rng)]
    checks = list(failed_calls.check(problem, outcome, search.rng))
    if isinstance(outcome, AuditedSample):
        return checks + _surrogate_checks(problem, outcome)
    if guarantee:
        checks.append(Check(MISSED_REGIONS, True, guarantee))
    if isinstance(outcome, Answer) or not len(outcome):
        return checks

    if not guarantee:
        checks += rare_seeds.check(problem, outcome, search)
        checks += rare_states.check(problem, outcome, search)
        checks += missed_regions.check(problem, outcome, search)
        if all(check.passed for check in checks):
            checks += search_power.check(outcome, search)
        checks += effective_sample_size.check(problem, outcome, search.method_axes is not None)
        checks += stage_agreement.check(problem, outcome, search.regions)
        # A method that used the search early has had its own regions measured by it, and has
        # looked for bounded regions itself.
        if search.method_axes is None:
            # The search for bounded regions has the first claim on the calls that are left.
            bounded = list(
                bounded_regions.check(problem, outcome, search, enumerated=enumerates_regions)
            )
            if not enumerates_regions:
                checks += sample_weights.check(problem, outcome, search)
            checks += bounded
    checks += quantile_bounds.check(problem, outcome)
    checks += finite_values.check(problem, outcome)
    checks += light_tails.check(problem, outcome)
    return checks


def _stratified_checks(problem: Problem, sample: StratifiedSample) -> list[Check]:
    """State what was enumerated, and check each stratum as a run of its own."""
    searched = [each for each in sample.strata if isinstance(each.problem, SearchedProblem)]
    checks = [Check("combinations" if searched else MISSED_REGIONS, True, sample.coverage)]
    for stratum in searched:
        assert isinstance(stratum.problem, SearchedProblem)
        checks += run_checks(stratum.problem, stratum.sample)
    checks += quantile_bounds.check(problem, sample)
    checks += finite_values.check(problem, sample)
    return checks


def _surrogate_checks(problem: SearchedProblem, sample: AuditedSample) -> list[Check]:
    """Check a surrogate against the model, and its integration against the surrogate itself."""
    search = problem.search
    checks = list(surrogate_audit.check(problem, sample, search))
    if sample.audit.bounded and sample.audit.passed:
        checks += bounded_regions.check(problem, sample, search, bounded=True)
    if all(check.passed for check in checks):
        checks += search_power.check(sample, search)
    checks += rare_states.check(problem, sample, search)
    checks += quantile_bounds.check(problem, sample)

    surrogate_problem, surrogate_sample = sample.integration
    assert isinstance(surrogate_problem, SearchedProblem)
    # Those that pass describe calls of the surrogate, which a reviewer would take for real ones.
    failed = [each for each in run_checks(surrogate_problem, surrogate_sample) if not each.passed]
    return checks + failed
