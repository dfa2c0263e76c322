"""The exceedance curve is right below the question's threshold too."""

import numpy as np
import pytest
from scipy import integrate, stats

from closed_form_curves import CURVES
from helpers import SCENARIOS, formula, solve


def compare(curve, true_curve):
    """Require every point within a factor of 2, and return which intervals hold the truth."""
    truths = np.array([true_curve(threshold) for threshold in curve["threshold"]])
    assert len(truths) >= 10 and truths[0] > 0.5
    assert np.abs(np.log2(curve["probability"] / truths)).max() < 1
    low, high = np.transpose(curve["interval"])
    return (low <= truths) & (truths <= high)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.first(1)
def test_ten_closed_forms(seed):
    covered = []
    for expression, inputs, event, true_curve in CURVES.values():
        result = solve(formula(expression, inputs, **event), seed=seed)
        covered += list(compare(result.details["curve"], true_curve))
    assert np.mean(covered) >= 0.9


def test_the_bracket():
    result = solve(SCENARIOS / "bracket.toml")
    logs = np.log(
        np.genfromtxt(SCENARIOS / "data" / "coupons.csv", delimiter=",", names=True)["strength_mpa"]
    )
    fitted = result.details["fits"][0]["parameters"]
    assert fitted["mu"] == pytest.approx(logs.mean())
    scale = 900 * 6**0.5 / np.pi
    load = stats.gumbel_r(9000 - np.euler_gamma * scale, scale)

    def true_curve(margin_mpa):
        def integrand(z):
            strength_mpa = np.exp(fitted["mu"] + fitted["sigma"] * z)
            return stats.norm.pdf(z) * load.sf(48 * (strength_mpa - margin_mpa))

        return integrate.quad(integrand, -10, 10, epsabs=0)[0]

    assert true_curve(72) == pytest.approx(3.96e-7, rel=0.1)
    assert compare(result.details["curve"], true_curve).mean() >= 0.9
