"""The checks of an answer about people that propagate more falls.

They run through the `risk_checks` hook, so their trajectories come out of the question's budget.
"""

from aerorisk import Check, Model, Question, Run

from .assumption_checks import asks_about_people
from .model import FalloutModel

# A check asks for this many falls, and this many more for each stratum of the schedule.
BASE_CALLS = 12_000
CALLS_PER_STRATUM = 200
# With fewer falls than this, the adaptive rounds are too small to find a rare landing.
MIN_CALLS = 800


class PopulationChecks:
    """Checks for ground that the population's file omits, and for people that a method missed."""

    def calls(self, model: Model, question: Question, method: str) -> int:
        """Return the number of trajectories that the checks of this question ask for."""
        if not isinstance(model, FalloutModel):
            return 0
        return len(_applicable(model, question, method)) * _wanted_calls(model)

    def __call__(self, run: Run) -> list[Check]:
        model = run.problem.model
        if not isinstance(model, FalloutModel):
            return []
        names = _applicable(model, run.question, run.method)
        if not names:
            return []
        calls = min(run.problem.remaining // len(names), _wanted_calls(model))
        return [_run_check(name, model, run, calls) for name in names]


def _wanted_calls(model: FalloutModel) -> int:
    return BASE_CALLS + CALLS_PER_STRATUM * model.schedule.stratum_count


def _applicable(model: FalloutModel, question: Question, method: str) -> list[str]:
    """Return the names of the checks that this question needs."""
    keys = question.model_dump()
    if not (model.population and asks_about_people(keys)):
        return []
    names = ["population-unknown"] if model.unknown_ground else []
    is_plain_mean = keys["kind"] == "expectation" and not keys["given"]
    risks = [("casualties", None), ("individual_risk", "place")]
    if is_plain_mean and method != "footprint" and (keys["output"], keys["largest_by"]) in risks:
        names.append("missed-people")
    return names


def _run_check(name: str, model: FalloutModel, run: Run, calls: int) -> Check:
    # These load numba, which would slow the start of every command.
    from .footprint.evaluator import FallEvaluator
    from .footprint.sampler import AdaptiveSampler
    from .population_comparisons import check_unknown_ground, compare_with_footprint

    is_ground = name == "population-unknown"
    if calls < MIN_CALLS:
        subject = "pieces land on ground that the population's file does not cover"
        remedy = "Raise the budget to 10,000 or more"
        if is_ground:
            remedy += ', or if that ground is empty, set model.population_outside = "nobody"'
        else:
            subject = "the method has missed any people"
        finding = f"{calls:,} trajectories were left, which is too few to check whether {subject}."
        return Check(name, False, finding, remedy=f"{remedy}.")

    # Aiming the problem anew clears its precision, which is meant for the answer alone.
    problem = run.problem.aiming(run.problem.goal)
    evaluator = FallEvaluator(model, calls, problem, reports_failures=False)
    sampler = AdaptiveSampler(evaluator, run.rng)
    compare = check_unknown_ground if is_ground else compare_with_footprint
    return compare(sampler, model, run.question.model_dump(), run.answer.estimate)
