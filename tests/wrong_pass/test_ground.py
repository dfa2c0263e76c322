"""Ground risks that once passed wrongly, reported the wrong quantity, or were refused."""

import re

import numpy as np
import pytest
from scipy import stats
from shapely.geometry import shape

import aerorisk
import generated_falls as falls
from aerorisk import InputError
from aerorisk.scenario.load import load
from aerorisk_fallout import Chart
from aerorisk_fallout.reading.trajectory import read_trajectory
from aerorisk_fallout.reading.wind import read_wind, read_wind_ensemble
from aerorisk_fallout.report.notam import format_navarea, notice_polygons
from helpers import agrees, codes, half_width, report_html, solve

WORLD = "fallout/world/gpw4_2020_30min.asc"
ZONE = {"kind": "zone", "outputs": ["east_m", "north_m"], "exceedance": 0.03}
CONDITIONAL = {"kind": "conditional-casualties"}


def normal(mean, std):
    return {"distribution": "normal", "mean": mean, "std": std}


def ask(model, question, **overrides):
    return solve({"model": model, "question": [question]}, **overrides)


def stage(probability):
    """A stage that comes down over Ponta Delgada with 2 km of scatter."""
    start = {"latitude_deg": 37.76, "longitude_deg": -25.66, "altitude_m": 20_000}
    velocity = {"speed_mps": 300, "flight_path_deg": -90, "azimuth_deg": 0}
    body = {"mass_kg": 200, "area_m2": 2, "drag_coefficient": 1}
    winds = {"wind_east_mps": normal(0, 8), "wind_north_mps": normal(0, 8)}
    failures = [{"name": "falls short", "probability": probability}]
    return {"kind": "fallout", **start, **velocity, **body, **winds, "failures": failures}


@pytest.fixture
def second_stage(reference):
    thrown = {"distribution": "uniform", "low": 10, "high": 100}
    skin_kg = {"distribution": "lognormal", "mean": 10, "cov": 0.6}
    classes = [("engine", 1, 470, 1.5, 1, 20), ("COPV", 4, 40, 0.8, 0.9, thrown)]
    classes.append(("skin", 100, skin_kg, 0.8, 1.2, thrown))
    keys = "name", "count", "mass_kg", "area_m2", "drag_coefficient", "delta_v_mps"
    errors = {"speed_mps": 5, "flight_path_deg": 0.3, "azimuth_deg": 0.5}
    return {
        "kind": "fallout",
        "trajectory": str(reference / "fallout/dm1_trajectory.csv"),
        "population": str(reference / WORLD),
        "dispersions": {name: normal(0, std) for name, std in errors.items()},
        "debris": [dict(zip(keys, each, strict=True)) for each in classes],
        "failures": [{"name": "stage 2", "probability": 0.01, "from_s": 169, "to_s": 538}],
    }


@pytest.mark.long
def test_the_worst_second_of_a_real_launch(second_stage, tmp_path):
    result = ask(second_stage, CONDITIONAL | {"limit": 1e-3})
    assert result.verdict == "fail" and result.estimate == pytest.approx(1.9e-2, rel=0.15)
    ask(second_stage, falls.CASUALTIES, out=tmp_path)
    first_page = report_html(tmp_path).partition("Signature")[0]
    assert re.search(r"(?s)From 537 to 538 s.*0\.0(1[7-9]|2[01]).*Above", first_page)


def overflight(write, **keys):
    """A body that drops straight down from a path along the equator, at 1 km a second."""
    times = np.arange(101)
    rows = [f"{time},0,{time / 111.31949:.8f},1,1000,0,90" for time in times]
    header = "time_s,latitude_deg,longitude_deg,altitude_m,speed_mps,flight_path_deg,azimuth_deg"
    errors = {"speed_mps": -1000, "latitude_deg": normal(0, 300 / 110_574)}
    model = {key: falls.DROP[key] for key in ("kind", "mass_kg", "area_m2", "drag_coefficient")}
    return (
        model
        | {
            "trajectory": str(write("path.csv", "\n".join([header, *rows]))),
            "dispersions": errors | {"longitude_deg": normal(0, 300 / 111_319)},
            "casualty_area_m2": 10,
            "population": f"lat,lon,pop,radius_m\n0,{60.5 / 111.31949},500,30",
            "failures": [{"name": "engine", "probability": 0.01}],
        }
        | keys
    )


