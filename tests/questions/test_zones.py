"""Tests of the zone question against regions whose probability and area are known."""

import json

import numpy as np
import pytest
import shapely
from sklearn.neighbors import KernelDensity

import aerorisk
from helpers import NORMAL, TOML, agrees, codes, formula, solve
from shapes import LEAST_AREAS, banana, ring, true_escape

INPUTS = {"u": NORMAL | {"size": 4}}


def plain(u):
    return u[:, 0], u[:, 1]


@pytest.mark.parametrize("function", LEAST_AREAS, ids=lambda each: each.__name__)
@pytest.mark.first(1)
def test_zones_have_the_stated_escape_probability_and_nearly_the_least_area(function):
    result = aerorisk.zone(function, INPUTS, exceedance=1e-6)
    (level,) = result.levels
    escape = true_escape(function, level.geometry)
    assert result.reliable and 0.85e-6 < escape < 1.1e-6 and agrees(level.escape, escape, 0.005)
    assert level.area < 1.1 * LEAST_AREAS[function](1e-6)
    assert shapely.geometry.shape(level.geometry).area == pytest.approx(level.area)
    if function is ring:
        assert not shapely.contains_xy(shapely.geometry.shape(level.geometry), 0, 0)


@pytest.mark.parametrize("shape", ["isoquantile", "circle"])
@pytest.mark.long
def test_the_zones_of_a_gaussian_have_the_exact_radii(shape):
    table = {0.5: 1.1774, 1e-1: 2.1460, 1e-2: 3.0349, 1e-4: 4.2919, 1e-6: 5.2565, 1e-8: 6.0697}
    for level in aerorisk.zone(plain, INPUTS, exceedance=list(table), shape=shape).levels:
        radii = np.hypot(*np.transpose(level.geometry["coordinates"][0]))
        assert radii == pytest.approx(table[level.exceedance], rel=0.03)


def test_an_isoquantile_zone_follows_the_quantile_in_each_direction():
    def lopsided(u):
        return u[:, 0] * np.where(u[:, 0] > 0, 3, 1), u[:, 1]

    (level,) = aerorisk.zone(lopsided, INPUTS, exceedance=1e-4, shape="isoquantile").levels
    bounds = shapely.geometry.shape(level.geometry).bounds
    assert bounds == pytest.approx(4.2919 * np.array([-1, -1, 3, 1]), rel=0.08)


@pytest.mark.parametrize(
    ("method", "exceedance"), [("monte-carlo", 1e-2), ("anais", 1e-5), ("splitting", 1e-4)]
)
@pytest.mark.long
def test_the_three_estimators_of_pastels_thesis(method, exceedance):
    result = aerorisk.zone(banana, INPUTS, exceedance=[1e-1, exceedance], method=method)
    inner, outer = (shapely.geometry.shape(level.geometry) for level in result.levels)
    assert result.reliable and result.calls <= 50_000 and outer.contains(inner)
    assert all(
        agrees(each.escape, true_escape(banana, each.geometry), 0.01) for each in result.levels
    )


@pytest.mark.long
def test_a_zone_with_the_epanechnikov_kernel():
    result = aerorisk.zone(banana, INPUTS, exceedance=1e-4, kernel="epanechnikov")
    (level,) = result.levels
    assert result.reliable and agrees(level.escape, true_escape(banana, level.geometry), 0.005)
    assert level.area < 1.25 * LEAST_AREAS[banana](1e-4)


def test_the_zone_uses_the_density_that_scikit_learn_fitted(monkeypatch):
    fit = KernelDensity.fit

    def area():
        return aerorisk.zone(banana, INPUTS, exceedance=1e-2, budget=4000).levels[0].area

    true = area()
    monkeypatch.setattr(KernelDensity, "fit", lambda self, x, **keys: fit(self, -x, **keys))
    assert area() > 1.1 * true


def test_a_level_too_rare_for_the_budget_is_flagged():
    result = aerorisk.zone(
        plain, INPUTS, exceedance=[1e-2, 1e-6], method="monte-carlo", budget=5000
    )
    assert not result.reliable and codes(result) == ["level-out-of-reach"]
    assert "1e-6" in result.warnings[0].message and "0.01" not in result.warnings[0].message


def test_failed_calls_that_count_as_events_lie_outside_the_zone():
    outputs = {"a": "u[0] + 0 * sqrt(2 - u[2])", "b": "u[1]"}
    result = solve(
        formula(
            outputs, INPUTS, "event", kind="zone", outputs=["a", "b"], exceedance=1e-4, budget=6000
        )
    )
    assert not result.reliable and result.estimate > 0.02


def test_outputs_on_a_line_are_refused():
    with pytest.raises(aerorisk.InputError, match="fall on a line"):
        aerorisk.zone(lambda u: (u[:, 0], 2 * u[:, 0]), INPUTS, exceedance=0.1)


def test_compare_maps_where_runs_disagree(risk, write, tmp_path):
    text = TOML.replace('expression = "x + y"', 'outputs = { a = "x", b = "y" }').replace(
        "above = 3", 'outputs = ["a", "b"]\nexceedance = 0.01'
    )
    path = write("s.toml", text.replace("probability", "zone") + 'shape = "circle"')
    done = risk("compare", path, "--repeat=8", "--budget=4000", "--json", "--out", tmp_path)
    assert 0.005 < json.loads(done.stdout)["rows"][0]["disagreement"] < 0.15
    x, y, _, variance = np.loadtxt(
        tmp_path / "zone-monte-carlo-0-01-variance.csv", delimiter=",", skiprows=1
    ).T
    assert np.hypot(x, y)[variance > 0] == pytest.approx(3.035, rel=0.1) and variance.max() == 0.25
