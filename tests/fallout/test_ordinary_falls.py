"""Real winds, drag curves, towns, grids and coasts are read in full, or refused with a reason."""

import json

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from aerorisk import InputError
from aerorisk.scenario.load import load
from aerorisk_fallout.geometry.outlines import Outline
from aerorisk_fallout.geometry.segment_tree import SegmentTree
from aerorisk_fallout.reading.drag import read_drag
from aerorisk_fallout.reading.geojson import read_geojson
from aerorisk_fallout.reading.grids import read_geotiff
from aerorisk_fallout.reading.towns import read_towns
from aerorisk_fallout.reading.wind import read_wind
from fallout_samples import DROP, EAST_M, GEOD, NORTH_M, nominal
from helpers import NORMAL, agrees, codes, solve

TOWNS = "name,latitude_deg,longitude_deg,population,radius_m\n"
CASUALTIES = {"kind": "expectation", "output": "casualties", "limit": 1e-4, "budget": 5000}
INDIVIDUAL = CASUALTIES | {"output": "individual_risk", "largest_by": "place"}


def aimed(std_deg, longitude=135.0, **keys):
    spread = NORMAL | {"std": std_deg}
    return DROP | {"latitude_deg": spread, "longitude_deg": spread | {"mean": longitude}} | keys


def harm(write, text, std_deg=0.1, question=CASUALTIES, **keys):
    keys = {"population": write("people", text), "casualty_area_m2": 10} | keys
    return solve({"model": aimed(std_deg, **keys), "question": [question]})


def mass_within(radius_m, std_deg):
    return -np.expm1(-(radius_m**2) / (2 * NORTH_M * EAST_M * (100 * std_deg) ** 2))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (f"{TOWNS}#1 Camp,0,135,50000,1000", {}),
        (f"{TOWNS}shire,0,135,15915.494,1000", {"population_unit": "people-per-km2"}),
        ("Lat,Lon,People per km²,Radius (km)\n0,135,15915.494,1", {}),
        ("Latitude (deg),Longitude (deg W),Pop (thousands),Diameter (m)\n0,225,50,2000", {}),
        ("LATITUDE,LONGITUDE,POP_MAX,POP_MIN\n0,135,50000,9\n40,10,,", {"town_radius_m": 1000}),
        ("Lat (+N/-S),Lon (deg E/W),pop,radius_m\n0,135,50000,1000", {}),
        (f"{TOWNS[:-1]},a,b,c,d,e\n#1 Camp,0,135,50000,1000,x,x,x,x,x\nfar,9,9,1,9,,,,,", {}),
    ],
    ids=["hash", "density", "density-in-title", "west", "blank", "signed", "wide"],
)
def test_one_town_however_it_is_written(write, text, keys):
    result = harm(write, text, **keys)
    truth = 10 * 50_000 / (np.pi * 1000**2) * mass_within(1000, 0.1)
    assert result.verdict == "fail" and agrees(result, truth, 1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lat,lon (W),pop,radius_m\n0,-80,5,100", "read two ways"),
        ("lat,lon,households,radius_m\n0,80,5,100", "no column population"),
        ("lat,lon,pop,radius_m,area_km2\n0,80,5,100,3", "disagrees with its other size"),
        ("lat,lon,pop,radius (blocks)\n0,80,5,100", "'blocks', which is not understood"),
        ("People in thousands\nlat,lon,pop,radius_m\n0,80,5,100", "line 1 says 'thousands'"),
        ("lat,lon,pop,radius_m\n0,80,5,100\n# in thousands", "line 3 says 'thousands'"),
        ("lat,lon,EW,pop,radius_m\n0,80,W,5,100", "gives a hemisphere"),
        ("lat,lon,pop,radius_m\n0,80,50.000,100", "a decimal or a thousand"),
    ],
)
def test_ambiguous_town_tables_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read_towns(text, 100)


def test_a_casualty_area_larger_than_a_place_harms_only_its_people(write):
    farm, big = f"{TOWNS}farm,0,135,4,20", {"casualty_area_m2": 5000}
    assert agrees(harm(write, farm, 1e-5, **big), 4) and agrees(
        harm(write, farm, 1e-5, INDIVIDUAL, **big), 1
    )
    assert agrees(
        harm(write, farm, 0.01, **big), 4 * mass_within(np.sqrt(5000 / np.pi), 0.01), 1e-3
    )
    cells = "ncols 2\nnrows 1\nxllcorner 135\nyllcorner 0\ncellsize 0.0001\n3 1"
    big["population_outside"] = "nobody"
    assert agrees(harm(write, cells, 1e-5, **big), 4)
    assert harm(write, cells, 1e-5, INDIVIDUAL, **big).estimate == pytest.approx(1, abs=0.02)


