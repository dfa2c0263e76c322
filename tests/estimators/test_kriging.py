"""Kriging: accuracy on smooth models, valid intervals on rough ones, and reuse of earlier calls."""

import csv
import logging
import shutil
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import aerorisk
from aerorisk import InputError
from aerorisk.densities import gaussian_process
from aerorisk.estimators.kriging import exploration
from aerorisk.estimators.kriging.response import Warp
from aerorisk.scenario.load import load
from helpers import NORMAL, SCENARIOS, agrees, codes, formula, half_width, report_html, solve
from processes import start, until

Q = stats.norm.sf
TWO = {"x": NORMAL, "y": NORMAL}
LOGNORMAL = {"distribution": "lognormal", "mean": 1, "std": 0.3}
LOG_STD = np.sqrt(np.log1p(0.09))
# The exact probability of exp(x/3) + y > 6, by quadrature.
BENT = "exp(x / 3) + y"
LINE = np.linspace(-9, 12, 20_001)


def bent(threshold, std=1.0):
    return np.trapezoid(stats.norm.pdf(LINE, scale=std) * Q(threshold - np.exp(LINE / 3)), LINE)


def test_the_gaussian_process_matches_scikit_learn():
    rng = np.random.default_rng(0)
    points, new, values = rng.normal(size=(30, 3)), rng.normal(size=(9, 3)), rng.normal(size=30)
    parameters = np.array([0.5, -4, 0, np.log(3), -99, np.log(9), -99, -99, 0, 0.5, 1])
    dot = kernels.DotProduct(0, "fixed")
    kernel = np.exp(0.5) * kernels.Matern(np.exp([0, 0.5, 1]), nu=2.5) + 1 + dot + dot**2
    twin = GaussianProcessRegressor(kernel + kernels.WhiteKernel(np.exp(-4)), optimizer=None)
    own = gaussian_process.GaussianProcess.fit(points, values, parameters)
    assert np.allclose(own.predict(new), twin.fit(points, values).predict(new, return_std=True))
    without = twin.fit(points[1:], values[1:]).predict(points[:1], return_std=True)
    assert np.allclose(np.array(own.leave_one_out())[:, :1], [values[0] - without[0], without[1]])


def test_the_posterior_gradient_matches_finite_differences():
    rng = np.random.default_rng(1)
    points, parameters = rng.normal(size=(25, 2)), rng.uniform(-2, 0, 10)
    data = points, rng.normal(size=25), gaussian_process._trend_covariances(points, points)
    slopes = approx_fprime(
        parameters, lambda each: gaussian_process._negative_log_posterior(each, *data)[0], 1e-7
    )
    assert gaussian_process._negative_log_posterior(parameters, *data)[1] == pytest.approx(
        slopes, abs=1e-4
    )


@given(
    kind=st.sampled_from(["plain", "asinh", "log", "square"]),
    centre=st.sampled_from([-3.0, 0.2]),
    ratio=st.floats(0.01, 50),
)
def test_a_warp_matches_its_inverse_and_derivative(kind, centre, ratio):
    warp, value = Warp(kind, centre, 2.0), np.array([centre * ratio])
    assert warp.inverse(warp(value)) == pytest.approx(value)
    slope = (warp(value + 1e-7) - warp(value - 1e-7)) / 2e-7
    assert np.log(slope) == pytest.approx(warp.log_derivatives(value), abs=1e-3)


@given(u=st.lists(st.floats(-6, 6), min_size=4, max_size=4))
def test_inputs_map_back_to_normal_space(u):
    joint = {"distribution": "multivariate-normal", "mean": [1, 2], "covariance": [[2, 1], [1, 3]]}
    scenario = formula("a + b + sum(c)", {"a": LOGNORMAL, "b": NORMAL, "c": joint}, above=1)
    inputs = load(scenario | {"correlation": [{"between": ["a", "b"], "value": 0.6}]}).model.inputs
    assert inputs.to_normal(inputs.from_normal(np.array([u]))) == pytest.approx(
        np.array([u]), abs=1e-8
    )
    assert np.isnan(inputs.to_normal(np.array([[-1.0, 0, 0, 0]]))).all()


