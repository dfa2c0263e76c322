"""The Markov kernel for systems, and the chains that measure what a sample cannot reach."""

import numpy as np
import pytest
from scipy import stats

from aerorisk.core.evaluator import Evaluator
from aerorisk.core.problem import Problem
from aerorisk.densities.proposals import ShiftedNormals
from aerorisk.estimators.importance import final_sample
from aerorisk.estimators.mixture.unreached import with_unreached_share
from aerorisk.scenario.load import load
from aerorisk.search.system_kernel import SystemKernel
from helpers import NORMAL, formula

PARTS = 8


def weakest_part(calls):
    inputs = {"x": NORMAL | {"size": PARTS}, "y": NORMAL | {"size": 2}}
    scenario = load(formula("max(x) + 0 * sum(y)", inputs, above=4))
    goal = scenario.tasks[0].question.goal(scenario.model)
    return Problem(Evaluator(scenario.model, calls), goal)


def test_every_move_keeps_the_standard_normal_distribution():
    rng = np.random.default_rng(0)
    kernel = SystemKernel(weakest_part(0).model.inputs)
    for move in kernel.moves:
        points = rng.standard_normal((4000, PARTS + 2))
        moved = move(move(points, rng), rng)
        assert np.mean(moved != points) > 0.1
        assert stats.kstest(moved.ravel(), "norm").pvalue > 1e-3
        largest = (2 * stats.norm.cdf(np.abs(moved).max(axis=1)) - 1) ** (PARTS + 2)
        assert stats.kstest(largest, "uniform").pvalue > 1e-3
        assert np.abs(np.corrcoef(moved.T) - np.eye(PARTS + 2)).max() < 4.5 / np.sqrt(4000)


@pytest.mark.parametrize("covered", [4, PARTS])
def test_chains_measure_the_parts_that_a_proposal_leaves_out(covered):
    rng = np.random.default_rng(1)
    problem = weakest_part(30_000)
    axes = np.eye(PARTS + 2)[:covered]
    proposal = ShiftedNormals(axes, np.full(covered, 4.0), np.full(covered, 1 / covered), False)
    sample = final_sample(problem.within(4096), proposal, rng)
    widened = with_unreached_share(problem, sample, proposal, rng)

    # The ratio of what is left out to what is covered is (8 - 4) / 4, or nothing.
    assert widened.unreached == pytest.approx((PARTS - covered) / covered, rel=0.5, abs=0.01)
    truth = stats.binom.sf(0, PARTS, stats.norm.sf(4))
    assert widened.probability(widened.scores > 4).high > 0.9 * truth
