"""The copulas with tail dependence, against their closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import aerorisk
from aerorisk.core.copulas import pair_copula
from helpers import NORMAL, agrees, formula, solve

FAMILIES = ["gumbel", "clayton", "student"]
POINT = float(stats.norm.isf(1e-3))


def both_extreme(copula, sign=1, **keys):
    inputs = {"x": NORMAL, "y": NORMAL}
    scenario = formula(f"min({sign} * x, {sign} * y)", inputs, above=POINT, budget=10_000)
    stated = {"between": ["x", "y"], "value": 0.5, "measure": "kendall", "copula": copula}
    return scenario | {"correlation": [stated | keys]}


def student_joint_tail(degrees, rho):
    edge = stats.t.isf(1e-3, degrees)

    def density(x):
        scale = np.sqrt((degrees + x**2) * (1 - rho**2) / (degrees + 1))
        return stats.t.pdf(x, degrees) * stats.t.sf((edge - rho * x) / scale, degrees + 1)

    return integrate.quad(density, edge, np.inf)[0]


@pytest.mark.parametrize(
    ("scenario", "truth"),
    [
        (both_extreme("gumbel"), 5.861e-4),
        (both_extreme("gaussian"), 1.654e-4),
        (both_extreme("clayton", -1), (2e6 - 1) ** -0.5),
        (both_extreme("student", degrees_of_freedom=4), student_joint_tail(4, np.sqrt(0.5))),
    ],
    ids=["gumbel", "gaussian", "clayton", "student"],
)
def test_the_probability_that_both_inputs_are_extreme(scenario, truth):
    result = solve(scenario)
    assert result.reliable
    assert agrees(result, truth, slack=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_samples_have_the_stated_tau_and_normal_margins(family):
    scores = pair_copula(family, 0.6, 3).dependent(np.random.default_rng(0).normal(size=(5000, 2)))
    assert stats.kendalltau(*scores.T).statistic == pytest.approx(0.6, abs=0.02)
    assert stats.kstest(scores[:, 1], "norm").pvalue > 0.001


@given(st.sampled_from(FAMILIES), st.floats(0.01, 0.9), st.floats(-6, 6), st.floats(-6, 6))
def test_each_transformation_has_its_inverse(family, tau, first, second):
    copula, u = pair_copula(family, tau, 5), np.array([[first, second]])
    assert copula.independent(copula.dependent(u)) == pytest.approx(u, abs=1e-4)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (both_extreme("gumbel", value=-0.3), "positive"),
        (both_extreme("clayton", measure="copula"), "needs a measure"),
        (both_extreme("student"), "degrees_of_freedom"),
    ],
)
def test_an_impossible_copula_is_refused(scenario, message):
    with pytest.raises(aerorisk.InputError, match=message):
        solve(scenario)
