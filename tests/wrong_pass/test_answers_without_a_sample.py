"""An answer with no sample passes if an independent estimate confirms it, and not otherwise."""

import pytest
from scipy import integrate, stats

import aerorisk
from helpers import NORMAL, agrees, codes, formula, solve
from line_sampling import LineSampling
from third_party import Claim, Tail

Q = stats.norm.sf


def parabola(curvature):
    return integrate.quad(lambda z: stats.norm.pdf(z) * Q(4 - curvature * z**2), -12, 12)[0]


@pytest.fixture(autouse=True)
def methods(plugin):
    plugin("estimators", lines=LineSampling, claim=Claim)


def by_lines(expression, directions, limit, budget, seed):
    scenario = formula(expression, {"x": NORMAL | {"size": 10}}, above=4, limit=limit)
    keys = {"question.0.options.directions": directions}
    return solve(scenario, method="lines", budget=budget, seed=seed, keys=keys)


def claimed(expression, value, half_width, **question):
    options = {"value": value, "half_width": half_width}
    return solve(formula(expression, method="claim", options=options, **question))


@pytest.mark.parametrize(
    ("expression", "directions", "truth", "budget"),
    [
        ("x[0]", [[1]], Q(4), 1000),
        ("abs(x[0])", [[1], [-1]], 2 * Q(4), 2000),
        ("x[0] - 0.15 * x[1]**2", [[1]], parabola(-0.15), 10_000),
        ("x[0] + 0.04 * x[1]**2", [[1]], parabola(0.04), 10_000),
    ],
    ids=["flat", "two-sided", "convex", "concave"],
)
@pytest.mark.parametrize("seed", range(3))
def test_correct_line_sampling_passes(expression, directions, truth, budget, seed):
    result = by_lines(expression, directions, 1.5 * truth, budget, seed)
    assert result.verdict == "pass" and agrees(result, truth) and result.calls <= budget


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        ("abs(x[0])", 2 * Q(4)),
        ("max(x[0], 10 * (x[1] - 4.5) + 4)", Q(4) + Q(4.5)),
        ("where(x[1] > 4.2, 9, x[0])", Q(4) + Q(4.2)),
    ],
    ids=["other-side", "steep-tenth", "jump"],
)
@pytest.mark.parametrize("budget", [1000, 5000, 50_000])
def test_line_sampling_that_missed_a_mode_does_not_pass(expression, truth, budget):
    result = by_lines(expression, [[1]], 0.98 * truth, budget, seed=0)
    assert result.estimate < result.limit and result.verdict == "inconclusive"


def test_one_of_two_tails():
    result = claimed("abs(x)", Q(4), 2e-7, above=4, limit=5e-5)
    assert (result.verdict, codes(result)) == ("inconclusive", ["missed-mode"])
    assert claimed("abs(x)", 2 * Q(4), 2e-7, above=4, limit=1e-4).verdict == "pass"


def test_a_mean_taken_at_the_median():
    result = claimed("10 * x * x", 0, 0.1, kind="expectation", limit=1)
    assert (result.verdict, codes(result)) == ("inconclusive", ["missed-mode"])
    assert claimed("10 * x * x", 10, 0.1, kind="expectation", limit=11).verdict == "pass"


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_a_quantile_of_one_of_two_tails(tail, sign):
    question = {"kind": "quantile", "exceedance": 1e-5, "tail": tail, "limit": sign * 4.6}
    for share, verdict in ((1, "inconclusive"), (1 / 2, "pass")):
        value = sign * stats.norm.isf(share * 1e-5)
        assert claimed(f"{sign} * abs(x)", value, 0.01, **question).verdict == verdict


def test_a_small_region_that_exploration_samples_cannot_find():
    truth = Q(3) - Q(3.001)
    question = {"below": 0.0005, "limit": 2 * truth}
    assert claimed("abs(x - 3.0005)", truth, truth / 100, **question).verdict == "pass"
    assert claimed("abs(x - 3.0005)", 0, 0, **question).verdict == "inconclusive"


def test_no_calls_for_the_comparison():
    result = claimed("x", Q(4), 2e-7, above=4, limit=1e-4, budget=20)
    assert (result.verdict, codes(result)) == ("inconclusive", ["not-searched"])


def test_a_question_that_transforms_the_answer_gets_the_widened_interval(plugin):
    class Index(Tail):
        @property
        def limit_is_floor(self):
            return True

        def goal(self, model):
            return aerorisk.Event([aerorisk.Bound(None, self.level)])

        def answer(self, problem, solve, rng):
            found = solve(problem, rng).estimate
            ends = stats.norm.isf([found.value, found.high, found.low])
            return aerorisk.Answer(aerorisk.Estimate(*ends))

    plugin("questions", index=Index)
    # The claim leaves out a second mode of 0.9%, which puts the true index at 3.9979.
    question = {"kind": "index", "level": 4, "limit": 3.999}
    assert claimed("max(x, -x - 1)", Q(4), 1e-9, **question).verdict == "inconclusive"
