"""The checks of an answer about people or assets, some of which propagate more falls.

They run through the `risk_checks` hook, so their trajectories come out of the question's budget.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from aerorisk import Check, Model, Question, Run

from . import omission_checks
from .assumption_checks import people_in
from .exposure.ground import People
from .exposure.sample_summary import unknown_ground_details
from .impacts import Impacts, is_smooth, land_at

# A check asks for this many falls, and this many more for each stratum of the schedule.
BASE_CALLS = 12_000
CALLS_PER_STRATUM = 200
# With fewer falls than this, the adaptive rounds are too small to find a rare landing.
MIN_CALLS = 800
UNKNOWN_GROUND = "population-unknown"
MISSED_PEOPLE = "missed-people"


class PopulationChecks:
    """Checks for what a population's file does not say, and for people that a method missed."""

    def calls(self, model: Model, question: Question, method: str) -> int:
        """Return the number of trajectories that the checks of this question ask for."""
        if not isinstance(model, Impacts):
            return 0
        return len(_needing_calls(model, question, method)) * _wanted_calls(model)

    def __call__(self, run: Run) -> Iterator[Check]:
        model = run.problem.model
        if not isinstance(model, Impacts):
            return
        keys, estimate = run.question.model_dump(), run.answer.estimate
        people, details = people_in(model, keys), dict(run.answer.details)
        names = _needing_calls(model, run.question, run.method)
        calls = min(run.problem.remaining // max(len(names), 1), _wanted_calls(model))
        for name in names:
            assert people
            yield from _sample_again(name, model, people, run, calls, details)
        if people and (runs := getattr(model, "runs", None)) is not None:
            landings = land_at(model, runs)
            weights = landings.has_landed * model.schedule.total_pieces / len(runs)
            details = unknown_ground_details(people, landings, weights) | details

        limit = None if run.question.limit_is_floor else run.question.limit
        if people and (found := details.get("unknown_ground")):
            yield omission_checks.check_unknown_ground(
                found, people, model.schedule, keys, estimate
            )
        if (found := details.get("coarse_cells")) and not model.ground.is_evenly_spread:
            yield omission_checks.check_resolution(found, limit, estimate)


def _wanted_calls(model: Impacts) -> int:
    return BASE_CALLS + CALLS_PER_STRATUM * model.schedule.stratum_count


def _is_risk(people: People, keys: Mapping[str, Any]) -> bool:
    """Return whether the question asks for a collective, conditional or individual risk."""
    if keys["kind"] != "expectation" or keys["given"]:
        return bool(keys["kind"] == "conditional-casualties")
    return (keys["output"], keys["largest_by"]) in people.group.risks


def _needing_calls(model: Impacts, question: Question, method: str) -> list[str]:
    """Return the names of the checks of this question that need calls of their own."""
    keys = question.model_dump()
    people = people_in(model, keys)
    if not people:
        return []
    is_ours = _is_risk(people, keys) and method in ("footprint", "kernel-density")
    # A simulator's calls are dear, so there the answer's own sample surveys the unknown ground.
    is_surveyed = is_ours and (method == "kernel-density" or not is_smooth(model))
    is_table = getattr(model, "runs", None) is not None
    names = [UNKNOWN_GROUND] if people.unknown_ground and not (is_surveyed or is_table) else []
    return [*names, MISSED_PEOPLE] if _is_risk(people, keys) and not is_ours else names


def _sample_again(
    name: str, model: Impacts, people: People, run: Run, calls: int, details: dict[str, Any]
) -> Iterator[Check]:
    """Make the run for one check, and add what it finds out about the ground to `details`."""
    # These load numba, which would slow the start of every command.
    from .footprint.evaluator import FallEvaluator
    from .footprint.sampler import AdaptiveSampler
    from .population_comparisons import compare_with_footprint, run_footprint, survey_unknown_ground

    if calls < MIN_CALLS:
        yield _too_few_calls(name, calls)
        return
    # Aiming the problem anew clears its precision, which is meant for the answer alone.
    problem = run.problem.aiming(run.problem.goal)
    sampler = AdaptiveSampler(FallEvaluator(model, calls, problem, reports_failures=False), run.rng)
    keys = run.question.model_dump()
    if name == UNKNOWN_GROUND:
        # A piece that is too light to harm still counts as landing among people.
        details |= survey_unknown_ground(sampler, people, only_hazards=_is_risk(people, keys))
        return
    reference = run_footprint(sampler, people, keys)
    details["coarse_cells"] = reference.details.get("coarse_cells")
    yield compare_with_footprint(reference.estimate, run.answer.estimate)


def _too_few_calls(name: str, calls: int) -> Check:
    subject = "the method has missed any people"
    remedy = "Raise the budget to 10,000 or more"
    if name == UNKNOWN_GROUND:
        subject = "pieces land on ground that the population's file does not cover"
        remedy += ', or if that ground is empty, set model.population_outside = "nobody"'
    finding = f"{calls:,} trajectories were left, which is too few to check whether {subject}."
    return Check(name, False, finding, remedy=f"{remedy}.")
