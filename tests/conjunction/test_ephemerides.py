"""Ephemerides: their formats, their interpolation, and the probabilities that they give."""

import json
import re
from datetime import timedelta

import erfa
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orbits
from aerorisk import InputError
from aerorisk_conjunction.orbits.covariance_history import covariance_at
from aerorisk_conjunction.orbits.frames import from_teme, to_teme
from aerorisk_conjunction.reading.cdm import read_cdm
from aerorisk_conjunction.reading.ephemerides import read_ephemeris
from helpers import codes, solve
from integration import Orbit, as_oem, oem, oem_segment, rtn, rtn_covariance
from orbits import START

STATE = np.array([7.0e6, 0, 0, 0, 4000, 6420.0])
ORBIT = Orbit(STATE, -700, 4000)
TIMES_S = np.arange(0, 1801, 60.0)
STATES = np.array([ORBIT(each) for each in TIMES_S])
COVARIANCE = rtn_covariance([10, 200, 20])
COVARIANCES = dict.fromkeys(TIMES_S, COVARIANCE)
OEM = oem(oem_segment(START, TIMES_S, STATES, COVARIANCES, COV_REF_FRAME="RTN"))
LOWER = COVARIANCE[np.tril_indices(6)]


def numbers(values):
    return " ".join(f"{value:.12e}" for value in values)


def stk(rows=None, frame="J2000"):
    rows = rows or zip(TIMES_S, STATES, strict=True)
    head = "stk.v.12.0\nBEGIN Ephemeris\nScenarioEpoch 11 Mar 2026 00:00:00.0\n"
    head += f"CoordinateSystem {frame}\n"
    states = "".join(f"{time} {numbers(state)}\n" for time, state in rows)
    upper = numbers(COVARIANCE[np.triu_indices(6)])
    covariances = "".join(f"{time} {upper}\n" for time in TIMES_S)
    keys = "CovarianceFormat UpperTriangular\nCovarianceCoordinateSystem RIC\n"
    tables = f"EphemerisTimePosVel\n{states}CovarianceTimePosVel\n{covariances}"
    return f"{head}{keys}{tables}END Ephemeris\n"


def starlink():
    lines = ["created:2026-03-10 00:00:00 UTC", "ephemeris_source:blend", "UVW"]
    for time_s, state in zip(TIMES_S, STATES, strict=True):
        lines.append(f"{START + timedelta(seconds=time_s):%Y%j%H%M%S}.000 {numbers(state / 1e3)}")
        lines += map(numbers, LOWER.reshape(3, 7) / 1e6)
    return "\n".join(lines) + "\n"


def shifted_clock(system, ahead_s):
    origin = START + timedelta(seconds=ahead_s)
    segment = oem_segment(
        origin, TIMES_S, STATES, COVARIANCES, COV_REF_FRAME="RTN", TIME_SYSTEM=system
    )
    return oem(segment)


def true_of_date():
    rotations = erfa.pnm80(2461110.5, TIMES_S / 86_400)
    states = np.einsum("nij,nkj->nki", rotations, STATES.reshape(-1, 2, 3)).reshape(-1, 6)
    return oem(oem_segment(START, TIMES_S, states, COVARIANCES, frame="TOD", COV_REF_FRAME="RSW"))


def position_error_m(ephemeris, time_s, truth):
    time = START + timedelta(seconds=time_s)
    return np.linalg.norm((from_teme(ephemeris.state(time), "EME2000", time) - truth)[:3])


@pytest.mark.parametrize(
    "text",
    [
        OEM,
        "Our orbit\n\n" + OEM.lower().replace("\n", "\n\n"),
        stk(),
        starlink(),
        shifted_clock("TAI", 37),
        shifted_clock("GPS", 18),
        shifted_clock("TT", 69.184),
        true_of_date(),
    ],
    ids=["oem", "untidy", "stk", "starlink", "tai", "gps", "tt", "true-of-date"],
)
def test_every_format_gives_the_same_state_and_covariance(text):
    ephemeris = read_ephemeris(text, "ours.txt")
    assert position_error_m(ephemeris, 931.0, ORBIT(931.0)) < 0.02
    found = covariance_at(ephemeris, START + timedelta(seconds=931)).covariance
    assert np.sqrt(np.diag(found)) == pytest.approx(np.sqrt(np.diag(COVARIANCE)), rel=0.02)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(0, 1800), st.integers(0, 2**32 - 1))
