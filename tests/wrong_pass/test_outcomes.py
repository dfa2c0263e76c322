"""Whatever adds up over a model's outcomes is multiplied by their number, for every question."""

import pytest
from scipy import stats

import aerorisk
from helpers import NORMAL, agrees, codes, solve
from third_party import Tail

Q = stats.norm.sf
PIECES = 20


class Pieces(aerorisk.Model):
    outputs = ("x", "harm")

    def __init__(self, inputs, additive_outputs, outcomes):
        self.outcomes = outcomes
        self.inputs = inputs
        self.additive_outputs = additive_outputs

    def __call__(self, x):
        return {"x": x[:, 0], "harm": x[:, 0] ** 2}


class PiecesSpec(aerorisk.ModelSpec):
    additive: list[str] | None = None
    count: float = PIECES

    def build(self, context):
        return Pieces(context.inputs, self.additive, self.count)


class TailOfX(Tail):
    def goal(self, model):
        goal = super().goal(model)
        goal.score = aerorisk.Bound("x", 0).score
        return goal


class Percent(TailOfX):
    """An answer that is not its goal's probability."""

    declared: bool | None = None

    def adds_up(self, model):
        return self.declared

    def answer(self, problem, solve, rng):
        found = super().answer(problem, solve, rng).estimate
        return aerorisk.Answer(
            aerorisk.Estimate(100 * found.value, 100 * found.low, 100 * found.high)
        )


@pytest.fixture
def ask(plugin):
    plugin("models", pieces=PiecesSpec)
    plugin("questions", tail=TailOfX, percent=Percent)

    def ask(additive=None, **question):
        model = {"kind": "pieces"} | ({} if additive is None else {"additive": additive})
        scenario = {"model": model, "inputs": {"x": NORMAL}, "question": [question]}
        return solve(scenario, budget=10_000)

    return ask


@pytest.mark.parametrize("question", [{"output": "x", "above": 4}, {"kind": "tail", "level": 4}])
def test_a_probability_counts_all_outcomes(ask, question):
    result = ask(**question, limit=1e-4)
    assert result.verdict == "fail" and agrees(result, PIECES * Q(4))


def test_the_mean_of_an_additive_output_is_the_total(ask):
    result = ask(["harm"], kind="expectation", output="harm", limit=5)
    assert result.verdict == "fail" and agrees(result, PIECES, 1e-3)
    assert result.details["convergence"][-1]["estimate"] == pytest.approx(result.estimate)


def test_other_means_are_of_one_outcome(ask):
    result = ask([], kind="expectation", output="harm", limit=5)
    assert (result.verdict, codes(result)) == ("pass", []) and agrees(result, 1, 1e-3)
    result = ask(["harm"], kind="expectation", output="harm", given={"output": "x", "above": 0})
    assert result.reliable and agrees(result, 1, 1e-3)


@pytest.mark.parametrize(("limit", "verdict"), [(5, "inconclusive"), (25, "pass")])
def test_a_mean_that_may_add_up_passes_only_if_its_total_would(ask, limit, verdict):
    result = ask(kind="expectation", output="harm", limit=limit)
    assert (result.verdict, codes(result)) == (verdict, ["mean-per-outcome"])


def test_any_other_question_must_say_whether_it_adds_up(ask):
    question = {"kind": "percent", "level": 4, "limit": 0.01}
    result = ask(**question)
    assert (result.verdict, codes(result)) == ("inconclusive", ["outcomes"])
    result = ask(**question, declared=True)
    assert result.verdict == "fail" and agrees(result, 100 * PIECES * Q(4))


def test_a_floor_cannot_be_met_by_multiplying(ask, plugin):
    class AtLeast(Percent):
        @property
        def limit_is_floor(self):
            return True

    plugin("questions", percent=AtLeast)
    result = ask(kind="percent", level=4, limit=0.01, declared=True)
    assert (result.verdict, codes(result)) == ("inconclusive", ["outcomes"])


@pytest.mark.parametrize(
    ("question", "truth"),
    [
        ({"above": 4}, 40 * Q(4)),
        ({"kind": "quantile", "exceedance": 1e-4}, stats.norm.isf(1e-4 / 40)),
    ],
)
def test_a_range_on_the_number_of_outcomes(ask, question, truth):
    model = {"kind": "pieces", "count": {"between": [1, 40]}}
    scenario = {"model": model, "inputs": {"x": NORMAL}, "question": [question | {"output": "x"}]}
    result = solve(scenario)
    assert result.reliable and agrees(result, truth)


def test_a_floor_on_a_probability_is_not_judged_by_its_upper_bound(ask, plugin):
    class AtLeast(TailOfX):
        @property
        def limit_is_floor(self):
            return True

    plugin("questions", tail=AtLeast)
    assert 1 - (1 - Q(1.65)) ** PIECES < 0.9 < PIECES * Q(1.65)
    assert ask(kind="tail", level=1.65, limit=0.9).verdict == "inconclusive"


def test_a_misspelt_additive_output_is_refused(ask):
    with pytest.raises(aerorisk.RiskError, match="additive_outputs has hram"):
        ask(["hram"], kind="expectation", output="harm", limit=5)
