"""The probability of an event given a condition, against exact values."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import aerorisk
from aerorisk.core.results import Estimate
from aerorisk.models.expression import ExpressionModel
from aerorisk.questions.conditional import ratio
from aerorisk.scenario import solver
from aerorisk.scenario.build import _add_required_question
from helpers import NORMAL, agrees, codes, formula, half_width, solve

Q = stats.norm.sf
GIVEN = {"output": "c", "above": 2}


def scenario(outputs=None, **question):
    outputs = {"a": "x", "b": "y", "c": "z"} | (outputs or {})
    inputs = dict.fromkeys("xyz", NORMAL)
    return formula(outputs, inputs, **({"given": GIVEN, "budget": 12_000} | question))


BOTH = [{"output": "a", "above": 3}, {"output": "b", "below": -2.5}]


@pytest.mark.parametrize(
    ("question", "truth"),
    [
        ({"output": "c", "above": 4}, Q(4) / Q(2)),
        ({"all": BOTH}, Q(3) * Q(2.5)),
        ({"any": BOTH}, 1 - Q(-3) * Q(-2.5)),
        ({"output": "c", "above": 1}, 1),
        ({"output": "a", "above": 1, "method": "monte-carlo"}, Q(1)),
        ({"output": "a", "above": 3, "outputs": {"a": "x + 0 * sqrt(z - 1)"}}, Q(3)),
    ],
    ids=["nested", "all", "any", "certain", "monte-carlo", "undefined-elsewhere"],
)
def test_the_answer_is_the_ratio(question, truth):
    result = solve(scenario(**question))
    assert result.reliable and agrees(result, truth)
    assert result.calls <= 12_000 and result.interval[1] <= 1
    assert not result.details.keys() & {"sensitivity", "curve", "convergence"}


def test_the_search_gets_the_limit_of_the_joint_event(monkeypatch):
    limits = []
    begin_search = solver.begin_search

    def spy(problem, calls, rng, limit, regions):
        limits.append(limit)
        assert not regions
        return begin_search(problem, calls, rng, limit, regions)

    monkeypatch.setattr(solver, "begin_search", spy)
    result = solve(scenario(output="a", above=3, limit=1e-3))
    # The joint probability is far below the limit, and the conditional one is above it.
    assert result.verdict == "fail"
    assert limits == [None, 1e-3 * result.details["given"]["interval"][0]]


def test_precision_stops_both_runs_early():
    result = solve(scenario(output="a", above=3, precision=0.2, budget=200_000))
    assert agrees(result, Q(3)) and half_width(result) <= 0.2 and result.calls < 50_000


@pytest.mark.parametrize("method", ["auto", "monte-carlo"])
def test_an_impossible_condition_is_inconclusive(method):
    result = solve(scenario({"c": "sin(z)"}, output="a", above=1, limit=0.5, method=method))
    assert result.verdict == "inconclusive" and codes(result)[0] == "no-given"
    assert math.isnan(result.estimate)


def test_the_worst_case_is_that_of_the_ratio():
    # The joint probability is the same over the whole range, and only the ratio changes.
    ranged = {"output": "c", "above": {"between": [1, 3]}}
    result = solve(scenario(output="c", above=4, given=ranged, budget=50_000))
    assert result.reliable and agrees(result, Q(4) / Q(3))


def test_a_conditional_probability_does_not_add_up_over_outcomes(monkeypatch):
    monkeypatch.setattr(ExpressionModel, "outcomes", 10.0)
    result = solve(scenario(output="a", above=2, limit=0.05))
    assert result.verdict == "pass" and agrees(result, Q(2))


def test_a_conditional_question_does_not_stand_for_a_required_one():
    required = {"name": "hit", "output": "a", "below": 0, "limit": 1e-6}
    conditional = {"output": "a", "below": 0, "given": GIVEN}
    assert _add_required_question([conditional], required) == [conditional, required]


def test_the_budget_must_cover_both_runs():
    with pytest.raises(aerorisk.InputError, match="budget of at least 40"):
        solve(scenario(output="a", above=3, method="kriging", budget=30))


@given(st.lists(st.floats(1e-200, 1), min_size=6, max_size=6))
def test_the_interval_holds_every_ratio_that_the_bounds_allow(numbers):
    joint_low, joint, joint_high = sorted(numbers[:3])
    low, value, high = sorted(numbers[3:])
    found = ratio(Estimate(joint_low, joint_low, joint_high), Estimate(high, low, high))
    assert found.low <= min(joint / value, 1) <= found.high <= 1
    assert found.low <= found.value <= found.high


def test_exact_probabilities_give_an_exact_ratio():
    assert ratio(Estimate(0.1, 0.1, 0.1), Estimate(0.4, 0.4, 0.4)) == Estimate(0.25, 0.25, 0.25)
