"""Outputs with several components, from every kind of model."""

import csv
import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import aerorisk
from aerorisk import InputError, ModelError
from aerorisk.core import calls
from aerorisk.core.model import Outputs
from aerorisk.core.sample import Batch
from aerorisk.models.command.deck import Reading
from aerorisk.models.command.streams import parse_reply
from aerorisk.models.isolate import CallError
from aerorisk.reading.formula import Formula
from aerorisk.testing import check_model
from helpers import NORMAL, agrees, codes, formula, process, solve

INPUTS = {"x": NORMAL | {"size": 3}}
QUESTION = {"above": 1, "components": 2, "method": "monte-carlo", "budget": 300}
TOML = """\
[model]
{model}

[inputs]
x = {{ distribution = "normal", mean = 0, std = 1, size = 3 }}

[[question]]
output = "life"
above = 1
components = 2
method = "monte-carlo"
budget = {budget}
"""


def at_least(needed, length, threshold):
    """The exact probability that this many independent standard normals exceed the threshold."""
    return stats.binom.sf(needed - 1, length, stats.norm.sf(threshold))


def python(function, question=(), **keys):
    model = {"kind": "python", "function": function, **keys}
    return {"model": model, "inputs": INPUTS, "question": [QUESTION | dict(question)]}


def reference(**keys):
    return solve(formula("x", INPUTS, **QUESTION | keys))


@pytest.fixture
def scenario_file(write):
    def scenario_file(body, keys="", budget=300):
        write("model.py", f"import numpy as np\ndef f(x):\n    return {body}\n")
        model = f'kind = "python"\nfunction = "model.py:f"\n{keys}'
        return write("s.toml", TOML.format(model=model, budget=budget))

    return scenario_file


@pytest.mark.parametrize(
    ("function", "keys"),
    [
        (lambda x: {"life": x, "total": x.sum(axis=1, keepdims=True)}, {}),
        (lambda x: {"life": x}, {"batch_size": 1}),
        (lambda x: {"life": x}, {"batch_size": 3}),
        (lambda x: {"life": np.squeeze(x)}, {"batch_size": 1}),
        (lambda x: (x[:, 0], x), {"outputs": ["first", "life"]}),
        (lambda x: (x[0], list(x)), {"outputs": ["first", "life"], "vectorized": False}),
        (lambda x: x, {"outputs": ["life"], "vectorized": False}),
    ],
)
def test_every_form_of_a_function_gives_the_result_of_the_formula(function, keys):
    scenario = python(function, {"output": "life"}, **keys)
    assert solve(scenario).interval == reference().interval
    check_model(scenario)


def test_a_single_column_is_a_scalar():
    result = solve(python(lambda x: x[:, :1], {"components": "any"}))
    assert "component" not in result.details["subject"]
    assert "components" not in result.details


@pytest.mark.parametrize(
    ("function", "keys", "message"),
    [
        (lambda x: x.T, {}, "transpose it"),
        (lambda x: x.T, {"batch_size": 3}, "transpose it"),
        (lambda x: [row[: 2 + int(row[0] > 0)] for row in x], {}, "different lengths"),
        (lambda x: x[:, :0], {}, r"shape \(16, 0\)"),
        (lambda x: (x[0], x[1]), {"vectorized": False}, "name them with outputs"),
        (lambda x: x[: 2 + int(x[0] > 0)], {"vectorized": False}, "2 components in one call and 3"),
        (lambda x: x[:, : 2 + (len(x) < 50)], {}, "3 components in one call and 2"),
        (lambda x: x if x[0] < 1 else 0.0, {"vectorized": False}, "a single number in one call"),
    ],
)
def test_a_wrong_shape_stops_the_run_whatever_the_policy(function, keys, message):
    with pytest.raises(ModelError, match=message):
        solve(python(function, {"budget": 350}, invalid="no-event", **keys))


def test_failed_calls_need_not_know_the_length():
    failed = Outputs({"v": np.array([np.nan])})
    good = Outputs({"v": np.array([[1.0, 2.0]])})
    outputs = Outputs({})
    for row, part in enumerate([failed, good, failed]):
        outputs.fill(np.array([row]), part, 3)
    joined = Batch.join([Batch(np.zeros((1, 1)), part, np.zeros(1)) for part in (failed, good)])
    np.testing.assert_array_equal(outputs["v"], [[np.nan] * 2, [1, 2], [np.nan] * 2])
    np.testing.assert_array_equal(joined.outputs["v"], outputs["v"][:2])


def test_nan_in_one_component_is_a_failed_call_that_names_it():
    outputs = {"unused": "[x[0], sqrt(-1)]", "life": "[x[0], x[1] + 0 * sqrt(2 - x[1]), x[2]]"}
    with pytest.raises(ModelError, match=r"failed at x = .*the output life\[1\] is NaN"):
        solve(formula(outputs, INPUTS, output="life", **QUESTION))
    result = solve(formula(outputs, INPUTS, "event", output="life", **QUESTION))
    assert result.estimate > reference().estimate
    assert result.details["invalid"]["first"][0]["reason"] == "the output life[1] is NaN"