def test_an_interpolated_covariance_is_positive_definite(time_s, seed):
    roots = np.random.default_rng(seed).normal(size=(3, 6, 6)) * np.repeat([100, 0.1], 3)[:, None]
    covariances = dict(zip((0, 700, 1800), roots @ roots.transpose(0, 2, 1), strict=True))
    ephemeris = read_ephemeris(oem(oem_segment(START, TIMES_S, STATES, covariances)), "ours.oem")
    np.linalg.cholesky(covariance_at(ephemeris, START + timedelta(seconds=time_s)).covariance)


def test_a_minute_step_interpolates_to_the_ten_second_file(reference):
    coarse, fine = (
        read_ephemeris((reference / f"conjunction/ephemerides/LEO_{step}s.oem").read_text(), "leo")
        for step in (60, 10)
    )
    (segment,) = fine.segments
    errors_m = np.linalg.norm((coarse.states_at(segment.times_s) - segment.states)[:, :3], axis=1)
    assert errors_m.max() < 1 and coarse.segments[0].errors_m(segment.times_s).max() < 1


def test_the_reference_files_are_read_or_refused_with_their_reason(reference):
    refusals = {"ocm": "is an OCM", "opm": "is an OPM", "oem_g": "is MARS", "lro": "body is MOON"}
    for path in (reference / "conjunction/ephemerides").iterdir():
        if causes := [cause for part, cause in refusals.items() if part in path.name]:
            with pytest.raises(InputError, match=causes[0]):
                read_ephemeris(path.read_text(), path.name)
        else:
            assert not read_ephemeris(path.read_text(), path.name).notices


def burnt_states():
    """Return the states of an orbit with an impulse of 1 m/s at 930 s, and that orbit."""
    later = Orbit(ORBIT(930) + rtn(ORBIT(930))[:, 4], 0, 900)

    def truth(time_s):
        return ORBIT(time_s) if time_s < 930 else later(time_s - 930)

    return [truth(each) for each in TIMES_S], truth


def test_a_manoeuvre_inside_a_step_is_covered_by_that_steps_error_alone():
    states, truth = burnt_states()
    ephemeris = read_ephemeris(oem(oem_segment(START, TIMES_S, states)), "ours.oem")
    for time_s, most_m in ((870, 0.01), (915, 20), (930, 20), (990, 0.01)):
        bound_m = ephemeris.error_m(START + timedelta(seconds=time_s))
        assert position_error_m(ephemeris, time_s, truth(time_s)) < bound_m + 0.002 < most_m


def test_nothing_is_interpolated_across_the_end_of_a_segment():
    states, truth = burnt_states()
    first = [*TIMES_S[:16], 930.0], [*states[:16], ORBIT(930)]
    second = [930.0, *TIMES_S[16:]], [truth(930), *states[16:]]
    rows = [*zip(*first, strict=True), *zip(*second, strict=True)]
    for text in (oem(oem_segment(START, *first), oem_segment(START, *second)), stk(rows)):
        ephemeris = read_ephemeris(text, "ours")
        assert max(position_error_m(ephemeris, t, truth(t)) for t in (915, 929, 931, 945)) < 0.01


@pytest.fixture
def event(write):
    """Return a function that assesses the message of `orbits` as two ephemerides."""

    def event(miss_m=60, step_s=60.0, edit=str, **keys):
        objects = {}
        for role, body in zip(
            ("primary", "secondary"), read_cdm(orbits.message(miss_m)).bodies, strict=True
        ):
            text = as_oem(body, step_s, 2 * step_s + 600)
            objects[role] = {
                "ephemeris": str(write(f"{role}.oem", edit(text) if role == "primary" else text))
            }
        model = {"kind": "conjunction", "hard_body_radius_m": 15, **objects, **keys}
        return solve({"model": model, "question": [{"limit": 1e-4}]}, budget=10_000)

    return event


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"tca": START + timedelta(seconds=100)},
        {"manoeuvre": {"before_tca_s": 9000, "delta_v_mps": 0.004, "magnitude_error": 0.2}},
    ],
)
def test_ephemerides_give_the_probability_of_their_message(event, write, keys):
    burn = {"model.manoeuvre": keys["manoeuvre"]} if "manoeuvre" in keys else {}
    truth = solve(write("event.cdm", orbits.message(60)), keys=burn).estimate
    result = event(**keys)
    assert result.reliable and result.estimate == pytest.approx(truth, rel=0.02)


