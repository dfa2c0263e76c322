"""Tests of enumeration and stratification against exact binomial and normal probabilities."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from aerorisk.distributions.combinations import most_probable
from aerorisk.distributions.states import discrete_states
from aerorisk.scenario.load import load
from helpers import NORMAL, agrees, formula, solve
from unseen import law


def fault(probability):
    return {"distribution": "bernoulli", "p": probability}


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.floats(1e-6, 0.999), min_size=1, max_size=7), st.integers(1, 140))
def test_combinations_are_listed_in_order_of_falling_probability(chances, count):
    inputs = {f"x{index}": fault(chance) for index, chance in enumerate(chances)}
    model = load(formula("x0", inputs, above=0.5)).model
    listed = most_probable(discrete_states(model.inputs), count)
    every = itertools.product(*[(1 - chance, chance) for chance in chances])
    exact = sorted(map(math.prod, every), reverse=True)
    np.testing.assert_allclose(listed.probabilities, exact[:count], rtol=1e-6)
    assert listed.remainder(len(listed)) == pytest.approx(sum(exact[count:]), rel=1e-6)


def test_a_tree_of_15_basic_events_is_exact_at_the_default_budget():
    result = solve(formula("sum(x)", law("bernoulli", 15, p=0.002), above=3.5))
    truth = stats.binom.sf(3, 15, 0.002)
    assert result.method == "enumeration" and result.reliable
    assert result.interval == pytest.approx((truth, truth), rel=1e-6)


@pytest.mark.parametrize("budget", [20, 100, 500])
def test_unvisited_combinations_bound_the_answer_and_prevent_a_wrong_pass(budget):
    truth = stats.binom.sf(2, 20, 0.001)
    scenario = formula("sum(x)", law("bernoulli", 20, p=0.001), above=2.5, limit=0.9 * truth)
    result = solve(scenario, budget=budget)
    assert result.calls <= budget
    assert result.interval[0] <= truth <= result.interval[1] * (1 + 1e-9)
    assert result.verdict != "pass"


def test_a_remainder_that_is_too_wide_is_sampled():
    result = solve(formula("sum(x)", law("bernoulli", 60, p=0.01), above=6.5), budget=20_000)
    assert result.details["unvisited"] > 1000 * result.estimate
    assert agrees(result, stats.binom.sf(6, 60, 0.01))


def test_the_mean_of_discrete_inputs_is_exact():
    scenario = formula("sum(x) ** 2", law("bernoulli", 8, p=0.1), kind="expectation")
    assert solve(scenario).estimate == pytest.approx(stats.binom.moment(2, 8, 0.1))


def test_the_combinations_that_contribute_most_come_first():
    inputs = {"a": fault(1e-3), "b": fault(2e-3), "c": fault(1e-7)}
    first, second, *_ = solve(formula("a * b + c", inputs, above=0.5)).details["combinations"]
    assert first["probability"] == pytest.approx(2e-6, rel=1e-3)
    assert second["probability"] == pytest.approx(1e-7, rel=1e-2)


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_fault_beside_a_continuous_load_is_found_with_200_calls(seed):
    inputs = law("bernoulli", 3, p=0.002) | {"load": NORMAL}
    scenario = formula("load + 6 * (sum(x) > 1.5)", inputs, above=5, limit=1e-6)
    result = solve(scenario, budget=200, seed=seed)
    degraded = stats.binom.sf(1, 3, 0.002)
    assert result.method == "strata" and result.verdict == "fail"
    assert agrees(result, degraded * stats.norm.sf(-1) + (1 - degraded) * stats.norm.sf(5))
