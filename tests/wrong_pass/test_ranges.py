"""The worst case over ranges, on problems whose worst case is easy to miss."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import aerorisk
from aerorisk.scenario.epistemic_parameters import Range
from aerorisk.studies.worst_case.search import Search
from helpers import NORMAL, agrees, codes, formula, solve
from ranged_problems import ranged_problem

Q = stats.norm.sf


def between(low, high):
    return {"between": [low, high]}


@pytest.mark.long
def test_the_worst_corner_of_a_mean_with_a_rare_loss():
    """The mean is 0.03106 at the lowest redline and the widest scatter, which is over the limit."""
    inputs = {
        "redline": between(111, 114),
        "pc": {"distribution": "normal", "mean": 100, "std": between(2.5, 3.2)},
        "vib": NORMAL,
    }
    loss = "90 * max(pc - redline, 0) + 4500 * (vib > 4.6)"
    scenario = formula(loss, inputs, kind="expectation", limit=0.02)
    for budget in (20_000, 50_000):
        assert all(solve(scenario, seed=seed, budget=budget).verdict != "pass" for seed in range(4))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.first(1)
def test_each_failure_mode_gets_its_own_corner(seed):
    inputs = {"x": NORMAL, "y": NORMAL, "p": between(2, 3), "q": between(0, 2.9)}
    either = [{"output": name, "above": 6} for name in "ab"]
    result = solve(formula({"a": "x + p", "b": "y + q"}, inputs, any=either, limit=2e-3), seed=seed)
    assert result.verdict == "fail" and agrees(result, 1 - Q(-3) * Q(-3.1))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.first(1)
def test_the_search_reaches_the_top_of_a_resonance_with_an_uncertain_frequency(seed):
    inputs = {
        "load": {"distribution": "normal", "mean": 1, "std": 0.1},
        "natural": {"distribution": "normal", "mean": 137, "std": 1.37},
        "f": between(20, 400),
    }
    response = "load / hypot(1 - (f / natural)**2, 0.04 * f / natural)"

    def probability(f):
        def integrand(z):
            ratio = f / (137 + 1.37 * z)
            return stats.norm.pdf(z) * Q(33.3 * np.hypot(1 - ratio**2, 0.04 * ratio), 1, 0.1)

        return integrate.quad(integrand, -6, 6, points=[0])[0]

    truth = -optimize.minimize_scalar(lambda f: -probability(f), bounds=(135, 139)).fun
    result = solve(formula(response, inputs, above=33.3, limit=1e-4), seed=seed)
    assert result.verdict == "fail" and result.estimate == pytest.approx(truth, rel=0.03)


def test_a_range_over_decades_is_scanned_in_equal_ratios():
    inputs = {"x": NORMAL, "f": between(1, 1000)}
    result = solve(formula("x + 3 / (1 + (log(f / 3) / 0.5)**2)", inputs, above=5, limit=1e-3))
    worst = result.details["worst_case"]
    assert result.verdict == "fail" and agrees(result, Q(2), 0.003)
    assert worst["parameters"]["inputs.f"] == pytest.approx(3, rel=0.02)
    (profile,) = worst["profiles"]
    exact = Q(5 - 3 / (1 + (np.log(np.array(profile["values"]) / 3) / 0.5) ** 2))
    assert worst["resolution"] <= 0.01 and profile["answers"] == pytest.approx(exact, rel=0.02)


def test_a_ridge_across_two_ranges_is_followed_to_its_top():
    inputs = {"x": NORMAL, "a": between(0, 1), "b": between(0, 1)}
    ridge = "x + (1 + sin(2.5 * a)) * exp(-((a - b) / 0.03)**2)"
    result = solve(formula(ridge, inputs, above=6))
    assert result.reliable and result.estimate == pytest.approx(Q(4), rel=0.02)


@pytest.mark.long
def test_a_range_on_the_probability_of_a_fault():
    inputs = {"x": NORMAL, "fault": {"distribution": "bernoulli", "p": between(1e-4, 1e-2)}}
    result = solve(formula("x + 2 * fault", inputs, above=5))
    assert result.reliable and agrees(result, 0.01 * Q(3) + 0.99 * Q(5))


def test_a_model_that_costs_no_calls_is_scanned_densely(write):
    towns = write(
        "towns.csv",
        "name,latitude_deg,longitude_deg,population,radius_m\n"
        "A,19.4,-99,9e6,15000\nB,35.7,139,14e6,15000\nC,51.5,0,9e6,15000\n",
    )

    def casualties(inclination):
        model = {"kind": "reentry", "inclination_deg": inclination, "casualty_area_m2": 4.72}
        model |= {"population": str(towns), "population_outside": "nobody"}
        question = {"kind": "expectation", "output": "casualties", "limit": 2e-6}
        return solve({"model": model, "question": [question]})

    by_brute_force = max(casualties(float(each)).estimate for each in np.linspace(35.6, 36, 41))
    result = casualties(between(10, 60))
    assert result.verdict == "fail" and result.estimate >= 0.99 * by_brute_force


@pytest.mark.long
def test_six_ranges_on_the_errors_of_a_conjunction(write):
    """The reference is the 2D formula, maximised directly, which applies to this fast encounter."""
    from aerorisk.scenario.load import load

    elements = write(
        "elements.csv",
        "NORAD_CAT_ID,EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE,"
        "ARG_OF_PERICENTER,MEAN_ANOMALY,BSTAR\n"
        "1738,2026-03-09T23:21:49.908384,14.41788302,0.01224855,59.707,222.4258,307.0343,51.954,"
        "7.9134163e-05\n"
        "27424,2026-03-09T23:03:04.467168,14.6197796,5.597e-05,98.4175,36.3303,81.6608,350.7427,"
        "0.00028652441\n",
    )
    errors = {"at": "tca", "position_m": [between(50, 500), between(200, 5000), between(50, 500)]}
    model = {"kind": "conjunction", "tca": "2026-03-10T17:38:18.937Z", "hard_body_radius_m": 20.0}
    for role, number in (("primary", 27424), ("secondary", 1738)):
        model[role] = {"omm": str(elements), "select": number, "uncertainty": errors}
    scenario = {"model": model, "question": [{"budget": 400_000}]}
    loaded = load(scenario)

    def plane_probability(point):
        return loaded.rebuild(loaded.epistemic.document(point)).model.plane.probability(20.0)

    found = optimize.minimize(
        lambda point: -np.log(plane_probability(point)), [1, -1, 0, 1, -1, 0], bounds=[(-1, 1)] * 6
    )
    result, truth = solve(scenario), np.exp(-found.fun)
    assert result.reliable and result.interval[0] < truth < result.interval[1] < 1.1 * truth


@pytest.mark.parametrize("seed", range(1000, 1008))
@pytest.mark.first(1)
def test_generated_problems(seed):
    problem = ranged_problem(seed)
    result = aerorisk.assess(problem.scenario).results[0]
    assert "cases-not-searched" not in codes(result)
    assert result.estimate == pytest.approx(problem.truth, rel=0.03)


@given(st.floats(1e-6, 1e6), st.floats(1.001, 1e6), st.sampled_from([1, -1]), st.integers(2, 200))
def test_a_grid_is_as_fine_as_stated_on_both_scales(smaller, ratio, sign, intervals):
    span = Range(("inputs", "c"), *sorted([sign * smaller, sign * smaller * ratio]), False)
    values = np.abs([span.at(t) for t in span.grid(intervals)])
    assert values.min() == pytest.approx(smaller) and values.max() == pytest.approx(smaller * ratio)
    assert np.abs(np.diff(values)).max() <= 1.001 * np.ptp(values) / intervals
    if span.spans_decades:
        assert np.abs(np.diff(np.log(values))).max() <= 1.001 * np.log(ratio) / intervals


def amplification(frequency, damping):
    return f"1 / sqrt((1 - (f / ({frequency}))**2)**2 + (2 * {damping} * f / ({frequency}))**2)"


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_a_fault_that_moves_a_resonance_is_followed(seed):
    """Quadrature gives 4.01e-4 at 32.9 Hz with the bolt loose, and 4.35e-6 at the usual peak."""
    inputs = {
        "force": {"distribution": "lognormal", "mu": 0, "sigma": 0.2},
        "natural": {"distribution": "normal", "mean": 47, "std": 0.5},
        "loose": {"distribution": "bernoulli", "p": 1e-3},
        "f": between(20, 100),
    }
    gain = amplification("natural * (1 - 0.3 * loose)", "0.05 * (1 - 0.6 * loose)")
    result = solve(formula(f"force * {gain}", inputs, above=24, limit=1e-5), seed=seed)
    assert result.verdict != "pass"
    assert result.estimate == pytest.approx(4.01e-4, rel=0.15)


@pytest.mark.parametrize("seed", [1, 5, 0, 2, 3, 4])
@pytest.mark.first(1)
def test_a_peak_that_no_pilot_run_confirms_cannot_pass(seed):
    """Quadrature gives 2.283e-5 at 82.99 Hz, in a band of stiffness that small runs do not find."""
    inputs = {
        "force": {"distribution": "lognormal", "mu": 0, "sigma": 0.2},
        "k": {"distribution": "normal", "mean": 1, "std": 0.005},
        "zeta": {"distribution": "lognormal", "mu": -3.506557897, "sigma": 0.15},
        "f": between(10, 160),
    }
    modes = [(1, "31 * k", "zeta"), (0.45, "83 * k", "0.4 * zeta"), (0.2, "140 * k", "zeta")]
    gain = " + ".join(f"{share} * {amplification(*mode)}" for share, *mode in modes)
    scenario = formula(f"force * ({gain})", inputs, above=50, limit=2.1e-5, budget=10_000)
    assert solve(scenario, seed=seed).verdict != "pass"


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.first(2)
def test_cases_that_small_runs_cannot_rank_do_not_pass(seed):
    """Given the fault, the probability is 0.0168 at the range's top and 0.003 at its middle."""
    inputs = {
        "x": {"distribution": "normal", "mean": 0, "std": 80},
        "fault": {"distribution": "bernoulli", "p": 0.004},
        "bias": between(50, 150),
    }
    question = {"output": "v", "above": 320, "given": {"output": "e", "above": 0.5}}
    scenario = formula({"e": "fault", "v": "x + fault * bias"}, inputs, limit=0.015, **question)
    assert solve(scenario, seed=seed, budget=20_000).verdict != "pass"


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.first(1)
def test_a_model_that_fails_more_often_at_one_end_of_a_range(seed):
    inputs = {"x": NORMAL, "y": NORMAL, "m": between(-1, 5)}
    scenario = formula("x + 0 * sqrt(m + 3 - y)", inputs, "event", above=3.5, limit=0.0013)
    result = solve(scenario, seed=seed, budget=20_000)
    assert result.verdict != "pass"
    assert result.estimate == pytest.approx(1 - Q(-2) * Q(-3.5), rel=0.2)


