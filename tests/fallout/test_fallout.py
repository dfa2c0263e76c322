import csv
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from pyproj import Transformer
from scipy import stats

from aerorisk import InputError, ModelError, assess
from aerorisk.scenario.load import load
from aerorisk_fallout.dynamics import atmosphere
from aerorisk_fallout.geometry.earth import Chart
from aerorisk_fallout.geometry.projection import polygon_on_globe
from aerorisk_fallout.reading.grids import read_ascii_grid, read_geotiff
from aerorisk_fallout.reading.towns import read_towns
from aerorisk_fallout.reading.wind import read_wind
from aerorisk_fallout.report.notam import enclosing_corners, format_navarea, format_notam
from fallout_samples import APOLLO, DROP, EAST_M, GEOD, NORTH_M, nominal
from helpers import NORMAL, SCENARIOS, agrees, solve


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize("case", ["1", "6", "7", "8", "9", "10"])
def test_nasa_check_cases(reference, case):
    (row,) = [
        r
        for r in rows(reference / "fallout/nesc_reference.csv")
        if (r["case"], r["t_s"]) == (case, "30")
    ]
    row = {key: float(value) for key, value in row.items() if key != "name"}
    north, east, down = row["vn0_ms"], row["ve0_ms"], row["vd0_ms"]
    keys = {
        "latitude_deg": 0, "longitude_deg": 0, "altitude_m": row["alt0_m"], "max_flight_time_s": 30,
        "speed_mps": np.linalg.norm([north, east, down]),
        "azimuth_deg": np.degrees(np.arctan2(east, north)),
        "flight_path_deg": np.degrees(np.arctan2(-down, np.hypot(north, east))),
        "mass_kg": row["mass_kg"], "area_m2": row["area_m2"], "drag_coefficient": row["cd"],
        "wind_profile": [[m, row[f"wind_east_at_{m}m_ms"], 0] for m in (0, 9144)],
    }  # fmt: skip
    model = load({"model": {"kind": "fallout", **keys}}).model
    (end,) = model.fall.propagate(model.inputs.named(model.inputs.median()))
    expected = Transformer.from_crs(4979, 4978).transform(
        row["lat_deg"], row["lon_deg"], row["alt_m"]
    )
    assert np.linalg.norm(end[:3] - expected) < 2


def test_the_atmosphere_against_the_table(reference):
    density, sound = atmosphere.standard_air()
    for row in rows(reference / "fallout/us1976.csv"):
        km = float(row["geometric_alt_km"])
        (index,) = np.flatnonzero(atmosphere.altitudes_m() == km * 1e3)
        assert density[index] == pytest.approx(
            float(row["density_kg_m3"]), rel=0.005 if km <= 86 else 0.03, abs=0
        )
        assert sound[index] == pytest.approx(20.047 * float(row["temperature_K"]) ** 0.5, rel=0.005)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {
            "velocity_frame": "inertial",
            "speed_mps": 2773.9,
            "flight_path_deg": 19.020,
            "azimuth_deg": 75.436,
        },
    ],
)
def test_apollo_11(keys):
    impact = nominal(**keys)
    assert (
        GEOD.inv(impact["impact_longitude_deg"], impact["impact_latitude_deg"], -74.038, 30.212)[2]
        < 5000
    )


def test_outputs_are_smooth():
    model = load({"model": APOLLO}).model
    u = np.linspace(0, 0.1, 500)[:, None] * np.ones(model.inputs.dimension)
    assert np.abs(np.diff(model(model.inputs.from_normal(u))["east_m"], 2)).max() < 0.01


def test_a_light_body_drifts_with_a_turned_wind():
    light = {"altitude_m": 2000, "speed_mps": 0, "mass_kg": 100, "area_m2": 50, "drag_factor": 1}
    impact = nominal(**light, wind_profile=[[0, 0, 5]], wind_factor=2, wind_turn_deg=90)
    bearing, _, drift = GEOD.inv(
        -79.676, 28.865, impact["impact_longitude_deg"], impact["impact_latitude_deg"]
    )
    assert bearing == pytest.approx(90, abs=0.5) and drift == pytest.approx(
        10 * impact["flight_time_s"], rel=0.01
    )
    terminal = (2 * 100 * 9.79 / (1.225 * 50 * 0.793)) ** 0.5
    assert impact["impact_speed_mps"] == pytest.approx(np.hypot(10, terminal), rel=0.002)