@pytest.mark.parametrize(
    ("scenario", "truth", "budget"),
    [
        (formula(BENT, TWO, above=6), bent(6), 200),
        (formula("x + y", TWO, below=-7), Q(7 / 2**0.5), 30),
        (
            formula("a * b", {"a": LOGNORMAL, "b": LOGNORMAL}, above=5),
            Q((np.log(5) + LOG_STD**2) / LOG_STD / 2**0.5),
            60,
        ),
        (
            formula(
                {"a": "x", "b": "40 * y"},
                TWO,
                any=[{"output": "a", "above": 4}, {"output": "b", "below": -170}],
            ),
            Q(4) + Q(4.25),
            100,
        ),
        (
            formula(
                {"a": "x", "b": "y**3"},
                TWO,
                all=[{"output": "a", "above": 3}, {"output": "b", "above": 8}],
            ),
            Q(3) * Q(2),
            100,
        ),
        (formula("max(x, 12 * (y - 4.2) + 4)", TWO, above=4), Q(4) + Q(4.2), 200),
    ],
    ids=["bent", "30-calls", "product", "any", "all", "steep-mode"],
)
@pytest.mark.first(1)
def test_few_calls_give_the_probability(scenario, truth, budget):
    result = solve(scenario, budget=budget)
    assert (result.method, result.reliable) == ("kriging", True) and result.calls <= budget
    assert agrees(result, truth, 1e-4) and half_width(result) < 0.1
    assert [each["name"] for each in result.details["checks"]] == ["audit", "missed-regions"]


def test_exploration_samples_that_are_too_narrow_do_not_count_as_a_search(monkeypatch):
    """This happens when the samples were scaled for a first estimate that was far too high."""
    explore = exploration.explore
    monkeypatch.setattr(exploration, "explore", lambda search, probability: explore(search, 0.5))
    monkeypatch.setattr(exploration, "WANTED_MISS_PROBABILITY", 1)
    result = solve(formula("x + y", TWO, above=7, limit=1e-5), budget=40)
    assert (result.verdict, codes(result)) == ("inconclusive", ["not-searched"])


@pytest.mark.parametrize(("budget", "warnings"), [(60, ["weak-search"]), (400, [])])
@pytest.mark.first(1)
def test_a_bounded_region_prompts_a_search_for_others_or_a_warning(budget, warnings):
    result = solve(formula("(x - 3)**2 + y**2", TWO, below=0.09), budget=budget)
    assert result.reliable and agrees(result, stats.ncx2.cdf(0.09, 2, 9))
    assert result.details["checks"][-1]["name"] == "bounded-parts"
    assert sorted(set(codes(result))) == warnings


@pytest.mark.long
def test_quantiles_at_two_levels():
    question = {"kind": "quantile", "exceedance": [1e-2, 1e-6], "tail": "lower", "budget": 80}
    result = solve(formula("exp(x / 2 + y)", TWO, **question))
    for level in result.levels:
        assert agrees(level, np.exp(1.25**0.5 * stats.norm.ppf(level.exceedance)))
    assert result.reliable and half_width(result) < 0.01


@pytest.mark.long
def test_a_precision_saves_calls():
    result = solve(formula(BENT, TWO, above=6, precision=0.1, budget=400))
    assert result.calls < 250 and half_width(result) < 0.1 and agrees(result, bent(6))


def noisy(x, y):
    return x + y + 0.3 * np.sqrt(2) * np.sin(1e5 * x + 3e4 * y)


@pytest.mark.parametrize(
    ("function", "keys", "truth"),
    [
        (lambda x, y: 1.0 * (x > 2.5), {"above": 0.5}, Q(2.5)),
        (lambda x, y: 0 * x, {"above": 0.5}, 0.0),
        (lambda x, y: np.where(y > 4, 9, x), {"above": 4}, 2 * Q(4)),
        (
            lambda x, y: np.where(y > 3.5, np.nan, x),
            {"above": 4, "invalid": "event"},
            Q(4) + Q(3.5),
        ),
        (noisy, {"above": 5}, np.mean(Q((5 - 0.3 * 2**0.5 * np.sin(LINE * 50)) / 2**0.5))),
    ],
    ids=["pass-or-fail", "flat", "step", "failures", "noise"],
)
@pytest.mark.first(1)
def test_the_interval_for_a_rough_model_covers_the_truth(function, keys, truth):
    result = aerorisk.probability(function, TWO, budget=150, **keys)
    assert agrees(result, truth) and result.interval[1] < 0.1


