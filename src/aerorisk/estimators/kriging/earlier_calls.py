"""Reusing model calls from other questions, and from the user's table of earlier calls."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ...core.calls import CallRecord
from ...core.digits import short
from ...core.numerics import Array
from ...core.problem import Problem
from ...core.results import Notice
from ...core.sample import Batch
from ...core.vectors import as_rows, describe_length, scalar_columns, with_shape
from ...reading.errors import InputError, join_names
from .surrogate import response_values

# At most this many earlier calls are used, which leaves room for new ones. Half of them are the
# nearest to the threshold, and the rest are chosen at random.
MAX_EARLIER_CALLS = 400
# This many rows of a table are run again: one at random, and then the nearest to the threshold.
RECHECKED_ROWS = 3
# A rerun must agree with the table to this share of the values' interquartile range. At 4σ, a
# difference of this size moves a probability by 1%.
SPREAD_TOLERANCE = 2e-3
# Values that all have one sign may span many decades, so they must also agree to this share of
# their own size.
RELATIVE_TOLERANCE = 0.1
# A call beyond this many standard deviations of the present distributions is uninformative.
MAX_SIGMAS = 10


def load_earlier_calls(problem: Problem, rng: Generator) -> tuple[Batch, list[Notice]]:
    """Return the earlier calls to train on, in standard normal space, and any warnings.

    The user's table is included only if the model still agrees with it.
    """
    earlier = problem.earlier
    if earlier is None:
        return Batch(np.empty((0, problem.dimension)), {}, np.empty(0)), []
    notices = []
    if len(earlier.table) and not earlier.confirmed:
        notices = _recheck_table(problem, earlier, rng)
    batch = _score_usable_calls(problem, earlier.as_batch())
    points = problem.model.inputs.to_normal(batch.points)
    batch = replace(batch, points=points)[(np.abs(points) < MAX_SIGMAS).all(axis=1)]
    order = _nearest_to_threshold_first(problem, batch)
    half = MAX_EARLIER_CALLS // 2
    others = rng.permutation(order[half:])
    return batch[np.append(order[:half], others[:half])], notices


def _score_usable_calls(problem: Problem, batch: Batch) -> Batch:
    """Return the distinct calls that did not fail, with the scores of this question."""
    if not len(batch):
        return batch
    batch = batch[np.sort(np.unique(batch.points, axis=0, return_index=True)[1])]
    values = response_values(problem.goal, replace(batch, scores=np.zeros(len(batch))))
    batch = batch[np.isfinite(values).all(axis=0)]
    if len(batch):
        batch = replace(batch, scores=problem.goal.score(batch.outputs))
    return batch[np.isfinite(batch.scores)]


def _nearest_to_threshold_first(problem: Problem, batch: Batch) -> Array:
    """Order the rows by distance from the threshold or, for a quantile, by falling score."""
    event = problem.goal.event
    distances = np.abs(batch.scores - event.threshold) if event else -batch.scores
    return np.argsort(distances, kind="stable")


def _recheck_table(problem: Problem, earlier: CallRecord, rng: Generator) -> list[Notice]:
    """Run a few rows of the table again, and drop the whole table if any output disagrees."""
    earlier.confirmed = True
    table = earlier.table
    has_numbers = [np.isfinite(as_rows(values)).any(axis=1) for values in table.outputs.values()]
    valid_rows = np.flatnonzero(np.all(has_numbers, axis=0))
    rows = rng.permutation(valid_rows)[:1]
    reruns = problem.evaluate_at(table.points[rows])
    table = _match_output_names(table, list(reruns.outputs))
    if notices := _changed_lengths(table, reruns):
        earlier.table = table[:0]
        return notices
    earlier.table = table
    if len(table.outputs) == len(reruns.outputs):
        valid = table[valid_rows]
        valid = replace(valid, scores=problem.goal.score(valid.outputs))
        valid_rows = valid_rows[_nearest_to_threshold_first(problem, valid)]
    rows = np.append(rows, valid_rows[~np.isin(valid_rows, rows)][: RECHECKED_ROWS - 1])
    reruns = Batch.join([reruns, problem.evaluate_at(table.points[rows[1:]])])
    if not len(rows):
        return []

    current_columns = scalar_columns(
        {
            name: with_shape(reruns.outputs.get(name, np.full(len(rows), np.nan)), values.shape[1:])
            for name, values in table.outputs.items()
        }
    )
    for name, values in scalar_columns(table.outputs).items():
        stored = values[rows]
        current = current_columns[name]
        agrees = np.abs(stored - current) <= _tolerances(values[valid_rows], current)
        agrees |= np.isnan(stored) & np.isnan(current)
        if not agrees.all():
            earlier.table = table[:0]
            first = np.flatnonzero(~agrees)[0]
            inputs = problem.model.inputs
            message = (
                f"At {inputs.glossary.sentence(inputs.describe(reruns.points[first]))}, "
                f"earlier_calls has {name} = {short(stored[first], 6)}, and the model "
                f"now gives {short(current[first], 6)}. The model has changed or the table is "
                "rounded, so the table was not used."
            )
            return [Notice("stale-calls", message)]
    return []


def _changed_lengths(table: Batch, reruns: Batch) -> list[Notice]:
    """Return a warning if an output has another length in the table than the model now gives."""
    for name, stored in table.outputs.items():
        current = reruns.outputs.get(name, stored)
        if stored.shape[1:] != current.shape[1:] and not np.isnan(current).all():
            message = (
                f"earlier_calls has {describe_length(stored.shape[1:])} for {name}, and the model "
                f"now gives {describe_length(current.shape[1:])}. The model has changed or the "
                "table lacks columns, so the table was not used."
            )
            return [Notice("stale-calls", message)]
    return []


def _tolerances(column: Array, current: Array) -> Array:
    """Return how far each `current` value of an output may be from its entry in the `column`."""
    column = column[np.isfinite(column)]
    if not len(column):
        return np.zeros(len(current))
    interquartile_range = np.ptp(np.quantile(column, [0.25, 0.75]))
    tolerances: Array = SPREAD_TOLERANCE * interquartile_range + 1e-9 * np.abs(current)
    has_one_sign = abs(np.sign(column).sum()) == len(column)
    if has_one_sign:
        return np.minimum(tolerances, RELATIVE_TOLERANCE * np.abs(current))
    return tolerances


def _match_output_names(table: Batch, names: list[str]) -> Batch:
    """Return the table with only the model's outputs. A single output may have any column title."""
    if not names:
        return table
    if len(names) == len(table.outputs) == 1:
        return replace(table, outputs=dict(zip(names, table.outputs.values(), strict=True)))
    outputs = {name: values for name, values in table.outputs.items() if name in names}
    if not outputs:
        raise InputError(
            f"model.earlier_calls has the outputs {join_names(table.outputs)}, and the model gives "
            f"{join_names(names)}; give its columns those names"
        )
    return replace(table, outputs=outputs)
