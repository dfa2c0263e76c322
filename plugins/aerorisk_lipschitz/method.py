"""The `lipschitz` method."""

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

from .masses import Metropolis
from .model import HasConstant, box
from .tree import OUTSIDE, UNCERTAIN, Cubes, Tree

# The bounds are widened by this share, for the rounding of the masses.
ROUNDING = 1e-12
# Poisson's upper bound on the mean of a count that was 0.
UNSEEN_HITS = 3.7
ALL_PAIRS = 1500
DRAWN_CUBES = 1500
BYTES_PER_CUBE = 80
Z_95 = 1.959964


class Lipschitz(Estimator):
    """Guaranteed lower and upper bounds, for a model with a known Lipschitz constant.

    The box of inputs is halved along every axis, again and again. One call at a cube's centre can
    prove the whole cube inside or outside the event; the bounds differ by the cubes left uncertain.
    """

    order: Literal["probable", "level"] = "probable"
    particles: int = Field(20_000, ge=100, le=10_000_000)

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        if isinstance(model, HasConstant) and goal.event and len(goal.event.bounds) == 1:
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
        return budget * BYTES_PER_CUBE * (model.inputs.dimension + 1)

    def run(self, problem: Problem, rng: Generator) -> Answer:
        model = problem.model
        assert isinstance(model, HasConstant)
        if problem.remaining >> problem.dimension == 0:
            raise InputError(
                f"one split of {problem.dimension} inputs takes 2^{problem.dimension} calls, more "
                "than "
                f'the budget of {problem.remaining:,}; raise it, or use method = "mixture"'
            )
        chains = Metropolis(model.density, self.particles, rng) if model.density else None
        tree = Tree(problem, box(model.inputs), model.constant, chains)
        history = []
        start = problem.remaining
        # Estimated masses carry an error of their own, far under which splitting is in vain.
        enough = max(
            2 * (problem.precision or ROUNDING), 1 / math.sqrt(self.particles) if chains else 0
        )
        while tree.upper - tree.lower > enough * tree.lower and len(
            rows := tree.choose(self.order == "level")
        ):
            tree.split(rows)
            history.append([start - problem.remaining, tree.lower, tree.upper])
        cubes = Cubes.join(tree.generations)
        details = {
            "bounds": [tree.lower, tree.upper],
            "depends_on": "The Lipschitz constant. If it is too small, the bounds do not hold.",
            "history": history,
            "cubes": _drawn(tree, cubes),
        }
        notices, middle = _doubts(tree, cubes), min((tree.lower + tree.upper) / 2, 1.0)
        if chains:
            return Answer(
                Estimate(middle, *_interval(tree, cubes, self.particles)), notices, details
            )
        if not tree.upper:
            notices.append(Notice("no-event", "The constant proves that the event cannot happen."))
        bounds = tree.lower * (1 - ROUNDING), min(max(tree.upper * (1 + ROUNDING), 1e-300), 1.0)
        return Answer(Estimate(middle, *bounds), notices, details, confidence=1.0)


def _interval(tree: Tree, cubes: Cubes, particles: int) -> tuple[float, float]:
    """Remark 4.6, with room above for the cubes that no chain happened to reach."""
    below, above = (Z_95 * math.sqrt(tree.variance(each) / particles) for each in (False, True))
    unreached = np.unique(cubes.parents[(cubes.masses == 0) & (cubes.labels != OUTSIDE)])
    above += UNSEEN_HITS / particles * float(cubes.masses[unreached].sum())
    return max(tree.lower - below, 0.0), min(max(tree.upper + above, 1e-300), 1.0)


def _doubts(tree: Tree, cubes: Cubes) -> list[Notice]:
    notices = []
    if np.isinf(cubes.scores).any():
        message = (
            "Some calls failed or were infinite, so the model is not Lipschitz and the bounds are "
            "void."
        )
        notices.append(Notice("not-lipschitz", message, unreliable=True))
    if tree.chains and not tree.chains.mixed:
        message = "The density is too peaked for the chains to settle. Narrow the box."
        notices.append(Notice("chains-not-mixed", message, unreliable=True))
    points = tree.place(cubes.cells, cubes.depths)
    first, second, slope = _steepest(points, cubes)
    if slope > tree.constant:
        inputs, sign = tree.problem.model.inputs, tree.problem.goal.sign or 1
        places = [
            f"{sign * cubes.scores[row]:.6g} at {inputs.describe(points[row])}"
            for row in (first, second)
        ]
        message = (
            f"The model gives {places[0]} and {places[1]}: a slope of {slope:.4g}, above the "
            "stated "
            f"constant of {tree.constant:g}. The bounds are void. Raise model.constant."
        )
        notices.append(Notice("constant-contradicted", message, unreliable=True))
    return notices


def _steepest(points: Array, cubes: Cubes) -> tuple[int, int, float]:
    """Among all pairs of the first points, and each later one with its parent and neighbours."""
    from scipy.spatial import KDTree

    rows, count = np.arange(len(points)), min(2 * points.shape[1] + 2, 8, len(points))
    neighbours = KDTree(points).query(points, k=count, p=np.inf)[1]
    pairs = [
        np.triu_indices(min(len(rows), ALL_PAIRS), 1),
        (rows, cubes.parents),
        *((rows, each) for each in neighbours.T),
    ]
    scores, steepest = np.where(np.isinf(cubes.scores), np.nan, cubes.scores), (0, 0, 0.0)
    for first, second in pairs:
        rise = np.abs(scores[first] - scores[second]) - 1e-12 * (
            np.abs(scores[first]) + np.abs(scores[second])
        )
        run = np.abs(points[first] - points[second]).max(axis=1) + 1e-14 * np.abs(points).max()
        slopes = np.nan_to_num(rise / run, nan=0.0) * (1 - 1e-9)
        if slopes[row := np.argmax(slopes)] > steepest[2]:
            steepest = int(first[row]), int(second[row]), float(slopes[row])
    return steepest


def _drawn(tree: Tree, cubes: Cubes) -> dict[str, Any] | None:
    """The largest of the settled cubes, for a picture."""
    if tree.problem.dimension > 2:
        return None
    settled = cubes[cubes.labels != UNCERTAIN]
    settled = settled[np.argsort(settled.depths, kind="stable")[:DRAWN_CUBES]]
    return {
        "box": tree.box,
        "cells": settled.cells,
        "depths": settled.depths,
        "labels": settled.labels,
    }
