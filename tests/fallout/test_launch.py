"""Debris, failures along a trajectory, risks to people and contours, against closed forms."""

import json
import tomllib

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import aerorisk
import generated_falls as falls
from aerorisk import InputError
from aerorisk.scenario.load import load
from aerorisk_fallout.dynamics.failures import FailureSpec, Schedule
from aerorisk_fallout.reading.trajectory import read_trajectory
from generated_falls import CASUALTIES, INDIVIDUAL
from helpers import NORMAL, SCENARIOS, agrees, codes, report_html, solve

NORTH_M, EAST_M = falls.metres_per_degree(0)
NORTH_STD_M, EAST_STD_M = 2000, 5000
PEAK = 1 / (2 * np.pi * NORTH_STD_M * EAST_STD_M)
BODY = falls.Scatter(np.zeros(2), np.array([NORTH_STD_M / NORTH_M, EAST_STD_M / EAST_M])).model()
START = {key: BODY[key] for key in ("kind", "latitude_deg", "longitude_deg", "altitude_m")} | {
    "speed_mps": 0, "flight_path_deg": 0, "azimuth_deg": 0,
}  # fmt: skip
PIECE = {"name": "piece", "mass_kg": 100, "area_m2": 1, "drag_coefficient": 1}
COUNTRY = "name,lat,lon,pop,radius_m\nCountry,0,0,1e6,1e5\n"
DENSITY = 1e6 / (np.pi * 1e10)
HEADER = "time_s,latitude_deg,longitude_deg,altitude_m,speed_mps,flight_path_deg,azimuth_deg\n"
# Along the equator at 100 m/s, 1 m up.
RUN = HEADER + "".join(f"{t},0,{100 * t / EAST_M:.9f},1,100,0,90\n" for t in range(0, 101, 5))
MODE = {"name": "engine", "probability": 0.02, "from_s": 0, "to_s": 100}


def ask(model, question, **overrides):
    return solve({"model": model, "question": [question]}, **({"budget": 30_000} | overrides))


def close(result, truth, share=0.02):
    assert result.reliable and result.estimate == pytest.approx(truth, rel=share, abs=0)
    assert agrees(result, truth, 2e-3)


def launch(write, table=RUN, failures=(MODE,), **keys):
    scatter = {"latitude_deg": NORMAL | {"std": 300 / NORTH_M}}
    model = {"kind": "fallout", "trajectory": str(write("run.csv", table)), "dispersions": scatter}
    return model | {"debris": [PIECE], "failures": list(failures)} | keys


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.first(1)
def test_risks_match_the_exact_answers_for_random_populations(seed, tmp_path):
    model, *truths = falls.case(seed, tmp_path)
    for question, truth in zip((CASUALTIES, INDIVIDUAL), truths, strict=True):
        close(ask(model, question, budget=50_000), truth, 0.03)


def test_a_city_inside_a_county_is_found_and_named(write):
    north_m, people = 4 * NORTH_STD_M, 1e6
    towns = write("t.csv", COUNTRY + f"Far City,{north_m / NORTH_M},0,{people},30\n")
    result = ask(BODY | {"population": str(towns)}, CASUALTIES)
    parts = falls.AREA_M2 * np.array([DENSITY, people * PEAK * np.exp(-8)])
    close(result, parts.sum())
    places = result.details["places"]
    assert [each["name"] for each in places] == ["Country", "Far City"]
    assert [each["casualties"] for each in places] == pytest.approx(parts, rel=0.03)


def test_individual_risk_is_the_maximum_and_not_a_towns_mean(write):
    model = BODY | {"population": str(write("t.csv", COUNTRY))}
    close(ask(model, INDIVIDUAL), falls.AREA_M2 * PEAK)


def test_casualty_area_follows_from_size_and_harmless_pieces_are_ignored(write):
    debris = [PIECE | {"name": f"{area} m²", "area_m2": area} for area in (4, 0.25, 0.01)]
    debris.append(PIECE | {"name": "foam", "count": 1000, "mass_kg": 0.01})
    model = START | {"debris": debris, "population": str(write("t.csv", COUNTRY))}
    close(ask(model, CASUALTIES), 8.46 * DENSITY)


