"""The process and seed inputs, and the lognormal by its error factor, against exact values."""

import math
import sys

import jsonschema
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import aerorisk
from aerorisk.scenario.build import parse_input
from aerorisk.scenario.load import load
from aerorisk.scenario.schema import schema
from helpers import NORMAL, agrees, formula, solve

SEED = {"distribution": "seed"}
KERNELS = {
    "exponential": lambda lags: np.exp(-np.abs(lags)),
    "gaussian": lambda lags: np.exp(-(lags**2) / 2),
}


def process(**keys):
    defaults = {"mean": 1, "std": 3, "size": 12, "kernel": "exponential", "correlation_length": 4}
    return {"distribution": "process"} | defaults | keys


def inputs_of(**tables):
    return aerorisk.Inputs({name: parse_input(table, name) for name, table in tables.items()})


@given(st.sampled_from(list(KERNELS)), st.integers(1, 300), st.floats(-2, 6))
def test_a_process_has_its_covariance_and_inverts(kernel, size, log_length):
    length = 10**log_length
    inputs = inputs_of(w=process(kernel=kernel, size=size, correlation_length=length))
    root = inputs.from_normal(np.eye(size)) - 1
    lags = np.subtract.outer(np.arange(size), np.arange(size))
    assert np.allclose(root.T @ root, 9 * KERNELS[kernel](lags / length), rtol=0, atol=1e-8)
    u = np.random.default_rng(size).standard_normal((3, size))
    assert np.allclose(inputs.to_normal(inputs.from_normal(u)), u, atol=1e-6)
    assert np.allclose(inputs.standardised(u), (inputs.from_normal(u) - 1) / 3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_shifting_the_coordinates_shifts_the_history(kernel):
    inputs = inputs_of(w=process(kernel=kernel, size=300, correlation_length=9.5))
    responses = inputs.standardised(np.eye(300))
    assert np.allclose(responses[100, 100:200], responses[200, 200:], atol=0.01)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_probability_and_sensitivities_of_a_process(kernel):
    scale = math.sqrt(2 + 2 * KERNELS[kernel](5 / 4))
    scenario = formula("w[2] + w[7]", {"w": process(kernel=kernel)}, above=2 + 12 * scale)
    jsonschema.validate(scenario, schema())
    result = solve(scenario, budget=10_000)
    assert result.reliable and agrees(result, stats.norm.sf(4))
    exact = {"mean": stats.norm.pdf(4) * 2 / (3 * scale), "std": stats.norm.pdf(4) * 4 / 3}
    found = {each["parameter"]: each["derivative"] for each in result.details["sensitivity"]}
    assert found == pytest.approx(exact, rel=0.1)


@given(st.floats(-30, 30), st.floats(1.001, 1000))
def test_the_error_factor_is_the_95th_percentile_over_the_median(log_median, error_factor):
    median = 10**log_median
    table = {"distribution": "lognormal", "median": median, "error_factor": error_factor}
    values = inputs_of(x=table).from_normal(stats.norm.ppf([[0.5], [0.95]]))
    assert values.ravel() / median == pytest.approx([1, error_factor], rel=1e-9)


@given(st.floats(allow_nan=False))
def test_a_seed_depends_on_every_bit_of_its_coordinate(u):
    neighbour = math.nextafter(u, -1 if u > 0 else 1)
    seeds = inputs_of(s=SEED).from_normal(np.array([[u], [u + 0.0], [neighbour]])).ravel()
    assert seeds[0] == seeds[1] != seeds[2] and seeds[0].is_integer() and 0 <= seeds[0] < 2**31


@pytest.mark.parametrize("spread", [1, 1e-3])
def test_a_million_seeds_are_uniform_and_independent(spread):
    count = 10**6
    u = np.sort(4 + spread * np.random.default_rng(1).standard_normal(count))
    seeds = inputs_of(s=SEED).from_normal(u[:, None]).ravel()
    expected_repeats = count**2 / 2 / 2**31
    assert abs(count - len(np.unique(seeds)) - expected_repeats) < 4 * math.sqrt(expected_repeats)
    for byte in (seeds % 256, seeds // 2**23):
        assert stats.chisquare(np.bincount(byte.astype(int))).pvalue > 1e-4
    assert abs(np.corrcoef(seeds[1:], seeds[:-1])[0, 1]) < 4 / math.sqrt(count)


def test_rows_with_a_seed_can_be_mapped_back():
    inputs = inputs_of(x=NORMAL, s=SEED)
    assert inputs.unordered.tolist() == [False, True]
    assert inputs.to_normal(np.array([[1.5, 123456.0]])).tolist() == [[1.5, 0]]


@pytest.mark.parametrize("field", ["{{s}}", "{{s:10d}}", "{{s:12}}"])
def test_a_deck_gets_the_seed_as_an_integer(write, field):
    write("deck.in", field)
    command = [sys.executable, "-c", "print('y', int(open('deck').read()))"]
    text = f"""
        [model]
        kind = "command"
        command = {command!r}
        templates = {{ deck = "deck.in" }}
        outputs = {{ y = {{ pattern = 'y (\\d+)' }} }}
        [inputs]
        s = {{ distribution = "seed" }}
    """
    scenario = load(write("s.toml", text))
    x = scenario.model.inputs.median()
    assert scenario.model(x)["y"] == x[0] and not scenario.notices


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (process(size=10**9), "size must be less than or equal to 5000"),
        ({key: value for key, value in process().items() if key != "size"}, "size is missing"),
        (process(kernel="matern"), "'exponential' or 'gaussian'"),
        ({"distribution": "lognormal", "median": 1, "error_factor": 1}, "greater than 1"),
        (SEED | {"low": {"between": [0, 5]}}, "unknown key"),
        (SEED | {"data": "seeds.csv"}, "only these can be fitted"),
    ],
)
def test_invalid_inputs_are_refused(table, message):
    with pytest.raises(aerorisk.InputError, match=message):
        load(formula("1", {"x": table}, above=0))


def test_a_seed_cannot_be_correlated():
    scenario = formula("x + s", {"x": NORMAL, "s": SEED}, above=0)
    with pytest.raises(aerorisk.InputError, match="s is a seed"):
        load(scenario | {"correlation": [{"between": ["x", "s"], "value": 0.5}]})
