"""Tests that the checks stop wrong answers from passing, and let correct answers through."""

import json

import numpy as np
import pytest
import shapely
from scipy import stats
from shapely.geometry import shape

import aerorisk
import generated
from awkward import PAIR
from helpers import NORMAL, agrees, codes, formula, report_html, solve
from unseen import law, normals

Q = stats.norm.sf
STEEP = "max(y, 10 * (x - 4) + 5)"


def checks(result):
    return {each["name"]: each for each in result.details["checks"]}


def failed(result):
    return [name for name, each in checks(result).items() if not each["passed"]]


def right_or_missed(result, truth):
    return agrees(result, truth) if result.reliable else bool(failed(result))


@pytest.mark.long
def test_a_particle_filter_that_misses_one_side_does_not_pass():
    model = {"kind": "chain", "start": {"x": "0 * z"}, "step": {"x": "x + z"}, "steps": 25}

    def walk(output):
        model["outputs"] = {"end": output}
        return {"model": model, "inputs": {"z": NORMAL}, "question": [{"above": 30, "limit": 1e-8}]}

    result = solve(walk("max(x, -4 * x - 70)"), method="particle-filter")
    assert right_or_missed(result, Q(5) + Q(6)) and result.verdict != "pass"
    one_sided = solve(walk("x"), method="particle-filter")
    assert one_sided.verdict == "pass" and agrees(one_sided, Q(6))
    assert agrees(result := solve(walk("max(x, -4 * x - 70)")), Q(5) + Q(6)) and result.reliable


def test_aloe_does_not_pass_an_event_with_a_hidden_region():
    def either(first):
        conditions = [{"output": "a", "above": 5}, {"output": "b", "above": 6}]
        return formula({"a": first, "b": "-y"}, PAIR, any=conditions, limit=1e-5, method="aloe")

    result = solve(either(STEEP))
    assert right_or_missed(result, Q(4) + Q(5) + Q(6)) and result.verdict != "pass"
    plain = solve(either("y"))
    assert plain.verdict == "pass" and agrees(plain, Q(5) + Q(6))


def test_a_quantile_set_by_a_steep_mode_is_correct_or_flagged():
    def quantile(text, **keys):
        return solve(formula(text, PAIR, kind="quantile", exceedance=1e-6), budget=20_000, **keys)

    hidden, level = "max(y, 20 * (x - 4) + 5)", stats.norm.isf(1e-6)
    for seed in range(8):
        assert right_or_missed(quantile(hidden, method="splitting", seed=seed), 20 * level - 75)
    for result, truth in (quantile("y", method="splitting"), level), (quantile(hidden), 20.068):
        assert result.reliable and agrees(result, truth, 1e-4)


def test_a_plateau_bounds_a_quantile_only_with_enough_samples():
    def quantile(exceedance, method):
        text = "where(y > 4.5, 100, min(x, 2))"
        return solve(formula(text, PAIR, kind="quantile", exceedance=exceedance, method=method))

    beyond = quantile(1e-9, "monte-carlo")
    assert failed(beyond) == ["quantile-reach"] and beyond.interval[1] == np.inf
    for method in ("monte-carlo", "auto"):
        within = quantile(1e-3, method)
        assert within.reliable and within.interval == (2, 2)
    assert quantile(1e-7, "auto").interval == (100, 100)


@pytest.mark.parametrize("method", ["auto", "monte-carlo", "splitting"])
def test_an_infinite_value_is_never_dropped(method):
    given = {"output": "x", "above": 3}
    outputs = {"x": "x", "cost": "x / max(3.3 - x, 0)**0.1"}
    result = solve(
        formula(outputs, kind="expectation", output="cost", given=given, limit=10), method=method
    )
    assert "finite-values" in failed(result) and result.verdict == "inconclusive"
    assert result.interval[1] == np.inf


@pytest.mark.parametrize("method", ["auto", "monte-carlo", "cross-entropy", "splitting"])
@pytest.mark.first(1)
def test_an_infinite_mean_is_inconclusive(method):
    def mean(shape, text="x"):
        inputs = {"x": {"distribution": "scipy.pareto", "b": shape}}
        return solve(formula(text, inputs, kind="expectation", limit=2e4), method=method)

    for result in (mean(0.8), mean(1), mean(1, "1e4 + x")):
        assert result.verdict == "inconclusive" and result.interval[1] == np.inf
    assert (light := mean(5)).verdict == "pass" and agrees(light, 1.25, 1e-3)