def test_counts_and_sizes_may_be_distributions(write):
    laws = {
        "count": {"distribution": "poisson", "mean": 7},
        "area_m2": {"distribution": "uniform", "low": 1, "high": 4},
    }
    model = START | {"debris": [PIECE | laws], "population": str(write("t.csv", COUNTRY))}
    close(ask(model, CASUALTIES), 7 * (0.36 + 1.2 * 14 / 9 + 2.5) * DENSITY)


def test_a_contour_against_its_ellipse():
    question = {"kind": "contour", "target_area_m2": 1e4, "probability": [1e-5, 1e-8, 1e-3]}
    result = ask(START | {"debris": [PIECE]}, question, budget=None)
    first, second, empty = result.levels
    assert first.area == pytest.approx(173.9e6, rel=0.02) and result.reliable
    assert second.area == pytest.approx(np.log(1e4 * PEAK / 1e-8) / PEAK, rel=0.02)
    assert shapely.geometry.shape(first.geometry).area == pytest.approx(first.area, rel=0.005)
    assert first.first_s == pytest.approx((2 / 9.78) ** 0.5, rel=0.02)
    assert (empty.area, empty.first_s) == (0, None)


def test_aircraft_are_hit_as_the_pieces_pass_their_altitude():
    model = START | {"altitude_m": 3000, "debris": [PIECE | {"mass_kg": 1e6, "count": 10}]}
    question = {"kind": "contour", "target_area_m2": 1e3, "probability": 1e-5}
    (level,) = ask(model, question | {"altitude_m": 2000}).levels
    assert level.area == pytest.approx(173.9e6, rel=0.03)
    assert (level.first_s, level.last_s) == pytest.approx([(2000 / 9.77) ** 0.5] * 2, rel=0.01)
    assert ask(model, question | {"altitude_m": 4000}).estimate == 0


def test_assets_and_zones_hold_for_all_the_pieces():
    north = 3 * NORTH_STD_M / NORTH_M
    asset = {"name": "rig", "latitude_deg": north, "longitude_deg": 0, "radius_m": 50}
    debris = [PIECE | {"count": 60}, PIECE | {"name": "other", "count": 40}]
    model = START | {"debris": debris, "assets": [asset]}
    hit = ask(model, {"output": "rig_distance_m", "below": 0})
    close(hit, 100 * np.pi * 50**2 * PEAK * np.exp(-4.5), 0.05)
    zone = ask(model, {"kind": "zone", "outputs": ["east_m", "north_m"], "exceedance": 1e-3})
    assert zone.levels[0].area == pytest.approx(np.log(100 / 1e-3) / PEAK, rel=0.06)


def test_imparted_velocity_has_no_favoured_direction():
    """From rest in a vacuum, the northward offset is uniform, apart from changes in fall time."""
    piece = PIECE | {"mass_kg": 1e6, "delta_v_mps": 1}
    model = START | {"latitude_deg": 0, "longitude_deg": 0, "altitude_m": 2000, "debris": [piece]}
    built = load({"model": model}).model
    u = np.random.default_rng(0).standard_normal((4000, built.inputs.dimension))
    north = built(built.inputs.from_normal(u))["impact_latitude_deg"] * NORTH_M
    assert stats.kstest(north / (4000 / 9.78) ** 0.5, stats.uniform(-1, 2).cdf).pvalue > 1e-3


def test_a_very_rare_failure_mode_is_estimated_accurately(write):
    """The vehicle passes the town at 75 s. Pieces land 45 m on, which does not change the risk."""
    rare = {"name": "tank", "probability": 1e-12, "from_s": 50, "to_s": 100}
    towns = write("t.csv", f"lat,lon,pop,radius_m\n{600 / NORTH_M},{7500 / EAST_M},1000,20\n")
    model = launch(write, failures=[MODE, rare], population=str(towns))
    result = ask(model, CASUALTIES, budget=60_000)
    given = 1000 * 1.6**2 * stats.norm.pdf(600, scale=300) / 10_000
    close(result, 0.02 * given)
    parts = [each["casualties"] for each in result.details["failures"]]
    assert parts == pytest.approx([0.02 * given, 2e-12 * given], rel=0.03, abs=0)
    assert result.details["given_failure"] == pytest.approx(given, rel=0.02)
    edges, rates = result.details["by_time"].values()
    assert 72 <= edges[np.argmax(rates["engine"])] <= 75