@pytest.mark.parametrize(
    ("question", "verdict"),
    [
        ({"above": 4, "limit": 1e-4}, "fail"),
        ({"above": 4, "limit": 1e-2}, "inconclusive"),
        ({"below": 4, "at_least": 0.9999}, "fail"),
        ({"below": 4, "at_least": 0.99}, "inconclusive"),
    ],
)
def test_an_unfinished_search_can_fail_but_not_pass(monkeypatch, question, verdict):
    def stop_early(search):
        run = finish(search)
        search.converged = False
        return run

    finish = Search.run
    monkeypatch.setattr(Search, "run", stop_early)
    result = solve(formula("x + p", {"x": NORMAL, "p": between(0, 1)}, **question), budget=20_000)
    assert result.verdict == verdict
    if verdict == "fail":
        truth, open_end = (Q(3), 1) if "above" in question else (1 - Q(3), 0)
        assert result.estimate == pytest.approx(truth, abs=5e-5)
        assert open_end in result.interval and "worse-cases" in codes(result)


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    ("other_mode", "size", "truth"),
    [
        ("x + 1.5 * share - 6.3", 100, 100 * Q(4.8)),
        ("norm(x) + share - 7.3", 12, stats.chi.sf(6.3, 12)),
    ],
    ids=["many-parts", "sphere"],
)
def test_a_mode_that_one_plane_understates_decides_the_worst_end(other_mode, size, truth, seed):
    scenario = {
        "model": {"kind": "expression", "outputs": {"a": "y - 1.5 * share", "b": other_mode}},
        "inputs": {"x": NORMAL | {"size": size}, "y": NORMAL, "share": between(0, 1)},
        "question": [
            {"any": [{"output": "a", "above": 4.2}, {"output": "b", "above": 0}], "limit": 5e-5}
        ],
    }
    result = solve(scenario, seed=seed)
    assert result.verdict == "fail" and agrees(result, truth + Q(5.7), 0.01)


