"""No plugin can get a pass by losing a check, skipping one, or giving nothing to check."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

import aerorisk
from aerorisk import Answer, Bound, Check, Estimate, Event
from helpers import NORMAL, TOML, agrees, codes, formula, process, solve
from third_party import Above, Plain, Tail

Q = stats.norm.sf
MESH = {"name": "mesh", "passed": False, "finding": "The mesh has not converged."}
ONE_SIDED = {"method": "importance", "options": {"shift": 4, "defensive": 0}, "budget": 5000}


def failed(result):
    return [check["name"] for check in result.details["checks"] if not check["passed"]]


@pytest.mark.parametrize(
    ("report", "name"),
    [
        (lambda sample: sample.noting(checks=[MESH]), "mesh"),
        (lambda sample: sample.noting(checks=[MESH]).noting(checks=[]), "mesh"),
        (lambda sample: sample.noting(Check(**MESH)), "mesh"),
        (lambda sample: replace(sample, details={"checks": [MESH]}), "mesh"),
        (lambda sample: replace(sample, details={"checks": Check(**MESH)}), "mesh"),
        (lambda sample: sample.noting(checks=[MESH | {"passed": "no"}]), "unreadable-check"),
        (lambda sample: sample.noting(checks=[{"name": "mesh"}]), "unreadable-check"),
    ],
)
@pytest.mark.parametrize("question", [{"above": 2}, {"kind": "tail", "level": 2}])
def test_a_failed_check_of_the_method_counts(plugin, report, name, question):
    class Reporting(Plain):
        def run(self, problem, rng):
            return report(super().run(problem, rng))

    plugin("estimators", reporting=Reporting, plain=Plain)
    plugin("questions", tail=Tail)
    scenario = formula("x", **question, limit=0.1, budget=20_000)
    result = solve(scenario, method="reporting")
    assert (result.verdict, failed(result), codes(result)) == ("inconclusive", [name], [name])
    assert solve(scenario, method="plain").verdict == "pass"


def test_a_question_cannot_drop_a_failed_check(plugin):
    plugin("questions", tail=Tail)
    result = solve(formula("abs(x)", kind="tail", level=4, limit=5e-5, **ONE_SIDED))
    assert result.interval[1] < 5e-5 < 2 * Q(4)
    assert (result.verdict, failed(result)) == ("inconclusive", ["missed-regions"])
    assert codes(result) == ["missed-mode"]


def test_a_later_run_does_not_erase_the_failure_of_an_earlier_one(plugin):
    class Difference(Tail):
        def answer(self, problem, solve, rng):
            first = super().answer(problem.within(problem.remaining / 2), solve, rng)
            solve(problem.aiming(Event([Bound("upper", 4.0)])), rng)
            return first

        def goal(self, model):
            return Event([Bound("both", self.level)])

    plugin("questions", tail=Difference)
    outputs = {"both": "abs(x)", "upper": "x"}
    result = solve(formula(outputs, kind="tail", level=4, limit=5e-5, **ONE_SIDED))
    assert (result.verdict, failed(result)) == ("inconclusive", ["missed-regions"])


@pytest.mark.parametrize("preliminary_run", [False, True])
def test_a_question_that_bypasses_validation_cannot_pass(plugin, preliminary_run):
    class Bypass(Tail):
        def answer(self, problem, solve, rng):
            if preliminary_run:
                problem.goal.preliminary = True
                solve(problem, rng)
            forged = [Check("missed-regions", True, "Trust me.")]
            return Answer(Estimate(1e-9, 0, 2e-9), checks=forged)

    plugin("questions", tail=Bypass)
    result = solve(formula("x", kind="tail", level=2, limit=1e-6, method="monte-carlo"))
    assert (result.verdict, failed(result)) == ("inconclusive", ["missed-regions"])
    assert codes(result) == ["not-checked"]


def test_a_sample_without_the_event_is_not_reliable(plugin):
    class Zero(Tail):
        def answer(self, problem, solve, rng):
            value = super().answer(problem, solve, rng).estimate.value
            return Answer(Estimate(value, value, value))

    plugin("questions", tail=Zero)
    result = solve(formula("x", kind="tail", level=5, limit=1e-9, method="monte-carlo"))
    assert result.estimate == 0 and result.verdict == "inconclusive"


@pytest.mark.parametrize("interval", [(2.0, 0.0), (np.nan, 0.0), (0.0, 1e-9)])
def test_an_interval_that_leaves_out_its_estimate_cannot_pass(plugin, interval):
    class Garbled(Tail):
        def answer(self, problem, solve, rng):
            return Answer(Estimate(super().answer(problem, solve, rng).estimate.value, *interval))

    plugin("questions", tail=Garbled)
    result = solve(formula("x", kind="tail", level=3, limit=1e-6, budget=5000))
    assert (result.verdict, failed(result)) == ("inconclusive", ["interval"])


class FromImportance(aerorisk.Goal):
    """A goal that defines only its importance and its estimates."""

    def __init__(self, level):
        self.level = level

    def importance(self, sample):
        return 1.0 * (sample.scores > self.level)

    def estimates(self, sample):
        return [sample.probability(sample.scores > self.level)]


class Excess(FromImportance):
    """The mean excess over the level, by its importance."""

    def importance(self, sample):
        return np.maximum(sample.scores - self.level, 0)

    def estimates(self, sample):
        return [sample.mean(sample.scores - self.level, sample.scores > self.level, False)]


class ExcessByTerms(Above):
    def terms(self, batch):
        return batch.scores - self.threshold, batch.scores > self.threshold


MEAN_EXCESS = stats.norm.pdf(6) - 6 * Q(6) + 3 * Q(5)


@pytest.mark.parametrize(
    ("goal", "truth"),
    [
        (Above, Q(5) + Q(6)),
        (FromImportance, Q(5) + Q(6)),
        (Excess, MEAN_EXCESS),
        (ExcessByTerms, MEAN_EXCESS),
    ],
)
def test_the_goal_of_a_plugin_is_searched(plugin, goal, truth):
    class Asking(Tail):
        def goal(self, model):
            return goal(self.level)

    plugin("questions", tail=Asking)
    inputs = {"x": NORMAL, "y": NORMAL | {"size": 25}}
    hidden = "max(x, where(sum(y) / 5 > 5, 9, -9))"
    result = solve(formula(hidden, inputs, kind="tail", level=6, limit=1e-7, budget=20_000))
    assert result.verdict == "fail" and agrees(result, truth)
    along_x = {"method": "importance", "options": {"shift": {"x": 6}, "defensive": 0}}
    result = solve(formula(hidden, inputs, kind="tail", level=6, limit=1e-7, **along_x))
    assert result.interval[1] < 1e-7 and "missed-regions" in failed(result)


def test_a_goal_that_says_nothing_is_refused(plugin):
    class Asking(Tail):
        def goal(self, model):
            return aerorisk.Goal()

    plugin("questions", tail=Asking)
    with pytest.raises(aerorisk.RiskError, match="must set `threshold`, or define `terms`"):
        solve(formula("x", kind="tail", level=3))


def test_the_worst_case_of_a_transformed_answer(plugin):
    """The lowest reliability index is where the probability is highest."""

    class Index(Tail):
        @property
        def limit_is_floor(self):
            return True

        def goal(self, model):
            return Event([Bound(None, self.level)])

        def answer(self, problem, solve, rng):
            found = super().answer(problem, solve, rng).estimate
            return Answer(Estimate(*stats.norm.isf([found.value, found.high, found.low])))

    plugin("questions", tail=Index)
    inputs = {"x": NORMAL | {"mean": {"between": [0, 1]}}}
    result = solve(formula("x", inputs, kind="tail", level=4, limit=3.3))
    assert result.verdict == "fail" and agrees(result, 3)


@pytest.mark.parametrize(
    ("check", "verdict"),
    [
        (lambda run: None, "pass"),
        (lambda run: [Check("size", len(run.sample) > 0, "It has points.")], "pass"),
        (lambda run: Check("size", run.answer.estimate.value < 1e-9, "Large."), "inconclusive"),
        (lambda run: 1 / 0, "inconclusive"),
        (lambda run: False, "inconclusive"),
        (lambda run: Check("size", "no", "Text is not a verdict."), "inconclusive"),
        (lambda run: run.problem.draw(10**6, run.rng) and None, "inconclusive"),
    ],
)
def test_a_check_from_a_plugin(plugin, check, verdict):
    plugin("checks", size=check)
    result = solve(formula("x", above=2, limit=0.1, method="monte-carlo", budget=2000))
    assert result.verdict == verdict
    assert failed(result) == ([] if verdict == "pass" else ["size"])


def test_a_check_gets_the_calls_that_it_asks_for(plugin):
    def check(run):
        return Check("rerun", len(run.problem.draw(50, run.rng)) == 50, "Done.")

    check.calls = 50
    plugin("checks", rerun=check)
    result = solve(formula("x", above=2, limit=0.1, method="monte-carlo", budget=2000))
    assert (result.verdict, result.calls) == ("pass", 2000)


@pytest.mark.parametrize(
    "source",
    [
        "@hookimpl\ndef risk_checks(): return {'a': lambda run: Check('a', False, 'It failed.')}",
        "@hookimpl\ndef risk_checks(): raise OSError('no licence')",
        "def risk_checks(): return {'a': lambda run: None}",
    ],
    ids=["failed", "broken", "unmarked"],
)
def test_nothing_passes_without_the_checks_of_an_installed_plugin(installed, write, source):
    env = installed(site_rules=f"from aerorisk import Check, hookimpl\n{source}")
    done = process("assess", write("s.toml", TOML), "--limit=0.5", "--json", env=env)
    assert json.loads(done.stdout)["verdict"] == "inconclusive"


def test_a_region_without_an_envelope_is_refused_with_ranges(plugin):
    class Outline(Tail):
        def answer(self, problem, solve, rng):
            level = {"geometry": {"type": "Point", "coordinates": [0, 0]}}
            return replace(super().answer(problem, solve, rng), levels=[level])

    plugin("questions", tail=Outline)
    inputs = {"x": NORMAL | {"mean": {"between": [0, 1]}}}
    with pytest.raises(aerorisk.InputError, match="does not define envelope"):
        solve(formula("x", inputs, kind="tail", level=3))


@pytest.mark.parametrize(("peak", "verdict"), [(1, "pass"), (0.125, "inconclusive")])
def test_an_envelope_that_is_still_growing_cannot_pass(plugin, peak, verdict):
    class Largest(Tail):
        def envelope(self, answers, points):
            return max(answers, key=lambda answer: answer.estimate.value)

    plugin("questions", tail=Largest)
    inputs = {"x": NORMAL, "c": {"between": [0, 1]}}
    result = solve(formula(f"x - 4 * abs(c - {peak})", inputs, kind="tail", level=2, limit=0.1))
    assert result.verdict == verdict and agrees(result, Q(2)) and result.calls <= 50_000


def test_a_thinned_sample_averages_the_values_that_it_is_given(plugin):
    """A large Monte Carlo sample keeps running moments, but only of the goal's own terms."""

    class SecondMoment(Tail):
        def goal(self, model):
            return ExcessByTerms(self.level)

        def answer(self, problem, solve, rng):
            sample = solve(problem, rng)
            values, counted = problem.goal.terms(sample.batch)
            return Answer(sample.mean(values**2, counted, conditional=False))

    plugin("questions", tail=SecondMoment)
    scenario = formula("x", kind="tail", level=0, method="monte-carlo", budget=1_500_000)
    assert agrees(solve(scenario), 1 / 2)