@pytest.mark.parametrize("method", ["auto", "monte-carlo"])
@pytest.mark.first(1)
def test_an_answer_determined_by_failed_calls_is_inconclusive(method):
    def failing(text):
        return solve(formula(text, PAIR, "no-event", above=3, limit=1e-3), method=method)

    everywhere = failing("x + 0 * sqrt(y - 3.5)")
    assert "failed-calls" in failed(everywhere) and everywhere.verdict == "inconclusive"
    for edge in ("3.08 - x", "2.5 - x", "100 * max(2 - x, 0) - y - 1.2"):
        hiding = failing(f"x + 0 * sqrt({edge})")
        assert "failed-calls" in failed(hiding) and hiding.verdict == "inconclusive", edge
    seldom = failing("x + 0 * sqrt(y + 2)")
    assert seldom.reliable and agrees(seldom, Q(3) * Q(-2))


@pytest.mark.parametrize("vectorized", [True, False])
def test_the_search_does_not_stop_a_model_that_fails_only_at_extreme_inputs(vectorized):
    def model(x):
        assert np.all(x > -5.5)
        return x**2

    keys = {"kind": "python", "function": model, "vectorized": vectorized}
    scenario = formula("x", kind="expectation", budget=3000) | {"model": keys}
    result = solve(scenario, method="monte-carlo")
    assert result.reliable and agrees(result, 1) and not result.warnings
    assert "The model failed at" in checks(result)["missed-regions"]["finding"]


def test_a_significant_region_of_failed_calls_is_reported():
    scenario = formula("x + 0 * sqrt(y + 4.8)", PAIR, above=5.5, budget=3000, method="splitting")
    result = solve(scenario)
    assert (
        not result.reliable and "the model failing" in checks(result)["missed-regions"]["finding"]
    )


class Panel(aerorisk.Model):
    """A model whose `normals` and `offsets` describe a mesh, and not half-spaces."""

    outputs = ("load",)

    def __init__(self, inputs, normals):
        self.inputs, self.normals, self.offsets = inputs, normals, np.array([5.0, 5.0])

    def __call__(self, x):
        return {"load": x[:, 0] - 1.96}


class PanelSpec(aerorisk.ModelSpec):
    normals: list[list[float]]

    def build(self, context):
        return Panel(context.inputs, np.array(self.normals))


@pytest.mark.parametrize("normals", [np.eye(2), np.ones((4, 3))], ids=["fitting", "unfitting"])
@pytest.mark.first(1)
def test_attributes_alone_do_not_make_halfspaces(plugin, normals):
    plugin("models", panel=PanelSpec)
    scenario = formula("x", PAIR, above=0) | {"model": {"kind": "panel", "normals": normals}}
    result = solve(scenario, budget=5000)
    assert result.method != "aloe" and result.reliable and agrees(result, Q(1.96))
    assert result.calls <= 5000 and "contradicted" in checks(result)["structure"]["finding"]
    with pytest.raises(aerorisk.InputError, match="needs a Halfspaces model"):
        solve(scenario, method="aloe")


@pytest.mark.parametrize(("family", "least_reliable"), [("union", 0.75), ("rare-loss", 0.75)])
@pytest.mark.long
def test_hidden_modes_and_losses_are_found_or_flagged_at_a_small_budget(family, least_reliable):
    problems = [generated.problem(seed, [family]) for seed in range(24)]
    results = [solve(each.scenario, budget=3000, method="mixture") for each in problems]
    for problem, result in zip(problems, results, strict=True):
        assert result.calls <= 3000
        assert not result.reliable or agrees(result, problem.truth(result), 0.02)
    assert np.mean([result.reliable for result in results]) >= least_reliable


@pytest.mark.parametrize("seed", [0, 3, 8, 15])
@pytest.mark.first(2)
def test_a_mode_behind_a_surrounding_event_is_found_or_gives_a_warning(seed):
    problem = generated.problem(702_604, ["mixed"])
    result = solve(problem.scenario, budget=10_000, seed=seed)
    warned = "weak-search" in codes(result) or not result.reliable
    assert warned or agrees(result, problem.truth(result))


def test_a_search_with_enough_power_gives_no_warning():
    assert codes(solve(formula("x + y", PAIR, above=6), budget=10_000)) == []


@pytest.mark.parametrize("edge", [3, 4, 5])
def test_a_rare_ramp_that_holds_half_the_mean_is_found_among_twenty_inputs(edge):
    turn = stats.ortho_group.rvs(20, random_state=edge)[:2].tolist()
    slope = 1 / (stats.norm.pdf(edge) - edge * Q(edge))
    text = f"1 + 0.1 * dot(x, {turn[0]}) + {slope} * max(dot(x, {turn[1]}) - {edge}, 0)"
    scenario = formula(text, {"x": NORMAL | {"size": 20}}, kind="expectation", limit=1.5)
    result = solve(scenario, budget=10_000)
    assert result.verdict == "fail" and agrees(result, 2)
    assert solve(scenario, method="monte-carlo", budget=3000).verdict != "pass"


