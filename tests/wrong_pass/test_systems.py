"""Systems with many failure modes, each with an exact probability."""

import math

import pytest
from scipy import integrate, stats

import aerorisk
import systems
from helpers import NORMAL, agrees, codes, formula, solve
from unseen import normals

Q = stats.norm.sf
# Each has a formula, a number of inputs, the keys of its question and its probability.
SYSTEMS = {
    "weakest-of-80": ("max(x)", 80, {"above": 5.6}, 80 * Q(5.6)),
    "4-of-8": ("x", 8, {"above": 2.8, "components": 4}, stats.binom.sf(3, 8, Q(2.8))),
}


def scenario_of(name, limit_factor):
    expression, size, question, truth = SYSTEMS[name]
    return formula(expression, normals(size), limit=limit_factor * truth, **question), truth


@pytest.mark.long
@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("budget", [3000, 20_000])
def test_a_system_above_its_limit_never_passes(name, budget):
    scenario, _ = scenario_of(name, 0.8)
    assert "pass" not in [solve(scenario, seed=seed, budget=budget).verdict for seed in range(2)]


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_system_below_its_limit_passes_with_a_powerful_search(name):
    scenario, truth = scenario_of(name, 3)
    result = solve(scenario, seed=0)
    assert result.verdict == "pass" and agrees(result, truth)
    assert any(check["name"] == "search-power" for check in result.details["checks"])


@pytest.mark.long
@pytest.mark.parametrize("held_out", [False, True])
@pytest.mark.parametrize("seed", range(len(systems.KINDS)))
def test_the_exact_answers_of_generated_systems_agree_with_monte_carlo(seed, held_out):
    system = systems.system(seed, held_out, decades=(1.3, 1.8))
    result = solve(system.scenario, method="monte-carlo", budget=20_000)
    assert agrees(result, system.truth)


@pytest.mark.parametrize("budget", [300, 1000])
@pytest.mark.first(1)
def test_a_protective_device_that_acts_only_in_the_tail(budget):
    inputs = {"t": NORMAL, "heater": {"distribution": "bernoulli", "p": 0.05, "size": 2}}
    text = "t + where(t < -3.8, 2.4 * (1 - heater[0] * heater[1]), 0)"
    result = solve(formula(text, inputs, below=-4.6, limit=1e-9), budget=budget)
    truth = 0.05**2 * stats.norm.sf(4.6) + (1 - 0.05**2) * stats.norm.sf(7)
    # The surrogate of the stratum whose output jumps may be unreliable, which prevents a verdict.
    assert result.verdict != "pass" and result.estimate == pytest.approx(truth, rel=0.01)


def test_a_rare_event_inside_a_seeded_simulator():
    def margin(seed, load):
        return load + 5 * (seed % 1000 == 0)

    inputs = {"seed": {"distribution": "seed"}, "load": NORMAL}
    result = aerorisk.probability(margin, inputs, above=5, limit=1e-5, budget=20_000)
    assert result.verdict != "pass"
    rarer = aerorisk.probability(lambda seed, load: load, inputs, above=5, limit=1e-5, budget=5000)
    assert rarer.verdict == "pass" and codes(rarer) == ["rare-seeds"]


def test_the_combinations_of_a_sampled_tree_have_their_exact_probabilities():
    inputs = {"cell": {"distribution": "bernoulli", "p": 1e-3, "size": 40}}
    details = solve(formula("sum(cell)", inputs, above=3.5), budget=10_000).details
    exact = 1e-12 * 0.999**36
    assert [row["probability"] for row in details["combinations"]] == pytest.approx([exact] * 20)
    assert details["fault_counts"][0]["counts"] == {"cell": 4}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.first(1)
def test_a_quantile_that_a_rare_seed_decides(seed):
    def stress(seed, load):
        return load + 20 * (seed % 300 == 0)

    inputs = {"seed": {"distribution": "seed"}, "load": NORMAL}
    result = aerorisk.quantile(stress, inputs, exceedance=1e-3, limit=8, budget=4000, seed=seed)
    assert result.verdict != "pass"


@pytest.mark.long
@pytest.mark.parametrize(("inputs", "degrees"), [(2, 20), (3, 30), (10, 25)])
def test_a_sudden_mode_beside_a_smooth_one_prevents_a_pass_with_few_calls(inputs, degrees):
    cosine, sine = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    exposed, _ = integrate.quad(
        lambda u: stats.norm.pdf(u) * Q((4.2 - u * cosine) / sine), -8, 4.2, epsabs=0
    )
    truth = Q(4.2) + exposed
    # In the sudden mode the output is barely over the threshold, and outside it gives no hint.
    text = f"max(x[0] - 4.2, where({cosine} * x[0] + {sine} * x[1] > 4.2, 0.02, -99))"
    scenario = formula(text, normals(inputs), above=0, limit=0.9 * truth, budget=300)
    for seed in range(10):
        result = solve(scenario, seed=seed)
        assert result.verdict != "pass"
        assert not result.reliable or agrees(result, truth)


@pytest.mark.long
@pytest.mark.parametrize("seed", [3267, 200_237])
def test_a_proposal_that_accounts_for_few_of_the_failure_points_is_not_trusted(seed):
    system = systems.system(seed)
    result = solve(system.scenario, seed=seed, budget=3000)
    assert not result.reliable or agrees(result, system.truth)
