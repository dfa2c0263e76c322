"""States that are moved in time, burns, and what a message says about itself."""

import json
import math
import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy import stats

import orbits
from aerorisk_conjunction.orbits import numerical
from aerorisk_conjunction.orbits.frames import from_teme, to_teme
from aerorisk_conjunction.reading.catalogue import read_omm
from aerorisk_conjunction.reading.cdm import read_cdm
from aerorisk_conjunction.reading.ephemerides import read_ephemeris
from aerorisk_conjunction.screening.records import unconstrained_maximum
from conjunction_samples import OMM, as_json, details
from helpers import codes, solve
from integration import Inbox, after_burn, as_oem, rtn
from orbits import START, message


def scenario(**model):
    return {"model": {"kind": "conjunction", **model}, "question": [{"limit": 1e-4}]}


def state_keys(epoch, state, **uncertainty):
    vectors = {"position_m": state[:3].tolist(), "velocity_mps": state[3:].tolist()}
    return {"epoch": epoch, **vectors, "uncertainty": uncertainty}


def given_early(minutes, **keys):
    """Return an event of 4e-2 whose states were moved back with the full force model."""
    objects = {}
    for role, body in zip(("primary", "secondary"), read_cdm(message(20)).bodies, strict=True):
        teme = tuple(to_teme(body.state, "EME2000", START))
        (early,) = numerical.integrate(START, teme, -minutes, -minutes, numerical.Surfaces())
        epoch = START - timedelta(minutes=minutes)
        state = from_teme(early, "EME2000", epoch)
        objects[role] = state_keys(epoch, state, at="tca", covariance=body.covariance.tolist())
    return solve(scenario(**objects, hard_body_radius_m=15, tca=START, **keys), budget=10_000)


@pytest.mark.parametrize("minutes", [10, 40, 90])
@pytest.mark.parametrize("propagator", [None, "kepler", "sgp4"])
def test_states_that_are_given_early_never_pass(minutes, propagator):
    assert given_early(minutes, propagator=propagator).verdict != "pass"


def test_the_numerical_propagator_settles_them(write):
    result = given_early(10, propagator="numerical")
    truth = solve(write("event.cdm", message(20))).estimate
    assert result.verdict == "fail" and result.estimate == pytest.approx(truth, rel=0.03)


@pytest.mark.parametrize(("minutes", "propagator"), [(10, "numerical"), (10, None), (49, None)])
def test_a_real_starlink_state_against_its_own_ephemeris(reference, minutes, propagator):
    """An object crosses exactly through a later record of the file."""
    path = reference / "conjunction/ephemerides/starlink_itc_50min.txt"
    ephemeris = read_ephemeris(path.read_text(), path.name)
    start, tca = ephemeris.origin, ephemeris.time(60 * minutes)
    first, last = (from_teme(ephemeris.state(time), "EME2000", time) for time in (start, tca))
    crossing = np.append(last[:3], np.linalg.norm(last[3:]) * rtn(last)[:3, 2])
    keys = {"tca": tca, "hard_body_radius_m": 10}
    keys["secondary"] = state_keys(tca, crossing, position_m=[10, 100, 10])
    by_file = solve(scenario(primary={"ephemeris": str(path)}, **keys), budget=10_000)
    primary = state_keys(start, first, position_m=[1, 1, 1], velocity_mps=[1e-3] * 3)
    moved = solve(scenario(primary=primary, propagator=propagator, **keys), budget=10_000)
    assert by_file.verdict == "fail" and moved.verdict != "pass"
    if propagator:
        assert by_file.estimate == pytest.approx(6.2e-2, rel=0.03)
        assert moved.estimate == pytest.approx(by_file.estimate, rel=0.03)


@pytest.mark.parametrize("hours", [1, 12, 48])
def test_a_burn_gives_the_probability_of_an_independent_integration(write, hours):
    text, impulse = message(60), [0.005, 0.003 / hours, -0.01]
    objects = after_burn(read_cdm(text).bodies, 3600 * hours, impulse)
    truth = solve(scenario(**objects, hard_body_radius_m=15)).estimate
    burn = {"model.manoeuvre": {"before_tca_s": 3600 * hours, "delta_v_mps": impulse}}
    result = solve(write("event.cdm", text), keys=burn, budget=10_000)
    assert truth > 1e-6 and result.reliable and result.estimate == pytest.approx(truth, rel=0.02)


def test_triage_applies_one_burn_to_every_later_event(risk, tmp_path):
    inbox = Inbox(3, most_hours=12)
    folder, impulse = inbox.write(tmp_path / "inbox"), [0.001, -0.004, 0.002]
    done = risk(
        "triage", folder, "--json", "--burn", "90001,2026-03-11T00:30:00,0.001,-0.004,0.002"
    )
    events = sorted(map(json.loads, done.stdout.splitlines()), key=lambda event: event["tca"])
    truths = inbox.probabilities(1800, impulse)
    assert [event["estimate"] for event in events] == pytest.approx(truths, rel=0.05, abs=1e-7)
    now = f"{START + timedelta(seconds=inbox.events[0].time_s + 1):%FT%T}"
    upcoming = risk("triage", folder, "--json", "--upcoming", "--now", now)
    assert len(upcoming.stdout.splitlines()) == len(events) - 1