@given(st.lists(st.tuples(st.floats(0.001, 0.2), *[st.integers(0, 9)] * 2), min_size=1, max_size=5))
def test_a_schedule_keeps_every_modes_pieces(modes):
    specs = [
        FailureSpec(name=str(k), probability=p, from_s=min(ends), to_s=max(ends))
        for k, (p, *ends) in enumerate(modes)
    ]
    schedule = Schedule.from_modes(specs, ["a", "b"], np.array([2.0, 3.0]), (0, 9))
    assert schedule.pieces.sum(axis=0) == pytest.approx([5 * mode[0] for mode in modes])
    tracks = np.arange(len(schedule.debris_classes))
    again, passed = schedule.pick(schedule.normal_scores(tracks, np.full(len(tracks), 0.25)))
    assert list(again) == list(tracks) and passed == pytest.approx(0.25)


def test_a_trajectory_in_other_units_and_across_the_antimeridian():
    text = "Alt (ft);Time (s);Lon;Lat;Speed (km/s);Heading (deg);Flight path angle (deg)\n"
    text += "1000;0;179,99;0;0,2;90;0\n1000;11;-179,99;0;0,2;90;0\n"
    state = read_trajectory(text, 0, "earth-fixed").state_at(np.array([5.5]), {})
    found = [abs(state[key][0]) for key in ("longitude_deg", "altitude_m", "speed_mps")]
    assert found == pytest.approx([180, 304.8, 200])


LINES = RUN.splitlines(keepends=True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"table": "".join([*LINES[:3], LINES[4], LINES[3], *LINES[5:]])}, "line 5.*out of order"),
        ({"table": "".join(LINES[:6] + LINES[14:])}, "gap from 20 to 65 s"),
        ({"table": RUN.replace(",1,100", ",-40,100", 1)}, "line 2.*under the ground"),
        ({"failures": [MODE, MODE | {"name": "b", "probability": 0.99}]}, "add up to 1.01"),
        ({"failures": [MODE | {"to_s": 120}]}, "outside the trajectory's 0 to 100 s"),
        ({"failures": [MODE | {"debris": ["tank"]}]}, "'tank' is not a class"),
        ({"failures": []}, "needs failures"),
        ({"mass_kg": 1}, "cannot be combined with debris"),
    ],
)
def test_each_fault_gets_one_message(write, keys, message):
    with pytest.raises(InputError, match=message):
        load({"model": launch(write, **keys)})


def test_a_small_asset_beside_a_long_track(write):
    rig = {"name": "rig", "latitude_deg": 900 / NORTH_M, "longitude_deg": 0.05, "radius_m": 3}
    result = ask(launch(write, assets=[rig]), {"output": "rig_distance_m", "below": 0})
    close(result, 0.02 * np.pi * 9 * stats.norm.pdf(900, scale=300) / 10_000, 0.03)


def test_small_areas_are_hit_by_every_class(write):
    """Only the one thrown piece can reach the square, and the two assets overlap."""
    west, east, south, north = np.divide([5e3, 5040, 880, 920], [EAST_M] * 2 + [NORTH_M] * 2)
    square = write("s.json", shapely.to_geojson(shapely.box(west, south, east, north)))
    middle = {"latitude_deg": (south + north) / 2, "longitude_deg": (west + east) / 2}
    assets = [{"name": "a", "file": str(square)}, {"name": "b", "radius_m": 19} | middle]
    debris = [
        PIECE | {"count": 100},
        PIECE | {"name": "thrown", "delta_v_mps": 150, "mass_kg": 1e5},
    ]
    model = launch(write, RUN.replace(",1,100,", ",1000,100,"), assets=assets, debris=debris)
    model["dispersions"] = {"latitude_deg": NORMAL | {"std": 100 / NORTH_M}}
    both = ask(model, {"any": [{"output": f"{name}_distance_m", "below": 0} for name in "ab"]})
    circle = ask(model, {"output": "b_distance_m", "below": 0})
    assert both.estimate == pytest.approx(circle.estimate * 1600 / (np.pi * 361), rel=0.15)
    assert both.reliable and circle.estimate > 1e-8