def test_ground_of_unknown_population_prevents_a_pass(write):
    def grid(west, size):
        return f"ncols 1\nnrows 1\nxllcorner {west}\nyllcorner {-size / 2}\ncellsize {size}\n100"

    for text in (grid(135.2, 1), f"{TOWNS}known,1,135,5,100\nblank,0,135,,20000"):
        result = harm(write, text)
        assert (
            result.verdict == "inconclusive" and "population_outside" in result.warnings[-1].message
        )
        assert harm(write, text, population_outside="nobody").verdict == "pass"
    assert codes(harm(write, grid(134, 2))) == []


@pytest.mark.parametrize(
    ("header", "row", "truth"),
    [
        ("Altitude (1000 ft),Speed (kt),Direction (deg)", "10,20,270", [3048, 10.2889, 0]),
        ("Height (m),Speed (0.1 m/s),Direction (deg)", "1000,120,270", [1000, 12, 0]),
        ("Height (m),Speed (m/s),Direction (deg towards)", "1000,12,90", [1000, 12, 0]),
        ("Altitude AGL (m),Wind speed (km/h),Wind from (deg true)", "100,36,180", [1500, 0, 10]),
        ("v_mps,alt_km,u_mps", "3,2,1", [2000, 1, 3]),
    ],
)
def test_wind_titles(header, row, truth):
    assert read_wind(f"{header}\n{row}", ground_m=1400) == pytest.approx(
        np.array([truth]), abs=1e-4
    )


def test_wind_heights_above_ground_are_measured_from_the_ground_altitude(write):
    keys = DROP | {"altitude_m": 4400, "ground_altitude_m": 1400}
    above = write("w.csv", "Altitude AGL (m),Speed (m/s),Direction (deg)\n0,3,270\n3000,25,270")
    right = nominal(**keys, wind_profile=[[1400, 3, 0], [4400, 25, 0]])
    assert nominal(**keys, wind_profile=above) == pytest.approx(right, abs=1e-6)


def test_one_wind_profile_is_read_and_several_are_refused():
    head = "time,altitude_m,speed_mps,direction_deg\n"
    assert len(read_wind(f"{head}11:02:00,10,5,90\n11:02:02,20,5,90\n11:02:04,30,6,90")) == 3
    assert len(read_wind(f"{head}a,20,5,90\nb,10,4,90\nc,40,7,90\nd,30,6,90")) == 4
    assert len(read_wind(f"{head}a,0,1,90\nb,900,5,90\nc,2000,9,90\nd,800,5,90\ne,50,1,90")) == 5
    rows = ["00:00,100,4,270", "12:00,110,3,270", "00:00,3010,30,270", "12:00,3050,10,90"]
    for order in (rows, sorted(rows), [f"{k}:{row}" for k, row in enumerate(sorted(rows))]):
        with pytest.raises(InputError, match="several soundings"):
            read_wind(head + "\n".join(order))


def test_igra(write):
    def sounding(hour, tenths):
        level = f"20 -9999  -9999 {{:5d}} -9999 -9999 -9999   270 {tenths:5d} \n"
        return f"#XXM00000001 2026 03 01 {hour} 9999    2 x\n{level.format(0)}{level.format(9000)}"

    keys = DROP | {
        "altitude_m": 3000,
        "wind_profile": write("w", sounding("00", 51) + sounding("12", 200)),
    }
    assert [each.unreliable for each in load({"model": keys}).notices] == [True]
    right = nominal(**keys | {"wind_profile": [[0, 5.1, 0]]})["impact_longitude_deg"]
    assert nominal(**keys, wind_time="2026-03-01T00:00")["impact_longitude_deg"] == pytest.approx(
        right
    )


@pytest.mark.parametrize(
    "text",
    [
        "0.1,0.5\n1.2,0.8",
        "# Cd vs Mach, from a tunnel\n0.1,0.5\n1.2,0.8",
        "mach,cd\n1.2,0.8\n0.1,0.5\n0.1,0.5",
        "Mach,Alpha,CD,CD Power-Off,CD Power-On\n0.1,0,0.45,0.5,0.4\n1.2,0,0.75,0.8,0.7",
    ],
)
def test_drag_curves(text):
    assert read_drag(text) == pytest.approx(np.array([[0.1, 0.5], [1.2, 0.8]]))


def test_a_flight_beyond_its_tables_is_warned_of():
    keys = DROP | {"altitude_m": 30_000, "speed_mps": 1500}
    for table in (
        {"drag_coefficient": [[0, 1], [0.9, 1]]},
        {"wind_profile": [[0, 9, 0], [900, 40, 0]]},
    ):
        assert [each.code for each in load({"model": keys | table}).notices] == ["table-ends"]