class Shifted(aerorisk.Estimator):
    """Importance sampling along the first input, with every weight multiplied by a factor."""

    factor: float

    def run(self, problem, rng):
        u = rng.standard_normal((problem.remaining, problem.dimension))
        u[:, 0] += 4
        log_ratios = 8 - 4 * u[:, 0] + np.log(self.factor)
        return aerorisk.WeightedSample.independent(problem.evaluate(u), log_ratios)


@pytest.mark.parametrize("size", [2, 20])
@pytest.mark.parametrize(
    ("factor", "verdict"), [(1, "pass"), (0.6, "inconclusive"), (1.5, "inconclusive")]
)
def test_weights_that_are_off_by_a_factor(plugin, size, factor, verdict):
    plugin("estimators", shifted=Shifted)
    inputs = {"x": NORMAL | {"size": size}}
    scenario = formula(
        "x[0]", inputs, above=4, limit=1e-4, method="shifted", options={"factor": factor}
    )
    results = [solve(scenario, budget=10_000, seed=seed) for seed in range(4)]
    assert [result.verdict for result in results] == [verdict] * 4
    assert codes(results[0]) == ([] if factor == 1 else ["wrong-weights"])


def test_a_sample_of_the_event_alone_gives_no_curve_below_it(plugin):
    plugin("estimators", shifted=Shifted)
    inputs = {"x": NORMAL | {"size": 2}}
    hidden = "max(x[0], min(1.5 * x[1], 3.5))"
    result = solve(formula(hidden, inputs, above=4, method="shifted", options={"factor": 1}))
    curve = result.details["curve"]
    assert result.reliable and min(curve["threshold"]) > 3.5


