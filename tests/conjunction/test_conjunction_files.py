"""Reading conjunction data messages and element sets, and converting their frames."""

import json
import re
from datetime import UTC, datetime

import numpy as np
import pytest
from sgp4.api import Satrec
from sgp4.io import fix_checksum

from aerorisk import InputError, ModelError
from aerorisk.scenario.load import load
from aerorisk_conjunction.orbits.frames import rtn_axes, to_inertial, to_teme
from aerorisk_conjunction.reading.catalogue import read_omm, read_tle
from conjunction_samples import CDM, IRIDIUM, OMM, TLES, as_json, as_xml, details, iridium
from helpers import SCENARIOS, agrees, codes, solve


@pytest.mark.parametrize(
    "text",
    [
        as_xml(),
        as_json(),
        re.sub(r" \[.*\]", "", CDM),
        CDM.replace("2026-03-05", "2026-064").replace("EME2000", "GCRF"),
        CDM.replace("MANEUVERABLE", "AREA_PC = NaN [m**2]\nMASS =\nSEDR = N/A\nMANEUVERABLE"),
    ],
    ids=["xml", "json", "no-units", "day-of-year", "absent"],
)
def test_every_encoding_gives_the_same_answer(write, text):
    assert solve(write("event", text), method="foster") == solve(
        SCENARIOS / "example.cdm", method="foster"
    )


def test_the_radius_and_its_origin(write):
    text = CDM.replace("COMMENT HBR", "COMMENT").replace(
        "MANEUV", "COMMENT Exclusion Volume Radius = 4.5 [m]\nMANEUV"
    )
    found = details(write("e.cdm", text))
    assert found["hard_body_radius_m"] == 9 and "exclusion-volume" in found["hard_body_radius_from"]
    assert details(write("e.cdm", CDM), hard_body_radius_m=3)["hard_body_radius_m"] == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CDM.replace("EME2000", "TOD"), "REF_FRAME: TOD is not supported"),
        (CDM.replace("EME2000", "ITRF", 1), "one frame"),
        (CDM.replace("TCA ", "TIME_SYSTEM = TAI\nTCA "), "TAI is not supported"),
        (CDM + CDM.replace("2026-03-05", "2026-03-06"), "several events"),
        (CDM.replace("CT_T ", "CT_T = 5\nCT_T "), "given twice"),
        (CDM + " " * 2**20, "1 MB limit"),
        (as_xml()[:2000], r"line \d+: the XML is garbled or cut short"),
        (as_json()[:2000], "line 1: the JSON is garbled or cut short"),
        ('<!DOCTYPE cdm [<!ENTITY a "b">]><cdm><TCA>&a;</TCA></cdm>', "never expanded"),
    ],
    ids=range(9),
)
def test_refusals_name_the_cause(write, text, cause):
    with pytest.raises(InputError, match=cause):
        details(write("e.cdm", text))


def test_an_indefinite_covariance_is_repaired_with_a_warning(write):
    text = re.sub(r"(CRDOT_T += )(\S+)", lambda m: f"{m[1]}{float(m[2]) * 1.0001}", CDM)
    assert "covariance-mended" in codes(solve(write("e.cdm", text)))


def test_every_public_sample_is_read_or_refused_with_the_right_reason(reference):
    for path in sorted((reference / "conjunction/formats").iterdir()):
        if path.name == "orekit_OMMExample3.txt":
            with pytest.raises(InputError, match="MRT is not supported"):
                read_omm(path.read_text(), None)
        elif path.suffix == ".tle" or "omm" in path.name.lower():
            elements = (read_tle if path.suffix == ".tle" else read_omm)(path.read_text(), None)
            assert 6.6e6 < np.linalg.norm(elements.state(elements.epoch)[:3]) < 4.3e7
        else:
            assert 0 <= details(path, hard_body_radius_m=10)["pc_2d"] <= 1


def test_public_messages_with_known_values(reference):
    folder = reference / "conjunction/formats"
    assert details(folder / "orekit_ION_SCV8_vs_STARLINK_1233.txt")["pc_2d"] == pytest.approx(
        3.49652e-3, rel=1e-5
    )
    forms = [
        details(folder / f"orekit_CDMExample1.{end}", hard_body_radius_m=20)
        for end in ("txt", "xml")
    ]
    assert forms[0]["pc_2d"] == pytest.approx(forms[1]["pc_2d"], rel=1e-3)


def test_several_files_make_one_table_worst_first(risk, write):
    paths = [
        write("low.cdm", CDM),
        write("bad.cdm", CDM[:900]),
        write("high.cdm", CDM.replace("HBR = 12", "HBR = 90")),
    ]
    done = risk("assess", *paths)
    assert re.findall(r"^(\w+)\.cdm.*(pass|fail)", done.stdout, re.M) == [
        ("high", "fail"),
        ("low", "pass"),
    ]
    assert done.exit_code == 2 and "bad.cdm" in done.stderr
    assert risk("assess", paths[0], paths[2], "--json").stdout.count("\n") == 2


