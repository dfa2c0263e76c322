"""`check_question`, on the example plugin's question and on flawed ones."""

import numpy as np
import pytest
from scipy import stats

import aerorisk
from aerorisk.testing import check_question
from helpers import NORMAL, ROOT, formula, solve
from third_party import Tail

CASE = formula("x", above=0) | {"title": "one normal input"}, stats.norm.sf(3)


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "plugins" / "aerorisk-example")
    import aerorisk_example

    return aerorisk_example


def test_the_example_question_conforms(example):
    shortfall = stats.norm.pdf(4) - 4 * stats.norm.sf(4)
    question = example.ExpectedShortfall(required=-4)
    check_question(question, [(CASE[0], shortfall)], budget=10_000, seeds=8)


def test_a_case_may_have_ranges():
    ranged = formula("x", {"x": NORMAL | {"mean": {"between": [-1, 0]}}}, above=0)
    check_question(Tail(level=3), [(ranged, CASE[1])], seeds=2)


@pytest.mark.parametrize(("yield_mpa", "reliable"), [(345, True), (190, False)])
def test_the_example_check(example, plugin, yield_mpa, reliable):
    for what in ("models", "questions", "checks"):
        plugin(what, **getattr(example, f"risk_{what}")())
    result = solve(example.CrackSpec.template, keys={"model.yield_strength_mpa": yield_mpa})
    assert result.reliable == reliable
    assert result.details["checks"][-1]["name"] == "elastic-stress"


class Flawed(Tail):
    flaw: str

    def answer(self, problem, solve, rng):
        if self.flaw == "unvalidated":
            return aerorisk.Answer(aerorisk.Estimate(0.00135, 0.0013, 0.0014))
        rng = np.random.default_rng() if self.flaw == "unseeded" else rng
        found = super().answer(problem, solve, rng).estimate
        factor = 2 if self.flaw == "wrong" else 1
        return aerorisk.Answer(
            aerorisk.Estimate(*np.multiply([found.value, found.low, found.high], factor))
        )


@pytest.mark.parametrize(
    ("flaw", "cause"),
    [("wrong", "miss the truth"), ("unseeded", "two results"), ("unvalidated", "from solve")],
)
def test_a_flawed_question_is_caught(flaw, cause):
    with pytest.raises(AssertionError, match=cause) as failure:
        check_question(Flawed(level=3, flaw=flaw), [CASE], budget=10_000, seeds=5)
    stated = "case 0 (one normal input) has the true value 0.00135 and the estimates 0.00"
    assert stated in str(failure.value)
