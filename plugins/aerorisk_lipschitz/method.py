"""The `lipschitz` method, which bounds a probability by subdividing the box of inputs."""

import math
from typing import Any, Literal

import numpy as np
from numpy.random import Generator
from pydantic import Field

from aerorisk import (
    Answer,
    Array,
    Estimate,
    Estimator,
    Goal,
    InputError,
    Model,
    Notice,
    Problem,
)

from .masses import MetropolisSampler
from .model import HasLipschitzConstant, input_box
from .tree import OUTSIDE, UNCERTAIN, Cubes, Tree

# The bounds are widened by this share, to allow for rounding in the cubes' probabilities.
ROUNDING_MARGIN = 1e-12
# The standard normal quantile for a two-sided 95% interval.
Z_95 = 1.959964
# The upper confidence bound on the mean of a Poisson count that was observed to be 0.
POISSON_ZERO_COUNT_BOUND = 3.7
# The Lipschitz constant is checked on all pairs among this many of the first points.
ALL_PAIRS_POINTS = 1500
# The figure in the report shows at most this many cubes.
MAX_PLOTTED_CUBES = 1500
# The memory that a cube takes is about this many bytes times one more than the dimension.
BYTES_PER_COORDINATE = 80


class Lipschitz(Estimator):
    """Guaranteed lower and upper bounds, for a model with a known Lipschitz constant.

    The box of inputs is halved repeatedly along every axis. One call at a cube's centre can prove
    that the whole cube lies inside or outside the failure region. The bounds differ by the
    probability of the cubes that remain uncertain.

    Each split costs 2^d calls for d inputs, so it suits a few inputs. If two calls contradict the
    constant, a warning names them and the bounds do not hold. Only nearby pairs and the first 1,500
    points are compared, so the absence of this warning does not prove the constant. With a
    `density`, the interval is the 95% one of Remark 4.6 of Bernard, Cohen, Guyader and Malrieu.
    """

    order: Literal["probable", "level"] = "probable"
    """The order in which cubes are split. `"level"` is that of the paper."""
    particles: int = Field(20_000, ge=100, le=10_000_000)
    """The Metropolis chains that estimate each cube's probability if the model has a `density`."""

    needs_deterministic_model = True

    @classmethod
    def least_calls(cls, model: Model) -> int:
        return 1 << model.inputs.dimension

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        if isinstance(model, HasLipschitzConstant) and goal.event and len(goal.event.bounds) == 1:
            return None
        return "only gives the probability of one condition on a lipschitz model"

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        return 10.0

    @classmethod
    def guarantee(cls, model: Model, goal: Goal) -> str:
        return "The bounds cover the whole box of inputs, if the Lipschitz constant is true."

    @classmethod
    def memory(cls, model: Model, budget: int) -> float:
        return budget * BYTES_PER_COORDINATE * (model.inputs.dimension + 1)

    def run(self, problem: Problem, rng: Generator) -> Answer:
        model = problem.model
        assert isinstance(model, HasLipschitzConstant)
        if problem.remaining < 2**problem.dimension:
            raise InputError(
                f"one split of {problem.dimension} inputs takes 2^{problem.dimension} calls, more "
                f'than the budget of {problem.remaining:,}; raise it, or use method = "mixture"'
            )
        sampler = MetropolisSampler(model.density, self.particles, rng) if model.density else None
        tree = Tree(problem, input_box(model.inputs), model.constant, sampler)
        history = self._subdivide(tree)

        cubes = Cubes.join(tree.generations)
        details = {
            "bounds": [tree.lower, tree.upper],
            "depends_on": "The Lipschitz constant. If it is too small, the bounds do not hold.",
            "history": history,
            "cubes": _plot_data(tree, cubes),
        }
        notices = _check_assumptions(tree, cubes)
        midpoint = min((tree.lower + tree.upper) / 2, 1.0)
        if sampler:
            low, high = _confidence_interval(tree, cubes, self.particles)
            return Answer(Estimate(midpoint, low, high), notices, details)
        if not tree.upper:
            message = "The Lipschitz constant proves that the event cannot happen."
            notices.append(Notice("no-event", message))
        low = tree.lower * (1 - ROUNDING_MARGIN)
        high = min(max(tree.upper * (1 + ROUNDING_MARGIN), 1e-300), 1.0)
        return Answer(Estimate(midpoint, low, high), notices, details, confidence=1.0)

    def _subdivide(self, tree: Tree) -> list[list[float]]:
        """Split uncertain cubes until the bounds are close enough or no more can be split.

        Returns the number of calls and the two bounds after each round.
        """
        problem = tree.problem
        budget = problem.remaining
        target_gap = 2 * (problem.precision or ROUNDING_MARGIN)
        if tree.sampler:
            # Narrowing the gap far below the error of the estimated probabilities gains nothing.
            target_gap = max(target_gap, 1 / math.sqrt(self.particles))
        history = []
        while tree.upper - tree.lower > target_gap * tree.lower:
            rows = tree.next_to_split(by_level=self.order == "level")
            if not len(rows):
                break
            tree.split(rows)
            history.append([budget - problem.remaining, tree.lower, tree.upper])
        return history