def test_the_public_files(reference):
    folder = reference / "fallout"
    for path in (folder / "drag").iterdir():
        if "airbrakes" in path.name:
            with pytest.raises(InputError, match="depends on deployment_level"):
                read_drag(path.read_text())
        else:
            assert 0.1 < np.median(read_drag(path.read_text())[:, 1]) < 2
    assert read_wind((folder / "igra2_sounding.txt").read_text())[-1, 0] > 25_000
    cities = read_towns((folder / "world/ne_110m_populated_places_simple.json").read_text(), 5000)
    assert len(cities.people) == 243 and cities.people.max() == 35_676_000
    for name in ("ne_110m_land", "ne_110m_admin_0_countries", "ne_50m_land"):
        land = Outline.from_geometries(read_geojson((folder / f"world/{name}.json").read_text()))
        # Point Nemo is 2,688 km from islands that these maps lack; the South Pole is far inland.
        nemo, pole = land.distance_m(np.array([-48.8767, -89.9]), np.array([-123.3933, 0]))
        assert 2.6e6 < nemo < 2.9e6 and pole < -4e5


@pytest.mark.long
def test_longitudes_continue_through_the_antimeridian():
    def asked(**keys):
        question = {"output": "impact_longitude_deg", "budget": 3000} | keys
        return solve({"model": aimed(0.05, 179.98), "question": [question]})

    assert asked(kind="expectation").estimate == pytest.approx(179.98, abs=0.002)
    assert agrees(asked(above=180.13), stats.norm.sf(3))
    assert "write -179.87° as 180.13" in asked(above=-179.87).warnings[-1].message


def test_a_far_asset_keeps_its_size(write):
    point = write("rig.json", json.dumps({"type": "Point", "coordinates": [45, 0]}))
    model = aimed(0.5, longitude_deg=NORMAL | {"std": 20})
    for where in ({"latitude_deg": 0, "longitude_deg": 45}, {"file": point}):
        asset = {"name": "rig", "radius_m": 20_000} | where
        question = {"output": "rig_distance_m", "below": 0, "budget": 10_000}
        assert agrees(
            solve({"model": model | {"assets": [asset]}, "question": [question]}), 1.272e-4, 1e-3
        )


def test_outlines_anywhere_on_the_globe():
    cap = [[-180, -90], [180.00000000000014, -90], [180, -80], [0, -80], [-180, -80], [-180, -90]]
    across = shapely.box(170, 0, 190, 10).exterior.coords[:]
    text = json.dumps({"type": "MultiPolygon", "coordinates": [[cap], [across]]})
    found = Outline.from_geometries(read_geojson(text)).distance_m(
        np.array([-90.0, 1, 11]), np.array([0, 180.0, -175])
    )
    truths = [-GEOD.inv(0, -90, 0, -80)[2], -GEOD.inv(0, 0, 0, 1)[2], GEOD.inv(0, 10, 0, 11)[2]]
    assert found == pytest.approx(truths, rel=1e-4)


@given(seed=st.integers(0, 999), count=st.integers(1, 300))
def test_the_nearest_segment_against_shapely(seed, count):
    rng = np.random.default_rng(seed)
    ends = (rng.normal(size=(count, 1, 3)) + 0.1 * rng.normal(size=(count, 2, 3))) * [1, 1, 0]
    points = 2 * rng.normal(size=(20, 3)) * [1, 1, 0]
    truth = shapely.distance(shapely.multilinestrings(ends), shapely.points(points))
    assert SegmentTree.build(ends).distances(points) == pytest.approx(truth, abs=1e-7)


def tiff(crs="EPSG:4326", count=1, offset=0.0, unit=""):
    rasterio = pytest.importorskip("rasterio")
    keys = {
        "width": 2,
        "height": 2,
        "dtype": "int16",
        "transform": rasterio.Affine(1, 0, 0, 0, -1, 54),
    }
    with rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", crs=crs, count=count, **keys) as file:
            file.write(np.full((count, 2, 2), 2, "int16"))
            file.offsets, file.units = [offset] * count, [unit] * count
        return memory.read()


def test_a_geotiffs_offset_system_unit_and_bands_are_honoured():
    assert read_geotiff(tiff(offset=100)).values.sum() == 408
    paris = read_geotiff(tiff("EPSG:4807"))
    assert (paris.north_deg, paris.west_deg) == pytest.approx((48.6, 2.3372), abs=1e-4)
    assert read_geotiff(tiff(unit="persons per km2"), per_km2=True).values.sum() == 8
    for keys, cause in [({"count": 2}, "2 bands"), ({"unit": "persons/km²"}, "people-per-km2")]:
        with pytest.raises(InputError, match=cause):
            read_geotiff(tiff(**keys))