def resonance_behind_two_faults(budget):
    fault = {"distribution": "bernoulli", "p": 3e-3}
    inputs = {"x": NORMAL, "a": fault, "b": fault, "g": between(0, 1)}
    text = "x - 0.2 * g + 6 * a * b * exp(-((g - 0.62) / 0.08)**2)"
    return formula(text, inputs, above=5, limit=3.7e-6, budget=budget)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_a_resonance_behind_two_faults_prevents_a_pass(seed):
    """At the resonance the probability is 9e-6 * Q(-0.876) + Q(5.124), which is 7.4e-6."""
    assert solve(resonance_behind_two_faults(10_000), seed=seed).verdict != "pass"


@pytest.mark.long
def test_a_pass_that_rests_on_a_coarse_scan_has_a_warning():
    result = solve(resonance_behind_two_faults(1000))
    assert result.verdict != "pass" or "coarse-scan" in codes(result)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("size", "needed", "lowest"), [(3, 2, 2.2), (24, 3, 2.6)])
def test_a_range_that_acts_through_a_count_prevents_a_pass(size, needed, lowest, seed):
    inputs = {"bolt": NORMAL | {"mean": between(lowest, 4.5), "size": size}, "latch": NORMAL}
    text = f"where(sum(bolt < 0) >= {needed}, -1, latch + 3.9)"
    assert stats.binom.sf(needed - 1, size, Q(lowest)) > 1e-4
    assert solve(formula(text, inputs, below=0, limit=1e-4), seed=seed).verdict != "pass"


