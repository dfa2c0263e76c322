"""Sobol indices, against the closed forms."""

import numpy as np
import pytest

import aerorisk
from helpers import NORMAL, codes, formula, solve
from sobol_problems import g_function, indices_of, ishigami


def test_the_closed_form_gives_the_published_indices():
    assert ishigami()[1][0] == pytest.approx([0.3139, 0.4424, 0], abs=1e-4)


@pytest.mark.parametrize("problem", [ishigami, g_function])
def test_indices_at_the_default_budget(problem):
    scenario, exact = problem()
    result = solve(scenario)
    assert result.reliable
    assert indices_of(result) == pytest.approx(exact, abs=0.01)


def test_a_surrogate_gives_the_indices_from_three_hundred_calls():
    scenario, exact = ishigami()
    result = solve(scenario, budget=300)
    assert result.reliable
    assert result.calls <= 300
    assert indices_of(result) == pytest.approx(exact, abs=0.05)
    intervals = indices_of(result, ["first_order_interval", "total_interval"])
    assert ((intervals[..., 0] <= exact) & (exact <= intervals[..., 1])).all()


def test_first_order_indices_from_a_table_of_runs(tmp_path):
    x = np.random.default_rng(0).uniform(-np.pi, np.pi, (3, 10_000))
    y = np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])
    path = tmp_path / "runs.csv"
    np.savetxt(path, np.vstack([x, y]).T, delimiter=",", header="x0,x1,x2,y", comments="")
    model = {"kind": "runs", "file": str(path), "inputs": ["x0", "x1", "x2"]}
    scenario = {"model": model, "question": [{"kind": "sobol", "output": "y"}]}
    assert indices_of(solve(scenario), ["first_order"])[0] == pytest.approx(
        ishigami()[1][0], abs=0.02
    )
    model["inputs"] = ["x0", "y"]
    with pytest.raises(aerorisk.InputError, match="independent"):
        solve(scenario)


@pytest.mark.parametrize("seed", range(4))
def test_the_interval_from_a_table_covers_the_index_of_a_skewed_output(tmp_path, seed):
    a, b = np.random.default_rng(seed).normal(size=(2, 2000))
    table = np.column_stack([a, b, np.exp(1.2 * a) + 0.3 * b])
    np.savetxt(tmp_path / "runs.csv", table, delimiter=",", header="a,b,y", comments="")
    model = {"kind": "runs", "file": str(tmp_path / "runs.csv"), "inputs": ["a", "b"]}
    low, high = solve({"model": model, "question": [{"kind": "sobol", "output": "y"}]}).interval
    variance = np.exp(1.44) * np.expm1(1.44)
    assert 0.5 < low <= variance / (variance + 0.09) <= high


def test_correlated_inputs_are_refused_with_the_reason():
    scenario = ishigami()[0] | {"correlation": [{"between": ["x0", "x1"], "value": 0.4}]}
    with pytest.raises(aerorisk.InputError, match="cannot be divided"):
        solve(scenario)


def test_a_limit_is_not_judged_on_the_best_fit_alone(write):
    data = write("a.csv", "a\n" + "\n".join(map(str, [0.3, -1.2, 2.1, 0.8, -0.4, 1.5, -1.9, 0.1])))
    inputs = {"a": {"distribution": "normal", "data": str(data)}, "b": NORMAL}
    result = solve(formula("a + b", inputs, kind="sobol", limit=0.7), budget=5000)
    assert result.verdict == "inconclusive" and "fit-not-covered" in codes(result)
