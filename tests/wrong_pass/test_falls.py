"""A fall's contours hold over ranges, its calls are all counted, and its assets are explained."""

import numpy as np
import pytest
import shapely
from scipy import stats
from shapely.geometry import shape

import aerorisk
import generated_falls as falls
from aerorisk.scenario.load import load
from aerorisk_fallout.landing_model import LandingModel
from helpers import SCENARIOS, agrees, solve

CONTOUR = {"kind": "contour", "target_area_m2": 1e4, "probability": [1e-6, 1e-8]}
CLIPPED_GRID = "ncols 2\nnrows 2\nxllcorner -0.05\nyllcorner -0.05\ncellsize 0.05\n5 5\n5 5\n"


def island(altitude_m, **overrides):
    keys = {"model.altitude_m": altitude_m, "question": [CONTOUR]}
    return solve(SCENARIOS / "island.toml", keys=keys, **overrides)


@pytest.mark.long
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


@pytest.mark.long
def test_a_contour_holds_at_the_longest_range_between_two_sampled_angles():
    def scenario(angle_deg, speed_mps):
        model = {"kind": "fallout", "latitude_deg": 0, "longitude_deg": 0, "altitude_m": 30_000}
        model |= {"mass_kg": 2000, "area_m2": 2, "drag_coefficient": 1}
        for name, mean, std in [
            ("speed_mps", speed_mps, 3),
            ("flight_path_deg", angle_deg, 0.2),
            ("azimuth_deg", 90, 0.5),
        ]:
            model[name] = {"distribution": "normal", "mean": mean, "std": std}
        question = {"kind": "contour", "target_area_m2": 5000, "probability": 1e-5}
        return {"model": model, "question": [question]}

    def nominal_range_m(angle_deg, speed_mps):
        longitude_deg = load(scenario(angle_deg, speed_mps)).model.chart.longitude_deg
        return longitude_deg * falls.metres_per_degree(0)[1]

    def contour(angle_deg, speed_mps, budget):
        return solve(scenario(angle_deg, speed_mps), budget=budget)

    envelope = contour({"between": [10, 70]}, {"between": [600, 1400]}, 110_000)
    assert envelope.reliable
    region = shape(envelope.levels[0].geometry)
    # Each contour is drawn about its own nominal impact, so their far ends are compared.
    reach_m = region.bounds[2] + nominal_range_m(40, 1000)
    for angle_deg in (24, 32, 36, 47):
        single = shape(contour(angle_deg, 1400, 10_000).levels[0].geometry)
        assert single.bounds[2] + nominal_range_m(angle_deg, 1400) < reach_m


RIG = {
    "kind": "fallout",
    "latitude_deg": 37,
    "longitude_deg": -26,
    "altitude_m": 30_000,
    "speed_mps": {"distribution": "normal", "mean": 1035, "std": 5},
    "flight_path_deg": 30,
    "azimuth_deg": {"distribution": "normal", "mean": {"between": [70, 110]}, "std": 0.2},
    "mass_kg": 2000,
    "area_m2": 2,
    "drag_coefficient": 1,
    "assets": [{"name": "rig", "latitude_deg": 37.11, "longitude_deg": -24.88, "radius_m": 50}],
}


@pytest.mark.parametrize("method", ["mixture", "footprint"])
@pytest.mark.first(1)
def test_a_small_asset_under_a_wide_range_of_azimuths(method):
    question = {"output": "rig_distance_m", "below": 0, "limit": 4e-3, "method": method}
    scenario = {"model": RIG, "question": [question]}
    assert solve(scenario, keys={"model.azimuth_deg.mean": 82.35}).verdict == "fail"
    assert solve(scenario).verdict != "pass"


def test_a_contour_that_vanishes_within_a_range_cannot_pass():
    model = scatter()
    del model["casualty_area_m2"], model["population_outside"]
    model["latitude_deg"] = model["latitude_deg"] | {"std": {"between": [0.002, 0.2]}}
    question = {"kind": "contour", "target_area_m2": 100, "probability": 5e-6, "limit": 6e6}
    result = solve({"model": model, "question": [question]}, budget=45_000)
    # The largest area of a normal scatter's contour is the target's over e times the probability.
    assert 100 / (np.e * 5e-6) > result.limit
    assert not result.reliable and any("is empty in" in each.message for each in result.warnings)
