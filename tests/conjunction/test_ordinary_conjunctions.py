"""Real messages and element sets give the right probability, or a message that says why not."""

import csv
import json
import re

import numpy as np
import pytest
from sgp4.io import fix_checksum

import aerorisk
from aerorisk import InputError
from aerorisk.scenario.load import load
from aerorisk_conjunction.encounter.plane import EncounterPlane
from conjunction_samples import CDM, FIELDS, TLES, as_xml, details, iridium
from crossings import crossing, esa_event
from helpers import SCENARIOS, agrees, codes, solve
from repeating_encounter import repeating

FLAT = {"SAT1_HBR": "2", "SAT2_HBR": "10"}
prefix = ""
for key, value, _ in FIELDS:
    prefix = f"SAT{value[-1]}_" if key == "OBJECT" else prefix
    FLAT[prefix + key] = value
BARE = re.sub(r"COMMENT HBR.*\n", "", CDM)
TWO_D = details(SCENARIOS / "example.cdm")["pc_2d"]


def before(text, key, *lines):
    """Return the text with the next of `lines` inserted before each occurrence of the key."""
    lines = iter(lines)
    return re.sub(rf"^(?={key} )", lambda _: next(lines) + "\n", text, flags=re.M)


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"tracssCdms": [{k.replace("CCSDS", "TRACSS"): v for k, v in FLAT.items()}]}),
        json.dumps([{k.replace("REF_", "REFERENCE_"): v for k, v in FLAT.items()}]),
        f"{','.join(FLAT)}\n{','.join(FLAT.values())}\n",
        before(BARE, "OBJECT", "COMMENT HBR = 2 [m]", "COMMENT HBR = 10 [m]"),
        before(BARE, "X", "COMMENT HBR = 2 [m]", "HBR = 10 [m]"),
        before(CDM.replace("HBR = 12", "HBR = 3"), "X", "HBR = 2", "HBR = 0.01 [km]"),
    ],
    ids=["tracss", "reference-frame", "csv", "comment-before", "comment-and-key", "sum-too-small"],
)
def test_every_way_of_stating_two_radii_gives_their_sum(write, text):
    found = load(write("event", text)).model.details
    assert found["hard_body_radius_m"] == 12 and found["pc_2d"] == pytest.approx(TWO_D)


def test_the_radius_of_one_object_alone_is_not_trusted(write):
    result = solve(write("e.cdm", before(BARE, "X", "COMMENT HBR = 2", "")), budget=10_000)
    assert result.verdict == "inconclusive" and "radius-in-doubt" in codes(result)


LATER = CDM.replace("HBR = 12", "HBR = 90").replace(
    "CREATION_DATE", "CREATION_DATE = 2027-001\nCOMMENT"
)


@pytest.mark.parametrize(
    "text",
    [
        LATER + CDM,
        json.dumps([FLAT | {"SAT2_HBR": "88", "CREATION_DATE": "2027-001"}, FLAT]),
        "<ndm>"
        + as_xml()
        .split("?>")[1]
        .replace("= 12", "= 90")
        .replace('DATE units="">2026', 'DATE units="">2027')
        + as_xml().split("?>")[1]
        + "</ndm>",
    ],
    ids=["kvn", "json", "xml"],
)
def test_several_messages_in_a_file(risk, write, tmp_path, text):
    found = aerorisk.assess(path := write("inbox.cdm", text), budget=10_000)
    assert [each.verdict for each in found.results] == ["fail", "pass"]
    assert details(path)["hard_body_radius_m"] == 90
    assert details(path, message=2)["hard_body_radius_m"] == 12


def test_a_bad_message_does_not_hide_the_others(write):
    found = aerorisk.assess(write("e.cdm", LATER + CDM[:3000] + "\n"), budget=10_000)
    assert [each.verdict for each in found.results] == ["fail", "inconclusive"]


@pytest.mark.long
def test_a_file_of_several_messages_is_packaged_and_verified(risk, write, tmp_path):
    done = risk("assess", write("e.cdm", LATER + CDM), "--budget=10000", "--out", tmp_path / "out")
    assert done.exit_code == 3 and len(list(tmp_path.glob("out/*/report.html"))) == 2
    assert risk("verify", tmp_path / "out").exit_code == 0


@pytest.mark.parametrize("key", ["MISS_DISTANCE", "RELATIVE_SPEED"])
def test_the_stated_miss_and_speed_are_compared_with_the_states(write, key):
    text = re.sub(rf"({key} += )(\S+)", lambda m: f"{m[1]}{1.5 * float(m[2]):.1f}", CDM)
    text = text.replace("EME2000", "GCRF", key == "MISS_DISTANCE")
    result = solve(write("e.cdm", text), budget=10_000)
    assert result.verdict == "inconclusive" and key in result.warnings[-1].message


def test_the_messages_own_probability_is_shown(write):
    result = solve(
        write("e.cdm", before(CDM, "TCA", "COLLISION_PROBABILITY = 2e-3")), budget=10_000
    )
    assert result.details["stated_probability"] == 2e-3 and "0.002" in str(result.details["notes"])
    assert "stated-probability-higher" in codes(result)
    assert "MANEUVERABLE" in result.details["unused_fields"]


