import csv
import json
import sys

import pytest
from scipy import stats

from aerorisk.execution.executors import executor
from aerorisk.studies import sweep

SCENARIO = """\
[model]
kind = "expression"
expression = "x + c"

[inputs]
x = { distribution = "normal", mean = 0, std = 1 }
c = 0

[[question]]
above = 5
limit = 1e-5
budget = 10000
"""


@pytest.fixture
def swept(risk, write):
    def swept(*words, text=SCENARIO):
        done = risk("sweep", write("s.toml", text), "--json", *words)
        return done, [json.loads(line) for line in done.stdout.splitlines()]

    return swept


@pytest.mark.long
def test_a_grid_on_workers_continues_past_invalid_points(swept, tmp_path):
    words = "--vary", "inputs.c=0:1:3", "--vary", "inputs.x.std=1,-1,0.9"
    done, lines = swept(*words, "--workers", 2, "--out", tmp_path / "out")
    assert (
        done.exit_code == 2 and done.stderr.count("std must be positive") == 3 and len(lines) == 6
    )
    for line in lines:
        truth = stats.norm.sf(5, line["values"]["inputs.c"], line["values"]["inputs.x.std"])
        assert line["results"][0]["estimate"] == pytest.approx(truth, rel=0.02)
    rows = list(csv.DictReader((tmp_path / "out" / "sweep.csv").open()))
    assert [row["verdict"] for row in rows[-3:]] == ["fail", "", "pass"]
    assert (tmp_path / "out" / "sweep.png").stat().st_size > 10_000
    assert [each["results"] for each in swept(*words)[1]] == [each["results"] for each in lines]


@pytest.mark.long
def test_a_sweep_resumes_unless_its_scenario_has_changed(swept, tmp_path, monkeypatch):
    runs, run, out = [], sweep.run, ("--out", tmp_path / "out")
    monkeypatch.setattr(sweep, "run", lambda *given: runs.append(1) or run(*given))
    first = swept("--vary", "inputs.c=0,1", *out)[1]
    assert swept("--vary", "inputs.c=0,1,2", *out)[1][:2] == first and len(runs) == 3
    swept("--vary", "inputs.c=0,1", *out, text=SCENARIO.replace("x + c", "x - c"))
    assert len(runs) == 5


@pytest.mark.parametrize("words", [("--solve", "--vary"), ("--solve",)])
@pytest.mark.first(1)
def test_solve_finds_the_value_that_just_passes(swept, words, tmp_path):
    done, lines = swept(*words, "inputs.c=-1:2", "--out", tmp_path / "out")
    assert done.exit_code == 0 and lines[-1]["verdict"] == "pass"
    assert lines[-1]["values"]["inputs.c"] == pytest.approx(5 - stats.norm.isf(1e-5), abs=0.004)


@pytest.mark.long
def test_a_solution_for_each_value_of_another_key(swept, tmp_path):
    words = (
        "--vary",
        "question.0.above=5,6",
        "--vary",
        "inputs.x.std=0.5:2",
        "--out",
        tmp_path / "o",
    )
    found = [each["values"]["inputs.x.std"] for each in swept("--solve", *words)[1][-2:]]
    assert found == pytest.approx([each / stats.norm.isf(1e-5) for each in (5, 6)], rel=0.002)


@pytest.mark.parametrize(
    ("distribution", "span", "truth"),
    [
        ('"uniform", low = 0, high = 1', "0:9", 4.00001),
        ('"normal", mean = 0, std = 1', "-200:2", 0.735),
    ],
)
@pytest.mark.long
def test_values_at_which_the_event_is_never_seen_do_not_mislead(swept, distribution, span, truth):
    text = SCENARIO.replace('"normal", mean = 0, std = 1', distribution).replace(
        "1e-5", "1e-5" if truth < 1 else "1e-4"
    )
    done, lines = swept("--solve", "--vary", f"inputs.c={span}", text=text)
    assert lines[-1]["values"]["inputs.c"] == pytest.approx(truth, abs=0.02)
    assert lines[-1]["verdict"] == "pass" and "again" not in done.stderr


def test_solve_handles_an_integer_key(swept):
    chain = 'kind = "chain"\nstart = { s = "c" }\nstep = { s = "s + x / 2" }\nsteps = 1'
    text = SCENARIO.replace('kind = "expression"\nexpression = "x + c"', chain)
    assert swept("--solve", "--vary", "model.steps=1:20", text=text)[1][-1]["values"] == {
        "model.steps": 5
    }


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["inputs.c=2:3", "--solve"], 3, "no value of inputs.c that was tried from 2 to 3 meets"),
        (["inputs.c=3:2:5"], 2, "reversed"),
        (["inputs.c=1:2"], 2, "--solve takes one"),
        (["inputs.d=1,2"], 2, "unknown input 'd'"),
        (["question.0.limit=0.1,0.2", "--limit", "0.3"], 2, "both varied and set"),
    ],
)
def test_a_sweep_that_cannot_succeed_prints_one_error(swept, words, status, message):
    done = swept("--vary", *words)[0]
    assert done.exit_code == status and message in done.stderr and done.stderr.count("Error") == 1


def test_a_large_grid_uses_the_cores_unless_it_runs_code(swept, write, monkeypatch):
    asked = []
    monkeypatch.setattr(sys.modules["aerorisk.api.sweeps"], "available_cores", lambda: 4)
    monkeypatch.setattr(
        sys.modules["aerorisk.api.sweeps"], "executor", lambda n, _: asked.append(n) or executor()
    )
    write("m.py", "def f(x, c):\n    return x + c")
    coded = SCENARIO.replace('"expression"\nexpression = "x + c"', '"python"\nfunction = "m.py:f"')
    grid = "--vary=inputs.c=0:1:16", "--method=monte-carlo", "--budget=100"
    for words, text in [(grid, SCENARIO), ((*grid, "--workers=1"), SCENARIO), (grid, coded)]:
        assert len(swept(*words, text=text)[1]) == 16
    assert asked == [2, 1, 1]
