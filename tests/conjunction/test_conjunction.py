"""The conjunction model and its methods, against published values and simpler computations."""

import csv
import re
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from aerorisk.scenario.load import Overrides, load
from aerorisk_conjunction.encounter.plane import EncounterPlane
from aerorisk_conjunction.orbits.body import Body
from aerorisk_conjunction.orbits.closest_approach import bracket_minima, range_rate, refine_minima
from aerorisk_conjunction.orbits.equinoctial import GM_M3_S2
from aerorisk_conjunction.orbits.motion import KeplerMotion
from aerorisk_conjunction.orbits.vectorised_motion import VectorisedMotion
from helpers import SCENARIOS, agrees, codes, half_width, solve

EXAMPLE = SCENARIOS / "example.cdm"
EPOCH = datetime(2026, 1, 1, tzinfo=UTC)


def conjunction(cdm=EXAMPLE, **keys):
    return {"model": {"kind": "conjunction", "cdm": cdm, **keys}}


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize("index", range(27))
@pytest.mark.first(5)
def test_nasa_events(reference, index):
    event = table(reference / "conjunction/nasa-events.csv")[index]
    result = solve(reference / "conjunction/cdm" / event["file"])
    flat, full = float(event["pc_2d"]), float(event["nc_3d"])
    # The density terms of this one event would take it from a pass to 1.025e-4.
    is_in_doubt = event["file"].startswith("000027424_conj_000031201")
    assert (result.method, result.reliable, result.limit) == ("encounter", not is_in_doubt, 1e-4)
    assert result.estimate == pytest.approx(full, rel=0.005) and half_width(result) < 0.005
    assert result.details["pc_2d"] == pytest.approx(flat, rel=1e-6, abs=0)
    assert ("2d-differs" in codes(result)) == (abs(flat / full - 1) > 0.1)


@pytest.mark.parametrize("index", range(11))
@pytest.mark.first(1)
def test_alfano_cases(reference, index):
    case = table(reference / "conjunction/alfano-cases.csv")[index]
    keys = {key: float(case[key]) for key in ("hard_body_radius_m", "half_window_s")}
    scenario = conjunction(reference / "conjunction/alfano" / case["file"], **keys)
    result = solve(scenario)
    assert result.reliable
    if index < 10:
        assert result.estimate == pytest.approx(float(case["alfano_monte_carlo"]), rel=0.03)
    else:  # The published values disagree, so plain Monte Carlo decides.
        assert agrees(solve(scenario, method="monte-carlo", budget=1_000_000), result.estimate)


def test_a_pair_in_formation_counts_overlap_and_first_entries_only():
    errors = {"position_m": [3, 8, 4], "velocity_mps": [0.004, 0.001, 0.006]}
    first = {
        "epoch": "2026-001",
        "position_m": [7e6, 0, 0],
        "velocity_mps": [0, 5336, 5336],
        "uncertainty": errors,
    }
    model = {
        "kind": "conjunction",
        "primary": first,
        "secondary": first | {"position_m": [7e6, 15, 0]},
    }
    scenario = {"model": model | {"hard_body_radius_m": 10, "half_window_s": 4000}}
    result, plain = solve(scenario), solve(scenario, method="monte-carlo", budget=100_000)
    assert result.reliable and agrees(result, plain.estimate, slack=2 * half_width(plain))
    assert result.details["expected_entries"] > 1.03 * result.estimate


def test_the_iridium_case_of_pastels_thesis():
    result = solve(SCENARIOS / "iridium-cosmos-thesis.toml")
    assert result.reliable and result.calls <= 100_000
    assert agrees(result, 1.2e-6, slack=0.05) and half_width(result) < 0.3


def test_hyperbolic_samples():
    states = np.array([[7e6, 0, 0, 0, 100, 7500], [7e6, 0, 0, 0, 7500, 0]])
    bodies = [Body("", EPOCH, "EME2000", state, np.eye(6)) for state in states]
    errors, escaping = np.eye(1, 12, 10) * 6000, states[1] + [0, 0, 0, 0, 6000, 0]
    for duration in (-3000, 20_000):
        found = KeplerMotion(bodies, EPOCH, False).relative(errors, [duration])[0]
        expected = integrated(escaping, duration) - integrated(states[0], duration)
        assert found == pytest.approx(expected, abs=0.01)


def test_the_maximum_probability_over_covariance_scalings():
    # For a small disc and a round covariance it is R²/(e·miss²), at σ = miss/√2.
    highest, scale = EncounterPlane(
        np.array([600.0, 800]), np.array([5000.0, 5000])
    ).maximum_probability(1)
    assert (highest, scale) == pytest.approx((1e-6 / np.e, 1000 / 2**0.5 / 5000), rel=0.005)


@pytest.mark.long
def test_encounter_agrees_with_monte_carlo():
    scenario = conjunction(hard_body_radius_m=150)
    plain, result = solve(scenario, method="monte-carlo", budget=1_000_000), solve(scenario)
    assert half_width(plain) < 0.06 and agrees(plain, result.estimate, slack=0.005)