@pytest.mark.long
def test_avoid_finds_the_least_burn_and_writes_its_orbit(risk, tmp_path):
    inbox = Inbox(3, most_hours=12)
    folder, out = inbox.write(tmp_path / "inbox"), tmp_path / "out"
    window = (
        "--earliest",
        "2026-03-11",
        "--latest",
        f"{START + timedelta(seconds=inbox.latest_s):%FT%T}",
    )
    done = risk("avoid", folder, "--object", 90001, *window, "--json", "--out", out)
    plan = json.loads(done.stdout.splitlines()[-1])
    time_s = (orbits.datetime.fromisoformat(plan["time"]) - START).total_seconds()
    size = math.hypot(*plan["delta_v_mps"])
    assert done.exit_code == 0 and len(plan["events"]) == len(inbox.events)
    assert max(inbox.probabilities(time_s, plan["delta_v_mps"])) <= 1e-4
    assert size <= 1.05 * inbox.least_on_grid(1e-4, 2 * size)

    ephemeris = read_ephemeris((out / "post-burn.oem").read_text(), "post-burn.oem")
    for event in inbox.events:
        time = START + timedelta(seconds=event.time_s)
        at_start = np.linalg.solve(inbox.orbit.transition(time_s), rtn(inbox.orbit(time_s))[:, 3:])
        truth = (
            event.states[0] + inbox.orbit.transition(event.time_s) @ at_start @ plan["delta_v_mps"]
        )
        assert np.linalg.norm((from_teme(ephemeris.state(time), "EME2000", time) - truth)[:3]) < 5


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (
            ("--earliest", "2026-03-10T23:59:58", "--latest", "2026-03-10T23:59:59"),
            "no burn of up to",
        ),
        (("--earliest", "2026-03-11T01:00", "--latest", "2026-03-11T02:00"), "is before it"),
        (("--earliest", "2026-03-10T02:00", "--latest", "2026-03-10T01:00"), "after the earliest"),
    ],
)
def test_a_window_in_which_no_burn_suffices(risk, write, words, cause):
    done = risk("avoid", write("event.cdm", message(20)), "--object", 90001, *words)
    assert done.exit_code == 2 and cause in done.stderr


def with_keys(text, lines, index=1):
    return text.replace(f"OBJECT = OBJECT{index}\n", f"OBJECT = OBJECT{index}\n{lines}\n")


def test_a_trial_burn_never_decides_an_event(risk, write):
    trial = with_keys(message(700, 1), "EPHEMERIS_NAME = MEME_90001_SAT_0701200_special_mnvr01.txt")
    paths = write("real.cdm", message(20)), write("trial.cdm", trial)
    event = json.loads(risk("triage", *paths, "--json").stdout)
    assert event["verdict"] == "fail" and [each["trial"] for each in event["history"]] == [
        False,
        True,
    ]
    assert json.loads(risk("triage", paths[1], "--json").stdout)["verdict"] == "inconclusive"


def test_triage_takes_a_range_and_refuses_another_message(risk, write):
    path = write("event.cdm", message(110))
    ranged = risk("triage", path, "--json", "--set", "model.hard_body_radius_m={between=[5,25]}")
    truth = solve(path, keys={"model.hard_body_radius_m": 25}).estimate
    assert json.loads(ranged.stdout)["estimate"] == pytest.approx(truth, rel=0.03)
    assert risk("triage", path, "--set", f"model.cdm={path}").exit_code == 2


@pytest.mark.parametrize(
    ("lines", "code", "keys"),
    [
        ("CSCALE_FACTOR = 4", "covariance-scale", {"model.secondary_sigma_scale": 1}),
        ("WEIGHTED_RMS = 48", "poor-tracking", {"model.accept_tracking": True}),
        ("TIME_LASTOB_END = 2025-12-01T00:00:00", "poor-tracking", {"model.accept_tracking": True}),
        ("RESIDUALS_ACCEPTED = 21 [%]", "poor-tracking", {"model.accept_tracking": True}),
    ],
)
def test_what_a_message_says_counts_only_where_it_could_change_the_verdict(
    write, lines, code, keys
):
    near, far = (write(f"{miss}.cdm", with_keys(message(miss), lines, 2)) for miss in (160, 90_000))
    result = solve(near, budget=10_000)
    assert result.verdict == "inconclusive" and code in codes(result)
    for quiet in (solve(near, budget=10_000, keys=keys), solve(far, budget=10_000)):
        assert quiet.verdict == "pass" and code not in codes(quiet)


