"""Systems of the kinds that once went wrong, each against an integral or a closed form."""

import numpy as np
import pytest
from scipy import integrate, stats

import aerorisk
import systems
from helpers import NORMAL, agrees, codes, formula, solve
from ranged_problems import ranged_problem

pytestmark = pytest.mark.long


def rivets():
    strength, load = stats.weibull_min(18), stats.lognorm(0.08, scale=np.exp(-1.1))
    truth = integrate.quad(lambda s: load.pdf(s) * -np.expm1(80 * strength.logsf(s)), 0.2, 0.7)[0]
    inputs = {
        "strength": {"distribution": "weibull", "shape": 18, "scale": 1, "size": 80},
        "load": {"distribution": "lognormal", "mu": -1.1, "sigma": 0.08},
    }
    return formula("min(strength) - load", inputs, below=0), truth


def heavy_tailed_sum():
    """The truth is the conditional Monte Carlo estimate of Asmussen and Kroese."""
    damage = stats.lognorm(1.5)
    others = damage.rvs((100_000, 49), random_state=0)
    truth = 50 * damage.sf(np.maximum(others.max(axis=1), 2500 - others.sum(axis=1))).mean()
    inputs = {"damage": {"distribution": "lognormal", "mu": 0, "sigma": 1.5, "size": 50}}
    return formula("sum(damage)", inputs, above=2500), truth


def thrusters():
    inputs = {"life": {"distribution": "exponential", "mean": 400, "size": 8}}
    model = {"kind": "python", "function": lambda life: np.sort(life, axis=1)[:, 3]}
    scenario = {"model": model, "inputs": inputs, "question": [{"below": 1}]}
    return scenario, stats.binom.sf(3, 8, -np.expm1(-1 / 400))


def sensors():
    inputs = {"d": NORMAL | {"size": 12}, "s": {"distribution": "bernoulli", "p": 0.02, "size": 3}}
    scenario = formula("sum(d) / 12**0.5 + 6 * min(s)", inputs, above=5, budget=200)
    return scenario, 0.02**3 * stats.norm.cdf(1) + (1 - 0.02**3) * stats.norm.sf(5)


def seeded_noise():
    def noisy(a, seed):
        return a + 0.5 * np.array([np.random.default_rng(int(each)).normal() for each in seed])

    inputs = {"a": NORMAL, "seed": {"distribution": "seed"}}
    model = {"kind": "python", "function": noisy}
    scenario = {"model": model, "inputs": inputs, "question": [{"above": 5.5}]}
    return scenario, stats.norm.sf(5.5 / 1.25**0.5)


def degraded_at_few_calls():
    system = systems.system(3016)
    system.scenario["question"][0]["budget"] = 3000
    return system.scenario, system.truth


@pytest.mark.parametrize("case", [rivets, heavy_tailed_sum, thrusters, sensors, seeded_noise])
def test_the_answer_is_reliable_and_right(case):
    scenario, truth = case()
    result = solve(scenario, seed=1)
    assert result.reliable and agrees(result, truth, slack=0.003)


def test_a_surrogate_does_not_hide_the_faults_of_a_degraded_system():
    scenario, truth = degraded_at_few_calls()
    results = [solve(scenario, seed=seed) for seed in range(3016, 3056)]
    assert results[0].reliable
    # About one run in 15 is still finding modes when its calls end, and says so.
    assert sum(result.reliable for result in results) >= 33
    assert all(agrees(result, truth) for result in results if result.reliable)


@pytest.mark.parametrize("seed", [100_214, 100_342, 100_107, 200_154, 200_358, 200_493])
def test_the_worst_case_of_an_uncertain_resonance_or_of_rival_corners(seed):
    problem = ranged_problem(seed)
    result = aerorisk.assess(problem.scenario, seed=seed).results[0]
    assert result.reliable and result.estimate == pytest.approx(problem.truth, rel=0.03)


