"""Alternative parametrisations, measures of correlation, and lookup tables in formulas."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from aerorisk import Formula, InputError
from aerorisk.scenario.build import parse_input
from aerorisk.scenario.load import load
from helpers import NORMAL, agrees, codes, formula, solve

LOGNORMAL = {"distribution": "lognormal", "mean": 1, "std": 1}
U = np.linspace(-7, 7, 57) + 0.01


def distribution(name, **keys):
    return parse_input({"distribution": name, **keys}, "x").distribution


def correlated(inputs, expression="x + y", above=1, **keys):
    return formula(expression, inputs, above=above) | {
        "correlation": [{"between": [*inputs], **keys}]
    }


@pytest.mark.parametrize(
    ("name", "keys", "same"),
    [
        ("normal", {"mean": -50, "cov": 0.1}, stats.norm(-50, 5)),
        ("lognormal", {"mu": 5, "sigma": 0.1}, stats.lognorm(0.1, scale=math.exp(5))),
        ("gumbel", {"location": 3, "scale": 2}, stats.gumbel_r(3, 2)),
        ("exponential", {"mean": 4}, stats.expon(scale=4)),
        ("weibull", {"mean": 3, "cov": 1}, stats.expon(scale=3)),
        ("gamma", {"mean": 6, "std": 3}, stats.gamma(4, scale=1.5)),
        ("gamma", {"shape": 0.5, "rate": 2}, stats.gamma(0.5, scale=0.5)),
        ("beta", {"alpha": 2, "beta": 5, "low": 1, "high": 3}, stats.beta(2, 5, 1, 2)),
        ("beta", {"mean": 0.5, "std": 0.05**0.5}, stats.beta(2, 2)),
        ("poisson", {"mean": 3.5}, stats.poisson(3.5)),
        ("poisson", {"rate": 1e6}, stats.poisson(1e6)),
        ("binomial", {"n": 40, "p": 0.1}, stats.binom(40, 0.1)),
        (
            "discrete",
            {"values": [5, 1, 2], "probabilities": [0.1, 0.7, 0.2]},
            stats.rv_discrete(values=([1, 2, 5], [0.7, 0.2, 0.1])),
        ),
    ],
)
def test_parametrisations_match_scipy(name, keys, same):
    expected = np.where(U < 0, same.ppf(stats.norm.cdf(U)), same.isf(stats.norm.sf(U)))
    slack = 1 if keys.get("rate") == 1e6 else 1e-9
    assert distribution(name, **keys).from_normal(U) == pytest.approx(expected, rel=1e-7, abs=slack)


@given(st.sampled_from(["weibull", "gamma", "lognormal", "gumbel"]), st.floats(0.01, 1.5))
def test_the_distribution_has_the_given_mean_and_cov(name, cov):
    u = np.linspace(-12, 12, 2001)
    x, masses = (
        distribution(name, mean=7, cov=cov).from_normal(u),
        stats.norm.pdf(u) * (u[1] - u[0]),
    )
    assert (masses @ x, math.sqrt(masses @ (x - 7) ** 2)) == pytest.approx((7, 7 * cov), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("normal", {"mean": 1, "std": 1, "cov": 1}, "two ways at once"),
        ("lognormal", {"mean": 1, "sigma": 1}, "two ways at once.*mu and sigma"),
        ("exponential", {"mean": 1, "rate": 1}, "two ways at once"),
        ("normal", {"mean": 0, "cov": 1}, "the mean is 0"),
        ("beta", {"mean": 0.5, "std": 0.6}, "under 0.5"),
        ("discrete", {"values": [1, 2], "probabilities": [0.7, 0.2]}, "add up to 1"),
        ("discrete", {"values": [1, 2], "probabilities": [1]}, "one for each value"),
        ("discrete", {"values": [1, 2], "probabilities": [0.9999, 1e-6]}, "add up to 1"),
    ],
)
def test_contradictory_or_impossible_parameters_are_rejected(name, keys, message):
    with pytest.raises(InputError, match=message):
        distribution(name, **keys)


def test_the_far_tail_of_a_poisson_input():
    result = solve(formula("x", {"x": {"distribution": "poisson", "mean": 2}}, above=15))
    assert result.reliable and agrees(result, stats.poisson.sf(15, 2))


@pytest.mark.parametrize(("measure", "truth"), [("pearson", 7.42e-8), ("copula", 1.70e-6)])
def test_the_ratio_of_correlated_lognormals(measure, truth):
    pair = {"x": LOGNORMAL, "y": LOGNORMAL}
    result = solve(correlated(pair, "x / y", 20, value=0.7, measure=measure))
    assert result.estimate == pytest.approx(truth, rel=0.01) and not codes(result)


def test_an_unstated_correlation_measure_gives_a_warning_if_it_matters():
    (notice,) = load(correlated({"x": LOGNORMAL, "y": LOGNORMAL}, value=0.7)).notices
    assert "Pearson's 0.62" in notice.message and not notice.unreliable


@pytest.mark.parametrize(
    ("measure", "statistic", "second"),
    [
        ("pearson", stats.pearsonr, {"distribution": "uniform", "low": 0, "high": 1}),
        ("pearson", stats.pearsonr, {"distribution": "bernoulli", "p": 0.3}),
        ("spearman", stats.spearmanr, LOGNORMAL),
        ("spearman", stats.spearmanr, {"distribution": "poisson", "mean": 1}),
        ("kendall", stats.kendalltau, LOGNORMAL),
    ],
)
def test_a_sample_has_the_stated_correlation(measure, statistic, second):
    pair = {"x": {"distribution": "exponential", "rate": 1}, "y": second}
    inputs = load(correlated(pair, value=-0.45, measure=measure)).model.inputs
    x = inputs.from_normal(np.random.default_rng(0).standard_normal((200_000, 2)))
    assert statistic(*x.T).statistic == pytest.approx(-0.45, abs=0.008)


def test_an_unattainable_correlation_is_refused_with_its_range():
    with pytest.raises(InputError, match=r"between -0\.(499|500) and (1\.000|0\.999) \(got -0.6"):
        load(correlated({"x": LOGNORMAL, "y": LOGNORMAL}, value=-0.6, measure="pearson"))


def test_a_correlation_matrix_is_applied_and_must_be_symmetric():
    inputs, matrix = dict.fromkeys("xyz", NORMAL), [[1, 0.5, 0.2], [0.5, 1, -0.1], [0.2, -0.1, 1]]
    result = solve(correlated(inputs, "x + y + z", 9, matrix=matrix))
    assert agrees(result, stats.norm.sf(9 / math.sqrt(np.sum(matrix))))
    with pytest.raises(InputError, match="symmetric"):
        load(correlated(inputs, matrix=np.triu(matrix)))


def test_interp_against_numpy():
    x, own = np.linspace(-1, 4, 21), np.linspace(1, 2, 21)
    sizes = {"x": None, "top": None}
    found = Formula("interp(x, [0, 1, 3], [2, 10, 4])", sizes)({"x": x}, 21)
    assert found == pytest.approx(np.interp(x, [0, 1, 3], [2, 10, 4]))
    found = Formula("interp(x, [0, top, 3], [2, top, 4])", sizes)({"x": x, "top": own}, 21)
    assert found == pytest.approx(
        [np.interp(a, [0, b, 3], [2, b, 4]) for a, b in zip(x, own, strict=True)]
    )


def test_formulas_can_use_a_data_file_and_earlier_outputs(write):
    table = str(write("curve.csv", "mach,cd\n-9,0\n0,0\n9,18\n"))
    inputs = {"x": NORMAL} | {name: {"data": table, "column": name} for name in ("mach", "cd")}
    outputs = {"drag": "interp(x, mach, cd)", "load": "drag + 1", "x": "2 * x", "late": "x"}
    result = solve(formula(outputs, inputs, output="load", above=9))
    assert agrees(result, stats.norm.sf(4)) and not codes(result)
    assert agrees(solve(formula(outputs, inputs, output="late", above=4)), stats.norm.sf(4))


def test_interp_warns_of_a_short_table_and_rejects_a_decreasing_one():
    assert load(formula("interp(x, [0, 2], [0, 1])", above=1)).notices[0].code == "beyond-table"
    with pytest.raises(InputError, match="must rise"):
        load(formula("interp(x, [2, 0], [0, 1])", above=1))
