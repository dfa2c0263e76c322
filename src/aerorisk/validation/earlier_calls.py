"""The checks that the model agrees with the user's earlier calls, and that the answer does.

Three rows of the table are run again. If one differs by over 0.2% of the output's interquartile
range, the table is dropped with a warning, and only its failures are run again. `earlier-calls`
fails if the table has a failure at likely input values that lies in none of the answer's failure
modes (`missed-mode`). `mixture` samples around such failures.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..core.calls import CallRecord, nearest_to_threshold_first
from ..core.check import Check
from ..core.digits import short
from ..core.numerics import Array
from ..core.problem import Problem
from ..core.results import Answer, Notice
from ..core.sample import Batch, WeightedSample
from ..core.vectors import as_rows, describe_length, scalar_columns, with_shape
from ..reading.errors import InputError, join_names
from ..search.known_failures import contradicting, table_failures
from ..search.region_search import RegionSearch

NAME = "earlier-calls"
REMEDY = 'Use method = "mixture" with a budget of some thousands, which starts from such failures.'
# This many rows of a table are run again: one at random, and then the nearest to the threshold.
RECHECKED_ROWS = 3
# A rerun must agree with the table to this share of the values' interquartile range. At 4σ, a
# difference of this size moves a probability by 1%.
SPREAD_TOLERANCE = 2e-3
# Values that all have one sign may span many decades, so they must also agree to this share of
# their own size.
RELATIVE_TOLERANCE = 0.1


def confirm_table(problem: Problem, least_calls: int) -> list[Notice]:
    """Compare the table with the model once, if that leaves the method its `least_calls`."""
    earlier = problem.earlier
    if earlier is None or earlier.confirmed or not len(earlier.table) or problem.is_stochastic:
        return []
    if problem.remaining < least_calls + RECHECKED_ROWS:
        return []
    # The method keeps its own random numbers, and so can repeat the calls of the table.
    return _recheck_table(problem, earlier, np.random.default_rng(0))


def check(
    problem: Problem, outcome: WeightedSample | Answer, search: RegionSearch
) -> Iterator[Check]:
    """Look for failures in the table that the answer does not account for.

    If the table as a whole was rejected, such failures are run again, and count if they recur.
    """
    earlier = problem.earlier
    if earlier is None or not len(earlier.original_table) or problem.goal.preliminary:
        return
    if not isinstance(outcome, WeightedSample) or outcome.is_certain or not len(outcome):
        return
    has_event = problem.goal.importance(outcome).any()
    threshold = problem.goal.threshold
    if threshold is None and has_event:
        threshold = problem.goal.integrands(outcome)[0].threshold
    if threshold is None:
        return
    failures = table_failures(problem, earlier.original_table, threshold)
    if not len(failures):
        return

    points, axes = failures.points[:0], []
    if has_event:
        (target,) = search.targets(outcome, problem.goal.integrands(outcome)[:1])
        points, axes = target.points, search.mode_axes(target)
    probability = outcome.probability(outcome.scores > threshold).high if has_event else 1.0
    missed = contradicting(failures, points, axes, probability)
    if search.is_covered and len(missed):
        missed = missed[~search.is_covered(missed.points)]
    if len(missed) and not len(earlier.table) and problem.remaining:
        reruns = problem.probe(missed.points[: min(problem.remaining, RECHECKED_ROWS)])
        missed = reruns[reruns.scores > threshold]
    is_plain = outcome.known_law and len(outcome) <= problem.tally.plain_draws
    if is_plain and len(missed) <= _allowed_count(outcome, threshold, earlier):
        # The exact bound of plain Monte Carlo allows for failures anywhere.
        missed = missed[:0]
    yield _result(problem, len(failures), missed)


def _allowed_count(sample: WeightedSample, threshold: float, earlier: CallRecord) -> float:
    """Return how many failures the table could have if it were a random sample."""
    expected = sample.probability(sample.scores > threshold).high * len(earlier.original_table)
    return expected + 3 * expected**0.5


def _result(problem: Problem, count: int, missed: Batch) -> Check:
    if not len(missed):
        finding = f"The answer is consistent with the {count:,} failure(s) in earlier_calls."
        return Check(NAME, True, finding)
    inputs = problem.model.inputs
    place = inputs.describe(inputs.from_normal(missed.points[:1])[0], constants=False)
    finding = (
        f"earlier_calls has {len(missed):,} failure(s) at likely input values that the answer does "
        f"not account for, such as at {inputs.glossary.sentence(place)}."
    )
    return Check(NAME, False, finding, "missed-mode", REMEDY)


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
    earlier.table = earlier.original_table = table
    has_all_outputs = len(table.outputs) == len(reruns.outputs)
    if has_all_outputs:
        valid = table[valid_rows]
        valid = replace(valid, scores=problem.goal.score(valid.outputs))
        valid_rows = valid_rows[nearest_to_threshold_first(valid, problem.goal)]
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
    earlier.has_all_outputs = has_all_outputs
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
