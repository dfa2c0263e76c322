"""Models that draw random numbers of their own, with and without a seed input."""

import math

import numpy as np
import pytest
from scipy import stats

import aerorisk
from helpers import NORMAL, agrees, codes, solve

SEEDED = {"x": NORMAL, "seed": {"distribution": "seed"}}
NOISE = np.random.default_rng(1)
UNIFORM = {"distribution": "uniform", "low": 0, "high": 1}


def scenario(function, inputs=None, model=None, **question):
    return {
        "model": {"kind": "python", "function": function} | (model or {}),
        "inputs": inputs or {"x": NORMAL},
        "question": [{"above": 2, "method": "monte-carlo", "budget": 200} | question],
    }


def noisy(std=0.3):
    rng = np.random.default_rng(5)
    return lambda x: x + std * rng.standard_normal(len(x))


def test_a_seeded_function_gets_integers_and_is_not_steered_by_them():
    def simulate(x, seed):
        assert type(seed) is int
        return x + 0.3 * np.random.default_rng(seed).standard_normal()

    keys = {"method": "auto", "budget": 5000}
    result = solve(scenario(simulate, SEEDED, {"vectorized": False}, **keys))
    assert agrees(result, stats.norm.sf(2 / math.hypot(1, 0.3))) and result.method == "mixture"
    assert "not-repeatable" not in codes(result)
    listed = result.details["drivers"] + result.details["sensitivity"]
    assert {each["input"] for each in listed} == {"x"}


def test_noise_gives_a_warning_and_the_answer_stays_reliable():
    result = solve(scenario(noisy(), method="auto", budget=20_000))
    assert codes(result) == ["not-repeatable"] and result.calls <= 20_000
    assert result.reliable and agrees(result, stats.norm.sf(2 / math.hypot(1, 0.3)))


@pytest.mark.parametrize(
    ("function", "is_repeatable"),
    [
        (noisy(1e-9), True),
        (noisy(1e-3), False),
        (lambda x: np.where(x < -2.5, x + NOISE.random(len(x)), x), False),
        (lambda x: x + np.random.default_rng(0).standard_normal(len(x)), False),
        (lambda x: {"value": x, "seconds": NOISE.random(len(x))}, True),
    ],
    ids=["rounding", "small", "in-one-tail", "fixed-seed-per-batch", "unused-output"],
)
def test_what_counts_as_noise(function, is_repeatable):
    result = solve(scenario(function, output="value", method="importance"))
    assert ("not-repeatable" not in codes(result)) == is_repeatable


@pytest.mark.parametrize(("method", "repeats"), [("importance", 3), ("monte-carlo", 0)])
def test_the_repeated_calls_are_few_and_counted(method, repeats):
    seen = []
    result = solve(scenario(lambda x: seen.extend(x) or x, method=method, budget=1000, above=1))
    assert result.calls == len(seen) <= 1000
    assert len(seen[:100]) - len(set(seen[:100])) == repeats


def test_kriging_hands_over_to_sampling():
    result = solve(scenario(noisy(), method="kriging", budget=1000))
    assert result.details["gave_way_to"] == "mixture" and "surrogate" not in result.details


@pytest.mark.parametrize("method", ["form", "sorm", "aloe"])
def test_a_deterministic_method_is_refused_or_flagged(method):
    keys = {"method": method, "above": None, "any": [{"above": 2}], "budget": 3000}
    with pytest.raises(aerorisk.InputError, match="needs a deterministic model"):
        solve(scenario(lambda x, seed: x, SEEDED, **keys))
    result = solve(scenario(noisy(), **keys))
    assert not result.reliable and "stochastic-model" in codes(result)


def test_lipschitz_bounds_are_not_claimed_for_noise_and_are_not_starved():
    model = {"kind": "lipschitz", "constant": 5}
    result = solve(scenario(noisy(), {"x": UNIFORM}, model, method="auto", above=0.9))
    assert result.method != "lipschitz" and result.confidence < 1
    inputs = {"x": UNIFORM | {"size": 6}}
    result = solve(scenario(lambda x: x[:, 0], inputs, model, method="lipschitz", budget=64))
    assert result.confidence == 1 and result.reliable


def test_calls_at_the_same_inputs_stay_independent_when_a_run_resumes(write, tmp_path):
    log = tmp_path / "calls.log"
    source = f"""
import numpy as np
rng = np.random.default_rng(3)
def simulate(x):
    with open({str(log)!r}, "a") as log:
        log.write("." * len(x))
    return x + rng.standard_normal(len(x))
"""
    write("model.py", source)
    text = """
        model = { kind = "python", function = "model.py:simulate" }
        inputs.x = { distribution = "bernoulli", p = 0.5 }
        question = [
            { above = 1, method = "monte-carlo", budget = 1000 },
            { above = 2, method = "monte-carlo", budget = 1000 },
        ]
    """
    path = write("s.toml", text)
    first, again = (aerorisk.assess(path, out=tmp_path / "out").results for _ in range(2))
    # The questions share one campaign, and the test of repeatability adds ten calls to it.
    assert first == again and len(log.read_text()) == 1010
    for result, threshold in zip(first, (1, 2), strict=True):
        assert codes(result) == ["not-repeatable"]
        assert agrees(result, stats.norm.sf([threshold, threshold - 1]).mean())