def test_a_body_that_never_lands_follows_the_policy_for_invalid_calls():
    orbit = APOLLO | {
        "altitude_m": 8e5,
        "flight_path_deg": 0,
        "speed_mps": 7200,
        "max_flight_time_s": 9000,
    }
    question = [{"output": "distance_m", "above": 1, "method": "monte-carlo", "budget": 20}]
    with pytest.raises(ModelError, match="never lands"):
        solve({"model": orbit, "question": question})
    assert solve({"model": orbit | {"invalid": "event"}, "question": question}).estimate == 1


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"latitude_deg": 95}, "latitude_deg must lie between -90 and 90"),
        ({"mass_kg": -3}, "mass_kg must be positive"),
        ({"mass_kg": NORMAL | {"mean": 3}}, "its distribution reaches -5"),
        ({"drag_coefficient": [[2, 1], [1, 1]]}, "rising"),
        ({"casualty_area_m2": 3}, "go together"),
    ],
)
def test_impossible_parameters_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        nominal(**keys)


def test_assets_across_the_antimeridian(write):
    halves = shapely.MultiPolygon(
        [shapely.box(179.99, 0.04, 180, 0.2), shapely.box(-180, 0.04, -179.98, 0.2)]
    )
    assets = [
        {"name": "area", "file": write("a.json", shapely.to_geojson(halves))},
        {"name": "rig", "latitude_deg": -0.05, "longitude_deg": -180, "radius_m": 500},
    ]
    area, rig = (
        solve(
            {
                "model": DROP | {"assets": assets},
                "question": [{"output": f"{name}_distance_m", "below": 0, "budget": 10_000}],
            }
        )
        for name in ("area", "rig")
    )
    assert agrees(area, stats.norm.sf(4) * (stats.norm.cdf(2) - stats.norm.cdf(-1)), 1e-3)
    assert agrees(rig, stats.ncx2.cdf(500**2 / NORTH_M / EAST_M, 2, 25), 0.01)


HIT = {"output": "rig_distance_m", "below": 0}


@pytest.mark.parametrize(
    ("question", "verdicts"),
    [
        (HIT, ["fail"]),
        (HIT | {"limit": 1e-4}, ["fail"]),
        (HIT | {"name": "hit rig", "limit": 0.5}, ["pass", "fail"]),
        ({"output": "distance_m", "above": 3000, "limit": 0.5}, ["pass", "fail"]),
    ],
)
def test_an_assets_limit_is_judged_whatever_is_asked(question, verdicts):
    """The rig is hit about one time in ten."""
    rig = {"name": "rig", "latitude_deg": 0, "longitude_deg": 180, "radius_m": 500, "limit": 1e-3}
    scenario = {"model": DROP | {"assets": [rig]}, "question": [question]}
    found = assess(scenario, method="monte-carlo", budget=1000)
    assert [result.verdict for result in found.results] == verdicts


@pytest.mark.long
def test_people_who_are_rarely_reached(write):
    grid = (
        "ncols 2\nnrows 2\nxllcorner 179.99\nyllcorner 0.05\ncellsize 0.01\nNODATA_value -9\n-9 "
        "7000\n100 300\n"
    )
    model = DROP | {"population": write("people.asc", grid), "casualty_area_m2": 20}
    model["population_outside"] = "nobody"
    tasks = load({"model": model}).tasks
    collective, individual = (
        solve({"model": model, "question": [task.question.model_dump(exclude_unset=True)]})
        for task in tasks[1:]
    )
    near, far = (
        -np.diff(stats.norm.sf([5, 6, 7])) * (stats.norm.cdf(1) - 0.5) * 20 / (NORTH_M * EAST_M)
    )
    assert collective.verdict == "pass" and agrees(collective, 400 * near + 7000 * far, 1e-4)
    nearest = stats.norm.pdf(5) * stats.norm.pdf(0) * 20 / (NORTH_M * EAST_M)
    assert individual.reliable and agrees(individual, nearest, 1e-3)


def test_overlapping_towns_are_read_from_a_spreadsheet_export():
    towns = read_towns(
        "Census\n\nName;Lat;Lon;Population;Area (km2)\nA;10,5;20;3000;3\nB;10,5;20;50;1\n", None
    )
    density, _, places = towns.harm(np.array([10.5, 10.507, 11]), np.full(3, 20.0), np.ones(3))
    assert density == pytest.approx([1.05e-3, 1e-3, 0]) and list(places) == [1, 0, -1]
    with pytest.raises(InputError, match="decimal or a thousand"):
        read_towns('lat,lon,population\n1,2,"4,200"', 100)
    with pytest.raises(InputError, match="line 2, population: 'many' is not a number"):
        read_towns("lat,lon,population,radius_m\n1,2,many,5", None)


def test_the_ascii_and_geotiff_forms_of_a_public_grid_agree(reference):
    text = read_ascii_grid((reference / "fallout/gpw_v411_2020_count_sao_miguel.asc").read_text())
    tiff = read_geotiff((reference / "fallout/gpw_v411_2020_count_sao_miguel.tif").read_bytes())
    assert text.values.sum() == pytest.approx(145_603, abs=1)
    assert tiff.values == pytest.approx(text.values, rel=1e-5)
    assert (tiff.west_deg, tiff.north_deg) == pytest.approx((text.west_deg, text.north_deg))


