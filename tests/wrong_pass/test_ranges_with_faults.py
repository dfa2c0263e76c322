"""The worst case over ranges, where a failure mode needs a fault and only a part of a range."""

import numpy as np
import pytest
from scipy import stats

import aerorisk
from faulty_ranges import faulty_ranged_problem
from helpers import NORMAL, agrees, codes, formula, solve

Q = stats.norm.sf


def fault(probability, **keys):
    return {"distribution": "bernoulli", "p": probability, **keys}


def hot_spot(**question):
    """The second mode has its own load, and needs a fault and a time near 67."""
    inputs = {"g": NORMAL, "h": NORMAL, "f": fault(1e-3), "t": {"between": [0, 160]}}
    margin = "max(g - 4.6, h - 7 + 5.5 * f * exp(-((t - 67) / 2)**2))"
    return formula(margin, inputs, above=0, **question), Q(4.6) + 1e-3 * Q(1.5)


def test_a_mode_that_needs_a_fault_and_its_own_load():
    scenario, truth = hot_spot(limit=2e-5, budget=10_000)
    result = solve(scenario, seed=0)
    assert result.verdict == "fail" and agrees(result, truth, slack=0.02)
    assert result.details["worst_case"]["parameters"]["inputs.t"] == pytest.approx(67, abs=0.3)


@pytest.mark.long
def test_such_a_mode_passes_a_limit_above_it_without_a_warning():
    scenario, truth = hot_spot(limit=1e-4)
    result = solve(scenario, seed=0)
    assert result.verdict == "pass" and not codes(result) and agrees(result, truth, slack=0.02)


def test_a_narrow_window_in_a_fault_tree():
    inputs = {
        "a": fault(1e-3, size=3),
        "m": fault(1e-3, size=20),
        "f": fault(1e-4),
        "t": {"between": [0, 120]},
    }
    tree = "(sum(a) >= 2) + f * (abs(t - 63.3) < 1) + (sum(m) >= 4)"
    others = stats.binom.sf(1, 3, 1e-3) + stats.binom.sf(3, 20, 1e-3)
    result = solve(formula(tree, inputs, above=0.5, limit=3.4e-5), seed=0)
    assert result.verdict == "fail" and result.estimate == pytest.approx(1e-4 + others, rel=1e-4)


@pytest.mark.long
def test_a_pair_of_faults_among_many_likelier_ones():
    inputs = {
        "g": NORMAL,
        "a": fault(1e-2),
        "b": fault(1e-2),
        "other": fault(2e-2, size=30),
        "t": {"between": [0, 160]},
    }
    load = "g + 6 * a * b * exp(-((t - 67) / 4)**2) + 0 * sum(other)"
    result = solve(formula(load, inputs, above=4.6, limit=3e-5), seed=0)
    assert result.verdict == "fail" and agrees(result, Q(4.6) + 1e-4 * Q(-1.4), slack=0.02)


