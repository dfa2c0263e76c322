import itertools
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import aerorisk
from aerorisk_lipschitz import method
from aerorisk_lipschitz.tree import INSIDE, Cubes
from helpers import NORMAL, SCENARIOS, agrees, codes, half_width, solve

UNIT = {"distribution": "uniform", "low": 0, "high": 1}


def scenario(name, **question):
    table = tomllib.loads((SCENARIOS / f"{name}.toml").read_text(encoding="utf-8"))
    return table | {"question": [table["question"][0] | question]}


def lipschitz(inputs, constant, question, **model):
    return {
        "model": {"kind": "lipschitz", "constant": constant, **model},
        "inputs": inputs,
        "question": [question],
    }


def gap(result):
    return result.interval[1] - result.interval[0]


@pytest.mark.parametrize("order", ["probable", "level"])
@pytest.mark.parametrize(
    ("calls", "bounds"), [(8, (1.266842e-3, 3.504156e-3)), (34, (2.080738e-3, 2.081774e-3))]
)
def test_the_lipschitz_bounds_of_the_toy_scenario(calls, bounds, order):
    result = solve(scenario("lipschitz-toy", budget=calls, options={"order": order}))
    assert (result.method, result.calls, result.confidence) == ("lipschitz", calls, 1)
    assert result.reliable and result.interval == pytest.approx(bounds, rel=1e-6)


@pytest.mark.parametrize(("dimension", "rate"), [(2, -1), (3, -0.5)])
@pytest.mark.first(1)
def test_the_gap_between_the_bounds_falls_at_the_theoretical_rate(dimension, rate):
    table = lipschitz(
        {"x": UNIT | {"size": dimension}}, dimension**0.5, {"below": 0.6}, expression="norm(x)"
    )
    small, large = (gap(solve(table, budget=budget)) for budget in (2000, 128_000))
    assert np.log(large / small) / np.log(64) == pytest.approx(rate, abs=0.08)


@pytest.mark.long
def test_splitting_the_most_probable_cubes_first_beats_the_papers_order():
    ours, papers = (
        gap(solve(scenario("lipschitz-peaked", options={"order": o})))
        for o in ("probable", "level")
    )
    assert papers > 3 * ours


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(8, 3000))
@pytest.mark.long
def test_bounds_hold_for_random_functions(seed, dimension, budget):
    rng = np.random.default_rng(seed)
    widths, centres, heights = (
        rng.uniform(0.5, 3, dimension),
        rng.random((5, dimension)),
        rng.normal(size=5),
    )

    def function(**inputs):
        x = np.column_stack(list(inputs.values()))
        return np.abs(x[:, None] - centres).max(axis=2) @ heights

    draws = {
        f"x{i}": rng.triangular(0, width / 4, width, 100_000) for i, width in enumerate(widths)
    }
    inputs = {
        name: {"distribution": "triangular", "low": 0, "mode": w / 4, "high": w}
        for name, w in zip(draws, widths, strict=True)
    }
    threshold = np.quantile(function(**draws), 0.9)
    truth = np.mean(function(**draws) > threshold)
    result = solve(
        lipschitz(
            inputs, np.abs(heights).sum(), {"above": threshold, "budget": budget}, function=function
        )
    )
    assert result.reliable and result.interval[0] - 0.004 <= truth <= result.interval[1] + 0.004


def test_a_contradicted_constant_names_two_points():
    result = solve(lipschitz({"x": UNIT}, 1, {"above": 1.4}, expression="3 * x"))
    assert not result.reliable and codes(result) == ["constant-contradicted"]
    assert result.warnings[0].message.count("{'x': 0.") == 2


def test_lipschitz_refuses_unbounded_inputs_and_too_many_inputs():
    with pytest.raises(aerorisk.InputError, match=r"inputs\.x is not bounded"):
        solve(lipschitz({"x": {"distribution": "scipy.expon"}}, 1, {"above": 1}, expression="x"))
    with pytest.raises(aerorisk.InputError, match=r"2\^40 calls"):
        solve(lipschitz({"x": UNIT | {"size": 40}}, 1, {"above": 1}, expression="x[0]"))


def by_density(**question):
    table = scenario("lipschitz-toy", **question) | {"inputs": {"x": UNIT}}
    return table | {"model": table["model"] | {"density": "exp(-12.5 * (x - 0.2)**2)"}}


def test_a_density_known_up_to_a_factor():
    results = [solve(by_density(options={"particles": 4000}), seed=seed) for seed in range(20)]
    assert sum(each.interval[0] < 2.080932e-3 < each.interval[1] for each in results) >= 16
    assert all(each.reliable and each.calls <= 34 and half_width(each) < 0.4 for each in results)
    with pytest.raises(aerorisk.InputError, match="only the method lipschitz"):
        solve(by_density(), method="mixture")


