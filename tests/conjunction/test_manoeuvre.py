"""Manoeuvres against direct integration."""

import json
from datetime import timedelta

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from aerorisk.scenario.load import load
from aerorisk_conjunction.orbits.equinoctial import GM_M3_S2
from aerorisk_conjunction.orbits.frames import rtn_axes
from helpers import SCENARIOS, codes, solve
from orbits import START, message

LOW = np.array([7.1e6, 0, 0, 60, 4000, 6400])
HIGH = np.array([42_164e3, 0, 0, 0, 3074.7, 1])
BURN = {"before_tca_s": 8900, "delta_v_mps": [0.01, -0.03, 0.02]}


def integrate_orbit(state, seconds, j2):
    def rates(_, y):
        r, radius = y[:3], np.linalg.norm(y[:3])
        bulge = (
            1.5 * j2 * (6378135 / radius) ** 2 * (np.array([1, 1, 3]) - 5 * (r[2] / radius) ** 2)
        )
        return [*y[3:], *(-GM_M3_S2 * r / radius**3 * (1 + bulge))]

    return solve_ivp(rates, (0, seconds), state, "DOP853", rtol=1e-12, atol=1e-9).y[:, -1]


def shift(state, impulse, j2=0.0):
    """Return how far an impulse 8,900 s earlier moves the position at the conjunction."""
    before = integrate_orbit(state, -8900, j2)
    after = before + rtn_axes(before)[:, 3:] @ impulse
    return (integrate_orbit(after, 8900, j2) - integrate_orbit(before, 8900, j2))[:3]


def model(state, propagator, **keys):
    def body(velocity):
        errors = {"position_m": [10, 100, 10], "velocity_mps": [0.1, 0.01, 0.01]}
        given = {"position_m": state[:3], "velocity_mps": velocity, "uncertainty": errors}
        return given | {"epoch": START, "frame": "TEME"}

    objects = {"primary": body(state[3:]), "secondary": body(state[[3, 5, 4]])}
    keys |= {"kind": "conjunction", "propagator": propagator, "hard_body_radius_m": 10}
    return load({"model": objects | keys}).model


@pytest.mark.parametrize("state", [LOW, HIGH], ids=["low", "geostationary"])
@pytest.mark.parametrize(("propagator", "j2"), [("kepler", 0), ("sgp4", 1.082616e-3)])
def test_a_burn_moves_the_primary_as_integration_does(state, propagator, j2):
    plain, burnt = (
        model(state, propagator, **keys).motion.relative(np.zeros((1, 12)), np.zeros(1))[0, :3]
        for keys in ({}, {"manoeuvre": BURN})
    )
    truth = shift(state, BURN["delta_v_mps"], j2)
    assert np.linalg.norm(plain - burnt - truth) < 1e-3 * np.linalg.norm(truth)


def test_execution_error_spreads_as_integration_does():
    errors = {"magnitude_error": 0.1, "pointing_error_deg": 5, "delta_v_mps": -0.1}
    spreads = []
    for burn in (BURN | errors, BURN | {"delta_v_mps": -0.1}):
        built = model(LOW, "kepler", manoeuvre=burn)
        x = built.inputs.from_normal(np.vstack([np.zeros(12), np.eye(12)]) / 100)
        states = built.motion.relative(x, np.zeros(13))[:, :3]
        spreads.append(1e4 * (states[1:] - states[0]).T @ (states[1:] - states[0]))
    sigmas = 0.1 * np.array([np.radians(5), 0.1, np.radians(5)])
    parts = np.array([shift(LOW, each) for each in np.diag(sigmas)])
    assert spreads[0] - spreads[1] == pytest.approx(parts.T @ parts, abs=2e-3 * np.sum(parts**2))


def test_a_zero_impulse_changes_nothing():
    path = SCENARIOS / "iridium-cosmos.toml"
    idle = {"model.manoeuvre": {"before_tca_s": 9000, "delta_v_mps": 0}}
    plain, burnt = (solve(path, budget=10_000, keys=keys) for keys in ({}, idle))
    assert burnt.reliable and burnt.estimate == pytest.approx(plain.estimate, rel=0.02)


def test_a_burn_inside_the_encounter_is_inconclusive(write):
    slow = write("slow.cdm", message(5, angle_deg=0.01, tca=START + timedelta(days=1)))
    result = solve(
        slow, budget=10_000, keys={"model.manoeuvre": {"before_tca_s": 60, "delta_v_mps": 5}}
    )
    assert "burn-too-late" in codes(result) and result.verdict == "inconclusive"


@pytest.mark.long
def test_solving_for_the_smallest_burn_tries_both_directions(risk, write):
    """The secondary passes above, so braking half an orbit earlier, to go lower, costs less."""
    done = risk(
        "sweep", write("e.cdm", message(60)), "--solve", "--json", "--budget", 10_000,
        "--set", "model.manoeuvre={before_tca_s=2977,delta_v_mps=[0,0,0]}",
        "--vary", "model.manoeuvre.delta_v_mps.1=-0.1:0.13",
    )  # fmt: skip
    *tried, best = map(json.loads, done.stdout.splitlines())
    (least,) = best["values"].values()
    passing = [abs(*each["values"].values()) for each in tried if each["verdict"] == "pass"]
    assert -0.03 < least < 0 and abs(least) <= 1.01 * min(passing)
    assert best["results"][0]["estimate"] == pytest.approx(1e-4, rel=0.03)


def test_the_named_object_burns_however_the_message_orders_them(write):
    burn = {"model.manoeuvre": {"before_tca_s": 8900, "delta_v_mps": 0.02, "object": 90001}}
    plain, swapped = (
        solve(write("e.cdm", message(70, swapped=each)), budget=10_000, keys=burn)
        for each in (False, True)
    )
    assert swapped.estimate == pytest.approx(plain.estimate, rel=0.03)