def test_an_earth_fixed_ephemeris_cannot_settle_a_near_miss(event):
    body = read_cdm(orbits.message(60)).bodies[0]
    orbit, times_s = Orbit(body.state, -600, 600), np.arange(-600, 601, 60.0)
    teme = to_teme(np.array([orbit(each) for each in times_s]), "EME2000", START, times_s)
    states = from_teme(teme, "ITRF", START, times_s)
    states[:, 3:] -= np.cross([0, 0, 7.292115e-5], states[:, :3])
    covariances = dict.fromkeys(times_s, body.covariance)
    text = oem(
        oem_segment(START, times_s, states, covariances, frame="ITRF2014", COV_REF_FRAME="RTN")
    )
    result, inertial = event(edit=lambda _: text), event()
    assert result.estimate == pytest.approx(inertial.estimate, rel=0.03)
    assert result.verdict == "inconclusive" and "earth-orientation" in codes(result)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"tca": START + timedelta(hours=1)}, "does not cover 2026-03-11 01:00:00"),
        ({"span": [START, START + timedelta(hours=1)]}, "never extrapolated"),
        ({"edit": lambda text: text.replace("EARTH", "MARS")}, "central body is MARS"),
        ({"edit": lambda text: text.replace("= EME2000", "= ECLIPJ2000")}, "frame ECLIPJ2000"),
        ({"edit": lambda text: text.replace("= UTC", "= MET")}, "time system MET"),
        ({"edit": lambda text: text.partition("COVARIANCE_START")[0]}, "has no covariance"),
        ({"edit": lambda text: "\n".join(text.split("\n")[:16])}, "cut short"),
        ({"edit": lambda text: re.sub(r"(?m)^(2026\S+) (\S+)", r"\n\1 x", text)}, "line 14"),
        (
            {
                "tca": START,
                "edit": lambda text: text.replace(
                    "STOP_TIME", "USEABLE_STOP_TIME = 2026-03-10T23:59:00\nSTOP_TIME"
                ),
            },
            "does not cover",
        ),
    ],
)
def test_refusals_name_the_cause(event, keys, cause):
    with pytest.raises(InputError, match=cause):
        event(**keys)


def test_a_pass_just_beyond_the_end_of_an_ephemeris_is_not_a_pass(event):
    def cut(text):
        return text.replace("STOP_TIME", "USEABLE_STOP_TIME = 2026-03-10T23:59:58\nSTOP_TIME")

    for keys in ({"tca": START - timedelta(seconds=30)}, {}):
        result = event(edit=cut, **keys)
        assert result.verdict == "inconclusive" and "outside-ephemeris" in codes(result)


def test_an_ephemeris_takes_the_place_of_its_element_set_in_a_screening(risk, write, tmp_path):
    rows = orbits.catalogue(60)
    truth = orbits.brute_force(rows, 10_800, 300)
    number = int(np.bincount([each[0] for each in truth]).argmax())
    satellite, times_s = orbits.satellite(rows[number - 80_001]), np.arange(-60, 10_861, 30.0)
    _, *vectors = satellite.sgp4_array(np.full(len(times_s), 2461110.5), times_s / 86_400)
    segment = oem_segment(START, times_s, 1e3 * np.hstack(vectors), frame="TEME", OBJECT_ID=number)
    files = write("all.json", json.dumps(rows)), write("ours.oem", oem(segment))
    window = "--start", "2026-03-11", "--hours", 3, "--within-km", 300
    done = risk("screen", *files, *window, "--primary", "ours", "--json", "--out", tmp_path / "out")
    ours = orbits.as_tuples(map(json.loads, done.stdout.splitlines()))
    expected = [each for each in truth if number in each[:2]]
    assert sorted(each[3] for each in ours) == pytest.approx(
        sorted(each[3] for each in expected), abs=1
    )
    assert "replaced" in done.stderr
    assert all("../ours.oem" in path.read_text() for path in (tmp_path / "out").glob("*.toml"))
    late = risk("screen", *files, *window[:3], 4, *window[4:])
    assert late.exit_code == 2 and "does not cover" in late.stderr