def test_the_variance_is_that_of_theorem_4_4(monkeypatch):
    trees, original = [], method._confidence_interval
    monkeypatch.setattr(
        method,
        "_confidence_interval",
        lambda tree, *rest: trees.append(tree) or original(tree, *rest),
    )
    solve(by_density(budget=16))
    cubes = Cubes.join(trees[0].generations)

    def ancestors(node):
        return {node} | ancestors(cubes.parents[node]) if node else set()

    def spread(nodes):
        return sum(cubes.masses[cubes.parents[node]] / cubes.masses[node] - 1 for node in nodes)

    pairs = itertools.product(np.flatnonzero(cubes.labels == INSIDE), repeat=2)
    terms = [
        cubes.masses[u] * cubes.masses[v] * (spread(ancestors(u) & ancestors(v)) - (u != v))
        for u, v in pairs
    ]
    assert len(terms) > 1 and trees[0].variance(False) == pytest.approx(sum(terms))


def polygon(sides, radius, budget=10_000):
    angles = np.arange(sides) * 2 * np.pi / sides
    model = {
        "kind": "halfspaces",
        "normals": np.column_stack([np.cos(angles), np.sin(angles)]),
        "offsets": radius,
    }
    return solve({"model": model}, budget=budget)


@pytest.mark.parametrize(("sides", "truth"), [(360, 1.522302e-8), (6, 5.917190e-9)])
def test_aloe_on_the_outside_of_a_regular_polygon(sides, truth):
    result = polygon(sides, 6)
    assert (
        result.method == "aloe"
        and result.estimate == pytest.approx(truth, rel=0.01)
        and agrees(result, truth)
    )
    assert result.details["bounds"] == pytest.approx(
        [stats.norm.sf(6), sides * stats.norm.sf(6)], rel=1e-9
    )


@pytest.mark.parametrize("radius", [2, 5, 10, 20, 37])
def test_the_relative_error_stays_bounded(radius):
    result, angles = polygon(360, radius, 4000), (np.arange(100) + 0.5) / 100 * np.pi / 360
    assert agrees(result, np.exp(-((radius / np.cos(angles)) ** 2) / 2).mean())
    assert half_width(result) < 0.05 and result.details["relative_variance_bound"] < 0.1


@pytest.mark.long
def test_half_spaces_from_files_with_correlated_or_skewed_inputs(write):
    inputs = {
        "v": {
            "distribution": "multivariate-normal",
            "mean": [1e6, 2],
            "covariance": [[4, 1], [1, 3]],
        }
    }
    model = {
        "kind": "halfspaces",
        "normals": write("n.csv", "a;b\n1;1,0\n\n-1;-1\n"),
        "offsets": write("o.csv", "1000020\n-999981\n"),
    }
    assert agrees(solve({"model": model, "inputs": inputs}), stats.norm.sf(6) + stats.norm.sf(7))
    skewed = {"v": {"distribution": "exponential", "rate": 1, "size": 2}}
    result = solve({"model": model | {"offsets": 20}, "inputs": skewed})
    assert result.method == "mixture" and agrees(result, stats.gamma.sf(20, 2))


@pytest.mark.long
def test_aloe_on_a_union_of_parabolas():
    result = solve(SCENARIOS / "parabolas.toml")
    assert result.reliable and agrees(result, 1.623e-4) and half_width(result) < 0.5


@pytest.mark.long
def test_both_of_pavlovs_potentials():
    for result in aerorisk.assess(SCENARIOS / "two-gaussians-filter.toml").results:
        assert result.reliable and agrees(result, 1.876759e-8) and half_width(result) < 0.5


@pytest.mark.parametrize(
    "question",
    [{}, {"options": {"resampling": "multinomial"}}, {"method": "auto", "options": {}}],
    ids=["given", "default-potential", "other-method"],
)
@pytest.mark.first(1)
def test_a_random_walk(question):
    result = solve(scenario("random-walk", **question))
    assert result.reliable and agrees(result, 1e-9, 1e-4) and half_width(result) < 0.3


def test_a_chain_with_two_noises_a_constant_and_outputs():
    model = {
        "kind": "chain",
        "start": {"x": "b"},
        "step": {"x": "keep * x + a * k"},
        "steps": 3,
        "outputs": {"y": "x / keep"},
    }
    inputs = {"a": NORMAL, "b": NORMAL | {"std": 8}, "keep": 0.5}
    result = solve(
        {"model": model, "inputs": inputs, "question": [{"above": 20, "method": "particle-filter"}]}
    )
    assert result.reliable and agrees(result, stats.norm.sf(10 / (1 + 1 / 16 + 1 + 9) ** 0.5))