def test_a_check_that_fails_anywhere_in_a_range_counts(plugin):
    def is_valid(run):
        return Check("validity", bool(run.problem.model.inputs.constants["k"] > 0.7), "k is low.")

    plugin("checks", validity=is_valid)

    def verdict(lowest):
        inputs = {"x": NORMAL, "k": {"between": [lowest, 1]}}
        return solve(formula("k * x", inputs, above=4, limit=1e-4)).verdict

    assert (verdict(0.6), verdict(0.8)) == ("inconclusive", "pass")


def test_the_levels_of_a_plugin_may_have_any_fields(plugin, risk, write, tmp_path):
    @dataclass(frozen=True)
    class Box(aerorisk.Record):
        exceedance: float
        geometry: dict

    class Outline(Tail):
        def answer(self, problem, solve, rng):
            level = Box(1e-3, {"type": "Point", "coordinates": [0, 0]})
            return replace(super().answer(problem, solve, rng), levels=[level])

    plugin("questions", tail=Outline)
    text = TOML.replace('"probability"', '"tail"').replace("above", "level")
    done = risk("assess", write("s.toml", text), "--out", tmp_path / "out")
    assert done.exit_code == 0 and "Exceedance" in done.stdout


def test_the_weights_of_a_mean_must_add_up_to_one(plugin):
    class Square(aerorisk.Goal):
        def terms(self, batch):
            return batch.scores**2, np.ones(len(batch), bool)

    class MeanSquare(Tail):
        def goal(self, model):
            return Square()

    class Halved(Plain):
        def run(self, problem, rng):
            sample = super().run(problem, rng)
            return replace(sample, log_weights=sample.log_weights - np.log(2))

    plugin("questions", tail=MeanSquare)
    plugin("estimators", halved=Halved, plain=Plain)
    scenario = formula("x", kind="tail", level=0, limit=0.9, budget=10_000)
    assert solve(scenario, method="plain").verdict == "fail"
    assert failed(solve(scenario, method="halved")) == ["sample-weights"]


def test_a_forgotten_property_does_not_turn_a_ceiling_into_a_floor(plugin):
    class Ceiling(Tail):
        def limit_is_floor(self):
            return False

    plugin("questions", tail=Ceiling)
    assert solve(formula("x", kind="tail", level=3, limit=1e-6, budget=5000)).verdict == "fail"
