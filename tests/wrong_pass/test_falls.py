"""A fall's contours hold over ranges, its calls are all counted, and its assets are explained."""

import numpy as np
import pytest
import shapely
from scipy import stats
from shapely.geometry import shape

import aerorisk
import generated_falls as falls
from aerorisk_fallout.landing_model import LandingModel
from helpers import SCENARIOS, agrees, solve

CONTOUR = {"kind": "contour", "target_area_m2": 1e4, "probability": [1e-6, 1e-8]}
CLIPPED_GRID = "ncols 2\nnrows 2\nxllcorner -0.05\nyllcorner -0.05\ncellsize 0.05\n5 5\n5 5\n"


def island(altitude_m, **overrides):
    keys = {"model.altitude_m": altitude_m, "question": [CONTOUR]}
    return solve(SCENARIOS / "island.toml", keys=keys, **overrides)


def test_a_contour_holds_at_every_altitude_of_a_range(tmp_path):
    envelope = island({"between": [50_000, 70_000]}, budget=100_000, out=tmp_path)
    assert envelope.reliable and envelope.calls <= 100_000
    assert (tmp_path / "report.html").exists()
    for altitude_m in (50_000, 53_700, 70_000):
        single = island(altitude_m, budget=20_000, seed=1)
        for outer, inner in zip(envelope.levels, single.levels, strict=True):
            outside = shapely.difference(shape(inner.geometry), shape(outer.geometry))
            assert outside.area < 0.01 * inner.area and outer.area > inner.area


def scatter():
    """A fall with a normal scatter of 0.01° about latitude 0 and longitude 0."""
    return falls.Scatter(np.zeros(2), np.full(2, 0.01)).model()


@pytest.mark.parametrize(("budget", "verdict"), [(700, "inconclusive"), (20_000, "pass")])
def test_every_trajectory_is_counted(monkeypatch, write, budget, verdict):
    propagated = []
    land = LandingModel.land

    def counting_land(self, x, *arguments, **keywords):
        propagated.append(len(x))
        return land(self, x, *arguments, **keywords)

    monkeypatch.setattr(LandingModel, "land", counting_land)
    model = scatter() | {"population": str(write("grid.asc", CLIPPED_GRID))}
    model["population_outside"] = "unknown"
    question = falls.CASUALTIES | {"limit": 1e-2}
    result = solve({"model": model, "question": [question]}, budget=budget)
    # Building the model propagates one nominal fall, which is the origin of its map.
    assert propagated[0] == 1
    assert sum(propagated[1:]) == result.calls <= budget and result.verdict == verdict
    checks = {check["name"]: check["passed"] for check in result.details["checks"]}
    assert checks["population-unknown"] == (verdict == "pass")


@pytest.mark.parametrize("radius_m", [2, 500])
def test_an_asset_hit_by_footprint_is_explained_like_any_probability(radius_m):
    model = scatter()
    del model["casualty_area_m2"], model["population_outside"]
    asset = {"name": "mast", "latitude_deg": 0.03, "longitude_deg": 0, "radius_m": radius_m}
    question = {"output": "mast_distance_m", "below": 0, "method": "footprint", "budget": 50_000}
    scenario = {"model": model | {"assets": [asset]}, "question": [question]}
    result = aerorisk.assess(scenario).results[0]
    sigma_m = 0.01 * np.sqrt(falls.metres_per_degree(0).prod())

    def hit(distance_m, offset=3.0):
        return stats.ncx2.cdf(((radius_m + distance_m) / sigma_m) ** 2, 2, offset**2)

    assert result.reliable and agrees(result, hit(0), 0.01)
    driver = result.details["drivers"][0]
    assert (driver["input"], driver["when"]) == ("latitude_deg", "high")
    effects = {(each["input"], each["parameter"]): each for each in result.details["sensitivity"]}
    slope_per_deg = (hit(0, 2.99) - hit(0, 3.01)) / 0.0002
    assert effects["latitude_deg", "mean"]["derivative"] == pytest.approx(slope_per_deg, rel=0.05)
    curve = result.details["curve"]
    assert len(curve["threshold"]) >= 5
    assert curve["probability"] == pytest.approx(hit(np.array(curve["threshold"])), rel=0.5)
