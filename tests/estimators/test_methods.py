import json
import math
from typing import get_args

import numpy as np
import pytest
from scipy import stats
from sklearn.neighbors import KernelDensity

import aerorisk
from aerorisk.densities import KernelShape
from aerorisk.densities.gaussians import GaussianMixture
from aerorisk.densities.kde import TailDensity, cross_validate_std, kde_with_std
from aerorisk.densities.proposals import (
    MixtureDensity,
    ProductDensity,
    Shells,
    ShiftedNormals,
    cube_width,
)
from awkward import AWKWARD, PAIR
from helpers import NORMAL, TOML, agrees, codes, formula, half_width, solve

ADAPTIVE = ["cross-entropy", "nais", "anais", "splitting", "last-particle", "mixture"]
METHODS = ["monte-carlo", "importance", *ADAPTIVE]
BUDGET = 20_000


def rayleigh(dimension=2, **question):
    return formula("norm(x)", {"x": NORMAL | {"size": dimension}}, **question)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.first(1)
def test_awkward_events_are_right_or_flagged(method):
    reliable = 0
    for case, (scenario, truth) in AWKWARD.items():
        result = solve(scenario, method=method, budget=BUDGET)
        assert result.calls <= BUDGET and 0 <= result.interval[0] < result.interval[1] <= 1
        assert agrees(result, truth) if result.reliable else result.warnings, case
        reliable += result.reliable
    # The last particle cannot cross a plateau, and crude Monte Carlo cannot reach rare events.
    assert reliable >= (4 if method in ("last-particle", "importance") else 8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.first(3)
def test_an_impossible_event_gives_zero_and_a_warning(method):
    result = solve(formula("tanh(x)", above=2), method=method, budget=BUDGET)
    assert result.estimate == 0 < result.interval[1] < 1
    assert "no-event" in codes(result) and result.calls <= BUDGET


@pytest.mark.parametrize("method", METHODS)
def test_nan_stops_and_names_the_input(method):
    with pytest.raises(aerorisk.ModelError, match=r"failed at x = \d"):
        solve(formula("x + 0 * sqrt(3.3 - x)", above=3), method=method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "question",
    [{"above": 4.5}, {"kind": "quantile", "exceedance": 1e-9}, {"kind": "expectation"}],
    ids=["p", "q", "e"],
)
def test_a_small_budget_is_not_exceeded(method, question):
    result = solve(rayleigh(**question), method=method, budget=1000)
    assert 0 < result.calls <= 1000


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("importance", {"scale": 3}),
        ("cross-entropy", {"family": "gaussian"}),
        ("cross-entropy", {"family": "laplace"}),
        pytest.param("nais", {"kernel": "epanechnikov", "scale": 3}, marks=pytest.mark.long),
        pytest.param("anais", {"kernel": "epanechnikov"}, marks=pytest.mark.long),
        pytest.param("anais", {"kernel": "tophat"}, marks=pytest.mark.long),
        ("splitting", {"kernel": "metropolis"}),
        ("splitting", {"moved_share": 0.9}),
        ("splitting", {"levels": [2, 3, 3.7]}),
        ("splitting", {"particles": 3000, "keep": 0.5}),
    ],
    ids=str,
)
def test_each_option_gives_the_right_probability(method, options):
    result = solve(rayleigh(above=stats.chi.isf(1e-4, 2), method=method, options=options))
    assert result.reliable and agrees(result, 1e-4) and half_width(result) < 0.5


def test_the_defensive_share_covers_a_failure_region_that_the_shift_misses():
    options = {"shift": {"x": 1.8, "y": 1.8}}
    result = solve(formula("x * y", PAIR, above=3, method="importance", options=options))
    assert result.reliable and agrees(result, 9.819299e-3)


def test_the_redraw_kernel_handles_many_bernoulli_inputs():
    coins = {"x": {"distribution": "bernoulli", "p": 0.3, "size": 60}}
    result = solve(
        formula("sum(x)", coins, above=33, method="splitting", options={"kernel": "redraw"})
    )
    assert result.reliable and agrees(result, stats.binom.sf(33, 60, 0.3))


def test_a_mode_that_splitting_missed_is_noticed():
    def split(text, seed=0):
        return solve(formula(text, PAIR, above=2.5), method="splitting", seed=seed, budget=BUDGET)

    for seed in range(5):
        result = split("max(y / 2, where(x > 3.9, 9, -9))", seed)
        assert not result.reliable or agrees(result, stats.norm.sf(3.9) + stats.norm.sf(5))
    assert split("max(y / 2, where(x > 7, 9, -9))").reliable