LINE_RISK = 10 * 500 * stats.norm.pdf(0, 0, 300) / 1000


def test_conditional_casualties_over_a_small_town(write):
    truth = LINE_RISK * (2 * stats.norm.cdf(500 / 300) - 1)
    result = ask(overflight(write), CONDITIONAL, budget=30_000)
    assert result.reliable and agrees(result, truth) and half_width(result) < 0.1
    (beside,) = ask(overflight(write), falls.CASUALTIES, budget=30_000).details["conditional"]
    assert beside["from_s"] == 60 and beside["interval"][0] < truth < beside["interval"][1]
    longer = ask(overflight(write), CONDITIONAL | {"period_s": 20}, budget=30_000)
    assert longer.reliable and agrees(longer, LINE_RISK * stats.norm.cdf(500 / 300) / 20)
    # At 30,000 calls the sampling error alone is about 5%.
    longer = ask(overflight(write), CONDITIONAL | {"period_s": 20})
    assert longer.estimate == pytest.approx(LINE_RISK * stats.norm.cdf(500 / 300) / 20, rel=0.05)


def test_a_planned_drop_beside_a_failure(write):
    drop = {"name": "fairing", "probability": 1, "from_s": 61, "to_s": 61}
    model = overflight(write)
    with pytest.raises(InputError, match="planned = true"):
        ask(model | {"failures": [*model["failures"], drop]}, falls.CASUALTIES)
    model["failures"].append(drop | {"planned": True})
    result = ask(model, falls.CASUALTIES, budget=30_000)
    truths = [0.01 * LINE_RISK / 100, 1000 * LINE_RISK * stats.norm.pdf(500, 0, 300)]
    found = [mode["casualties"] for mode in result.details["failures"]]
    assert found == pytest.approx(truths, rel=0.05)
    assert [mode["name"] for mode in result.details["conditional"]] == ["engine"]


def test_a_coarse_grid_cannot_pass_what_a_fine_one_fails(reference):
    model = stage(0.2) | {"casualty_area_m2": 4, "population_outside": "nobody"}
    question = falls.CASUALTIES | {"limit": 1e-4, "budget": 10_000}
    island = str(reference / "fallout/gpw_v411_2020_count_sao_miguel.asc")
    fine = ask(model | {"population": island}, question)
    assert fine.verdict == "fail" and fine.estimate == pytest.approx(7.0e-4, rel=0.05)
    model["population"] = str(reference / WORLD)
    coarse = ask(model, question)
    assert coarse.verdict == "inconclusive" and codes(coarse) == ["coarse-grid"]
    assert ask(model | {"population_spread": "even"}, question).verdict == "pass"
    assert not ask(model, question | {"limit": 1e-2}).warnings


def test_a_reentry_at_the_latitude_of_large_cities(reference):
    model = {"kind": "reentry", "inclination_deg": 22.5, "casualty_area_m2": 6}
    result = solve({"model": model | {"population": str(reference / WORLD)}})
    assert result.verdict == "fail" and agrees(result, 1.05e-4)


@pytest.mark.long
def test_the_notice_of_a_long_thin_zone(tmp_path):
    start = {"latitude_deg": -40, "longitude_deg": -150, "altitude_m": 78_000}
    velocity = {"speed_mps": normal(7450, 10), "flight_path_deg": normal(-1, 0.12)}
    body = {"mass_kg": 60, "area_m2": {"distribution": "lognormal", "mean": 1, "cov": 1}}
    model = {"kind": "fallout", **start, **velocity, **body, "drag_coefficient": 1}
    result = ask(model | {"azimuth_deg": normal(70, 0.1)}, ZONE, out=tmp_path)
    origin = list(result.details["nominal_impact"].values())
    outline = falls.notice_outline((tmp_path / "zone-notices.txt").read_text(), origin)
    assert outline.contains(shape(result.levels[0].geometry)) and outline.area < 17_500e6


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.first(4)
def test_notices_hold_their_zones_and_little_more(seed):
    zone, origin = falls.zone(seed)
    polygons = notice_polygons(zone, Chart(*origin))
    text = "\n".join(f"NAVAREA: {format_navarea(each.corners)}" for each in polygons)
    outline = falls.notice_outline(text, origin)
    assert outline.contains(zone) and outline.area <= 3 * zone.area