@pytest.mark.long
@pytest.mark.parametrize(
    "hidden", ["where(y > 4, 100, 0)", "7 + 30 * (y - 4)", "where(y > 4, 7.1, 0)"]
)
def test_a_mode_behind_an_event_that_covers_every_direction_prevents_a_pass(hidden):
    inputs = {"y": NORMAL, "v": NORMAL | {"size": 10}}
    scenario = formula(f"max(norm(v), {hidden})", inputs, above=7, limit=1e-5, budget=3000)
    verdicts = [solve(scenario, seed=seed).verdict for seed in range(6)]
    assert "pass" not in verdicts and verdicts.count("fail") >= 3


@pytest.mark.long
def test_a_rare_loss_inside_a_rare_event_is_included_in_the_mean():
    outputs, given = {"a": "y", "b": "1 + 0.1 * z + 1e5 * (x > 4)"}, {"output": "a", "above": 4}
    scenario = formula(outputs, PAIR | {"z": NORMAL}, kind="expectation", output="b", given=given)
    results = [solve(scenario, seed=seed, budget=10_000) for seed in range(8)]
    trusted = [result for result in results if result.reliable]
    # Without the loss the mean is 1.
    assert len(trusted) >= 6 and all(result.interval[0] > 2 for result in trusted)
    assert all(agrees(result, 1 + 1e5 * Q(4)) for result in trusted)


@pytest.mark.parametrize(
    ("scenario", "truth"),
    [
        (formula("sum(x)", law("bernoulli", 10, p=0.01), above=2.5), stats.binom.sf(2, 10, 0.01)),
        (formula("dot(x, x)", normals(20), kind="expectation", method="monte-carlo"), 20),
        (formula("x + y", PAIR, above=-3), Q(-3 / 2**0.5)),
        (formula("x + y", PAIR, above=5, method="last-particle"), Q(5 / 2**0.5)),
    ],
    ids=["3-of-10", "sum-of-squares", "likely", "last-particle"],
)
@pytest.mark.first(1)
def test_sound_answers_pass_at_a_small_budget(scenario, truth):
    # Tracing a failure point to the boundary of a discrete event takes more calls.
    budget = 10_000 if "bernoulli" in str(scenario) else 3000
    results = [solve(scenario, seed=seed, budget=budget, method="mixture") for seed in range(5)]
    assert sum(result.reliable and agrees(result, truth) for result in results) >= 4


class Shifted(aerorisk.Estimator):
    """A third-party method that samples only along the second input."""

    def run(self, problem, rng):
        u = rng.standard_normal((problem.remaining, problem.dimension))
        u[:, 1] += 5
        return aerorisk.WeightedSample.independent(problem.evaluate(u), 12.5 - 5 * u[:, 1])


class Sure(Shifted):
    """The same method, returning an answer without its sample."""

    def run(self, problem, rng):
        return aerorisk.Answer(problem.goal.estimates(super().run(problem, rng))[0])


@pytest.mark.parametrize("method", [Shifted, Sure])
def test_a_third_party_method_is_checked_too(plugin, method):
    plugin("estimators", theirs=method)
    keys = {"above": 5, "limit": 1e-6, "method": "theirs", "budget": 2000}
    wrong, right = solve(formula(STEEP, PAIR, **keys)), solve(formula("y", PAIR, **keys))
    assert wrong.verdict == "inconclusive" and codes(wrong) == ["missed-mode"]
    assert right.verdict == "pass" and max(right.calls, wrong.calls) <= 2000


def test_a_missed_jump_counts_for_more_than_its_measured_edge(plugin):
    plugin("estimators", theirs=Shifted)
    others = [f"z{k}" for k in range(16)]
    inputs = PAIR | dict.fromkeys(others, NORMAL)
    # The jump adds 6% to the answer, and its far edge alone would seem insignificant.
    text = f"max(y, where(({' + '.join(others)}) / 4 > {stats.norm.isf(0.06 * Q(5))}, 9, -9))"
    scenario = formula(text, inputs, above=5, method="theirs", budget=10_000)
    assert not any(solve(scenario, seed=seed).reliable for seed in range(10))