@pytest.mark.parametrize("step_s", [60.0, 120.0])
def test_sgp4s_inconsistent_velocities_hide_no_slow_pass(risk, write, step_s):
    own = orbits.element_set(1, 2.006, 0.72, 63.4, 10, 270, 30, 0)
    others = [
        orbits.element_set(n, 2.006, 0.72 + n * 4e-6, 63.4 + n * 5e-4, 10, 270, 30 + n * 3e-4, 0)
        for n in range(2, 6)
    ]
    times_s = np.arange(0, 43_201, step_s)
    days = np.full(len(times_s), 2461110.5), times_s / 86_400
    states = 1e3 * np.hstack(orbits.satellite(own).sgp4_array(*days)[1:])
    segment = oem_segment(START, times_s, states, frame="TEME", OBJECT_ID=1)
    files = write("others.json", json.dumps(others)), write("ours.oem", oem(segment))
    window = "--start", "2026-03-11", "--hours", 12, "--within-km", 5
    done = risk("screen", *files, *window, "--primary", 1, "--json")
    ours = orbits.as_tuples(map(json.loads, done.stdout.splitlines()))
    expected = [each for each in orbits.brute_force([own, *others], 43_200, 5) if each[0] == 1]
    assert len(expected) > 8
    assert [each[3] for each in ours] == pytest.approx([each[3] for each in expected], abs=1)


def test_the_probability_may_peak_between_two_distant_covariances(write):
    primary, secondary = read_cdm(orbits.message(700)).bodies
    records = {-60.0: rtn_covariance([3, 3, 3]), 60.0: rtn_covariance([9e4, 9e4, 9e4])}
    times_s = np.arange(-60, 61, 30.0)
    objects = {}
    for role, body in {"primary": primary, "secondary": secondary}.items():
        orbit = Orbit(body.state, -100, 100)
        covariances = records if role == "primary" else dict.fromkeys(records, records[-60.0])
        states = np.array([orbit(each) for each in times_s])
        text = oem(oem_segment(body.epoch, times_s, states, covariances, COV_REF_FRAME="RTN"))
        objects[role] = {"ephemeris": str(write(f"{role}.oem", text))}
    model = {"kind": "conjunction", "hard_body_radius_m": 15, **objects}
    result = solve({"model": model, "question": [{"limit": 1e-4}]}, budget=10_000)
    assert result.verdict == "inconclusive" and "interpolation-error" in codes(result)


def test_similar_burns_in_consecutive_steps_do_not_explain_each_other():
    """Each of five steps has an impulse of 1 m/s at its middle."""
    burns_s = [870.0 + 60 * index for index in range(5)]
    arcs, starts_s = [ORBIT], [0.0]
    for burn_s in burns_s:
        state = arcs[-1](burn_s - starts_s[-1])
        arcs.append(Orbit(state + rtn(state)[:, 4], 0, 1000))
        starts_s.append(burn_s)

    def truth(time_s):
        index = np.searchsorted(burns_s, time_s)
        return arcs[index](time_s - starts_s[index])

    ephemeris = read_ephemeris(oem(oem_segment(START, TIMES_S, [*map(truth, TIMES_S)])), "ours.oem")
    for time_s in burns_s:
        error_m = position_error_m(ephemeris, time_s, truth(time_s))
        assert 5 < error_m < ephemeris.error_m(START + timedelta(seconds=time_s)) < 20


@pytest.mark.parametrize(("digits", "ripples"), [(0, True), (3, False)])
def test_rounded_positions_cannot_settle_a_slow_pass(write, digits, ripples):
    times_s, objects = np.arange(0, 1801, 10.0), {}
    for role, offset in {"primary": np.zeros(6), "secondary": [20, 0, 0, 0, 0, 0.05]}.items():
        orbit = Orbit(ORBIT(900) + offset, -1000, 1000)
        states = np.array([orbit(each - 900) for each in times_s])
        states[:, :3] = states[:, :3].round(digits)
        file = write(f"{role}.oem", oem(oem_segment(START, times_s, states)))
        uncertainty = {"position_m": [10, 10, 10], "velocity_mps": [0.01, 0.01, 0.01]}
        objects[role] = {"ephemeris": str(file), "uncertainty": uncertainty}
    tca = START + timedelta(seconds=900)
    model = {"kind": "conjunction", "hard_body_radius_m": 5, "tca": tca, "half_window_s": 300}
    result = solve({"model": model | objects}, method="monte-carlo", budget=300)
    assert ("rounded-ephemeris" in codes(result)) == ripples