@pytest.mark.long
def test_the_range_picks_the_weakest_of_many_faulty_parts():
    positions, losses = np.arange(30.0), np.where(np.arange(30) == 17, 3.9, 3.0)
    inputs = {
        "e": NORMAL | {"size": 30},
        "f": fault(1e-3, size=30),
        "x": positions.tolist(),
        "loss": losses.tolist(),
        "p": {"between": [0, 29]},
    }
    stress = "e + f * loss * exp(-((x - p) / 0.7)**2)"
    felt = losses * np.exp(-(((positions - 17) / 0.7) ** 2))
    truth = np.sum(0.999 * Q(5.5) + 1e-3 * Q(5.5 - felt))
    result = solve(formula(stress, inputs, above=5.5, limit=truth / 2), seed=0)
    assert result.verdict == "fail" and result.estimate == pytest.approx(truth, rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize("seed", [19, 27, 29, 36, 47])
def test_generated_systems_do_not_pass_below_their_worst_case(seed):
    """In 19 and 27, every wide safe point lies on the harmless side of the mode that peaks."""
    problem = faulty_ranged_problem(seed)
    problem.scenario["question"][0]["limit"] = 0.7 * problem.truth
    result = aerorisk.assess(problem.scenario, seed=seed).results[0]
    assert result.verdict != "pass"
    assert result.estimate > problem.truth / 2


@pytest.mark.long
@pytest.mark.parametrize("seed", [30, 61, 68, 73])
def test_a_mode_that_matters_only_with_its_faults_is_found_at_fixed_values(seed):
    """Descents end in such a mode without its faults, where it seems negligible."""
    problem = faulty_ranged_problem(seed)
    values = {f"t{axis}": value for axis, value in enumerate(problem.worst_values)}
    problem.scenario["inputs"] |= values
    result = solve(problem.scenario, seed=seed, budget=10_000)
    assert result.estimate > problem.truth / 2 and agrees(result, problem.truth)


def glint(faults, condition, size):
    """A fault adds this much to a load, but only near a sun angle of 33 degrees."""
    inputs = {"load": NORMAL, "sun": {"between": [0, 90]}, **faults}
    peak = f"{size} * ({condition}) * exp(-((sun - 33) / 4)**2)"
    return formula(f"load + 0.005 * sun + {peak}", inputs, above=6)


@pytest.mark.long
@pytest.mark.parametrize(
    "faults, condition, probability",
    [
        ({"f": fault(0.01, size=2)}, "f[0] * (1 - f[1])", 0.0099),
        ({"f": fault(0.01, size=4)}, "sum(f) == 2", stats.binom.pmf(2, 4, 0.01)),
        ({"life": {"distribution": "exponential", "mean": 3000}}, "life < 15", -np.expm1(-0.005)),
    ],
    ids=["one-but-not-the-other", "exactly-two", "a-short-life"],
)
def test_a_fault_that_another_masks_or_that_is_a_short_life(faults, condition, probability):
    truth = probability * Q(6 - 0.165 - 5)
    scenario = glint(faults, condition, 5)
    scenario["question"][0]["limit"] = 0.6 * truth
    result = solve(scenario, seed=1)
    assert result.verdict == "fail" and agrees(result, truth, slack=0.02)


@pytest.mark.long
def test_a_mode_that_needs_the_end_of_one_range_and_the_inside_of_another():
    """Without the faults, the other end of the mission is the worse."""
    scenario = glint({"f": fault(3e-3, size=2), "t": {"between": [0, 15]}}, "min(f) * t / 15", 7)
    scenario["model"]["expression"] += " - 0.01 * t"
    truth = 9e-6 * Q(6 - 0.165 + 0.15 - 7)
    scenario["question"][0]["limit"] = 0.6 * truth
    result = solve(scenario, seed=1)
    assert result.verdict == "fail" and agrees(result, truth, slack=0.02)


@pytest.mark.long
def test_a_peak_that_is_the_highest_only_at_the_top_of_a_range_of_fault_probabilities():
    inputs = {
        "g": NORMAL,
        "h": NORMAL,
        "ice": fault({"between": [2e-4, 2e-3]}, size=2),
        "mach": {"between": [0.4, 0.9]},
    }
    margin = "max(g - 2.6 - 5 * mach, h - 7 + 9 * min(ice) * exp(-((mach - 0.82) / 0.03)**2))"
    truth = 2e-3**2 * Q(-2)
    result = solve(formula(margin, inputs, above=0, limit=0.75 * truth), seed=0)
    assert result.verdict == "fail" and agrees(result, truth, slack=0.02)


@pytest.mark.long
@pytest.mark.parametrize("each, strength", [(0.4, 5.9), (0.1, 5.6)])
def test_any_three_of_many_engines_although_each_three_are_negligible(each, strength):
    """Every engine that is out also adds a little to the load, at any time."""
    inputs = {"load": NORMAL, "out": fault(2e-3, size=27), "t": {"between": [0, 160]}}
    transient = "5 * (sum(out) >= 3) * exp(-((t - 149) / 2)**2)"
    load = f"load + {each} * sum(out) + exp(-((t - 70) / 20)**2) + {transient}"
    counts = np.arange(28)
    truth = stats.binom.pmf(counts, 27, 2e-3) @ Q(strength - each * counts - 5 * (counts >= 3))
    result = solve(formula(load, inputs, above=strength, limit=0.8 * truth), seed=0)
    assert result.verdict == "fail" and agrees(result, truth, slack=0.02)
