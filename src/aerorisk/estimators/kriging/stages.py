"""One run: learning and the audit, or else sampling."""

from dataclasses import replace

from numpy.random import Generator

from ...core.audited_sample import AuditedSample
from ...core.problem import Problem
from ...core.results import Fallback
from ...core.sample import WeightedSample
from ...search.region_search import begin_search, search_of
from ..mixture import Mixture
from ..monte_carlo import monte_carlo_sample
from .active_learning import FEWEST_TO_SAMPLE, Learnt, learn
from .audit import audit
from .earlier_calls import earlier_calls
from .limits import FINE, FINE_INTEGRATION_CALLS, INTEGRATION_CALLS, MOST_INPUTS
from .misclassification import survey
from .plot_data import picture

AUDIT_SHARE, MOST_AUDITED = 0.2, 400
# Enough to show a surrogate that has converged to be wrong over a tenth of its boundary.
CONVERGED_AUDITED = 30
AUDIT_PARTICLES = 4000


def audited_sample(problem: Problem, rng: Generator) -> WeightedSample:
    # Only sampling can count failures that come without warning.
    counts_failures = problem.evaluator.invalid == "event" and problem.remaining >= FEWEST_TO_SAMPLE
    if problem.dimension > MOST_INPUTS or counts_failures or problem.failures_are_events:
        return _sampled(problem, rng)
    audited = min(
        int(AUDIT_SHARE * (problem.remaining + problem.evaluator.budget.set_aside)), MOST_AUDITED
    )
    known, notices = earlier_calls(problem, rng)
    learnt = learn(problem, search_of(problem, rng), known, audited, rng)
    found = _audited(problem, learnt, audited, rng) if learnt else None
    # A surrogate that fails its audit may still leave enough calls for sampling.
    sound = found is not None and found.audit.passed and found.audit.foreseen
    if found is None or (not sound and problem.remaining >= FEWEST_TO_SAMPLE):
        return _sampled(problem, rng).noting(*notices)
    return found.noting(*notices, earlier_calls=len(known))


def _audited(problem: Problem, learnt: Learnt, most: int, rng: Generator) -> AuditedSample | None:
    """None if the surrogate never reaches the event."""
    surrogate, training = learnt.surrogate, learnt.training
    fine = learnt.doubt.share < FINE and not problem.precision
    stand_in = surrogate.problem(FINE_INTEGRATION_CALLS if fine else INTEGRATION_CALLS)
    stand_in = begin_search(stand_in, stand_in.remaining - Mixture.least_budget, rng)
    sample = Mixture().run(stand_in, rng)
    stand_in.evaluator.budget.release()
    integration = stand_in, sample
    if not stand_in.goal.importance(sample).any():
        return None
    hits = training.hits(surrogate, learnt.doubt.threshold)
    doubt = survey(surrogate, hits, AUDIT_PARTICLES, rng, sample)
    # A model that has failed far out needs one more call, for validation to see if that matters.
    spare = problem.remaining - bool(problem.evaluator.failed_probes)
    count = min(most, CONVERGED_AUDITED if learnt.converged else most, spare)
    found = audit(problem, surrogate, training, doubt, count, rng)
    details = {"stage": "surrogate", "rounds": learnt.rounds}
    details["surrogate"] = picture(problem, learnt, sample, found)
    # The surrogate's score is none of the model's outputs.
    sample = replace(sample, batch=replace(sample.batch, outputs={}), details=details)
    return AuditedSample.of(
        replace(sample, notices=[n for n in sample.notices if n.unreliable]), found, integration
    )


def _sampled(problem: Problem, rng: Generator) -> WeightedSample:
    if not problem.remaining:
        problem.evaluator.budget.release()
    if problem.remaining < Mixture.least_budget:
        sample: WeightedSample = monte_carlo_sample(problem, rng)
        return _as_fallback(sample, "monte-carlo")
    return _as_fallback(Mixture().run(problem, rng), "mixture")


def _as_fallback(sample: WeightedSample, method: str) -> WeightedSample:
    message = "No good surrogate was found, so the answer comes from sampling."
    return sample.noting(Fallback("gave-way", message, method=method), gave_way_to=method)
