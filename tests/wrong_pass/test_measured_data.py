"""Measured data that would pass wrongly if they were taken at face value."""

import numpy as np
import pytest
from scipy import stats

import aerorisk
from aerorisk.scenario.load import load
from helpers import codes, formula, solve


def fitted(path, distribution, question, **keys):
    inputs = {"x": {"distribution": distribution, "data": str(path)} | keys}
    return formula("x", inputs, budget=20_000, **question)


def values_read(path, **keys):
    (measured,) = load(fitted(path, "normal", {"below": 0}, **keys)).epistemic.fits.values()
    return measured.rows.tolist()


@pytest.fixture
def fleet(write):
    """Sixty units that have run for up to 1,000 hours, of which few have failed."""
    rng = np.random.default_rng(3)
    lives, ages = np.ceil(4000 * rng.weibull(1.3, 60)), np.ceil(rng.uniform(600, 1000, 60))
    rows = [
        f"{min(life, age):g},{'Failed' if life < age else 'Suspended'}\n"
        for life, age in zip(lives, ages, strict=True)
    ]
    data = stats.CensoredData.right_censored(np.minimum(lives, ages), lives >= ages)
    return write("fleet.csv", "hours,status\n" + "".join(rows)), data


def test_a_status_column_must_be_named_or_dismissed(fleet):
    question = {"below": 50, "limit": 0.1}
    result = solve(fitted(fleet[0], "weibull", question, column="hours", accept_fit=True))
    assert result.verdict == "inconclusive"
    assert "censored-data" in codes(result)
    dismissed = fitted(fleet[0], "weibull", question, column="hours", censored=False)
    assert "censored-data" not in codes(solve(dismissed))


@pytest.mark.parametrize(
    ("name", "family"), [("weibull", stats.weibull_min), ("lognormal", stats.lognorm)]
)
@pytest.mark.first(1)
def test_suspensions_are_fitted_as_scipy_fits_them(fleet, name, family):
    path, data = fleet
    censored = {"column": "status", "value": "suspended"}
    result = solve(fitted(path, name, {"below": 50}, column="hours", censored=censored))
    assert result.reliable
    assert result.estimate == pytest.approx(family.cdf(50, *family.fit(data, floc=0)), rel=0.05)
    assert result.interval[1] > 3 * result.estimate


def test_naming_the_failures_as_suspensions_prevents_a_pass(fleet):
    censored = {"column": "status", "value": "failed"}
    scenario = fitted(fleet[0], "weibull", {"below": 50}, column="hours", censored=censored)
    assert "censored-data" in [each.code for each in load(scenario).notices if each.unreliable]


def test_a_misspelt_status_is_refused(fleet):
    censored = {"column": "status", "value": "running"}
    with pytest.raises(aerorisk.InputError, match="suspended"):
        solve(fitted(fleet[0], "weibull", {"below": 50}, column="hours", censored=censored))


def test_a_column_of_counts_prevents_a_pass(write):
    rows = "".join(f"{value},{1 + k % 4}\n" for k, value in enumerate(STRENGTHS))
    path = write("grouped.csv", f"hours,Qty\n{rows}")
    result = solve(fitted(path, "normal", {"below": 440, "limit": 0.1}, column="hours"))
    assert result.verdict == "inconclusive"
    assert "grouped-data" in codes(result)


def test_a_rejected_fit_cannot_pass_until_it_is_accepted(write):
    misses = np.random.default_rng(0).rayleigh(100, 2000)
    path = write("runs.csv", "miss\n" + "\n".join(map(str, misses)))
    question = {"above": 340, "limit": 0.0013}
    assert stats.rayleigh.sf(340, scale=100) > question["limit"]
    assert solve(fitted(path, "normal", question)).verdict == "inconclusive"
    accepted = solve(fitted(path, "normal", question, accept_fit=True))
    assert accepted.verdict == "pass"
    assert "poor-fit" in codes(accepted)


STRENGTHS = np.round(480 + 15 * stats.norm.ppf((np.arange(30) * 7 % 30 + 0.5) / 30), 1).tolist()


@pytest.mark.parametrize("header", ["id,Strength (MPa)", "id,strength\n,MPa"])
def test_a_columns_unit_is_compared_with_that_of_the_input(write, header):
    rows = "".join(f"{k},{value}\n" for k, value in enumerate(STRENGTHS, 1))
    path = write("coupons.csv", f"{header}\n{rows}")
    with pytest.raises(aerorisk.InputError, match=r"MPa.*ksi"):
        solve(fitted(path, "normal", {"below": 440}, column="Strength", unit="ksi"))
    assert values_read(path, column="Strength", unit="MPa") == STRENGTHS


def test_a_workbook_is_read_like_a_csv_file(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["Coupon tests"], [], ["id", "strength"], *enumerate(STRENGTHS, 1)]:
        book.active.append(row)
    book.save(tmp_path / "coupons.xlsx")
    assert values_read(tmp_path / "coupons.xlsx", column="strength") == STRENGTHS


def test_two_spellings_of_one_path_are_one_table(write, tmp_path):
    pairs = np.random.default_rng(0).multivariate_normal([10, 10], [[1, 0.9], [0.9, 1]], 40)
    write("d.csv", "a,b\n" + "".join(f"{a:.3f},{b:.3f}\n" for a, b in pairs))
    inputs = {
        "a": {"distribution": "normal", "data": f"{tmp_path}/d.csv", "column": "a"},
        "b": {"distribution": "normal", "data": f"{tmp_path}/./d.csv", "column": "b"},
    }
    result = solve(formula("a + b", inputs, above=27, limit=1e-2, budget=20_000))
    assert result.verdict == "inconclusive"
    assert any("treated as independent" in warning.message for warning in result.warnings)