def test_both_forms_of_a_sounding_agree(reference):
    old, new = (
        read_wind(next((reference / "fallout").glob(f"wyoming*{end}")).read_text())
        for end in ("html", "csv")
    )
    assert old[0] == pytest.approx([874.1, 1.3366, 0.7717], abs=0.05)
    for column in (1, 2):
        assert np.abs(np.interp(old[:, 0], new[:, 0], new[:, column]) - old[:, column]).max() < 1.5


def test_wind_tables():
    text = (
        "Launch day\nAltitude (ft);Wind speed "
        "(knots);Direction\n\n1000;10,5;270\n2000;;\n2500;-9999;10\n0;0;\n"
    )
    assert read_wind(text) == pytest.approx(np.array([[0, 0, 0], [304.8, 5.4017, 0]]), abs=1e-4)
    with pytest.raises(InputError, match="speed has no unit"):
        read_wind("altitude_m,speed,direction_deg\n0,5,10")


@pytest.mark.parametrize(
    "centre", [(30, -74), (-20, 179.95), (89.9, 10), (-89.95, -170), (89.5, 180)]
)
def test_exports_are_right_anywhere(centre):
    chart = Chart(*centre)
    zone = shapely.affinity.rotate(
        shapely.affinity.scale(shapely.Point(0, 0).buffer(2e4, 32), 2, 1), 30
    )
    zone = zone.difference(shapely.Point(-5e3, 0).buffer(7e3))
    placed = polygon_on_globe(zone, chart)
    assert placed.is_valid and shapely.box(-180, -90, 180, 90).covers(placed)
    assert all(part.exterior.is_ccw for part in shapely.get_parts(placed))
    points = np.random.default_rng(0).uniform(-5e4, 5e4, (3000, 2))
    points = points[shapely.distance(zone.boundary, shapely.points(points)) > 5]
    assert (
        shapely.contains_xy(placed, *chart.to_globe(points).T)
        == shapely.contains_xy(zone, *points.T)
    ).all()

    corners = enclosing_corners(zone, chart)
    read = re.findall(r"(\d+)-(\d\d\.\d\d)([NSEW])", format_navarea(corners))
    angles = np.reshape(
        [(int(d) + float(m) / 60) * (-1 if side in "SW" else 1) for d, m, side in read], (-1, 2)
    )
    outline = shapely.Polygon(chart.to_plane(angles[:, 1], angles[:, 0]))
    assert (
        len(angles) <= 8 and outline.contains(zone) and outline.area < 1.15 * zone.convex_hull.area
    )


def test_notam_and_navarea_notations():
    corner = np.array([[-74 - 2.3 / 60, 5 + 59.9 / 60]])
    assert format_notam(corner) == "055954N0740218W - 055954N0740218W"
    assert format_navarea(corner) == "05-59.90N 074-02.30W."


@pytest.mark.long
def test_out_writes_the_zones(risk, tmp_path):
    name = "<b>&]]>\x07/../x"
    done = risk(
        "assess",
        SCENARIOS / "apollo-11.toml",
        "--budget=8000",
        "--set",
        f"question.0.name={name}",
        "--out",
        tmp_path,
    )
    assert done.exit_code == 0
    features = json.loads((tmp_path / "b-x-zones.geojson").read_text())["features"]
    assert len(features) == 6 and shapely.contains_xy(
        shapely.geometry.shape(features[-1]["geometry"]), -74.038, 30.212
    )
    assert ElementTree.parse(tmp_path / "b-x-zones.kml").find(".//{*}name").text == name.replace(
        "\x07", " "
    )
    assert "NAVAREA: 30-" in (tmp_path / "b-x-notices.txt").read_text()


def test_points_between_semicolons_are_decimals_only_when_the_table_shows_it():
    header = "altitude_m;east_mps;north_mps\n"
    with pytest.raises(InputError, match="decimal or a thousand"):
        read_wind(header + "0;1;2\n1.500;3;4\n")
    assert read_wind(header + "0;1.250;2.5\n150;3;4\n")[0, 1] == 1.25
    assert read_wind(header + "0;1.250;2\n1500;3;4\n")[0, 1] == 1.25


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#NAME?", "#REF!"])
def test_a_spreadsheet_error_in_the_first_column_is_not_taken_for_a_comment(error):
    with pytest.raises(InputError, match=r"line 3, lat: .* is not a number"):
        read_towns(f"lat,lon,population\n# a comment!\n{error},2,50\n1,2,50\n", 100)
