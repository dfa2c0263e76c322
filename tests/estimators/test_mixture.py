"""The default mixture method, stopping at a requested precision, and FORM and SORM."""

import numpy as np
import pytest
from scipy import stats

import aerorisk
import generated
from aerorisk.estimators import mixture
from awkward import AWKWARD, PAIR
from helpers import NORMAL, SCENARIOS, agrees, codes, formula, half_width, solve
from unseen import UNSEEN, normals

CASES = UNSEEN | AWKWARD
PARABOLA = formula("2.5 - (x + y) / sqrt(2) + 0.1 * (x - y)**2", PAIR, below=0)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.first(1)
def test_the_default_is_right_with_no_tuning(case):
    scenario, truth = CASES[case]
    result = solve(scenario)
    method = "enumeration" if case in ("coins", "counts", "2-of-8-faults") else "mixture"
    assert (result.method, result.reliable) == (method, True) and result.calls <= 50_000
    assert agrees(result, truth) and half_width(result) < 0.2


@pytest.mark.long
def test_a_thousand_calls_are_enough_for_a_linear_limit_state():
    result = solve(formula("x + y", PAIR, above=6), budget=1000)
    assert (
        result.reliable and agrees(result, stats.norm.sf(6 / 2**0.5)) and half_width(result) < 0.2
    )


def test_mixture_falls_back_to_splitting(monkeypatch):
    monkeypatch.setattr(mixture, "MIN_WORTH", np.inf)
    result = solve(formula("x + y", PAIR, above=5))
    assert result.details["stage"] == "splitting" and codes(result) == ["fell-back"]
    assert agrees(result, stats.norm.sf(5 / 2**0.5))


@pytest.mark.long
def test_mixture_on_a_conjunction_is_correct_or_marked_unreliable():
    truth = solve(SCENARIOS / "example.cdm").estimate
    results = [solve(SCENARIOS / "example.cdm", method="mixture", seed=seed) for seed in range(2)]
    trusted = [result for result in results if result.reliable]
    assert trusted and all(agrees(result, truth, slack=0.005) for result in trusted)


def test_a_small_target_that_subset_simulation_misses_is_found():
    text = "max(0.02 - norm(x[:2] - 1), 0.3 * (x[2] - 4))"
    ball = stats.ncx2.cdf(0.02**2, 2, 2)
    result = solve(formula(text, normals(8), above=0))
    assert result.reliable and agrees(result, ball + stats.norm.sf(4) * (1 - ball))


@pytest.mark.parametrize(("seed", "budget"), [(600_021, 3000), (600_054, 3000), (600_097, 50_000)])
@pytest.mark.first(1)
def test_small_targets_that_depend_on_different_inputs(seed, budget):
    """A move towards the known target also nears the others, which can hide them."""
    problem = generated.problem(seed, ["targets"])
    result = aerorisk.assess(problem.scenario, seed=seed, budget=budget).results[0]
    assert result.reliable or budget < 50_000
    assert not result.reliable or agrees(result, problem.truth(result))


@pytest.mark.parametrize(("seed", "budget"), [(5, 50_000), (22, 10_000), (101, 50_000)])
@pytest.mark.first(1)
def test_a_partly_covered_thin_strip_is_correct_or_gives_a_warning(seed, budget):
    problem = generated.problem(seed, ["thin"])
    result = aerorisk.assess(problem.scenario, seed=seed, budget=budget).results[0]
    assert (
        agrees(result, problem.truth(result)) if result.reliable else "thin-part" in codes(result)
    )


@pytest.mark.parametrize("seed", [3, 5, 7, 8])
def test_a_very_thin_slab_that_markov_chains_cannot_travel_along(seed):
    text = "7 + min(abs(0.6 * x[0] + 0.8 * x[1] - 1), abs(0.28 * x[2] + 0.96 * x[3] + 1.5))"
    result = solve(formula(text, normals(4), below=7 + 1e-6), seed=seed, budget=15_000)
    assert not result.reliable or agrees(result, 2e-6 * stats.norm.pdf([1, 1.5]).sum())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("form", "event"), [("{}", {"below": 1}), ("1 / {}", {"above": 1})])