@pytest.mark.parametrize("method", ADAPTIVE)
@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.first(3)
def test_quantiles_at_several_levels(method, tail):
    exceedances = [1e-2, 1e-6, 1e-4]
    result = solve(
        formula("x + y", PAIR, kind="quantile", exceedance=exceedances, tail=tail),
        method=method,
        seed=1,
    )
    law = stats.norm(0, 2**0.5)
    assert result.reliable and result.estimate == result.levels[1].estimate
    for level, truth in zip(
        result.levels, (law.isf if tail == "upper" else law.ppf)(exceedances), strict=True
    ):
        assert agrees(level, truth) and half_width(level) < 0.1


def test_order_statistics_give_the_monte_carlo_quantile_its_interval():
    seen = []
    result = aerorisk.quantile(
        lambda x: seen.append(x) or x,
        {"x": stats.norm()},
        exceedance=0.1,
        method="monte-carlo",
        budget=1000,
    )
    values = np.sort(np.concatenate(seen))
    low, high = np.searchsorted(values, result.interval) + 1
    assert result.estimate == values[899]
    assert 0.95 <= stats.binom.cdf(high - 1, 1000, 0.9) - stats.binom.cdf(low - 1, 1000, 0.9) < 0.97


def test_a_quantile_too_rare_for_the_budget_is_flagged():
    result = solve(formula("x", kind="quantile", exceedance=1e-7, method="monte-carlo"))
    assert not result.reliable and result.to_dict()["interval"][1] is None


@pytest.mark.parametrize("method", ["monte-carlo", "cross-entropy", "splitting"])
def test_the_quantile_of_a_discrete_output(method):
    result = solve(formula("floor(x)", kind="quantile", exceedance=5e-3, method=method))
    assert result.reliable and (result.estimate, *result.interval) == (2, 2, 2)


@pytest.mark.parametrize("estimator", ["F1", "F2", "F3", "F4"])
def test_the_four_quantile_estimators(estimator):
    seen, keys = [], {"method": "importance", "options": {"shift": 1.0, "defensive": 0}}
    result = aerorisk.quantile(
        lambda x: seen.append(x) or x,
        {"x": stats.norm()},
        exceedance=0.1,
        estimator=estimator,
        budget=5000,
        **keys,
    )
    x = np.sort(max(seen, key=len))
    weights = np.exp(0.5 - x) / len(x)
    first, second = np.cumsum(weights), 1 - weights.sum() + np.cumsum(weights)
    cdf = {"F1": first, "F2": second, "F3": first / weights.sum(), "F4": second / weights.sum()}
    assert result.estimate == x[np.argmax(cdf[estimator] >= 0.9)]


@pytest.mark.parametrize("method", ADAPTIVE)
@pytest.mark.first(3)
def test_expectations(method):
    outputs = {"load": "x", "cost": "2 * x + y"}
    given = {"output": "load", "above": 4}
    result = solve(
        formula(outputs, PAIR, kind="expectation", output="cost", given=given), method=method
    )
    assert result.reliable and agrees(result, 2 * stats.norm.pdf(4) / stats.norm.sf(4))
    result = solve(formula("exp(2 * x)", kind="expectation"), method=method)
    # The last-particle method stops while its few highest points still dominate the mean.
    assert agrees(result, np.exp(2)) if result.reliable else method == "last-particle"


@pytest.mark.long
def test_a_long_monte_carlo_run_keeps_its_accuracy():
    mean = solve(formula("5 + x", kind="expectation"), method="monte-carlo", budget=3_000_000)
    assert agrees(mean, 5) and 5 * half_width(mean) == pytest.approx(1.96 / 3e6**0.5, rel=0.01)
    median = solve(
        formula("5 + x", kind="quantile", exceedance=0.5), method="monte-carlo", budget=3_000_000
    )
    assert agrees(median, 5) and 5 * half_width(median) < 1.3 * 1.96 * 1.2533 / 3e6**0.5


def test_any_and_all_in_different_units():
    outputs = {"a": "1e9 * x", "b": "1e-9 * y"}
    both = [{"output": "a", "above": 3e9}, {"output": "b", "below": -3e-9}]
    p = stats.norm.sf(3)
    assert agrees(solve(formula(outputs, PAIR, all=both), method="cross-entropy"), p * p)
    assert agrees(solve(formula(outputs, PAIR, any=both), method="cross-entropy"), 2 * p - p * p)


def test_the_function_interface():
    result = aerorisk.probability(
        lambda x, k: k * x, {"x": stats.expon(), "k": 2}, above=40, method="anais"
    )
    assert agrees(result, np.exp(-20))