@pytest.mark.long
def test_iridium_and_cosmos():
    result = solve(IRIDIUM)
    approach = result.details["closest_approach"]
    assert (approach["time"], round(approach["miss_distance_m"], 1)) == (
        "2009-02-10T16:55:59.796Z",
        698.0,
    )
    assert result.reliable and result.estimate == pytest.approx(result.details["pc_2d"], rel=0.01)
    wide = iridium(hard_body_radius_m=200)
    assert agrees(solve(wide, method="monte-carlo", budget=20_000), solve(wide).estimate)


def test_errors_shift_the_sgp4_state_by_the_stated_amounts():
    model = load(IRIDIUM).model
    errors = np.array([[0] * 12, [0] * 6 + [100, -300, 50, 0.2, 0.1, -0.3]])
    nominal, moved = model.motion.relative(errors, np.zeros(2))
    _, position, velocity = Satrec.twoline2rv(*TLES[1].splitlines()[1:]).sgp4(
        2454872.5, 60959.796 / 86400
    )
    assert rtn_axes(np.array(position + velocity)).T @ (moved - nominal) == pytest.approx(
        errors[1, 6:], rel=2e-3
    )


def test_a_message_can_be_propagated_by_sgp4():
    path = SCENARIOS / "example.cdm"
    fitted, plain = details(path, propagator="sgp4"), details(path)
    assert fitted["pc_2d"] == pytest.approx(plain["pc_2d"], rel=1e-6)
    misses = [each["closest_approach"]["miss_distance_m"] for each in (fitted, plain)]
    assert misses[0] == pytest.approx(misses[1], abs=0.5)


def test_sgp4_errors_follow_the_invalid_key():
    sinking = IRIDIUM["model"]["primary"] | {
        "uncertainty": {"position_m": [1, 1, 1], "velocity_mps": [0, 150, 0]}
    }
    keys = {"primary": sinking, "span": None, "tca": "2009-02-10T16:56:00"}
    with pytest.raises(ModelError, match="SGP4 error"):
        solve(iridium(**keys), budget=10_000)
    assert solve(iridium(**keys, invalid="event"), method="monte-carlo", budget=500).estimate > 0.02
    assert solve(iridium(**keys, invalid="event"), budget=10_000).estimate > 0.02


def test_catalogues_and_checksums():
    lines = TLES[0].replace("24946", "P4946").splitlines()
    catalogue = f"0 OTHER\n{fix_checksum(lines[1])}\n{fix_checksum(lines[2])}\n\n" + "".join(TLES)
    picks = {234946: "OTHER", "p4946": "OTHER", 22675: "COSMOS 2251", "iridium 33": "IRIDIUM 33"}
    assert {pick: read_tle(catalogue, pick).name for pick in picks} == picks
    for text, pick, cause in [
        (catalogue, None, "3 objects"),
        (catalogue, 5, "no object"),
        (TLES[0].replace("086.3", "086.4"), None, "line 3 fails its checksum"),
        (TLES[0][:-9], None, "cut short"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_tle(text, pick)


@pytest.mark.parametrize(
    "text",
    [
        "".join(f"{key} = {value}\n" for key, value in OMM.items()),
        "<omm>" + "".join(f"<{key}>{value}</{key}>" for key, value in OMM.items()) + "</omm>",
        json.dumps([OMM | {"NORAD_CAT_ID": 1, "MEAN_MOTION": 2}, OMM]),
        f"My sets\n{';'.join(OMM)}\n\n{';'.join(OMM.values())}",
    ],
    ids=["kvn", "xml", "json", "csv"],
)
def test_an_omm_gives_the_same_state_as_its_tle(text):
    time = datetime(2009, 2, 11, tzinfo=UTC)
    _, position, _ = Satrec.twoline2rv(*TLES[0].splitlines()[1:]).sgp4(2454873.5, 0)
    assert read_omm(text, 123456789).state(time)[:3] == pytest.approx(
        1e3 * np.array(position), abs=0.02
    )


def test_frames_against_vallado():
    # Vallado, Crawford, Hujsak and Kelso (2006), appendix C. The pole and UT1 are left out here.
    time, teme = (
        datetime(2004, 4, 6, 7, 51, 28, 386009, tzinfo=UTC),
        [5094180.16, 6127644.66, 6380344.53],
    )
    j2000 = np.array([5102509.6, 6123011.52, 6378136.3, -4743.2196, 790.5366, 5533.7562])
    itrf = np.array(
        [-1033479.383, 7901295.2754, 6380356.5958, -3225.63652, -2872.45145, 5531.924446]
    )
    assert to_teme(j2000, "EME2000", time)[:3] == pytest.approx(teme, abs=0.5)
    turned = to_teme(to_inertial(itrf, "ITRF"), "ITRF", time)
    assert turned[:3] == pytest.approx(teme, abs=300)
    assert turned[3:] == pytest.approx([-4746.13, 785.82, 5531.93], abs=0.3)
