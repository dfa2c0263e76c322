"""`risk screen` against a search by brute force, and against SOCRATES."""

import csv
import json
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BPoly
from sgp4.api import jday
from sgp4.exporter import export_tle

import aerorisk
import orbits
from aerorisk_conjunction.encounter.plane import EncounterPlane
from aerorisk_conjunction.screening import search
from aerorisk_conjunction.screening.arcs import bounding_arcs
from aerorisk_conjunction.screening.population import ARC_S
from aerorisk_conjunction.screening.records import maximum_probability
from orbits import element_set

ROWS = orbits.catalogue(120)
PAIR = [element_set(n, 15, 1e-3, 53, 10, 20, 30 + n / 100, 1e-4) for n in (1, 2)]


@pytest.fixture
def screen(risk, write):
    def screen(rows, *words, hours=3, within_km=50):
        path = write("catalogue", rows if isinstance(rows, str | bytes) else json.dumps(rows))
        window = "--start", "2026-03-11T00:00", "--hours", hours, "--within-km", within_km
        done = risk("screen", path, *window, "--json", *words)
        return [json.loads(line) for line in done.stdout.splitlines()], done

    return screen


def test_screening_finds_exactly_the_passes_of_a_brute_force_search(screen, monkeypatch):
    monkeypatch.setattr(search, "MAX_ARCS_PER_JOB", 7)
    passes, _ = screen(ROWS, "--workers", 2, hours=3.3, within_km=60)
    ours, truth = (
        np.array(each) for each in (orbits.as_tuples(passes), orbits.brute_force(ROWS, 11_880, 60))
    )
    assert ours.shape == truth.shape and (ours[:, :2] == truth[:, :2]).all()
    assert ours[:, 3] == pytest.approx(truth[:, 3], abs=0.05)
    assert min(sum(p[key] for p in passes) for key in ("slow", "at_end")) > 10
    assert sum(p["relative_speed_mps"] > 1000 for p in passes) > 10
    assert sorted(p["tca"] for p in passes) == [p["tca"] for p in passes]
    busy = passes[-1]["secondary"]
    own, _ = screen(ROWS, "--primary", busy, hours=3.3, within_km=60)
    assert {p["primary"] for p in own} == {busy}
    assert [p["tca"] for p in own] == [
        p["tca"] for p in passes if busy in (p["primary"], p["secondary"])
    ]


@given(
    st.floats(0, 0.9),
    st.floats(150, 2000) | st.floats(2000, 36_000),
    st.floats(0, 179),
    st.floats(-20, 20) | st.floats(-180, 180),
    st.floats(0, 0.01),
)
def test_an_arcs_margin_bounds_its_error(eccentricity, perigee_km, tilt, anomaly, drag):
    motion = (
        86400 / (2 * np.pi) * np.sqrt(398600.8 * ((1 - eccentricity) / (6378 + perigee_km)) ** 3)
    )
    row = element_set(1, motion, eccentricity, tilt, 10, 40, anomaly % 360, drag)
    day, part = jday(2026, 3, 10, 12, 0, 0)
    s = np.linspace(0, 1, 61)[:, None]
    _, r, v = orbits.satellite(row).sgp4_array(np.full(61, day), part + ARC_S * s[:, 0] / 86400)
    (points,), (margin,), (radii,) = bounding_arcs(
        r[None, ::60].copy(), v[None, ::60].copy(), 0, ARC_S
    )
    curve = BPoly(points[:, None], [0, 1])(s[:, 0])
    assert np.linalg.norm(curve - r, axis=1).max() <= margin < 30 + 300 * eccentricity**4
    assert (np.abs(np.linalg.norm(curve, axis=1) - radii.mean()) <= np.ptp(radii) / 2 + 1e-9).all()


def test_the_top_twenty_of_socrates(risk, reference):
    folder = reference / "conjunction/catalogue"
    window = "--start", "2026-03-09T18:00", "--hours", 192, "--within-km", 1
    done = risk("screen", folder / "socrates_top20_elements.json", *window, "--json")
    ours = {
        frozenset((p["primary"], p["secondary"])): p
        for p in map(json.loads, done.stdout.splitlines())
    }
    close = 0
    for each in json.loads((folder / "socrates_top20_maxProb.json").read_text())["conjunctions"]:
        found = ours[frozenset((each["obj1_norad"], each["obj2_norad"]))]
        late = datetime.fromisoformat(found["tca"]) - datetime.fromisoformat(each["tca"])
        gap = abs(found["miss_distance_m"] - 1e3 * each["min_range_km"])
        close += abs(late.total_seconds()) <= 0.01 and gap <= 1
    assert close >= 19


