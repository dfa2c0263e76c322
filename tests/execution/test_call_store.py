"""No call is paid for twice, and none is lost: the store, `calls.csv` and `earlier_calls`."""

import csv
import signal
import subprocess

import pytest
from scipy import stats

from helpers import RISK, agrees, codes, process, solve
from processes import until

Q = stats.norm.sf
MODEL = """
import os, pathlib
LOG = pathlib.Path(__file__).with_name("calls.log")

def f(x, y, c):
    with LOG.open("a") as log:
        log.write(f"{x!r} {y!r} {c!r}\\n")
    if c == 13:
        os._exit(1)
    if c == 6 and x > 3.2:
        raise OverflowError("diverged")
    return 50.0 if c == 7 and 0.99 < x < 1.01 else x + y - c
"""
SCENARIO = """
[model]
kind = "python"
function = "model.py:f"
vectorized = false

[inputs]
x = { distribution = "normal", mean = 0, std = 1 }
y = { distribution = "normal", mean = 0, std = 1 }
c = 4

[[question]]
above = 0
limit = 1e-3
budget = 300
method = "monte-carlo"
"""


@pytest.fixture
def scenario(write):
    write("model.py", MODEL)
    write("calls.log", "")
    return write("s.toml", SCENARIO)


def logged(scenario):
    return scenario.with_name("calls.log").read_text().splitlines()


def paid(scenario, work):
    before = len(logged(scenario))
    work()
    return len(logged(scenario)) - before


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize(
    "keys", [[], ["--method=mixture", "--budget=1500"], ["--method=kriging", "--budget=60"]]
)
@pytest.mark.first(2)
def test_a_sweep_pays_only_for_new_points(risk, scenario, tmp_path, keys):
    def sweep(values, *words):
        vary = f"--vary=inputs.c={values}"
        return paid(scenario, lambda: risk("sweep", scenario, "--out", out, vary, *keys, *words))

    out = tmp_path / "out"
    first, refined = sweep("4:5:2"), sweep("4:5:3")
    assert 0.4 * first < refined < 0.6 * first
    assert sweep("4:5:3", "--limit=0.02") == sweep("4:5:3", "--set=model.batch_size=7") == 0
    assess = ("assess", scenario, "--out", out, "--set=inputs.c=4.5", *keys)
    assert paid(scenario, lambda: risk(*assess)) == 0
    assert len(list(out.rglob("*.sqlite"))) == 1


def test_calls_do_not_depend_on_the_distributions(scenario, tmp_path):
    def assess(p):
        keys = {name: {"distribution": "bernoulli", "p": p} for name in ("inputs.x", "inputs.y")}
        return solve(scenario, keys=keys | {"inputs.c": 1.5}, method="auto", out=tmp_path / "out")

    assess(0.1)
    before = len(logged(scenario))
    assert agrees(assess(0.3), 0.09) and len(logged(scenario)) == before


@pytest.mark.long
@pytest.mark.parametrize("workers", [1, 2])
def test_a_killed_sweep_resumes_to_the_identical_result(scenario, tmp_path, workers):
    words = ["sweep", scenario, "--vary=inputs.c=2:4:6", "--budget=3000", f"--workers={workers}"]
    process(*words, "--out", tmp_path / "whole")
    whole = len(logged(scenario))
    for progress in (1000, 7500, 14_000):
        running = subprocess.Popen([*RISK, *map(str, words), "--out", tmp_path / "out"])
        until(lambda progress=progress: len(logged(scenario)) > whole + progress)
        running.send_signal(signal.SIGKILL)
        running.wait()
    process(*words, "--out", tmp_path / "out")
    assert table(tmp_path / "out" / "sweep.csv") == table(tmp_path / "whole" / "sweep.csv")
    assert len(logged(scenario)) < 2.01 * whole