AXES = np.array([[0.6, 0.8, 0], [0, -1.0, 0]])
PROPOSALS = {
    "gaussian": ProductDensity(np.array([1.0, 0, -1]), np.array([1.5, 1, 2])),
    "laplace": ProductDensity(np.array([1.0, 0, -1]), np.array([1.5, 1, 2]), laplace=True),
    "shifted": ShiftedNormals(AXES, np.array([1.0, 2.0]), np.array([0.3, 0.7]), truncated=False),
    "cut": ShiftedNormals(AXES, np.array([1.0, 2.0]), np.array([0.3, 0.7]), truncated=True),
    "shells": Shells.down_to(3, -9),
    "mixture": GaussianMixture(
        np.eye(3)[:2],
        np.array([0.4, 0.6]),
        np.array([[1.0, 2], [-1, 0]]),
        np.array([[[2, 0.5], [0.5, 0.3]], np.eye(2)]),
        0.4,
    ),
}


@pytest.mark.parametrize("name", PROPOSALS)
def test_each_proposal_draws_from_its_own_density(name):
    rng, count = np.random.default_rng(0), 100_000
    blend = MixtureDensity.of((0.8, PROPOSALS[name]), (0.2, ProductDensity.standard_normal(3)))
    u = blend.draw(rng.random((count, cube_width(3))), rng)
    moments = np.column_stack([np.ones(count), u, u * u, u[:, 0] * u[:, 1]])
    terms = np.exp(-blend.log_ratio(u))[:, None] * moments
    assert (np.abs(terms.mean(0) - [1, 0, 0, 0, 1, 1, 1, 0]) < 4 * terms.std(0) / count**0.5).all()


def test_the_kernel_density_matches_scikit_learn_with_one_leaf():
    rng = np.random.default_rng(0)
    centres, weights, points = (
        rng.normal(size=(200, 3)),
        rng.random(200),
        4 * rng.normal(size=(50, 3)),
    )
    stock = KernelDensity(bandwidth=0.4, leaf_size=200).fit(centres, sample_weight=weights)
    ours = TailDensity(bandwidth=0.4).fit(centres, sample_weight=weights)
    assert ours.score_samples(points) == pytest.approx(stock.score_samples(points), abs=1e-8)


def test_the_density_on_a_grid_matches_scikit_learn():
    rng, line = np.random.default_rng(0), np.linspace(-6, 6, 7)
    centres, weights = rng.normal(size=(100, 2)), rng.random(100)
    stock = KernelDensity(bandwidth=0.5, leaf_size=100).fit(centres, sample_weight=weights)
    nodes = [(x, y) for x in line for y in line + 1]
    grid = TailDensity(bandwidth=0.5).fit(centres, sample_weight=weights).score_grid(line, line + 1)
    assert grid.ravel() == pytest.approx(stock.score_samples(nodes), abs=1e-8)


@pytest.mark.parametrize("kernel", get_args(KernelShape))
@pytest.mark.parametrize("dimension", [2, 5])
def test_the_samples_of_each_kernel_follow_its_density(kernel, dimension):
    density = kde_with_std(0.5, kernel, dimension).fit(np.zeros((1, dimension)))
    points = density.sample(40_000, 0)
    assert points.std() == pytest.approx(0.5, rel=0.015)
    # The mean of 1 / density over the samples in a ball is that ball's volume.
    radius = np.median(np.linalg.norm(points, axis=1))
    inside = points[np.linalg.norm(points, axis=1) < radius]
    volume = (np.pi**0.5 * radius) ** dimension / math.gamma(dimension / 2 + 1)
    assert np.exp(-density.score_samples(inside)).sum() / len(points) == pytest.approx(volume, 0.03)


def test_cross_validation_chooses_a_narrow_kernel_for_separate_clusters():
    points = np.random.default_rng(0).normal(size=(400, 1))
    clumps = 0.05 * points + np.sign(points[::-1])
    deviations = (0.3, 0.02)
    assert cross_validate_std(points, np.ones(400), deviations) == 0.3
    assert cross_validate_std(clumps, np.ones(400), deviations) == 0.02


@pytest.mark.long
def test_compare_reports_the_error_and_coverage_of_each_method(risk, write):
    truth, path = stats.norm.sf(3 / 2**0.5), write("s.toml", TOML)
    words = ["compare", path, "--method=monte-carlo", "--method=splitting", "--budget=4000"]
    plain, _ = json.loads(risk(*words, "--repeat=40", "--reference", truth, "--json").stdout)[
        "rows"
    ]
    assert plain["relative_deviation"] == pytest.approx((truth * 4000) ** -0.5, rel=0.45)
    assert plain["coverage"] > 0.8 and abs(plain["bias"]) < 0.08
    assert "splitting" in risk(*words, "--repeat=2").stdout
