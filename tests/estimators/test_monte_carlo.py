import numpy as np
import pytest
from scipy import stats

import aerorisk
from aerorisk.core.digits import format_estimate
from helpers import NORMAL, agrees, codes, formula, solve


@pytest.mark.parametrize("threshold", [0, 3])
def test_the_interval_is_exact_even_when_points_are_dropped(threshold):
    hits = []

    def model(x):
        hits.append((x > threshold).sum())
        return x

    scenario = formula("x", above=threshold) | {"model": {"kind": "python", "function": model}}
    result = solve(scenario, method="monte-carlo", budget=2_000_000)
    exact = stats.binomtest(int(sum(hits)), 2_000_000).proportion_ci()
    assert result.calls == 2_000_000
    assert result.estimate == sum(hits) / 2_000_000
    assert result.interval == pytest.approx(tuple(exact), rel=1e-7)
    assert agrees(result, stats.norm.sf(threshold))


def test_no_event_gives_zero_with_a_positive_bound():
    result = solve(formula("x", above=8, limit=1e-6), method="monte-carlo", budget=1000)
    assert result.interval == pytest.approx((0, 1 - 0.025 ** (1 / 1000)))
    assert (result.estimate, result.verdict, codes(result)) == (0, "inconclusive", ["no-event"])


def test_thresholds_are_strict():
    coin = {"x": {"distribution": "bernoulli", "p": 0.5}}
    assert solve(formula("x", coin, above=1), method="monte-carlo").estimate == 0
    assert solve(formula("x", coin, below=0), method="monte-carlo").estimate == 0


@pytest.mark.parametrize(("policy", "truth"), [("event", 0.158655), ("no-event", 0.135905)])
def test_failed_calls_count_as_the_policy_says(policy, truth):
    result = solve(formula("x + 0 * sqrt(2 - x)", invalid=policy, above=1), method="monte-carlo")
    assert agrees(result, truth) and "invalid-calls" in codes(result)
    assert result.details["invalid"]["first"][0]["inputs"]["x"] > 2


def test_the_seed_alone_decides_the_result():
    runs = [aerorisk.assess(formula("x", above=1), seed=seed).results for seed in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]


def python_model(write, source, **keys):
    model = {"kind": "python", "function": f"{write('model.py', source)}:f", **keys}
    return formula("x", {"x": NORMAL, "k": 2}, above=2, method="monte-carlo", budget=4000) | {
        "model": model
    }


def test_python_models(write):
    vector = solve(python_model(write, "def f(x, k): return k * x"))
    scalar = python_model(write, "def f(x, k): return k * x if x > 0 else 0", vectorized=False)
    assert vector.estimate == solve(scalar).estimate and agrees(vector, 0.158655)
    scalar["model"]["vectorized"] = True
    with pytest.raises(aerorisk.InputError, match="vectorized = false"):
        solve(scalar)


def test_an_exception_is_traced_to_its_sample(write):
    source = "def f(x, k):\n    if (x > 3).any(): raise OSError('diverged')\n    return x"
    with pytest.raises(
        aerorisk.ModelError, match=r"x = [34]\.\d+, k = 2.0: OSError: diverged .*line 2"
    ):
        solve(python_model(write, source))
    counted = solve(python_model(write, source, invalid="event"))
    assert counted.estimate == solve(python_model(write, "def f(x, k): return x")).estimate


@pytest.mark.parametrize("body", ["x[1:]", "x.sum()", "None", "x + 1j", "[x, x]"])
def test_a_return_value_of_the_wrong_shape_or_type_is_never_broadcast(write, body):
    with pytest.raises(aerorisk.ModelError, match="one real number per sample"):
        solve(python_model(write, f"def f(x, k): return {body}"))


def test_only_the_digits_that_the_interval_supports_are_written():
    assert format_estimate(9.93123e-6, 9.8812e-6, 9.9811e-6) == ("9.93e-6", "9.88e-6", "9.99e-6")
    assert format_estimate(1234.567, 1100, 1390) == ("1230", "1100", "1390")
    assert format_estimate(0, 0, 7.377e-5) == ("0", "0", "8e-5")
    assert format_estimate(4.2, 3.9, np.inf) == ("4.2", "3.9", "inf")