def test_foster_is_unreliable_where_it_is_wrong():
    result, right = solve(EXAMPLE, method="foster"), solve(EXAMPLE)
    assert result.estimate == right.details["pc_2d"] > 2 * right.estimate
    assert (result.reliable, result.verdict) == (False, "inconclusive")


def test_a_distant_pass_gets_a_bound_and_passes(write):
    moved = re.sub(
        r"(\nZ +=) (\S+)", lambda m: f"{m[1]} {float(m[2]) + 20}", EXAMPLE.read_text(), count=1
    )
    result = solve(write("far.cdm", re.sub(r"\n(MISS|RELATIVE)_.*", "", moved)))
    assert result.verdict == "pass" and result.estimate == 0 < result.interval[1] < 1e-20


@pytest.mark.parametrize(("miss", "sigma"), [(0, 100), (300, 40), (10.1, 0.05)])
def test_the_2d_integral_against_the_noncentral_chi_square(miss, sigma):
    plane = EncounterPlane(miss * np.array([0.6, 0.8]), np.array([sigma, sigma]))
    exact = stats.ncx2.cdf((10 / sigma) ** 2, 2, (miss / sigma) ** 2)
    assert plane.probability(10) == pytest.approx(exact, rel=1e-8, abs=0)


def integrated(state, duration):
    def gravity(_, y):
        return [*y[3:], *(-GM_M3_S2 * y[:3] / np.linalg.norm(y[:3]) ** 3)]

    return solve_ivp(gravity, (0, duration), state, "DOP853", rtol=1e-13, atol=1e-9).y[:, -1]


@pytest.mark.parametrize("in_elements", [True, False])
@pytest.mark.parametrize(
    "velocity", [(0, -7546, 0), (900, 3000, 9500)], ids=["retrograde", "eccentric"]
)
def test_two_body_motion_against_numerical_integration(velocity, in_elements):
    states = np.array([[7e6, 0, 0, 0, 100, 7500], [7e6, 0, 0, *velocity]])
    bodies = [Body("", EPOCH, "EME2000", state, np.eye(6)) for state in states]
    for duration in (-4000, 50_000):
        found = KeplerMotion(bodies, EPOCH, in_elements).relative(np.zeros((1, 12)), [duration])
        expected = integrated(states[1], duration) - integrated(states[0], duration)
        assert found[0] == pytest.approx(expected, abs=0.01)


def test_the_search_against_a_fine_grid():
    model = load(EXAMPLE).model
    x = model.inputs.from_normal(np.random.default_rng(0).standard_normal((5, 12)))
    for errors, found in zip(x, model(x)["miss_distance_m"], strict=True):
        times = np.linspace(*model.window_s, 2001)
        for _ in range(3):
            states = model.motion.relative(np.tile(errors, (len(times), 1)), times)
            distances = np.linalg.norm(states[:, :3], axis=1)
            times = times[distances.argmin()] + np.linspace(-1, 1, 2001) * (times[1] - times[0])
        assert found == pytest.approx(distances.min(), abs=1e-3)


@pytest.mark.parametrize("case", ["avoidance.toml", "example.cdm"])
def test_the_vectorised_and_compiled_searches_agree(case):
    model = load(SCENARIOS / case, Overrides(keys={"model.propagator": "kepler"})).model
    x = model.inputs.from_normal(np.random.default_rng(0).standard_normal((200, 12)) / 100)
    arrays = VectorisedMotion.two_body(model.motion.tables)
    ours, compiled = (m.search(x, model.grids(16)[0], 1e4) for m in (arrays, model.motion))
    assert ours["distance"] == pytest.approx(compiled["distance"], rel=1e-6, abs=1e-3)
    assert (ours["visits"] == compiled["visits"]).all()


@pytest.mark.parametrize("with_acceleration", [True, False], ids=["newton", "secant"])
def test_the_closest_approach_solver_on_a_relative_ellipse(with_acceleration):
    """The distance on this ellipse has its minima, of 100 m, at odd multiples of a quarter turn."""
    rate, semi_axes = 1e-3, np.array([300.0, 100.0, 0.0])

    def motion(_, times):
        angles = rate * times[:, None] - [0, np.pi / 2, 0]
        position, velocity = semi_axes * np.cos(angles), -rate * semi_axes * np.sin(angles)
        return np.hstack([position, velocity]), -(rate**2) * position if with_acceleration else None

    grid = np.linspace(100, 9000, 12)
    _, steps, guesses = bracket_minima(grid, range_rate(motion(None, grid)[0])[None])
    times, states = refine_minima(motion, grid[steps], grid[steps + 1], guesses)
    assert times == pytest.approx(np.pi / 2 / rate * np.array([1, 3, 5]), abs=1e-4)
    assert np.linalg.norm(states[:, :3], axis=1) == pytest.approx(100, abs=1e-6)
