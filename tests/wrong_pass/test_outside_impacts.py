"""Impact points that hide a town: rounded coordinates, and flights that crash on the way."""

import numpy as np
import pytest

import aerorisk
from helpers import NORMAL, codes

# Under a scatter of 200 m, the expected casualties of this town are 3.96e-4.
TOWN = "lat,lon,pop,radius_m\n0.0027,0.0036,500,100"
QUESTION = {"kind": "expectation", "output": "casualties", "limit": 3e-4, "budget": 2000}


def rounded(a, b):
    latitudes, longitudes = np.round(0.0018 * np.array([a, b]), 2)
    return {"impact_latitude_deg": latitudes, "impact_longitude_deg": longitudes}


def crashing(a, b):
    return {
        "impact_latitude_deg": 0.0018 * a,
        "impact_longitude_deg": np.where(b > 1.4, np.nan, 0.0018 * b),
    }


def assess(inputs, **keys):
    model = {"kind": "impacts", "casualty_area_m2": 4, "population": TOWN} | keys
    return aerorisk.assess({"model": model, "inputs": inputs, "question": [QUESTION]}).results[0]


@pytest.mark.parametrize(
    ("function", "code"), [(rounded, "rounded-impacts"), (crashing, "favoured-failures")]
)
def test_a_simulator(function, code):
    simulator = {"kind": "python", "function": function}
    result = assess({"a": NORMAL, "b": NORMAL}, simulator=simulator, invalid="no-event")
    assert result.verdict == "inconclusive" and code in codes(result)


def test_a_rounded_file(write):
    points = np.transpose(list(rounded(*np.random.default_rng(0).normal(size=(2, 3000))).values()))
    path = write("impacts.csv", "lat,lon\n" + "\n".join(f"{a},{b}" for a, b in points))
    result = assess({}, file=str(path))
    assert result.verdict == "inconclusive" and "rounded-impacts" in codes(result)


@pytest.mark.parametrize(
    ("drift_m", "verdict"),
    [([-500, 2500], "inconclusive"), ([-3000, 9000], "inconclusive"), ([-100, 0], "pass")],
)
def test_a_range_that_carries_the_impacts_across_a_town(drift_m, verdict):
    """With a drift of 400 m, the expected casualties are over 0.01."""
    outputs = {"impact_east_m": "120 * a + drift", "impact_north_m": "120 * b"}
    model = {"kind": "impacts", "casualty_area_m2": 4, "population": TOWN}
    model |= {"origin": {"latitude_deg": 0.002, "longitude_deg": 0}}
    scenario = {
        "model": model | {"simulator": {"kind": "expression", "outputs": outputs}},
        "inputs": {"a": NORMAL, "b": NORMAL, "drift": {"between": drift_m}},
        "question": [QUESTION | {"limit": 3e-3, "budget": 6000}],
    }
    allowed = {verdict, "fail"} if verdict == "inconclusive" else {verdict}
    assert aerorisk.assess(scenario).verdict in allowed