def test_unusable_sets_are_listed_and_the_rest_are_screened(screen):
    rows = [
        *PAIR,
        PAIR[0] | {"NORAD_CAT_ID": 3, "EPOCH": "2025-12-01T00:00:00"},
        element_set(4, 16.2, 1e-3, 53, 0, 0, 0, 0.05, epoch="2026-02-20T00:00:00"),
        PAIR[0] | {"NORAD_CAT_ID": 5, "INCLINATION": "x"},
        PAIR[0] | {"EPOCH": "2026-03-01T00:00:00"},
        PAIR[0] | {"EPOCH": "2026-05-01T00:00:00"},
    ]
    passes, done = screen(rows)
    assert done.exit_code == 0 and passes == screen(PAIR)[0] != []
    assert all(
        text in done.stderr
        for text in ("3 SAT 1 (stale)", "4 SAT 4 (decayed)", "5 SAT 1 (unreadable)")
    )
    for number, why in ((3, "stale"), (7, "not in the catalogue")):
        _, done = screen(rows, "--primary", number)
        assert done.exit_code == 2 and why in done.stderr


def test_an_object_is_screened_until_it_decays(screen):
    sinking = [element_set(n, 16.2, 1e-3, 53, 0, 0, n / 1000, 0.005) for n in (1, 2)]
    passes, done = screen(sinking, hours=700)
    assert (
        "screened at least until" in done.stderr
        and "2026-03-11" <= passes[-1]["tca"] < "2026-03-20"
    )


def test_every_catalogue_format_gives_the_same_passes(screen):
    lines = [
        line for row in PAIR for line in (row["OBJECT_NAME"], *export_tle(orbits.satellite(row)))
    ]
    table = "\r\n".join(";".join(map(str, row)) for row in (PAIR[0], *(r.values() for r in PAIR)))
    expected = orbits.as_tuples(screen(PAIR)[0])
    worded = table.replace("MEAN_MOTION;", "Mean Motion;")
    for text in ("\n".join([*lines, lines[1][:60]]), table.encode("utf-16"), worded):
        assert np.allclose(orbits.as_tuples(screen(text)[0]), expected, atol=0.01)


def test_maximum_probability():
    """For a large miss distance, the maximum is Alfano's AR·R²/(e·d²)."""
    assert maximum_probability(np.array([0.5, 300, 1e5])) == pytest.approx(
        [1, 3 / np.e / 9e4, 3e-10 / np.e], rel=0.01
    )
    turned = [
        EncounterPlane(3 * np.array([np.sin(a), np.cos(a)]), np.array([1, 3])).maximum_probability(
            1
        )[0]
        for a in (0, 0.3, 1)
    ]
    assert maximum_probability(np.array([3.0]))[0] == pytest.approx(max(turned), rel=0.01)


def test_the_scenario_written_for_a_pass_can_be_assessed(screen, tmp_path):
    rows = [row | {"OBJECT_NAME": '=<b>"x"'} for row in ROWS]
    passes, _ = screen(rows, "--out", out := tmp_path / "out", "--errors-m", 100, 1000, 200)
    with (out / "passes.csv").open(encoding="utf-8") as file:
        table = list(csv.DictReader(file))
    assert len(table) == len(passes) and table[0]["primary_name"].startswith("'=")
    assert "<b>" not in (out / "report.html").read_text(encoding="utf-8")
    quick = next(p for p in passes if p["relative_speed_mps"] > 1000)
    (path,) = out.glob(
        "{primary}-{secondary}-".format(**quick) + quick["tca"][:13] + quick["tca"][14:16] + "*"
    )
    (result,) = aerorisk.assess(path, budget=10_000).results
    assert result.verdict == "pass" and result.estimate <= quick["pc_max"]
    times = [result.details["closest_approach"][key] for key in ("miss_distance_m", "time")]
    assert times == [pytest.approx(quick["miss_distance_m"], abs=0.01), quick["tca"]]