def test_which_public_messages_contradict_themselves(reference):
    def is_flagged(path):
        model = {"kind": "conjunction", "cdm": path, "hard_body_radius_m": 10}
        return "contradicts-itself" in [each.code for each in load({"model": model}).notices]

    folder = reference / "conjunction/formats"
    assert is_flagged(folder / "orekit_CDMExample3.txt")
    assert not any(map(is_flagged, [*folder.glob("spacetrack*"), *folder.glob("orekit_ION*")]))


def test_placeholders_and_summaries_give_no_probability(write):
    for text, cause in [
        (re.sub(r"(C([RTN])_\2 += )\S+", r"\g<1>4.068e15", CDM), "10 Earth radii is a placeholder"),
        ('[{"TCA": "2026-05-03T12:00:00", "MIN_RNG": "60", "SAT1_RCS": "LARGE"}]', "has no states"),
    ]:
        with pytest.raises(InputError, match=cause):
            load(write("event", text))
    marked = write("e.cdm", CDM.replace("CALCULATED", "DEFAULT", 1))
    assert solve(marked, budget=10_000).verdict == "inconclusive"


def head_on(**keys):
    def body(position, velocity, sigmas):
        state = {"epoch": "2026-05-03T12:00:00", "position_m": position, "velocity_mps": velocity}
        return state | {"uncertainty": {"position_m": sigmas}}

    model = {
        "kind": "conjunction",
        "hard_body_radius_m": 20,
        "primary": body([7078000, 0, 0], [0, 0, 7504.35912], [5, 50, 5]),
        "secondary": body(
            [7077965, 1487.167, 195.789], [-0.20758, 1942.27106, -7248.65428], [8, 9000, 20]
        ),
    }
    return {"model": model | keys}


def test_position_errors_alone_follow_the_orbit():
    result = solve(head_on())
    assert result.reliable and result.estimate == pytest.approx(1.84e-4, rel=0.01)
    late = solve(head_on(tca="2026-05-03T15:00:00"), budget=10_000)
    assert {"velocity-errors-assumed", "far-from-epoch"} <= set(codes(late)) and not late.reliable


@pytest.mark.long
def test_esa_events_with_position_errors_alone(reference):
    lines = (reference / "conjunction/esa-events.csv").read_text().splitlines()
    for row in [row for row in csv.DictReader(lines) if float(row["v^* [km/s]"]) > 1][::90]:
        result = solve(esa_event(row), budget=10_000)
        assert result.reliable and result.estimate == pytest.approx(float(row["Pc"]), rel=0.05)


def test_element_sets_that_decayed_or_are_stale():
    first, second = TLES[1].splitlines()[1:]
    sinking = [
        fix_checksum(first.replace(" 95251-5", " 30000-1")),
        fix_checksum(second.replace("14.311", "15.711")),
    ]
    body = {"tle": sinking, "uncertainty": {"position_m": [1, 1, 1]}}
    with pytest.raises(InputError, match="has decayed by 2009-02-1"):
        load(iridium(secondary=body, span=None, tca="2009-04-10T12:00"))
    old = iridium(span=None, tca="2009-06-10T12:00")
    assert not solve(old, budget=10_000).reliable
    assert solve({"model": old["model"] | {"max_age_days": 200}}, budget=10_000).reliable


def test_an_element_set_without_checksums():
    primary = iridium()["model"]["primary"] | {"tle": [line[:68] for line in TLES[0].splitlines()]}
    scenario = load(iridium(primary=primary))
    assert scenario.notices[-1].code == "no-checksum"
    assert scenario.model.details["pc_2d"] == load(iridium()).model.details["pc_2d"]


@pytest.mark.parametrize("inclination", [0.0, 0.0186, 0.05, 3.0])
def test_a_geostationary_satellite(write, inclination):
    elements = {
        "EPOCH": "2026-03-09T23:17:38", "MEAN_MOTION": 1.00271622, "ECCENTRICITY": 0.00028684,
        "INCLINATION": inclination, "RA_OF_ASC_NODE": 274.2, "ARG_OF_PERICENTER": 97.4,
        "MEAN_ANOMALY": 277.3, "BSTAR": 0,
    }  # fmt: skip
    result = solve(crossing(write("geo.json", json.dumps(elements))))
    # Across a crossing at 12°, the radial and the along-track errors are the principal ones.
    wide = np.sqrt(
        (2000**2 + 500**2) * np.cos(np.pi / 30) ** 2 + (1000**2 + 200**2) * np.sin(np.pi / 30) ** 2
    )
    flat = EncounterPlane(np.array([500.0, 0.0]), np.array([np.hypot(500, 200), wide])).probability(
        30
    )
    assert result.reliable and result.estimate == pytest.approx(flat, rel=0.02)


@pytest.mark.long
def test_a_week_of_passes():
    result = solve(repeating())
    assert result.reliable and agrees(result, 1.285e-3, 0.003)
    spreading = solve(repeating(velocity_mps=[0.3, 0.1, 0.1]))
    assert spreading.reliable and len(spreading.details["windows_s"]) > 100
    # The closest pass alone gives 1.276e-3, and each of the others about 1.2e-6 by the 2D formula.
    assert spreading.estimate == pytest.approx(1.276e-3 + 112 * 1.2e-6, rel=0.02)