def _confidence_interval(tree: Tree, cubes: Cubes, particles: int) -> tuple[float, float]:
    """Return the interval of Remark 4.6, extended upwards for cubes that no chain ended in."""
    lower_margin = Z_95 * math.sqrt(tree.variance(include_uncertain=False) / particles)
    upper_margin = Z_95 * math.sqrt(tree.variance(include_uncertain=True) / particles)
    parents_of_empty = np.unique(cubes.parents[(cubes.masses == 0) & (cubes.labels != OUTSIDE)])
    parent_mass = float(cubes.masses[parents_of_empty].sum())
    upper_margin += POISSON_ZERO_COUNT_BOUND / particles * parent_mass
    return max(tree.lower - lower_margin, 0.0), min(max(tree.upper + upper_margin, 1e-300), 1.0)


def _check_assumptions(tree: Tree, cubes: Cubes) -> list[Notice]:
    """Return a warning for each assumption of the bounds that the run has contradicted."""
    notices = []
    if np.isinf(cubes.scores).any():
        message = (
            "Some calls failed or were infinite, so the model is not Lipschitz continuous and the "
            "bounds do not hold."
        )
        notices.append(Notice("not-lipschitz", message, unreliable=True))
    if tree.sampler and not tree.sampler.mixed:
        message = (
            "model.density is too peaked for the Markov chains to converge. Narrow the ranges of "
            "the inputs."
        )
        notices.append(Notice("chains-not-mixed", message, unreliable=True))
    centres = tree.points_in(cubes.cells, cubes.depths)
    first, second, slope = _steepest_pair(centres, cubes)
    if slope > tree.constant:
        inputs = tree.problem.model.inputs
        sign = tree.problem.goal.sign or 1
        first_call, second_call = (
            f"{sign * cubes.scores[row]:.6g} at {inputs.describe(centres[row])}"
            for row in (first, second)
        )
        message = (
            f"The model gives {first_call} and {second_call}: a slope of {slope:.4g}, above the "
            f"stated constant of {tree.constant:g}. The bounds do not hold. Raise model.constant."
        )
        notices.append(Notice("constant-contradicted", message, unreliable=True))
    return notices


def _steepest_pair(centres: Array, cubes: Cubes) -> tuple[int, int, float]:
    """Return the rows of the two centres with the steepest slope between them, and that slope.

    All pairs of the first centres are compared, and every centre is compared with its parent and
    its nearest neighbours.
    """
    from scipy.spatial import KDTree

    rows = np.arange(len(centres))
    neighbour_count = min(2 * centres.shape[1] + 2, 8, len(centres))
    neighbours = KDTree(centres).query(centres, k=neighbour_count, p=np.inf)[1]
    pairs = [
        np.triu_indices(min(len(rows), ALL_PAIRS_POINTS), 1),
        (rows, cubes.parents),
        *((rows, column) for column in neighbours.T),
    ]
    scores = np.where(np.isinf(cubes.scores), np.nan, cubes.scores)
    steepest = (0, 0, 0.0)
    for first, second in pairs:
        # The small margins keep rounding errors from contradicting a correct constant.
        rounding = 1e-12 * (np.abs(scores[first]) + np.abs(scores[second]))
        rise = np.abs(scores[first] - scores[second]) - rounding
        run = np.abs(centres[first] - centres[second]).max(axis=1) + 1e-14 * np.abs(centres).max()
        slopes = np.nan_to_num(rise / run, nan=0.0) * (1 - 1e-9)
        best = np.argmax(slopes)
        if slopes[best] > steepest[2]:
            steepest = int(first[best]), int(second[best]), float(slopes[best])
    return steepest


def _plot_data(tree: Tree, cubes: Cubes) -> dict[str, Any] | None:
    """Return the largest classified cubes for the report, or None with more than two inputs."""
    if tree.problem.dimension > 2:
        return None
    classified = cubes[cubes.labels != UNCERTAIN]
    largest = classified[np.argsort(classified.depths, kind="stable")[:MAX_PLOTTED_CUBES]]
    return {
        "box": tree.box,
        "cells": largest.cells,
        "depths": largest.depths,
        "labels": largest.labels,
    }