@pytest.mark.long
def test_the_uncertainty_of_a_fit_counts_behind_a_fault():
    """By the noncentral t distribution, the upper confidence limit is 7.2e-6."""
    inputs = {
        "bolt": NORMAL | {"mean": 5},
        "fault": {"distribution": "bernoulli", "p": 0.003},
        "backup": {"distribution": "normal", "data": [7.2, 5.6, 8.4, 6.35, 7.6, 6.85]},
    }
    result = solve(formula("min(bolt, where(fault > 0.5, backup, 9))", inputs, below=0, limit=1e-6))
    assert result.verdict == "inconclusive" and result.interval[1] > 0.9 * 7.2e-6


@pytest.mark.long
def test_inputs_that_are_fitted_to_the_same_values_share_the_error_of_the_fit():
    lives = np.random.default_rng(1).exponential(1e5, 12)
    unit = {"distribution": "exponential", "data": lives.tolist()}
    shortest_mean = 2 * lives.sum() / stats.chi2.ppf(0.975, 2 * len(lives))
    upper_limit = stats.expon.cdf(1000, scale=shortest_mean) ** 2
    result = solve(formula("max(a, b)", {"a": unit, "b": unit}, below=1000))
    assert result.interval[1] == pytest.approx(upper_limit, rel=0.05)