@pytest.mark.parametrize("seed", [3, 5, 15, 22])
def test_a_rare_hit_behind_a_simulators_ordinary_noise(seed):
    def struck(load, seed):
        rngs = [np.random.default_rng(int(each)) for each in seed]
        return load + [1.5 * rng.poisson(4e-3) + 0.3 * rng.normal() for rng in rngs]

    hits = np.arange(6)
    truth = stats.poisson.pmf(hits, 4e-3) @ stats.norm.sf((5.5 - 1.5 * hits) / 1.09**0.5)
    scenario = {
        "model": {"kind": "python", "function": struck},
        "inputs": {"load": NORMAL, "seed": {"distribution": "seed"}},
        "question": [{"above": 5.5, "budget": 10_000, "limit": 0.8 * truth}],
    }
    assert solve(scenario, seed=seed).verdict != "pass"


@pytest.mark.parametrize("seed", range(4))
def test_sobol_indices_allow_for_a_rare_jump_that_carries_the_variance(seed):
    inputs = {"a": NORMAL, "b": NORMAL}
    scenario = formula("a + b + 300 * (b > 3.9)", inputs, kind="sobol", limit=0.6)
    variance = 1 + 9e4 * stats.norm.sf(3.9) + 600 * stats.norm.pdf(3.9)
    low, high = solve(scenario, seed=seed).interval
    assert low <= variance / (1 + variance) <= high


def test_a_steep_mode_behind_the_outside_of_a_sphere():
    """Nearly every exploration sample fails, and only its outlying output shows the steep mode."""
    radius = stats.chi(20).isf(1e-6)
    inside = integrate.quad(
        lambda u: stats.norm.pdf(u) * stats.chi2(19).cdf(radius**2 - u**2), 4.4, radius, epsabs=0
    )[0]
    expression = f"max(norm(x) - {radius}, 100 * (sum(x) / sqrt(20) - 4.4))"
    scenario = formula(expression, {"x": {**NORMAL, "size": 20}}, above=0)
    results = [solve(scenario, seed=seed, budget=20_000) for seed in range(12)]
    # The estimate includes the steep mode even in the runs, about a fifth, that are flagged.
    assert all(agrees(result, 1e-6 + inside) for result in results)
    assert sum(result.reliable for result in results) >= 7


@pytest.mark.parametrize("seed", range(3))
def test_a_loose_precision_does_not_starve_an_event_with_many_modes(seed):
    inputs = {
        "part": {**NORMAL, "size": 30},
        "gain": {"distribution": "lognormal", "mu": 0, "sigma": 0.1},
    }
    truth = integrate.quad(
        lambda u: (
            stats.norm.pdf(u) * -np.expm1(30 * np.log1p(-2 * stats.norm.sf(6 / np.exp(u / 10))))
        ),
        -6,
        9,
        epsabs=0,
    )[0]
    result = solve(formula("gain * abs(part)", inputs, above=6, precision=0.05), seed=seed)
    assert result.reliable and agrees(result, truth)


def test_a_vote_among_subsystems_does_not_pass_on_one_of_its_combinations():
    """Exploration samples hardly ever reach this event, so it does not look crowded."""
    system = systems.system(300_269)
    system.scenario["question"][0]["limit"] = 0.9 * system.truth
    assert all(solve(system.scenario, seed=seed).verdict != "pass" for seed in (300_269, 1, 2))


def test_parts_that_each_have_their_own_load_and_their_own_fault():
    inputs = {"x": NORMAL | {"size": 6}, "d": {"distribution": "bernoulli", "p": 1e-3, "size": 6}}
    truth = stats.binom.sf(0, 6, 0.999 * stats.norm.sf(5) + 0.001 * stats.norm.sf(5 / 1.6))
    scenario = formula("x * (1 + 0.6 * d)", inputs, above=5, limit=0.85 * truth, budget=2000)
    results = [solve(scenario, seed=seed) for seed in range(8)]
    assert all(result.verdict != "pass" and agrees(result, truth) for result in results)
    assert np.median([result.estimate for result in results]) == pytest.approx(truth, rel=0.15)


def test_unvisited_combinations_that_outweigh_the_estimate_give_a_warning_and_no_advice():
    inputs = {"x": NORMAL, "d": {"distribution": "bernoulli", "p": 0.02, "size": 12}}
    scenario = formula("x + 4 * (sum(d) >= 3)", inputs, above=6, limit=1e-4, budget=1000)
    result = solve(scenario, seed=0)
    assert result.interval[1] > stats.binom.sf(2, 12, 0.02) * stats.norm.sf(2)
    assert "unvisited-combinations" in codes(result) and "sensitivity" not in result.details
