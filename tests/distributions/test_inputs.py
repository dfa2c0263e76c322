"""The built-in distributions agree with scipy, and combine into vectors and correlated inputs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from aerorisk.scenario.build import parse_input
from aerorisk.scenario.load import load
from helpers import NORMAL, formula

GUMBEL_SCALE = 2 * 6**0.5 / np.pi
DISTRIBUTIONS = [
    ({"distribution": "normal", "mean": 3, "std": 2}, stats.norm(3, 2)),
    (
        {"distribution": "lognormal", "mean": 4, "std": 3},
        stats.lognorm(np.log(25 / 16) ** 0.5, scale=3.2),
    ),
    ({"distribution": "uniform", "low": -1, "high": 0}, stats.uniform(-1, 1)),
    (
        {"distribution": "truncated-normal", "mean": 1, "std": 2, "low": 0, "high": 9},
        stats.truncnorm(-0.5, 4, 1, 2),
    ),
    (
        {"distribution": "truncated-normal", "mean": 0, "std": 1, "low": 20, "high": 21},
        stats.truncnorm(20, 21),
    ),
    ({"distribution": "triangular", "low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4)),
    ({"distribution": "triangular", "low": 1, "mode": 1, "high": 5}, stats.triang(0, 1, 4)),
    ({"distribution": "exponential", "rate": 4}, stats.expon(scale=0.25)),
    (
        {"distribution": "gumbel", "mean": 5, "std": 2},
        stats.gumbel_r(5 - np.euler_gamma * GUMBEL_SCALE, GUMBEL_SCALE),
    ),
    ({"distribution": "weibull", "shape": 1.5, "scale": 3}, stats.weibull_min(1.5, scale=3)),
    ({"distribution": "bernoulli", "p": 0.2}, stats.bernoulli(0.2)),
    ({"distribution": "scipy.gamma", "a": 2, "scale": 3}, stats.gamma(2, scale=3)),
]


@pytest.mark.parametrize(("table", "reference"), DISTRIBUTIONS, ids=lambda each: str(each)[18:30])
def test_quantiles_match_scipy_in_both_tails(table, reference):
    u = np.array([-12, -6, -1, -0.1, 0.1, 1, 6, 12.0])
    expected = np.where(u < 0, reference.ppf(stats.norm.cdf(u)), reference.isf(stats.norm.sf(u)))
    found = parse_input(table, "x").distribution.from_normal(u)
    assert found == pytest.approx(expected, rel=1e-7, abs=1e-9)


@given(st.sampled_from(DISTRIBUTIONS), st.floats(-37, 37), st.floats(1e-3, 5))
def test_from_normal_is_finite_and_increasing(example, u, step):
    low, high = parse_input(example[0], "x").distribution.from_normal(np.array([u, u + step]))
    assert np.isfinite(low) and low <= high + 1e-12


def test_vectors_constants_and_correlation():
    covariance = [[4e12, 1e3], [1e3, 1e-6]]
    inputs = {
        "x": NORMAL | {"size": 2},
        "c": 7,
        "y": {"distribution": "lognormal", "mean": 2, "std": 1},
        "m": {"distribution": "multivariate-normal", "mean": [1, 2], "covariance": covariance},
    }
    scenario = formula("x[0]", inputs, above=1) | {
        "correlation": [{"between": ["x[1]", "y"], "value": 0.6}]
    }
    model, count = load(scenario).model, 200_000
    u = np.random.default_rng(0).standard_normal((count, 5))
    values = model.inputs.named(model.inputs.from_normal(u))
    tolerance = 4 / count**0.5
    assert (values["c"] == 7).all()
    correlations = np.corrcoef(np.log(values["y"]), values["x"].T)[0, 1:]
    assert correlations == pytest.approx([0, 0.6], abs=tolerance)
    assert np.cov(values["m"].T) == pytest.approx(np.array(covariance), rel=3 * tolerance)
