"""Starting from calls that were already paid for."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ...core.calls import Calls
from ...core.digits import short
from ...core.numerics import Array
from ...core.problem import Problem
from ...core.results import Notice
from ...core.sample import Batch
from ...reading.errors import InputError, listing
from .surrogate import parts

# These leave room for the new ones. Half are the nearest to the threshold.
MOST_EARLIER = 400
# Rows of a table that are run again: any one, and then the nearest to the threshold.
RECHECKED = 3
# Of the values' spread. At 4σ, a difference of this size moves a probability by about 1%.
SAME_VALUE = 2e-3
# Under the present distributions, a call beyond this many standard deviations says nothing.
FARTHEST = 10


def earlier_calls(problem: Problem, rng: Generator) -> tuple[Batch, list[Notice]]:
    """Those of other questions, and those of the user's table if the model still agrees with it."""
    known, notices = problem.earlier, list[Notice]()
    if known is None:
        return Batch(np.empty((0, problem.dimension)), {}, np.empty(0)), notices
    if len(known.table) and not known.confirmed:
        notices = _confirm(problem, known, rng)
    batch = _scored(problem, known.everything())
    points = problem.model.inputs.to_normal(batch.points)
    batch = replace(batch, points=points)[(np.abs(points) < FARTHEST).all(axis=1)]
    order = np.argsort(_gaps(problem, batch), kind="stable")
    others = rng.permutation(order[MOST_EARLIER // 2 :])
    return batch[np.append(order[: MOST_EARLIER // 2], others[: MOST_EARLIER // 2])], notices


def _scored(problem: Problem, batch: Batch) -> Batch:
    """The distinct calls that did not fail, with this question's scores."""
    if not len(batch):
        return batch
    batch = batch[np.sort(np.unique(batch.points, axis=0, return_index=True)[1])]
    batch = batch[
        np.isfinite(parts(problem.goal, replace(batch, scores=np.zeros(len(batch))))).all(axis=0)
    ]
    batch = replace(batch, scores=problem.goal.score(batch.outputs)) if len(batch) else batch
    return batch[np.isfinite(batch.scores)]


def _gaps(problem: Problem, batch: Batch) -> Array:
    event = problem.goal.event
    return np.abs(batch.scores - event.threshold) if event else -batch.scores


def _confirm(problem: Problem, known: Calls, rng: Generator) -> list[Notice]:
    """A table that the model contradicts is dropped whole."""
    table, known.confirmed = known.table, True
    rows = rng.integers(len(table), size=1)
    fresh = problem.evaluate_at(table.points[rows])
    names = list(fresh.outputs) or list(table.outputs)
    if len(names) == len(table.outputs) == 1:
        outputs = dict(zip(names, table.outputs.values(), strict=True))
    else:
        outputs = {name: table.outputs[name] for name in names if name in table.outputs}
    try:
        known.table = replace(table, outputs=outputs)
        table = _scored(problem, known.table)
    except (InputError, StopIteration):
        raise InputError(
            f"model.earlier_calls has the outputs {listing(table.outputs)}, and the model gives "
            f"{listing(names)}; give its columns those names"
        ) from None
    nearest = table.points[np.argsort(_gaps(problem, table))[: RECHECKED - 1]]
    fresh = Batch.join([fresh, problem.evaluate_at(nearest)])
    for x, now in zip(fresh.points, parts(problem.goal, fresh).T, strict=True):
        before = parts(problem.goal, table)
        then = before[:, (table.points == x).all(axis=1)].T
        if (
            len(then)
            and not (
                np.abs(then[0] - now) <= SAME_VALUE * before.std(axis=1) + 1e-9 * np.abs(now)
            ).all()
        ):
            known.table = table[:0]
            place = problem.model.inputs.sentence(problem.model.inputs.describe(x))
            message = (
                f"The model no longer gives what earlier_calls says: at {place} it differs by "
                f"{short(float(np.abs(then[0] - now).max()), 3)}. So that table was not used."
            )
            return [Notice("stale-calls", message)]
    return []