@pytest.mark.parametrize("method", ["monte-carlo", "mixture"])
def test_an_unused_vector_changes_nothing(method):
    keys = {"output": "total", "above": 4, "method": method, "budget": 3000}
    alone = solve(formula({"total": "sum(x)"}, INPUTS, **keys))
    beside = solve(formula({"total": "sum(x)", "v": "sqrt(x)"}, INPUTS, **keys))
    assert (beside.interval, beside.reliable) == (alone.interval, alone.reliable)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("x", {"above": 1, "components": 4}, "components is 4, but the output has only 3"),
        ("x[0]", {"above": 1, "components": 2}, "is a single number; remove components"),
        ("x", {"above": 1, "components": 0}, 'at least 1, or "any" or "all"'),
        ("x", {"above": 1, "components": "most"}, 'at least 1, or "any" or "all"'),
        ("x", {"kind": "expectation"}, "has 3 components, and this question needs a single"),
        (
            {"a": "x", "b": "x[0]"},
            {"kind": "zone", "outputs": ["a", "b"], "exceedance": 0.01},
            "'a' has 3 components",
        ),
    ],
)
def test_a_question_that_does_not_fit_the_output_is_refused(text, keys, message):
    with pytest.raises(InputError, match=message):
        solve(formula(text, INPUTS, **keys))


@pytest.mark.parametrize(
    ("components", "words"),
    [
        ("any", "at least one component of life is below 1"),
        ("all", "all components of life are below 1"),
        (2, "at least 2 components of life are below 1"),
    ],
)
def test_the_event_in_words(components, words):
    question = {"output": "life", "above": None, "below": 1, "components": components}
    subject = solve(python(lambda x: {"life": x}, question)).details["subject"]
    assert subject == f"The probability that {words}"


@pytest.mark.parametrize(("method", "budget"), [("last-particle", 20_000), ("kriging", 150)])
def test_methods_agree_with_the_exact_probability(method, budget):
    inputs = {"x": NORMAL | {"size": 2}}
    result = solve(formula("x", inputs, above=2, components="all", method=method, budget=budget))
    assert agrees(result, at_least(2, 2, 2))
    assert ("components" in result.details) == (method != "kriging")


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_a_quantile_is_that_of_the_deciding_component(tail, sign):
    keys = {"kind": "quantile", "exceedance": at_least(2, 3, 1.5), "tail": tail, "components": 2}
    result = solve(formula({"life": "x"}, INPUTS, method="monte-carlo", **keys))
    assert agrees(result, sign * 1.5)
    assert "at least 2 components of life" in result.details["subject"]
    assert sum(result.details["components"][0]["shares"]) >= 2 - 1e-9


def test_a_mean_given_all_components():
    condition = {"output": "life", "above": 0.5, "components": "all"}
    keys = {"kind": "expectation", "output": "total", "given": condition, "method": "monte-carlo"}
    result = solve(formula({"life": "x", "total": "sum(life)"}, INPUTS, **keys))
    assert agrees(result, 3 * stats.norm.pdf(0.5) / stats.norm.sf(0.5))
    assert result.details["components"][0]["shares"] == pytest.approx([1, 1, 1])


def test_a_range_takes_the_worst_case():
    inputs = INPUTS | {"shift": {"between": [-1, 0]}}
    result = solve(formula("x + shift", inputs, above=2, components=2, budget=20_000))
    assert agrees(result, at_least(2, 3, 2))


def test_monte_carlo_keeps_few_long_histories():
    scenario = python(lambda x: np.tile(x, 200), {"budget": 60_000, "above": 3, "components": 1})
    tracemalloc.start()
    result = solve(scenario)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert agrees(result, at_least(1, 3, 3))
    assert peak < 8 * 600 * 60_000 / 2


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.integers(-99, 99), min_size=1, max_size=9))
def test_vector_functions_match_numpy(numbers):
    def value(text):
        parsed = Formula(text, {"v": len(numbers)}, allow_vector=True)
        return np.ravel(parsed({"v": np.array([numbers], float)}, 1)).tolist()

    assert value("cumsum(v)") == np.cumsum(numbers).tolist()
    assert value("[min(v), max(v)]") == [min(numbers), max(numbers)]
    assert value("max(v, 0)") == np.maximum(numbers, 0).tolist()


def test_formulas_cannot_grow_without_limit_and_chain_states_stay_scalar():
    doubling = {"a0": "x"} | {f"a{i + 1}": f"[a{i}, a{i}]" for i in range(40)}
    with pytest.raises(InputError, match="more than 1,000,000 components"):
        solve(formula(doubling, INPUTS, output="a0", above=1))
    model = {"kind": "chain", "start": {"s": "[x, x]"}, "step": {"s": "x"}, "steps": 2}
    with pytest.raises(InputError, match=r"model\.start\.s: the result is a vector"):
        solve({"model": model, "inputs": {"x": NORMAL}, "question": [{"above": 1}]})


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.permutations(range(13)))
def test_a_program_may_print_its_columns_in_any_order(order):
    titles = [*(f"life[{index}]" for index in range(12)), "total"]
    header = ",".join(titles[index] for index in order)
    row = ",".join(map(str, order))
    outputs = parse_reply(f"life model\n{header}\n{row}\n", ["total", "life"], 1)
    assert outputs["life"].tolist() == [list(range(12))]
    assert outputs["total"].tolist() == [12]