@pytest.mark.long
def test_a_point_whose_worker_dies_is_named_and_the_rest_go_on(scenario, tmp_path):
    done = process("sweep", scenario, "--vary=inputs.c=1,13,2,3", "--workers=2", "--out", tmp_path)
    errors = [bool(row["error"]) for row in table(tmp_path / "sweep.csv")]
    assert errors == [False, True, False, False]
    assert done.returncode == 1 and "at inputs.c = 13: a worker process died" in done.stderr


@pytest.mark.long
def test_the_table_of_a_range_has_every_call_and_serves_its_cases(scenario, tmp_path):
    keys = {"inputs.c": {"between": [4, 5]}}
    solve(scenario, keys=keys, method="mixture", budget=4000, out=tmp_path / "out")
    rows = table(tmp_path / "out" / "calls.csv")
    assert {"{x} {y} {c}".format(**row) for row in rows} == set(logged(scenario))

    keys["model.earlier_calls"] = "out/calls.csv"
    result = solve(scenario, keys=keys, method="auto", budget=300)
    assert agrees(result, Q(4 / 2**0.5), 0.002) and result.details["earlier_calls"] > 100


def test_failed_calls_are_reported_and_kept(scenario, tmp_path):
    keys = {"inputs.c": 6, "model.invalid": "event"}
    result = solve(scenario, keys=keys, method="auto", budget=80, limit=1e-4, out=tmp_path / "out")
    crashed = {line for line in logged(scenario) if float(line.split()[0]) > 3.2}
    rows = [row for row in table(tmp_path / "out" / "calls.csv") if row["reason for failure"]]
    assert len(rows) == len(crashed) > 0 and "diverged" in rows[0]["reason for failure"]
    assert "invalid-calls" in codes(result) and result.verdict != "pass"

    again = solve(scenario, keys=keys | {"model.earlier_calls": "out/calls.csv"}, budget=100)
    assert "unused-columns" not in codes(again)


@pytest.fixture
def resonant(scenario, tmp_path):
    """The keys of a model with a thin resonance, and a Monte Carlo table that has hit it."""
    keys = {"inputs.c": 7}
    solve(scenario, keys=keys, budget=3000, out=tmp_path / "first")
    return keys | {"model.earlier_calls": "first/calls.csv"}


@pytest.mark.parametrize(
    ("method", "seed"), [("splitting", 0), *(("kriging", seed) for seed in range(5)), ("form", 0)]
)
@pytest.mark.first(2)
def test_a_failure_in_the_table_prevents_a_pass(scenario, resonant, method, seed):
    budget = 100 if method == "kriging" else 3000
    assert solve(scenario, keys=resonant, method=method, budget=budget, seed=seed).verdict != "pass"


@pytest.mark.long
def test_the_default_sampler_starts_from_the_failures_in_the_table(scenario, resonant):
    result = solve(scenario, keys=resonant, method="mixture", budget=10_000)
    assert result.verdict == "fail" and agrees(result, Q(0.99) - Q(1.01))


def test_the_failures_of_a_table_that_is_out_of_date_are_run_again(scenario, resonant, tmp_path):
    path = tmp_path / "first" / "calls.csv"
    rows = [f"{row['x']},{row['y']},{1.1 * float(row['value'])}" for row in table(path)]
    path.write_text("\n".join(["x,y,value", *rows]))
    result = solve(scenario, keys=resonant, method="mixture", budget=3000)
    assert "stale-calls" in codes(result) and result.verdict != "pass"


def test_a_row_of_the_table_is_not_run_again(scenario, tmp_path):
    solve(scenario, out=tmp_path / "first")
    keys = {"model.earlier_calls": "first/calls.csv"}
    assert paid(scenario, lambda: solve(scenario, keys=keys)) == 3


def test_solving_reports_the_points_in_error(risk, write):
    text = SCENARIO.replace('"python"', '"expression"').replace("vectorized = false", "")
    text = text.replace('function = "model.py:f"', 'expression = "x + y + sqrt(c) - 9"')
    words = ("sweep", write("s.toml", text), "--solve", "--budget=5000")
    assert risk(*words, "--vary=inputs.c=-2:1").exit_code == 1
    assert risk(*words, "--vary=inputs.c=-1e308:1e308").exit_code == 2