def test_a_casualty_area_reaches_over_a_towns_edge(write):
    towns = write("t.csv", f"lat,lon,pop,radius_m\n{30 / NORTH_M},0,200,20\n")
    model = falls.Scatter(np.zeros(2), np.full(2, 1e-8)).model() | {"casualty_area_m2": 1000}
    discs = (
        shapely.Point(0, 30).buffer(20, 256),
        shapely.Point(0, 0).buffer((1000 / np.pi) ** 0.5, 256),
    )
    result = ask(model | {"population": str(towns)}, CASUALTIES, budget=5000)
    assert result.estimate == pytest.approx(
        200 * (discs[0] & discs[1]).area / discs[0].area, rel=0.01
    )


def test_a_contour_needs_scatter(write):
    model = launch(write) | {"dispersions": {}}
    result = ask(
        model, {"kind": "contour", "target_area_m2": 1e4, "probability": 1e-6}, budget=10_000
    )
    assert "too-little-scatter" in codes(result) and not result.reliable


def test_two_gaps_do_not_hide_each_other(write):
    rows = RUN.splitlines(True)
    with pytest.raises(InputError, match="gap from 25 to 50"):
        load({"model": launch(write, "".join([*rows[:7], rows[11], *rows[16:]]))})


def test_speeds_in_the_wrong_unit_are_detected(write):
    model = launch(write, RUN.replace(",100,", ",328,"))
    result = ask(model, {"kind": "expectation", "output": "east_m"}, budget=5000)
    assert "states-disagree" in codes(result) and not result.reliable


@pytest.mark.long
def test_the_example_writes_its_map_and_contours(risk, tmp_path):
    done = risk("assess", SCENARIOS / "launch.toml", "--budget", 20_000, "--out", tmp_path)
    assert done.exit_code == 0
    page = report_html(tmp_path)
    assert all(word in page for word in ("helter", "blast", "toxic", "burning up", "explosion"))
    (path,) = tmp_path.glob("*ships*.geojson")
    for feature in json.loads(path.read_text(encoding="utf-8"))["features"]:
        assert shapely.geometry.shape(feature["geometry"]).is_valid
        assert 20 < feature["properties"]["first_s"] < feature["properties"]["last_s"]


def reentry(population, inclination_deg, **keys):
    model = {"kind": "reentry", "inclination_deg": inclination_deg, "population": str(population)}
    return solve({"model": model | (keys or {"casualty_area_m2": 1})})


@pytest.mark.parametrize(
    ("inclination_deg", "per_km2"), [(6, 11.97), (22.5, 17.52), (28.5, 21.20), (51.6, 17.34)]
)
def test_reentry_over_the_world(reference, inclination_deg, per_km2):
    result = reentry(reference / "fallout/world/gpw4_2020_30min.asc", inclination_deg)
    close(result, per_km2 / 1e6, 0.002)


def test_reentry_over_one_town(write):
    town, sine = write("t.csv", "lat,lon,pop,radius_m\n30,10,1e6,2000\n"), np.sin(np.radians(50))
    density = 1 / (2 * np.pi**2 * 6378137**2 * np.sqrt(sine**2 - 0.25))
    close(reentry(town, 130), 1e6 * density, 0.01)
    assert reentry(town, 29).estimate == 0


def test_reentry_leaves_out_pieces_that_are_too_slow_to_harm():
    model = tomllib.loads((SCENARIOS / "reentry.toml").read_text(encoding="utf-8"))["model"]
    result = reentry(SCENARIOS / model["population"], 51.6, debris=model["debris"])
    area = (0.6 + 1.2**0.5) ** 2 + 2 * (0.6 + 0.13**0.5) ** 2
    assert result.details["casualty_area_m2"] == pytest.approx(area)
    assert sum(result.details["by_latitude"]["casualties"]) == pytest.approx(result.estimate)


def test_a_grid_of_one_country_cannot_pass_a_reentry(write):
    grid = write("g.asc", "ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n5\n")
    assert aerorisk.assess(
        {"model": {"kind": "reentry", "inclination_deg": 51, "population": str(grid)}
         | {"casualty_area_m2": 8}}
    ).verdict == "inconclusive"  # fmt: skip