@pytest.mark.parametrize(
    ("header", "message"),
    [("v[1],v[2]", r"v\[0\] is missing"), ("v[0],v[0]", r"v\[0\] occurs twice")],
)
def test_a_program_must_number_its_components_from_zero(header, message):
    with pytest.raises(CallError, match=message):
        parse_reply(f"{header}\n1,2\n", ["v"], 1)


def test_a_deck_reads_every_match(tmp_path):
    reading = Reading(pattern=r"T = (\S+)", match="all")
    assert reading.value(tmp_path, "T = 1.5\nT = 2D+1\n") == [1.5, 20]
    with pytest.raises(CallError, match="not a complete number"):
        reading.value(tmp_path, "T = 1.5\nT = ****\n")


@pytest.mark.parametrize(
    "keys",
    [
        'command = ["sed", "1s/x/life/g"]\noutputs = ["life"]',
        'command = ["cat", "in.txt"]\ntemplates = { "in.txt" = "deck.txt" }\n'
        "outputs = { life = { pattern = 'T = (\\S+)', match = 'all' } }",
    ],
)
def test_a_program_gives_the_result_of_the_formula(write, keys):
    write("deck.txt", "T = {{x[0]}}\nT = {{x[1]}}\nT = {{x[2]}}\n")
    path = write("s.toml", TOML.format(model=f'kind = "command"\n{keys}', budget=30))
    result = solve(path, keys={"question.0.above": 0})
    assert result.interval == reference(budget=30, above=0).interval


@pytest.mark.long
def test_workers_resume_and_verify_agree(scenario_file, tmp_path, risk):
    body = '{"life": x if x[0] < 2 else np.nan}'
    path = scenario_file(body, 'vectorized = false\ninvalid = "no-event"\nbatch_size = 50')
    out = tmp_path / "out"
    first = solve(path, workers=2, out=out)
    second = solve(path, out=out)
    assert first.details["invalid"]["calls"] > 0
    assert (second.interval, second.details) == (first.interval, first.details)
    with (out / "calls.csv").open() as file:
        assert next(csv.reader(file))[3:] == ["life[0]", "life[1]", "life[2]"]
    assert risk("verify", out / "result.json").exit_code == 0


def test_a_changed_length_on_workers_gives_one_message(scenario_file):
    path = scenario_file('{"life": x if x[0] < 2 else x[:2]}', "vectorized = false")
    finished = process("assess", path, "--workers", 2)
    assert finished.returncode == 1
    assert "2 components in one call and 3 components in another" in finished.stderr
    assert "Traceback" not in finished.stderr


def test_check_and_sweep(scenario_file, risk):
    path = scenario_file('{"life": x + 2, "padded": x + [0, 0, np.nan]}')
    printed = json.loads(risk("check", path, "--json").stdout)
    assert printed["outputs"] == {"life": [2, 2, 2], "padded": [0, 0, None]}
    assert "2, 2, 2" in risk("check", path).stdout
    assert risk("sweep", path, "--vary", "question.0.components=1,3").exit_code == 0
    path = scenario_file('{"life": x + [0, np.nan, 0]}')
    assert "life[1] is NaN" in risk("check", path).output


def test_the_record_counts_every_component(monkeypatch):
    monkeypatch.setattr(calls, "MAX_RECORDED_NUMBERS", 100)
    record = calls.CallRecord(calls.unscored_batch(np.zeros((0, 1)), {}))
    for _ in range(3):
        record.add(np.zeros((1, 1)), {"v": np.zeros((1, 49))})
    assert len(record.as_batch()) == 2


@pytest.mark.parametrize(
    ("components", "warning"),
    [
        (lambda x: [x, x - 1, x * np.nan], None),
        (lambda x: [x, x - 2, x * np.nan], "has other[1] ="),
        (lambda x: [x, x - 1], "has 3 components for other, and the model now gives 2"),
    ],
)
def test_earlier_calls_are_checked_component_by_component(write, components, warning):
    rows = [f"{x},{x - 1},{x},,{x},{-x}" for x in np.linspace(-4, 4, 30)]
    table = write("calls.csv", "\n".join(["x,other[1],other[0],other[2],v[0],v[1]", *rows]))

    def function(x):
        return {"v": np.column_stack([x, -x]), "other": np.column_stack(components(x))}

    model = {"kind": "python", "function": function, "earlier_calls": str(table)}
    question = {"output": "v", "above": 3, "method": "kriging", "budget": 80}
    scenario = {"model": model, "inputs": {"x": NORMAL}, "question": [question]}
    result = aerorisk.assess(scenario).results[0]
    assert agrees(result, 2 * stats.norm.sf(3))
    assert ("stale-calls" in codes(result)) == bool(warning)
    assert not warning or any(warning in notice.message for notice in result.warnings)
