"""Systems with many failure modes, each with an exact probability."""

import pytest
from scipy import stats

import systems
from helpers import agrees, formula, solve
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
