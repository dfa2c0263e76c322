"""Sobol indices: from Saltelli's design on the model or on a surrogate, or from finished runs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri, stdtrit

from ..core import confidence
from ..core.check import Check
from ..core.goal import Goal, select
from ..core.inputs import Inputs
from ..core.model import Model
from ..core.numerics import Array
from ..core.problem import Estimator, InMemoryEstimator, Problem
from ..core.results import Answer, Estimate, Notice
from ..core.sample import WeightedSample
from ..core.variance_goal import VarianceShares
from ..reading.errors import InputError

# With more inputs than this, each vector counts as one input.
MAX_SEPARATE_COMPONENTS = 40
# The error is measured by the spread over this many parts of the design.
PARTS = 16
# A design with fewer rows than this is less accurate than a good surrogate.
MIN_DIRECT_ROWS = 1024
MAX_DIRECT_ROWS = 1 << 17
MIN_ROWS = 4 * PARTS
MAX_SURROGATE_CALLS = 700
SURROGATE_ROWS = 4096
# The surrogate is fitted again without each of this many folds, which measures its error.
FOLDS = 6
# It may leave at most this share of the variance unexplained.
MAX_UNEXPLAINED = 0.1
# This share of the calls, up to the maximum, tries one input at a time beyond the design's reach,
# up to this many standard deviations.
TAIL_SHARE = 0.06
MAX_TAIL_CALLS = 2000
TAIL_REACH = 7.0
# Such rare values, and the most extreme call, may together carry this share of the variance.
MAX_RARE_SHARE = 1 / 3
# The runs of a table are halved at random this many times, which measures the error.
HALVINGS = 30
MIN_RUNS = 50
# Columns are correlated if their rank correlation exceeds this, and this many standard errors.
MAX_RANK_CORRELATION = 0.1
CORRELATION_SIGMAS = 4.5

Factors = Mapping[str, list[int]]
"""The columns of each input, or group of inputs, that gets an index."""


class Saltelli(Estimator):
    """Sobol indices from Saltelli's quasi-random design, with scipy's estimators.

    If the calls are too few for that design, they train a Gaussian process, and the design is run
    on that instead. The intervals then include the surrogate's error, from cross-validation.

    Each row of the design takes two calls more than there are inputs. With fewer than 1,024 rows,
    up to 700 calls train the surrogate. The answer is unreliable if more than 10% of the variance
    is unexplained. Behaviour that none of the calls met, such as a rare jump, is not covered, and
    the warning `surrogate` says so.

    Up to 6% of the calls try one input at a time far in its tails. The share of the variance that
    lies there, or in the single most extreme call, is added to each interval. Above a third, the
    answer is unreliable. A rare combination of several inputs can still be missed.
    """

    least_budget = 20

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        return None if isinstance(goal, VarianceShares) else "only gives Sobol indices"

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        return 100.0

    @classmethod
    def guarantee(cls, model: Model, goal: Goal) -> str:
        return (
            "Each input was also tried alone at extreme values, but no search was made for rare "
            "combinations. For the inputs that drive a rare event, see a probability's drivers."
        )

    @classmethod
    def memory(cls, model: Model, budget: int) -> float:
        return InMemoryEstimator.memory(model, min(budget, MAX_DIRECT_ROWS))

    def run(self, problem: Problem, rng: Generator) -> Answer:
        factors = _factors(problem.model.inputs)
        if _affordable_rows(problem, factors) < MIN_DIRECT_ROWS and not problem.is_stochastic:
            found = _from_surrogate(problem, factors, rng)
            if found.checks[0].passed or _affordable_rows(problem, factors) < MIN_ROWS:
                return found
        if (rows := _affordable_rows(problem, factors)) < MIN_ROWS:
            calls = math.ceil(MIN_ROWS * (len(factors) + 2) / (1 - TAIL_SHARE))
            needed = problem.evaluator.calls + calls
            raise InputError(f"these Sobol indices need a budget of at least {needed:,}")

        first, second = _base_matrices(rows, problem.dimension, rng)
        outputs = _design_outputs(lambda u: _finite_scores(problem, u), first, second, factors)
        parts = [_indices(part) for part in np.split(outputs, PARTS, axis=1)]
        errors = np.std(parts, axis=0, ddof=1) / math.sqrt(PARTS)
        mean = outputs[:2].mean()
        rare_share = _rare_share(
            problem, outputs[:2].ravel() - mean, lambda u: _finite_scores(problem, u) - mean, rng
        )
        half_widths = _quantile(PARTS - 1) * errors + rare_share
        found = _answer(list(factors), _indices(outputs), half_widths)
        found = replace(found, checks=[_check_rare_share(rare_share)])
        if problem.is_stochastic and not problem.model.inputs.unordered.any():
            message = "The model's own noise inflates every total index; give it a seed input."
            return replace(found, notices=[Notice("stochastic-model", message, unreliable=True)])
        return found


def _factors(inputs: Inputs) -> Factors:
    factors = {}
    for name, variable in inputs.variables.items():
        columns = list(range(inputs.dimension)[inputs.columns[name]])
        if variable.distribution.joint_size or inputs.dimension > MAX_SEPARATE_COMPONENTS:
            factors[name] = columns
        else:
            factors |= {inputs.labels[column]: [column] for column in columns}
    return factors


def _affordable_rows(problem: Problem, factors: Factors) -> int:
    rows = (problem.remaining - _tail_calls(problem.remaining)) // (len(factors) + 2)
    return min(1 << (rows.bit_length() - 1), MAX_DIRECT_ROWS) if rows else 0


def _tail_calls(calls: int) -> int:
    return min(int(TAIL_SHARE * calls), MAX_TAIL_CALLS)


def _rare_share(
    problem: Problem, deviations: Array, deviation_at: Callable[[Array], Array], rng: Generator
) -> float:
    """Return the share of the variance that the design's `deviations` from the mean cannot measure.

    It is the share of the most extreme call, plus that of the inputs' tails beyond the design. No
    index can change by more than that share.
    """
    squares = deviations**2
    count = min(_tail_calls(problem.evaluator.calls + problem.remaining), problem.remaining)
    unseen = 0.0
    if count:
        start = -ndtri(1 / len(deviations))
        distances = start + (TAIL_REACH - start) * (np.arange(count) + rng.random()) / count
        sides, columns = np.divmod(np.arange(count), problem.dimension)
        points = rng.standard_normal((count, problem.dimension))
        points[np.arange(count), columns] = distances * (-1.0) ** sides
        densities = np.exp(-(distances**2) / 2) / math.sqrt(2 * math.pi)
        length = 2 * problem.dimension * (TAIL_REACH - start)
        unseen = length * float(np.mean(densities * deviation_at(points) ** 2))
    return float(unseen / (unseen + squares.mean()) + squares.max() / squares.sum())


def _check_rare_share(share: float) -> Check:
    finding = (
        f"Values too rare for this many calls carry about {min(share, 1):.1%} of the variance, "
        f"which is added to each interval; at most {MAX_RARE_SHARE:.0%} is allowed."
    )
    remedy = "Raise the budget, or ask for the indices of the output's logarithm."
    return Check("rare-variance", share <= MAX_RARE_SHARE, finding, "heavy-tail", remedy)


def _quasi_random(count: int, dimension: int, rng: Generator) -> Array:
    from scipy.stats import qmc

    uniforms = qmc.Sobol(dimension, rng=rng).random_base2((count - 1).bit_length())[:count]
    return np.asarray(ndtri(uniforms + 2.0**-31))


def _base_matrices(rows: int, dimension: int, rng: Generator) -> list[Array]:
    return list(np.hsplit(_quasi_random(rows, 2 * dimension, rng), 2))


def _finite_scores(problem: Problem, points: Array) -> Array:
    scores = problem.evaluate(points).scores
    if not np.isfinite(scores).all():
        raise InputError("Sobol indices need a finite output from every call; fix the model")
    return scores


def _design_outputs(
    function: Callable[[Array], Array], first: Array, second: Array, factors: Factors
) -> Array:
    """Return the outputs at both matrices, and at the first with each factor from the second."""
    outputs = [function(first), function(second)]
    for columns in factors.values():
        mixed = first.copy()
        mixed[:, columns] = second[:, columns]
        outputs.append(function(mixed))
    if not np.ptp(outputs[0]):
        raise InputError("the output is the same in every sample, so it has no variance to divide")
    return np.array(outputs)


def _indices(outputs: Array) -> Array:
    """Return the first-order indices and the total ones, as two rows."""
    from scipy.stats import sobol_indices

    # scipy treats a single factor as a scalar, so the last one is given twice.
    mixed = np.vstack([outputs[2:], outputs[-1:]])[:, None]
    design = {"f_A": outputs[:1].copy(), "f_B": outputs[1:2].copy(), "f_AB": mixed}
    with np.errstate(all="ignore"):
        found = sobol_indices(func=design, n=outputs.shape[1])
    return np.array([found.first_order[:-1], found.total_order[:-1]])


def _from_surrogate(problem: Problem, factors: Factors, rng: Generator) -> Answer:
    from .kriging.response import Response, initial_specs, tune_and_rank

    count = min(problem.remaining - _tail_calls(problem.remaining), MAX_SURROGATE_CALLS)
    points = _quasi_random(count, problem.dimension, rng)
    values = _finite_scores(problem, points)
    specs = initial_specs(problem.model.inputs, values, float(np.median(values)))
    plain = [spec for spec in specs if spec.warp.kind == "plain"]
    spec = tune_and_rank(plain, points, values, rng)[0]
    spec = tune_and_rank([spec], points, values, rng)[0]
    first, second = _base_matrices(SURROGATE_ROWS, problem.dimension, rng)

    def indices_of(response: Response) -> Array:
        return _indices(
            _design_outputs(lambda u: response.predict(u, False)[0], first, second, factors)
        )

    folds = rng.permutation(len(points)) % FOLDS
    warped = spec.warp(values)
    residuals, without_folds = np.empty(len(points)), []
    for is_left_out in folds == np.arange(FOLDS)[:, None]:
        response = Response.fit(spec, points[~is_left_out], values[~is_left_out])
        residuals[is_left_out] = warped[is_left_out] - response.predict(points[is_left_out])[0]
        without_folds.append(indices_of(response))
    unexplained = float(np.mean(residuals**2) / warped.var())
    jackknife_errors = np.std(without_folds, axis=0) * math.sqrt(FOLDS - 1)
    errors = np.hypot(jackknife_errors, 1 / SURROGATE_ROWS**0.7)
    fitted = Response.fit(spec, points, values)
    rare_share = _rare_share(
        problem,
        warped - warped.mean(),
        lambda u: spec.warp(_finite_scores(problem, u)) - fitted.predict(u, False)[0],
        rng,
    )
    half_widths = _quantile(FOLDS - 1) * errors + unexplained + rare_share
    found = _answer(list(factors), indices_of(fitted), half_widths)
    finding = (
        f"The indices are those of a surrogate that was trained on {len(points):,} calls. In "
        f"cross-validation it left {unexplained:.1%} of the variance unexplained, which is added "
        f"to each interval; at most {MAX_UNEXPLAINED:.0%} is allowed."
    )
    check = Check(
        "audit", unexplained <= MAX_UNEXPLAINED, finding, "poor-surrogate", "Raise the budget."
    )
    message = (
        f"These are the indices of a surrogate. Its {len(points):,} calls can miss behaviour that "
        f"occurs in less than {3 / len(points):.1%} of samples, which the intervals do not cover."
    )
    details = {**found.details, "stage": "surrogate"}
    checks = [check, _check_rare_share(rare_share)]
    return replace(found, checks=checks, notices=[Notice("surrogate", message)], details=details)


def indices_from_runs(
    sample: WeightedSample, names: Sequence[str], output: str | None, rng: Generator
) -> Answer:
    """Return the first-order indices of the columns `names`, from a line in each bin of runs."""
    from scipy.stats import rankdata

    if not names:
        raise InputError("Sobol indices need the dispersed columns; list them in model.inputs")
    outputs = sample.batch.outputs
    table = np.column_stack([select(outputs, name) for name in [*names, output]])
    if not np.isfinite(table).all() or len(table) < MIN_RUNS or not np.ptp(table, axis=0).all():
        raise InputError(
            f"Sobol indices need at least {MIN_RUNS} runs, with a number in every cell of the "
            "output and the inputs, and some variation in each"
        )
    ranks, values = rankdata(table[:, :-1], axis=0), table[:, -1]
    correlations = np.triu(np.atleast_2d(np.corrcoef(ranks.T)), 1)
    first, second = divmod(int(np.argmax(np.abs(correlations))), len(correlations))
    allowed = max(MAX_RANK_CORRELATION, CORRELATION_SIGMAS / math.sqrt(len(table)))
    if abs(correlations[first, second]) > allowed:
        raise InputError(
            f"Sobol indices need independent inputs, and the columns {names[first]} and "
            f"{names[second]} have a rank correlation of {correlations[first, second]:.2f}: the "
            "variance that they cause together cannot be divided between them"
        )
    bins = ((ranks - 1) / len(ranks) * math.sqrt(len(ranks))).astype(int).T

    def indices(rows: Array) -> Array:
        pairs = zip(bins, table[rows, :-1].T, strict=True)
        return np.array([_explained_shares(each[rows], x, values[rows]) for each, x in pairs]).T

    halves = [indices(rng.permutation(len(values))[::2])[1] for _ in range(HALVINGS)]
    by_means, by_lines = indices(np.arange(len(values)))
    # What the lines explain beyond the means also measures how much they may still be missing.
    bias = np.abs(by_lines - by_means)
    half_widths = _quantile(HALVINGS - 1) * np.std(halves, axis=0, ddof=1) + bias
    found = _answer(names, by_lines[None], half_widths[None])
    if (explained := float(by_lines.sum())) > 1 / 2:
        return found
    message = (
        f"The inputs explain only {max(explained, 0):.0%} of the variance one at a time. The rest "
        "is due to their interactions, or to inputs that are not listed, so this ranking may "
        "mislead."
    )
    return replace(found, notices=[*found.notices, Notice("interactions", message)])


def _explained_shares(bins: Array, inputs: Array, values: Array) -> list[float]:
    """Return the shares of the variance that a mean, and a straight line, in each bin explain.

    Both are corrected for what chance alone gives.
    """
    counts = np.bincount(bins)
    x, y = (v - (np.bincount(bins, v) / np.maximum(counts, 1))[bins] for v in (inputs, values))
    spreads = np.bincount(bins, x * x)
    has_slope = spreads > 1e-20 * inputs.var()
    on_lines = np.sum(np.bincount(bins, x * y)[has_slope] ** 2 / spreads[has_slope])
    freedom = len(values) - np.count_nonzero(counts)
    within = [y @ y / freedom, (y @ y - on_lines) / (freedom - has_slope.sum())]
    return [float(1 - each / (values.var(ddof=1) or math.inf)) for each in within]


def _quantile(degrees_of_freedom: int) -> float:
    return abs(float(stdtrit(degrees_of_freedom, confidence.requested().tail)))


def _answer(names: Sequence[str], indices: Array, half_widths: Array) -> Answer:
    """Return the indices, largest first. A second row of each array holds the total indices."""
    values, lows, highs = np.clip([indices, indices - half_widths, indices + half_widths], 0, 1)
    records: list[dict[str, Any]] = []
    for column in np.argsort(-values[-1], kind="stable"):
        record: dict[str, Any] = {"input": names[column], "total": None, "total_interval": None}
        for row, key in enumerate(("first_order", "total")[: len(values)]):
            record[key] = values[row, column]
            record[f"{key}_interval"] = [lows[row, column], highs[row, column]]
        records.append(record)
    largest = Estimate(float(values[0].max()), float(lows[0].max()), float(highs[0].max()))
    kind = "total" if len(values) > 1 else "first-order"
    depends_on = f"The input {records[0]['input']} has the largest {kind} index."
    details = {"indices": records, "depends_on": depends_on}
    return Answer(largest, details=details, confidence=confidence.requested().level)