def test_a_distance_says_what_it_counts_from():
    model = stage(1) | {
        "altitude_m": 3222,
        "ground_altitude_m": 113,
        "speed_mps": 0,
        "failures": [],
    }
    model |= {
        "mass_kg": 17,
        "area_m2": 1,
        "wind_north_mps": normal(-8, 2),
        "wind_east_mps": normal(0, 1),
    }
    question = {"above": 1852, "limit": 1e-2, "budget": 8000, "method": "monte-carlo"}
    assert codes(ask(model, question | {"output": "distance_m"}))[-1] == "distance-origin"
    assert agrees(ask(model, question | {"output": "range_m"}), 0.089)


def test_a_zone_says_whether_it_is_given_the_failure(tmp_path):
    result = ask(stage(0.04), ZONE, budget=8000, out=tmp_path)
    assert codes(result) == ["zone-includes-failure"]
    assert "only 25%" in (tmp_path / "zone-notices.txt").read_text()
    given = ask(stage(0.04), ZONE | {"given_failure": True}, budget=8000)
    assert not given.warnings and given.levels[0].area == pytest.approx(109e6, rel=0.04)


SCATTER = falls.Scatter(np.zeros(2), 1000 / falls.metres_per_degree(0))
PEAK_PER_M2 = 1 / (2 * np.pi * 1000**2)


def scatter(**keys):
    model = SCATTER.model() | keys
    people = ("casualty_area_m2", "population_outside")
    return {key: value for key, value in model.items() if "population" in keys or key not in people}


@pytest.mark.parametrize("piece_m2", [0.01, 100])
def test_a_ships_contour_grows_with_the_piece(piece_m2):
    question = {"kind": "contour", "target_area_m2": 100, "probability": 1e-6}
    result = ask(scatter(area_m2=piece_m2), question, budget=20_000)
    height = (10 + np.sqrt(piece_m2)) ** 2 * PEAK_PER_M2
    assert result.estimate == pytest.approx(np.log(height / 1e-6) / PEAK_PER_M2, rel=0.02)


def test_an_aircraft_sweeps_its_front_through_the_falling_pieces():
    """After 100 m of free fall the piece descends at 44.2 m/s."""
    target = {"target_area_m2": 400, "target_front_area_m2": 81, "target_speed_mps": 250}
    question = {"kind": "contour", "probability": 1e-5, "altitude_m": 1000, **target}
    result = ask(scatter(altitude_m=1100, mass_kg=1e6), question, budget=20_000)
    height = (21**2 + 10**2 * 250 / 44.2) * PEAK_PER_M2
    assert result.estimate == pytest.approx(np.log(height / 1e-5) / PEAK_PER_M2, rel=0.02)


def test_a_cleared_area_holds_only_personnel():
    people = "lat,lon,pop,radius_m\n0,0,1e5,20000"
    cleared = [{"latitude_deg": 0, "longitude_deg": 0, "radius_m": 3000}]
    model = scatter(population=people, cleared=cleared, personnel="lat,lon,pop,radius_m\n0,0,20,10")
    results = aerorisk.assess({"model": model}, budget=20_000)
    found = {result.name: result for result in results.results}
    outside = np.exp(-4.5)
    for name, truth, limit in [
        ("casualties", 10 * outside * 1e5 / (np.pi * 20_000**2), 1e-4),
        ("individual risk", 10 * outside * PEAK_PER_M2, 1e-6),
        ("personnel casualties", 10 * 20 * PEAK_PER_M2, 2e-4),
        ("personnel individual risk", 10 * PEAK_PER_M2, 1e-5),
    ]:
        assert found[name].verdict == "pass" and found[name].limit == limit
        assert found[name].estimate == pytest.approx(truth, rel=0.03)


def test_every_centre_above_the_regulations_thresholds_is_listed():
    towns = [f"t{k},0,{k / 1113.19:.8f},1000,5" for k in range(40)]
    model = scatter(population="\n".join(["name,lat,lon,pop,radius_m", *towns]))
    risks = 10 * PEAK_PER_M2 * np.exp(-((np.arange(40) / 10) ** 2) / 2)
    collective = ask(model, falls.CASUALTIES, budget=20_000).details["places"]
    assert abs(len(collective) - np.sum(1000 * risks > 1e-6)) <= 1
    individual = ask(model, falls.INDIVIDUAL, budget=40_000).details["risk_by_place"]
    listed = [place["individual_risk"] for place in individual]
    assert abs(len(listed) - np.sum(risks > 1e-7)) <= 1
    assert listed[:20] == pytest.approx(risks[:20], rel=0.15)