def test_a_model_that_fails_only_far_out():
    result = aerorisk.probability(
        lambda x, y: np.where(y < -5.5, np.nan, x), TWO, above=4, budget=200
    )
    assert result.reliable and agrees(result, Q(4))


def test_kriging_falls_back_to_sampling():
    cone = formula("abs(x[0]) / norm(x)", {"x": NORMAL | {"size": 12}}, above=0.8, budget=5000)
    result, truth = solve(cone), stats.beta.sf(0.64, 0.5, 5.5)
    assert result.method == "mixture" and agrees(result, truth) and "gave-way" not in codes(result)
    wide = formula("x[0]", {"x": NORMAL | {"size": 300}}, above=1, budget=100, method="kriging")
    assert "gave-way" in codes(result := solve(wide)) and agrees(result, Q(1))


@pytest.mark.long
def test_questions_share_their_calls():
    scenario = formula(BENT, TWO)
    scenario["question"] = [{"above": 6, "budget": 100}, {"above": 6.5, "budget": 30}]
    first, second = aerorisk.assess(scenario).results
    assert second.details["earlier_calls"] > 60 and first.details["earlier_calls"] == 0
    assert second.reliable and agrees(second, bent(6.5)) and half_width(second) < 0.03


@pytest.fixture(scope="module")
def paid(tmp_path_factory):
    out = tmp_path_factory.mktemp("paid")
    aerorisk.assess(formula(f"{BENT} + k", TWO | {"k": 0}, above=6, budget=100), out=out)
    return out


def again(table, expression=BENT, inputs=TWO, **question):
    scenario = formula(
        f"{expression} + k", inputs | {"k": 0}, **{"above": 6, "budget": 40} | question
    )
    scenario["model"]["earlier_calls"] = table
    return solve(scenario)


def test_the_review_package_has_the_calls_and_the_plots(paid):
    rows = list(csv.DictReader((paid / "calls.csv").read_text().splitlines()))
    x, y, value = (np.array([float(row[key]) for row in rows]) for key in ("x", "y", "value"))
    assert 60 < len(rows) <= 100 and value == pytest.approx(np.exp(x / 3) + y)
    page = report_html(paid)
    assert 'alt="Audit of the surrogate"' in page and 'alt="The limit state"' in page


@pytest.mark.long
def test_earlier_calls_serve_another_threshold_and_distribution(paid):
    result = again(paid / "calls.csv", inputs=TWO | {"x": NORMAL | {"std": 1.2}}, above=6.3)
    assert result.reliable and result.calls <= 40 and result.details["earlier_calls"] > 60
    assert agrees(result, bent(6.3, 1.2)) and half_width(result) < 0.02


def test_a_stale_table_is_detected(paid):
    result = again(paid / "calls.csv", f"{BENT} + 0.2", budget=60)
    assert "stale-calls" in codes(result) and agrees(result, bent(5.8))


@pytest.mark.long
def test_a_table_of_old_runs(write):
    u = np.random.default_rng(0).normal(size=(40, 2)) * 2
    rows = [f"{i};{y:.6f};{x:.6f};0;{np.exp(x / 3) + y:.6f};ok" for i, (x, y) in enumerate(u)]
    text = "\n".join(
        ["Old runs", "id;Y;X;k;Stress (MPa);note", *rows, "40;1;1;2;9;ok", "41;1;2;0;;failed"]
    )
    result = again(write("runs.csv", text))
    assert agrees(result, bent(6)) and 40 <= result.details["earlier_calls"] <= 43
    assert codes(result) == ["unused-columns", "unused-rows"]
    with pytest.raises(InputError, match="there is no column y"):
        again(write("runs.csv", "x,value\n1,2"))