def test_a_sigma_scale_multiplies_the_standard_deviations(write):
    keys = {"primary_sigma_scale": 4, "secondary_sigma_scale": 4}
    scaled = details(write("a.cdm", message(160)), **keys)["pc_2d"]
    assert scaled == pytest.approx(
        details(write("b.cdm", message(160, scale=4)))["pc_2d"], rel=1e-5
    )


def test_a_larger_radius_is_mentioned_only_where_it_matters(write):
    for miss_m, is_mentioned in ((130, True), (400, False)):
        result = solve(write("e.cdm", with_keys(message(miss_m), "AREA_PC = 8000")), budget=10_000)
        assert result.verdict == "pass" and ("larger-radius" in codes(result)) == is_mentioned


@pytest.mark.parametrize(
    ("pattern", "radius_m", "truth"),
    [
        ("formats/cara_DensityDecorrelation01.cdm", 6, 8.16e-6),
        ("formats/cara_DensityDecorrelation03.cdm", 6, 3.20e-5),
        ("cdm/000027424_conj_000031201*", None, 1.025e-4),
    ],
)
def test_density_correlation_against_cara(reference, pattern, radius_m, truth):
    (path,) = (reference / "conjunction").glob(pattern)
    result = solve(scenario(cdm=path, hard_body_radius_m=radius_m, density_correlation=True))
    assert result.reliable and result.estimate == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize(("missing", "truth"), [(1, 2.5628e-7), (2, 2.6520e-5)])
def test_frisbees_bound_against_cara(reference, write, missing, truth):
    """CARA's values are for a square of the same area."""
    text = (reference / "conjunction/formats/cara_SingleCovTestCase1-1.cdm").read_text()
    parts = re.split(r"(?m)^(?=OBJECT\s*=)", text)
    parts[missing] = re.sub(r"(?m)^(C[RTN](DOT)?_\w+\s*=\s*)\S+", r"\g<1>0", parts[missing])
    result = solve(scenario(cdm=write("one.cdm", "".join(parts)), hard_body_radius_m=20))
    assert result.estimate == pytest.approx(truth, rel=0.01) and result.interval[0] == 0
    assert "frisbee-bound" in codes(result) and result.verdict != "fail"


def test_the_maximum_probability_of_a_screening_is_a_true_maximum():
    sigmas = np.geomspace(0.5, 500, 20_000)
    for miss in (1.5, 4, 200):
        best = np.max(stats.norm.sf(miss - 1, scale=sigmas) - stats.norm.sf(miss + 1, scale=sigmas))
        assert unconstrained_maximum(np.array([miss])) == pytest.approx(best, rel=1e-5)


def test_an_element_set_of_type_2_has_brouwers_mean_motion():
    satellite = orbits.satellite(row := orbits.element_set(1, 15.05, 3e-4, 70, 100, 270, 160, 1e-4))
    brouwer = satellite.xke / satellite.a**1.5 * 720 / np.pi
    rows = row, row | {"EPHEMERIS_TYPE": 2, "MEAN_MOTION": brouwer}
    states = [read_omm(json.dumps(each), None).state(START + timedelta(days=1)) for each in rows]
    assert abs(brouwer - 15.05) > 5e-3 and states[1] == pytest.approx(states[0], abs=0.01)


def test_json_lines_and_decimal_commas_are_read(write):
    record = json.loads(as_json())[0]
    lines = "\n".join(map(json.dumps, [record, record | {"CREATION_DATE": "2020-01-01T00:00:00"}]))
    assert details(write("a.json", lines))["pc_2d"] == details(write("b.json", as_json()))["pc_2d"]
    table = f"{';'.join(OMM)}\n{';'.join(OMM.values())}\n"
    with_commas = re.sub(r"(;\d*)\.", r"\1,", table)
    assert np.array_equal(read_omm(with_commas, None).values, read_omm(table, None).values)


def test_a_message_reports_its_own_pass(write):
    result = solve(write("slow.cdm", message(3000, angle_deg=1.5)), budget=10_000)
    assert result.details["closest_approach"]["time"].startswith("2026-03-11T00:00:0")


@pytest.mark.parametrize("wrapper", ["<pre>{}</pre>", "From: operations\n\nHello,\n{}"])
def test_a_newer_message_inside_other_text_leaves_its_event_open(risk, write, wrapper):
    folder = write("old.cdm", message(700)).parent
    write("new.html", wrapper.format(message(20, 1)))
    done = risk("triage", folder, "--json")
    assert done.exit_code and json.loads(done.stdout)["verdict"] == "inconclusive"


def test_avoid_refuses_the_ephemeris_of_another_object(risk, write):
    other = read_cdm(message(20)).bodies[0]
    other = replace(other, state=-other.state)
    window = "--earliest", "2026-03-10T23:00", "--latest", "2026-03-10T23:10"
    files = write("event.cdm", message(20)), "--ephemeris", write("o.oem", as_oem(other, 60, 4000))
    done = risk("avoid", *files, "--object", 90001, *window)
    assert done.exit_code == 2 and "another object" in done.stderr