@pytest.mark.first(3)
def test_a_steep_small_target_beside_a_large_one(form, event, seed):
    text = form.format("min(norm(x[:2] - [4, 0]) / 0.6, norm(x[2:4] - [2.5, 0]) / 0.06)")
    large, small = stats.ncx2.cdf([0.6**2, 0.06**2], 2, [4**2, 2.5**2])
    result = solve(formula(text, normals(6), **event), budget=20_000, seed=seed)
    assert result.reliable and agrees(result, large + small * (1 - large))


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        ("1000 + x * y", 1000),
        ("exp(3 * x)", np.exp(4.5)),
        ("max(x - 5, 0)", stats.norm.pdf(5) - 5 * stats.norm.sf(5)),
    ],
)
def test_means_that_crude_monte_carlo_gets_wrong(expression, truth):
    result = solve(formula(expression, PAIR, kind="expectation"))
    assert result.reliable and agrees(result, truth) and half_width(result) < 0.02


@pytest.mark.parametrize("method", ["mixture", "monte-carlo", "splitting", "cross-entropy"])
def test_precision_stops_early(method):
    result = solve(formula("x + y", PAIR, above=3, precision=0.05, budget=2_000_000), method=method)
    assert half_width(result) <= 0.05 and result.calls < 700_000 and not result.warnings
    assert agrees(result, stats.norm.sf(3 / 2**0.5))


@pytest.mark.long
def test_precision_warns_when_the_budget_ends_first():
    result = solve(formula("x * y", PAIR, above=9, precision=1e-4, budget=5000))
    assert codes(result) == ["precision-not-reached"] and result.reliable


@pytest.mark.long
def test_stopping_at_a_precision_adds_no_bias():
    scenario = formula("x", above=1.5, precision=0.2, method="monte-carlo")
    errors = [solve(scenario, seed=seed).estimate / stats.norm.sf(1.5) - 1 for seed in range(150)]
    assert abs(np.mean(errors)) < 4 * stats.sem(errors)


def test_form_and_sorm_on_a_parabola():
    first, second = solve(PARABOLA, method="form"), solve(PARABOLA, method="sorm", limit=0.5)
    assert first.details["reliability_index"] == pytest.approx(2.5, abs=1e-4)
    assert first.details["design_point"] == pytest.approx({"x": 1.7678, "y": 1.7678}, abs=0.01)
    assert first.estimate == pytest.approx(stats.norm.sf(2.5), rel=1e-3)
    assert second.details["curvatures"] == pytest.approx([0.4], abs=1e-3)
    assert second.details["breitung"] == pytest.approx(stats.norm.sf(2.5) / 2**0.5, rel=1e-3)
    assert second.estimate == pytest.approx(4.207306e-3, rel=0.02)
    assert not first.reliable and second.verdict == "inconclusive"


@pytest.mark.parametrize("method", ["form", "sorm"])
@pytest.mark.parametrize("case", AWKWARD)
def test_approximations_are_never_reliable(case, method):
    result = solve(AWKWARD[case][0], method=method, budget=500)
    assert not result.reliable and result.warnings and result.calls <= 500


@pytest.mark.parametrize("method", ["mixture", "cross-entropy", "splitting", "monte-carlo"])
def test_drivers_modes_and_curve(method):
    inputs = {"idle": NORMAL, "load": NORMAL | {"mean": 10, "std": 2}, "tilt": NORMAL}
    result = solve(formula("abs(load - 10) - 0.5 * tilt", inputs, above=5.5), method=method)
    drivers, modes, curve = (result.details[key] for key in ("drivers", "modes", "curve"))
    assert [(d["input"], d["when"]) for d in drivers[:2]] == [
        ("load", "either way"),
        ("tilt", "low"),
    ]
    loads = sorted(mode["inputs"]["load"] for mode in modes[:2])
    assert loads == pytest.approx([10 - 5.5 * 4 / 4.25, 10 + 5.5 * 4 / 4.25], abs=0.4)
    assert all(mode["outputs"]["value"] > 5.5 for mode in modes)
    z = np.linspace(-8, 8, 2001)
    rows = zip(curve["threshold"], curve["probability"], curve["interval"], strict=True)
    for threshold, estimate, interval in rows:
        truth = np.trapezoid(
            stats.norm.pdf(z) * np.minimum(2 * stats.norm.sf((threshold + z / 2) / 2), 1), z
        )
        assert agrees({"estimate": estimate, "interval": interval}, truth, slack=1e-4)
    assert curve["probability"][0] > 0.5 and curve["probability"][-1] < result.estimate


def test_the_most_probable_point_in_many_dimensions():
    (mode,) = solve(formula("sum(x)", normals(30), above=5 * 30**0.5)).details["modes"]
    assert mode["inputs"]["x"] == pytest.approx([5 / 30**0.5] * 30, abs=0.3)