def test_a_long_run_logs_its_expected_duration(caplog, monkeypatch):
    def slow(x, y):
        time.sleep(0.01)
        if caplog.records:
            raise KeyboardInterrupt
        return x

    monkeypatch.setattr("aerorisk.execution.runtime_estimate.MIN_MEASURED_S", 0.05)
    monkeypatch.setattr(logging.getLogger("aerorisk"), "handlers", [])
    with pytest.raises(KeyboardInterrupt):
        aerorisk.probability(slow, TWO, above=4, vectorized=False)
    assert "50,000 calls will take about" in caplog.text and "A budget of 200" in caplog.text


@pytest.mark.parametrize("method", ["form", "sorm"])
@pytest.mark.parametrize("digits", [5, 6, 17])
def test_form_on_a_rounded_output(method, digits):
    def printed(x, y):
        return np.array([float(f"{each:.{digits - 1}e}") for each in 100 + 3 * x + 4 * y])

    result = aerorisk.probability(printed, TWO, above=118, method=method, budget=500)
    assert result.estimate == pytest.approx(Q(3.6), rel=0.03) and result.calls < 40


def test_form_says_when_the_budget_is_the_cause():
    result = solve(
        formula("sum(x)", {"x": NORMAL | {"size": 30}}, above=20), method="form", budget=40
    )
    assert "budget ran out" in result.warnings[0].message


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_a_real_program():
    result = solve(SCENARIOS / "circuit" / "delay.toml")
    assert result.reliable and result.calls <= 100
    assert result.estimate == pytest.approx(1.638e-4, rel=0.02)


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_a_real_program_resumes_and_its_calls_are_reused(tmp_path):
    shutil.copytree(SCENARIOS / "circuit", tmp_path, dirs_exist_ok=True)
    path = tmp_path / "delay.toml"
    whole = solve(path, out=tmp_path / "whole")
    running = start(path, "--out", tmp_path / "killed", "--workers", 2)
    until(lambda: sum(each.stat().st_size for each in tmp_path.glob("killed/*-wal")) > 150_000)
    running.kill()
    running.communicate()
    assert solve(path, out=tmp_path / "killed") == whole
    text = path.read_text().replace("1.08e-3", "1.15e-3").replace("budget = 100", "budget = 40")
    path.write_text(text.replace("[model]", '[model]\nearlier_calls = "whole/calls.csv"'))
    # The delay is -RC·ln(1 - vth/5), and RC is lognormal.
    variance, vth = np.log1p(0.05**2) + np.log1p(0.1**2), 2.5 + 0.1 * LINE
    tails = Q((np.log(1.15 / -np.log1p(-vth / 5)) + variance / 2) / variance**0.5)
    later = solve(path)
    assert later.reliable and later.estimate == pytest.approx(
        np.trapezoid(stats.norm.pdf(LINE) * tails, LINE), rel=0.02
    )


def test_failed_calls_that_count_as_the_event_prevent_a_pass(write):
    scenario = formula("x + 0 * sqrt(3.3 - y)", TWO, "event", above=4, limit=1e-4, budget=40)
    scenario["model"]["earlier_calls"] = write("runs.csv", "x,y,value\n1,1,1\n0.5,3.5,")
    assert solve(scenario).verdict == "inconclusive"
    crashing = formula("x + 0 * sqrt(0.9995 - sin(1e6 * y))", TWO, "event", above=4, limit=1e-4)
    assert solve(crashing, budget=5000).verdict != "pass"


@pytest.mark.long
def test_no_point_is_evaluated_twice_and_no_table_is_overwritten(tmp_path):
    result = solve(formula("x + y", TWO, above=5, budget=60), out=tmp_path)
    assert len((first := (tmp_path / "calls.csv").read_text()).splitlines()) == result.calls + 1
    solve(formula("x + y", TWO, above=5, budget=60, method="form"), out=tmp_path)
    assert [each.read_text() for each in tmp_path.glob("calls-*.csv")] == [first]