def test_pieces_that_reach_orbit_are_counted(write):
    """The path is level at 400 km, and the perigee clears the ground for over half of the time."""
    speeds = np.linspace(6000, 8400, 101)
    longitudes = np.degrees(np.append(0, np.cumsum(speeds[1:] - 12)) / 6_778_137)
    rows = [f"{k},0,{longitudes[k]},4e5,{speeds[k]},0,90" for k in range(101)]
    model = overflight(write, dispersions={"azimuth_deg": normal(0, 0.1)}, max_flight_time_s=6000)
    header = "time_s,latitude_deg,longitude_deg,altitude_m,speed_mps,flight_path_deg,azimuth_deg"
    write("path.csv", "\n".join([header, *rows]))
    result = ask(model, falls.CASUALTIES, budget=4000)
    radius, perigee = 6_778_137, 6_378_137 + 80e3
    least = np.sqrt(2 * 3.986e14 * perigee / radius / (radius + perigee)) - 7.292e-5 * radius
    assert "pieces-in-orbit" in codes(result)
    assert result.details["pieces_in_orbit"] == pytest.approx(
        0.01 * (8400 - least) / 2400, rel=0.05
    )


def test_a_trajectory_with_north_east_and_down_velocities(reference):
    text = (reference / "fallout/opentsiolkovsky_momo_head.csv").read_text()
    state = read_trajectory(text, 0.0, "earth-fixed").state_at(np.array([10.0]), {})
    found = [state[key][0] for key in ("speed_mps", "flight_path_deg", "azimuth_deg")]
    assert found == pytest.approx([126.950, 86.104, 109.427], abs=1e-3)


def test_an_openrocket_export():
    titles = "Time (s),Altitude (ft),Vertical velocity (m/s),Total velocity (m/s),"
    titles += "Position East of launch (m),Position North of launch (m),Lateral direction (°),"
    titles += "Latitude (°),Longitude (°),Speed of sound (m/s)"
    rows = [
        f"{t},{100 * t / 0.3048},100,104.4,{30 * t},0,0,28.61,-80.6,340" for t in [0, 1, 1, 2, 3]
    ]
    text = "\n".join(["# Flight", f"# {titles}", "# Event LAUNCH occurred at t=0 seconds", *rows])
    state = read_trajectory(text, 1400.0, "earth-fixed").state_at(np.array([2.0]), {})
    found = [state[key][0] for key in ("altitude_m", "speed_mps", "azimuth_deg")]
    assert found == pytest.approx([1600, np.hypot(100, 30), 90], rel=1e-4)


def test_two_soundings_of_one_day_without_an_hour(reference):
    text = (reference / "fallout/igra2_sounding.txt").read_text()
    without_hours = re.sub(r"(?m)^(#.{22}) \d\d \d{4}", r"\1 99 9999", text)
    assert np.array_equal(read_wind(without_hours), read_wind(text))
    assert len(read_wind_ensemble(without_hours)) == len(read_wind_ensemble(text)) == 2


def test_an_ensemble_of_winds_is_one_discrete_input(reference, write):
    path = reference / "fallout/era5_euroc_2023_44_profiles.csv"
    model = stage(1) | {"altitude_m": 3000, "wind_east_mps": 0, "wind_north_mps": 0, "failures": []}
    question = {"kind": "expectation", "output": "impact_longitude_deg", "budget": 4000}
    with pytest.raises(InputError, match="wind_ensemble = true"):
        ask(model | {"wind_profile": str(path)}, question)
    result = ask(model | {"wind_profile": str(path), "wind_ensemble": True}, question)
    table = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(2, 3, 4)).reshape(44, -1, 3)
    longitudes = []
    for rows in table:
        profile = (rows[np.argsort(rows[:, 0])] / [9.80665, 1, 1]).tolist()
        single = load(
            {"model": model | {"wind_profile": profile, "wind_east_mps": normal(0, 1)}}
        ).model
        longitudes.append(single.chart.longitude_deg)
    assert "few-winds" in codes(result)
    assert result.estimate == pytest.approx(np.mean(longitudes), abs=0.05 * np.std(longitudes))
