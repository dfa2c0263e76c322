"""Floors, confidence levels and shared campaigns, against closed forms."""

import re

import numpy as np
import pytest
from scipy import stats

import aerorisk
from aerorisk.core.digits import format_estimate
from helpers import NORMAL, TOML, agrees, codes, formula, solve

SCATTER = {name: {"distribution": "normal", "mean": 0, "std": 100} for name in "xy"}
INSIDE_280_M = 1 - np.exp(-(2.8**2) / 2)


def landing(radius=280, **question):
    return formula("hypot(x, y)", SCATTER, below=radius, budget=10_000, **question)


def test_a_success_floor_written_as_a_limit_is_inconclusive():
    result = solve(landing(limit=0.9987))
    assert result.verdict == "inconclusive"
    assert any("at_least = 0.9987" in warning.message for warning in result.warnings)
    assert solve(landing(limit=0.9987, ceiling=True)).verdict == "pass"


@pytest.mark.parametrize("method", ["auto", "monte-carlo", "cross-entropy", "kriging"])
@pytest.mark.first(2)
def test_a_floor_fails_below_it_and_passes_above_it(method):
    budget = {"budget": 200} if method == "kriging" else {}
    result = solve(landing(at_least=0.9987, method=method), **budget)
    assert result.verdict == "fail"
    assert agrees(result, INSIDE_280_M)
    assert solve(landing(at_least=0.95, method=method), **budget).verdict == "pass"


def test_a_floor_close_to_one_is_judged_by_the_rare_opposite_event():
    result = solve(formula("x", below=6, at_least=1 - 1e-8, budget=5000))
    assert result.verdict == "pass"
    assert 1 - result.estimate == pytest.approx(stats.norm.sf(6), rel=0.05)


@pytest.mark.parametrize(
    ("question", "truth"),
    [({"kind": "expectation"}, 10), ({"kind": "quantile", "exceedance": 0.01}, 12.3263)],
)
def test_means_and_quantiles_take_a_floor(question, truth):
    for floor, verdict in [(truth - 0.5, "pass"), (truth + 0.5, "fail")]:
        assert solve(formula("x + 10", at_least=floor, budget=3000, **question)).verdict == verdict


def test_the_worst_case_under_a_floor_is_the_lowest_answer():
    inputs = {"x": NORMAL, "shift": {"between": [0, 2]}}
    result = solve(formula("x + shift", inputs, below=5, at_least=0.9999, budget=10_000))
    assert result.verdict == "fail"
    assert result.details["worst_case"]["parameters"] == {"inputs.shift": 2}
    assert 1 - result.estimate == pytest.approx(stats.norm.sf(3), rel=0.05)
    assert result.details["best_case"]["estimate"] > result.estimate


def test_a_crash_that_is_no_success_counts_against_a_floor():
    scenario = formula(
        "sqrt(2.5 - x) * 0 + x", invalid="no-event", below=9, at_least=0.999, method="monte-carlo"
    )
    result = solve(scenario)
    assert result.verdict != "pass"
    assert agrees(result, stats.norm.cdf(2.5))
    scenario["model"]["invalid"] = "event"
    assert "favoured-failures" in codes(solve(scenario))


@pytest.mark.parametrize(("level", "one_sided"), [(0.5, True), (0.9, True), (0.99, False)])
def test_monte_carlo_bounds_are_exact_at_any_level(level, one_sided):
    question = {"above": 2, "budget": 2000, "confidence": level, "one_sided": one_sided}
    result = solve(formula("x", method="monte-carlo", **question))
    events = round(result.estimate * result.calls)
    upper = level if one_sided else (1 + level) / 2
    assert result.confidence == level
    assert result.interval[1] == pytest.approx(
        stats.beta.ppf(upper, events + 1, result.calls - events), rel=1e-9
    )


@pytest.mark.long
def test_a_weighted_sample_has_a_wider_interval_at_a_higher_level():
    intervals = [
        solve(formula("x", above=4, budget=3000, confidence=level)).interval
        for level in (0.8, 0.95, 0.999)
    ]
    lows, highs = np.transpose(intervals)
    assert (np.diff(lows) < 0).all()
    assert (np.diff(highs) > 0).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"limit": 0.1, "at_least": 0.9}, "not both"),
        ({"confidence": 95}, "confidence"),
        ({"confidence": 0}, "confidence"),
        ({"at_least": 99.87}, "at_least"),
    ],
)
def test_contradictory_requirements_are_refused(keys, message):
    with pytest.raises(aerorisk.InputError, match=message):
        solve(landing(**keys))


def test_a_floor_on_a_vector_must_say_which_components_it_means():
    def four(**keys):
        question = {"below": 2, "at_least": 0.998, "method": "monte-carlo"} | keys
        return solve(formula("x", {"x": NORMAL | {"size": 4}}, **question))

    assert four().verdict == "inconclusive"
    assert four(components="any").verdict == "pass"
    assert four(components="all").verdict == "fail"
    assert agrees(four(components="all"), stats.norm.cdf(2) ** 4)


def test_requirements_that_are_probably_slips_are_questioned():
    assert solve(landing(at_least=0.9, confidence=0.1, one_sided=True)).verdict == "inconclusive"
    quantile = {"kind": "quantile", "method": "monte-carlo"}
    result = solve(formula("x", exceedance=0.99, limit=2, **quantile))
    assert "exceedance-or-reliability" in codes(result)
    with pytest.raises(aerorisk.InputError, match="one exceedance"):
        solve(formula("x", exceedance=[0.1, 0.001], at_least=2, **quantile))
    zone = {"kind": "zone", "outputs": ["a", "b"], "exceedance": 0.01, "at_least": 0.99}
    with pytest.raises(aerorisk.InputError, match="outside"):
        solve(formula({"a": "x", "b": "y"}, SCATTER, **zone))


def test_the_terminal_and_the_report_state_the_requirement(risk, write, tmp_path):
    keys = "below = 5\nat_least = 0.99\nconfidence = 0.9\none_sided = true\nbudget = 2000"
    path = write("floor.toml", TOML.replace("above = 3", keys))
    ran = risk("assess", path, "--out", tmp_path / "out")
    assert ran.exit_code == 0
    for text in (ran.output, (tmp_path / "out/report.html").read_text(encoding="utf-8")):
        assert re.search("90% (confidence, )?one-sided", text)
        assert not re.search("95% (confidence )?interval", text)
    assert risk("verify", tmp_path / "out").exit_code == 0


def test_monte_carlo_questions_share_one_campaign():
    sizes = []

    def model(x):
        sizes.append(len(x))
        return x

    questions = [{"above": 1}, {"below": -1}, {"kind": "quantile", "exceedance": 0.05}]
    scenario = {
        "model": {"kind": "python", "function": model},
        "inputs": {"x": NORMAL},
        "question": [each | {"method": "monte-carlo", "budget": 3000} for each in questions],
    }
    results = aerorisk.assess(scenario).results
    assert sum(sizes) == 3000
    truths = [stats.norm.sf(1), stats.norm.sf(1), stats.norm.isf(0.05)]
    assert all(map(agrees, results, truths))
    assert not any(map(codes, results))


@pytest.mark.parametrize(
    ("interval", "limit"), [((0.87, 0.996), 0.9987), ((8e-5, 9.97e-5), 1e-4), ((1.0004, 1.9), 1)]
)
def test_rounding_never_takes_an_interval_to_its_limit(interval, limit):
    _, low, high = map(float, format_estimate(sum(interval) / 2, *interval, limit))
    assert low <= interval[0] and high >= interval[1] and not low <= limit <= high
