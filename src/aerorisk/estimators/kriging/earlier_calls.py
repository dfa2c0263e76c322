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
# Of the values' interquartile range: at 4σ, a difference of this size moves a probability by 1%.
# Values of one sign may span many decades, and must also agree to the second share of themselves.
SAME_VALUE, SAME_SIZE = 2e-3, 0.1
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
    """A table that the model contradicts, in any output, is dropped whole."""
    table, known.confirmed = known.table, True
    ran = np.flatnonzero(np.isfinite(list(table.outputs.values())).all(axis=0))
    rows = rng.permutation(ran)[:1]
    fresh = problem.evaluate_at(table.points[rows])
    known.table = table = _renamed(table, list(fresh.outputs))
    if len(table.outputs) == len(fresh.outputs):
        scored = replace(table[ran], scores=problem.goal.score(table[ran].outputs))
        ran = ran[np.argsort(_gaps(problem, scored), kind="stable")]
    rows = np.append(rows, ran[~np.isin(ran, rows)][: RECHECKED - 1])
    fresh = Batch.join([fresh, problem.evaluate_at(table.points[rows[1:]])])
    for name, values in table.outputs.items() if len(rows) else ():
        now = fresh.outputs.get(name, np.full(len(rows), np.nan))
        allowed = SAME_VALUE * np.ptp(np.quantile(values[ran], [0.25, 0.75])) + 1e-9 * np.abs(now)
        if abs(np.sign(values[ran]).sum()) == len(ran):
            allowed = np.minimum(allowed, SAME_SIZE * np.abs(now))
        for row in np.flatnonzero(~(np.abs(values[rows] - now) <= allowed)):
            known.table, inputs = table[:0], problem.model.inputs
            message = (
                f"At {inputs.glossary.sentence(inputs.describe(fresh.points[row]))}, "
                f"earlier_calls has {name} = {short(values[rows[row]], 6)}, and the model "
                f"now gives {short(now[row], 6)}. The model has changed or the table is "
                "rounded, so the table was not used."
            )
            return [Notice("stale-calls", message)]
    return []


def _renamed(table: Batch, names: list[str]) -> Batch:
    """With only the model's outputs. A lone one may have any title."""
    if len(names) == len(table.outputs) == 1:
        return replace(table, outputs=dict(zip(names, table.outputs.values(), strict=True)))
    if names and not table.outputs.keys() & names:
        raise InputError(
            f"model.earlier_calls has the outputs {listing(table.outputs)}, and the model gives "
            f"{listing(names)}; give its columns those names"
        )
    return replace(
        table, outputs={k: v for k, v in table.outputs.items() if k in names or not names}
    )
