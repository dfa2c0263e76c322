"""The stages of one kriging run: active learning, integration and the audit, or else sampling."""

from dataclasses import replace

from numpy.random import Generator

from ...core.audited_sample import AuditedSample
from ...core.problem import Problem
from ...core.results import Fallback, Notice
from ...core.sample import WeightedSample
from ...distributions.states import discrete_states
from ...search.region_search import begin_search, search_of
from ..mixture import Mixture
from ..monte_carlo import monte_carlo_sample
from .active_learning import MIN_SAMPLING_CALLS, TrainedSurrogate, train_surrogate
from .audit import audit_surrogate
from .earlier_calls import load_earlier_calls
from .limits import FINE_INTEGRATION_CALLS, FINE_MISCLASSIFIED_SHARE, INTEGRATION_CALLS, MAX_INPUTS
from .misclassification import sample_population
from .plot_data import surrogate_plot_data

# The audit takes this share of the calls, up to the maximum.
AUDIT_SHARE = 0.2
MAX_AUDIT_CALLS = 400
# This many calls are enough to reveal that a converged surrogate is wrong over a tenth of its limit
# state.
CONVERGED_AUDIT_CALLS = 30
# The number of particles in the population from which the audit chooses its points.
AUDIT_PARTICLES = 4000


def run_kriging(problem: Problem, rng: Generator) -> WeightedSample:
    """Return the audited sample of a surrogate, or a sample of the model if no surrogate serves."""
    if problem.is_stochastic:
        return _sample_stochastic_model(problem, rng)
    # Only sampling can count calls that fail without warning.
    should_count_failed_calls = problem.failures_are_events or (
        problem.evaluator.invalid == "event" and problem.remaining >= MIN_SAMPLING_CALLS
    )
    # A surrogate sees a rare fault only as a step far out, whereas sampling makes each one likely.
    should_sample_faults = problem.remaining >= MIN_SAMPLING_CALLS and discrete_states(
        problem.model.inputs
    )
    if problem.dimension > MAX_INPUTS or should_count_failed_calls or should_sample_faults:
        return _fall_back_to_sampling(problem, rng)

    total_calls = problem.remaining + problem.evaluator.account.set_aside
    audit_calls = min(int(AUDIT_SHARE * total_calls), MAX_AUDIT_CALLS)
    earlier = load_earlier_calls(problem, rng)
    trained = train_surrogate(problem, search_of(problem, rng), earlier, audit_calls, rng)
    sample = _integrate_and_audit(problem, trained, audit_calls, rng) if trained else None
    # A surrogate that fails its audit may still leave enough calls for sampling.
    is_trusted = sample is not None and sample.audit.passed and sample.audit.failures_predicted
    if sample is None or (not is_trusted and problem.remaining >= MIN_SAMPLING_CALLS):
        return _fall_back_to_sampling(problem, rng)
    return sample.noting(earlier_calls=len(earlier))


def _integrate_and_audit(
    problem: Problem, trained: TrainedSurrogate, max_audit_calls: int, rng: Generator
) -> AuditedSample | None:
    """Return the surrogate's corrected sample, or None if the surrogate never reaches the event."""
    surrogate_problem, sample = _integrate(problem, trained, rng)
    if not surrogate_problem.goal.importance(sample).any():
        return None

    surrogate = trained.surrogate
    failure_points = trained.data.failure_points(surrogate, trained.population.threshold)
    population = sample_population(surrogate, failure_points, AUDIT_PARTICLES, rng, sample)
    available_calls = problem.remaining
    if problem.evaluator.failed_probes:
        # The model has failed far out, and validation needs one call to see whether that matters.
        available_calls -= 1
    audit_calls = min(max_audit_calls, available_calls)
    if trained.converged:
        audit_calls = min(audit_calls, CONVERGED_AUDIT_CALLS)
    audit = audit_surrogate(problem, surrogate, trained.data, population, audit_calls, rng)

    reported = replace(
        sample,
        # The surrogate's score is not one of the model's outputs.
        batch=replace(sample.batch, outputs={}),
        notices=[notice for notice in sample.notices if notice.unreliable],
        details={
            "stage": "surrogate",
            "rounds": trained.rounds,
            "surrogate": surrogate_plot_data(problem, trained, sample, audit),
        },
    )
    return AuditedSample.of(reported, audit, (surrogate_problem, sample))


def _integrate(
    problem: Problem, trained: TrainedSurrogate, rng: Generator
) -> tuple[Problem, WeightedSample]:
    """Run the mixture method on the surrogate, and return the surrogate's problem and sample."""
    is_accurate = trained.population.misclassified_share < FINE_MISCLASSIFIED_SHARE
    calls = FINE_INTEGRATION_CALLS if is_accurate and not problem.precision else INTEGRATION_CALLS
    surrogate_problem = trained.surrogate.problem(calls)
    spare_calls = surrogate_problem.remaining - Mixture.least_budget
    surrogate_problem = begin_search(surrogate_problem, spare_calls, rng)
    sample = Mixture().run(surrogate_problem, rng)
    surrogate_problem.evaluator.account.release()
    return surrogate_problem, sample


def _sample_stochastic_model(problem: Problem, rng: Generator) -> WeightedSample:
    """Hand all the calls to sampling, because the surrogate would interpolate the model's noise."""
    sample = _fall_back_to_sampling(problem, rng, "A surrogate cannot represent a stochastic model")
    if problem.earlier is None or not len(problem.earlier.table):
        return sample
    message = "The model is stochastic, so no surrogate was trained and earlier_calls was not used."
    return sample.noting(Notice("unused-key", message))


def _fall_back_to_sampling(
    problem: Problem, rng: Generator, reason: str = "No good surrogate was found"
) -> WeightedSample:
    """Spend the remaining calls on the mixture method, or on Monte Carlo if they are too few."""
    if not problem.remaining:
        problem.evaluator.account.release()
    if problem.remaining < Mixture.least_budget:
        return _mark_as_fallback(monte_carlo_sample(problem, rng), "monte-carlo", reason)
    return _mark_as_fallback(Mixture().run(problem, rng), "mixture", reason)


def _mark_as_fallback(sample: WeightedSample, method: str, reason: str) -> WeightedSample:
    message = f"{reason}, so the answer comes from sampling."
    return sample.noting(Fallback("gave-way", message, method=method), gave_way_to=method)
