"""Finding out whether a model draws its own random numbers, and journalling its calls if so."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..core.calls import CallRecord
from ..core.evaluator import Evaluator, Runner
from ..core.goal import Goal
from ..core.model import Model, Outputs
from ..core.numerics import Array
from ..core.problem import Problem
from ..core.results import Notice
from ..distributions.states import discrete_states
from ..estimators.monte_carlo import MonteCarlo
from ..execution.runner import BatchRunner
from ..questions import Quantile, Question
from ..validation import repeatability
from .load import Task

# Call numbers start below this value, so that they stay exact as floats.
MAX_FIRST_CALL_NUMBER = 2**52

PLAIN_SAMPLING_ADVICE = Notice(
    "try-monte-carlo",
    "The simulator draws random numbers of its own, which no method can steer. If they cause the "
    'failures, method = "monte-carlo" gives an exact interval.',
)


@dataclass
class RecordingRunner:
    """Makes one question's model calls, and adds them to the scenario's record."""

    runner: Runner
    record: CallRecord
    next_number: int | None = None
    """The number of the next call, if the journal must keep calls at the same inputs apart."""

    def __call__(self, model: Model, x: Array) -> Outputs:
        if self.next_number is None:
            outputs = self._from_table_or_model(model, x)
        else:
            outputs = _numbered(self.runner, self.next_number)(model, x)
            self.next_number += len(x)
        self.record.add(x, outputs)
        return outputs

    def _from_table_or_model(self, model: Model, x: Array) -> Outputs:
        rows = self.record.rows_in_table(x)
        if (rows < 0).all():
            return self.runner(model, x)
        outputs = Outputs({})
        known = Outputs(self.record.table[rows[rows >= 0]].outputs)
        outputs.fill(np.flatnonzero(rows >= 0), known, len(x))
        if len(new := np.flatnonzero(rows < 0)):
            outputs.fill(new, self.runner(model, x[new]), len(x))
        return outputs


def detect_noise(
    problem: Problem, task: Task, runner: RecordingRunner, rng: Generator
) -> list[Notice]:
    """Mark the problem as stochastic if the outputs it uses do not repeat, and return the warning.

    `rng` is used only in that case, so the test leaves the random numbers of other models alone.
    """
    model = problem.model
    # Plain Monte Carlo is exact for a noisy model too, and its budget is its sample size. It needs
    # the test only if its inputs can recur, since the journal must then keep their calls apart.
    can_recur = len(discrete_states(model.inputs)) == model.inputs.dimension
    if not model.runs_code or (isinstance(task.estimator, MonteCarlo) and not can_recur):
        return []
    least_calls = task.estimator.least_calls(model) * task.question._method_runs
    count = repeatability.affordable_points(problem.remaining, least_calls)
    _test_if_needed(problem.evaluator, runner, count, problem.remaining - least_calls)
    warning = repeatability.warning(
        runner.record.repeatability.differences,
        _used_outputs(task.question, problem.goal, model),
        has_seed=bool(model.inputs.unordered.any()),
    )
    if warning is None:
        found = runner.record.repeatability
        is_unexplained = found.draws_random_numbers and not found.differences
        return [repeatability.OCCASIONAL_NOISE] if is_unexplained else []
    problem.evaluator.stochastic = True
    runner.next_number = int(rng.integers(MAX_FIRST_CALL_NUMBER))
    return [warning]


def _test_if_needed(
    evaluator: Evaluator, runner: RecordingRunner, count: int, spare_calls: int
) -> None:
    """Repeat calls at `count` points, unless an earlier question has tested as many."""
    if count <= runner.record.repeatability.points:
        return
    # With numbers of their own, all batches reach the model, and a resumed run replays them.
    numbers = itertools.count(-repeatability.COPIES, -repeatability.COPIES)
    runners = (_numbered(runner.runner, number) for number in numbers)
    found = repeatability.repeat_calls(evaluator, runners, count, spare_calls)
    differences = {**runner.record.repeatability.differences, **found.differences}
    runner.record.repeatability = replace(found, differences=differences)


def _numbered(runner: Runner, first_number: int) -> Runner:
    """Return a runner whose journal, if it has one, tells the calls apart by their numbers."""
    if isinstance(runner, BatchRunner):
        return replace(runner, first_call_number=first_number)
    return runner


def _used_outputs(question: Question, goal: Goal, model: Model) -> Collection[str | None]:
    """Return the outputs on which the answer depends. None among them stands for all outputs.

    Other outputs, such as a solver's run time, may vary without making the problem stochastic.
    """
    if goal.event:
        return [bound.output for bound in goal.event.bounds]
    if isinstance(question, Quantile):
        return [question.output]
    if goal.mean_of and not goal.largest_by:
        # An output that is nearly always zero repeats itself, even if the model does not.
        return [goal.mean_of, model.supports.get(goal.mean_of, {}).get("output", goal.mean_of)]
    return [None]