@pytest.mark.parametrize(("size", "seed"), [(20, 0), (20, 13), (20, 20), (6, 5)])
def test_the_near_edge_of_a_jump_is_sampled(size, seed):
    text = f"where(sum(x[1:]) / sqrt({size - 1}) > 4.3, 10, x[0])"
    scenario = formula(text, {"x": NORMAL | {"size": size}}, above=4, budget=10_000)
    result = solve(scenario, seed=seed)
    assert result.reliable and agrees(result, Q(4) + Q(4.3) - Q(4) * Q(4.3))


@pytest.mark.parametrize(
    ("method", "budget", "seed"), [("mixture", 3000, 8), ("cross-entropy", 10_000, 25)]
)
def test_a_corner_behind_a_jump_is_not_taken_for_the_known_mode(method, budget, seed):
    inputs = {"x": NORMAL | {"size": 5}}
    scenario = formula("x[0] + where(x[1] > 3, 2.5, 0)", inputs, above=4, budget=budget)
    result = solve(scenario, method=method, seed=seed)
    assert right_or_missed(result, Q(4) * Q(-3) + Q(3) * Q(1.5))


@pytest.mark.parametrize("seed", [7, 13, 15])
def test_kernels_reach_the_ends_of_a_thin_strip(seed):
    scenario = formula("abs(y - 3)", PAIR, below=0.001, budget=10_000)
    result = solve(scenario, method="anais", seed=seed)
    assert result.reliable and agrees(result, Q(2.999) - Q(3.001))


def test_a_small_region_missed_by_a_third_party_method_is_flagged(plugin):
    plugin("estimators", theirs=Shifted)
    text = "max(y - 5, 0.01 - norm([x - 1, z - 1]))"
    result = solve(formula(text, PAIR | {"z": NORMAL}, above=0, method="theirs"), budget=2500 * 8)
    assert not result.reliable
    assert "bounded-parts" in failed(result) or agrees(result, Q(5) + 1.84e-5, 0.01)


@pytest.mark.parametrize("budget", [1500, 4000])
def test_a_missed_second_small_region_gives_a_warning(plugin, budget):
    plugin("estimators", theirs=Shifted)
    text = "min(norm([x, y - 4]) - 0.7, norm([x + 2, y + 2]) - 0.15)"
    result = solve(formula(text, PAIR, below=0, method="theirs"), budget=budget)
    assert result.interval[1] < stats.ncx2.cdf([0.7**2, 0.15**2], 2, [16, 8]).sum()
    assert "missed-mode" in codes(result)
    assert result.details["checks"][-1]["name"] == "bounded-parts"


def test_the_other_side_of_a_thin_two_sided_event_is_found(plugin):
    plugin("estimators", theirs=Shifted)
    slab = formula("abs(y)", PAIR, all=[{"above": 5}, {"below": 5.03}], method="theirs")
    assert "missed-regions" in failed(solve(slab, budget=5000))
    assert agrees(both := solve(slab, method="auto"), 2 * (Q(5) - Q(5.03))) and both.reliable


@pytest.mark.long
def test_a_small_region_is_significant_when_the_limit_is_near(plugin):
    plugin("estimators", theirs=Shifted)
    text, total = "max(y, 30 * (x - 5.97) + 5)", Q(5) + Q(5.97)
    result = solve(formula(text, PAIR, above=5, method="theirs"), budget=2_000_000)
    assert result.reliable and result.interval[1] < total
    limit = (result.interval[1] + total) / 2
    near = solve(formula(text, PAIR, above=5, method="theirs", limit=limit), budget=2_000_000)
    assert near.verdict == "inconclusive"


@pytest.mark.long
def test_a_zone_includes_a_rare_distant_lobe_or_is_flagged():
    def place(u):
        return u[:, 0] + 50 * (u[:, 2] > 3.9), u[:, 1]

    keys = {"inputs": {"u": NORMAL | {"size": 3}}, "exceedance": 1e-6}
    found = aerorisk.zone(place, **keys)
    assert found.reliable and shapely.contains_xy(shape(found.levels[0].geometry), [0, 50], 0).all()
    missed = aerorisk.zone(
        place, **keys, method="importance", shape="circle", options={"scale": 1.01, "defensive": 0}
    )
    assert not missed.reliable


def test_the_checks_reach_the_result_and_the_report(risk, write, tmp_path):
    path = write("s.toml", risk("new", "expression").stdout_bytes)
    (result, *_) = json.loads(risk("assess", path, "--json", "--out", tmp_path).stdout)["results"]
    page = report_html(tmp_path)
    assert {"missed-regions", "effective-points"} <= {
        c["name"] for c in result["details"]["checks"]
    }
    assert all(set(each) == {"name", "passed", "finding"} for each in result["details"]["checks"])
    assert "cannot see a region that is small" in page and "Effective points" in page
