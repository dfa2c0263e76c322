"""The code that runs is the code that was hashed, and input decks hold the intended numbers."""

import json
import sys

import pytest
from scipy import stats

import aerorisk
from aerorisk import InputError, ModelError, RiskError
from aerorisk.scenario.load import load
from aerorisk.studies.run import run
from helpers import NORMAL, agrees, codes, process, solve

SCENARIO = """
[model]
kind = "python"
function = "model.py:f"
[inputs]
x = { distribution = "normal", mean = 0, std = 1 }
[[question]]
above = 5
limit = 1e-4
budget = 1500
method = "mixture"
"""
LIBRARY = "import sys, pathlib; sys.path.append(str(pathlib.Path(__file__).parent / 'lib'))\n"
# Each way to depend on a file: the model, the file, and what it holds.
HABITS = {
    "top": ("from physics import S\ndef f(x): return x + S", "physics.py", "S = {}"),
    "inside": ("def f(x):\n import physics\n return x + physics.S", "physics.py", "S = {}"),
    "by-name": (
        "import importlib\ndef f(x): return x + importlib.import_module('phys' + 'ics').S",
        "physics.py",
        "S = {}",
    ),
    "package": ("import parts.wing\ndef f(x): return x + parts.wing.S", "parts/wing.py", "S = {}"),
    "path": (f"{LIBRARY}import common\ndef f(x): return x + common.S", "lib/common.py", "S = {}"),
    "updated": (
        "def f(x): return x + float(open(__file__[:-8] + 's.txt', 'r+').read())",
        "s.txt",
        "{}",
    ),
    "data": (
        "import pathlib\n"
        "def f(x): return x + float(pathlib.Path(__file__).with_name('s.txt').read_text())",
        "s.txt",
        "{}",
    ),
}


def right(assessment, shift):
    return agrees(assessment.results[0], stats.norm.sf(5 - shift))


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.first(1)
def test_an_edited_file_takes_effect_and_begins_a_new_journal(write, tmp_path, habit):
    model, name, text = HABITS[habit]
    write("model.py", model)
    path, out = write("s.toml", SCENARIO), tmp_path / "out"
    for shift, journals in ((0.0, 1), (2.5, 2), (0.0, 2)):
        write(name, text.format(shift))
        found = aerorisk.assess(path, out=out)
        assert right(found, shift) and name in found.provenance["files"]
        assert len(list(out.glob("journal-*.sqlite"))) == journals


@pytest.mark.parametrize("habit", ["top", "package", "path"])
def test_scenarios_share_no_modules(risk, write, habit):
    model, name, text = HABITS[habit]
    for folder, shift in (("a", 0.0), ("b", 2.5)):
        write(f"{folder}/model.py", model)
        write(f"{folder}/{name}", text.format(shift))
    before = list(sys.path)
    done = risk("assess", write("a/a.toml", SCENARIO), write("b/b.toml", SCENARIO), "--json")
    assert [json.loads(line)["verdict"] for line in done.stdout.splitlines()] == ["pass", "fail"]
    assert sys.path == before and not {"physics", "parts", "common"} & sys.modules.keys()


def test_a_module_that_the_caller_imported_earlier_is_loaded_anew(write, tmp_path, monkeypatch):
    write("model.py", HABITS["top"][0])
    write("physics.py", "S = 0.0")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "physics", own := __import__("physics"))
    write("physics.py", "S = 2.5")
    assert right(aerorisk.assess(write("s.toml", SCENARIO)), 2.5) and sys.modules["physics"] is own


@pytest.mark.long
def test_workers_report_what_they_import(write, tmp_path):
    write("model.py", HABITS["by-name"][0])
    for shift in (0.0, 2.5):
        write("physics.py", f"S = {shift}")
        done = process("assess", write("s.toml", SCENARIO), "--workers=2", "--out", tmp_path / "o")
        assert done.returncode == (3 if shift else 0)


def test_an_optional_module_that_appears_later_takes_effect(write, tmp_path):
    write(
        "model.py", "try: from tuning import S\nexcept ImportError: S = 0\ndef f(x): return x + S"
    )
    assert right(aerorisk.assess(path := write("s.toml", SCENARIO), out=tmp_path / "out"), 0)
    write("tuning.py", "S = 2.5")
    assert right(aerorisk.assess(path, out=tmp_path / "out"), 2.5)


def test_a_scratch_file_of_the_model_is_not_watched(write, tmp_path):
    count = write("count.txt", "0")
    body = "n = int(P.read_text()); P.write_text(str(n + 1)); return x"
    write("model.py", f"import pathlib\nP = pathlib.Path({str(count)!r})\ndef f(x): {body}")
    aerorisk.assess(path := write("s.toml", SCENARIO), out=tmp_path / "out")
    calls = count.read_text()
    assert right(aerorisk.assess(path, out=tmp_path / "out"), 0) and count.read_text() == calls


def test_an_edit_during_a_run_stops_it(write):
    write("model.py", HABITS["inside"][0])
    write("physics.py", "S = 0")
    scenario = load(write("s.toml", SCENARIO))
    write("physics.py", "S = 1")
    with pytest.raises(RiskError, match=r"physics\.py is not the file that the run began with"):
        run(scenario)


PROGRAM = """
import os, sys
import helper
shift = float(open(sys.argv[1]).read()) if os.path.exists(sys.argv[1]) else 0
open(sys.argv[2], "a").write("ran")
print("value")
for line in sys.stdin.read().split()[1:]: print(float(line) + shift + helper.S)
"""


def test_the_input_files_and_modules_of_a_program_are_watched(write, tmp_path):
    write("solver.py", PROGRAM)
    write("helper.py", "S = 0")
    model = 'kind = "command"\ncommand = ["{python}", "solver.py", "case.cfg", "trace.txt"]'
    text = SCENARIO.replace('kind = "python"\nfunction = "model.py:f"', model)
    path = write("s.toml", text)

    def estimate():
        return solve(path, out=tmp_path / "out", method="monte-carlo", budget=20).estimate

    assert estimate() == estimate() == 0 and (tmp_path / "trace.txt").read_text() == "ran"
    write("case.cfg", "50")
    assert estimate() == 1
    write("helper.py", "S = -50")
    assert estimate() == 0


def deck(write, template, inputs, **keys):
    model = {
        "kind": "command",
        "command": ["cat", "in.txt"],
        "templates": {"in.txt": write("deck.tmpl", template)},
        "outputs": {"peak": {"pattern": r"PEAK =\s*(\S+)"}},
    }
    question = {"above": 1, "budget": 5}
    return {"model": model | keys, "inputs": {"x": NORMAL} | inputs, "question": [question]}


@pytest.mark.parametrize(
    ("template", "inputs", "cause"),
    [
        ("{{a:8.3f}}{{x:8.3f}}", {"a": 21000.125}, "overflows the 8 columns"),
        ("{{x:5.3f}}", {}, "overflows the 5 columns"),
        ("{{c:10.4f}}", {"c": NORMAL | {"mean": 1.2e-5, "std": 1e-6}}, "as 0.0000, which loses"),
        ("{{c:10.3e}}", {"c": NORMAL | {"mean": 1000, "std": 0.5}}, "loses the value"),
        ("{{c:6.2f}}", {"c": 0.125}, "loses the value"),
        ("{{x:5d}}", {}, "takes whole numbers"),
    ],
)
def test_a_field_that_cannot_hold_its_value_is_refused(write, template, inputs, cause):
    with pytest.raises(InputError, match=cause):
        load(deck(write, template, inputs))


def test_a_field_that_overflows_in_the_tail_is_never_counted_as_safe(write):
    far = {"c": NORMAL | {"mean": 96, "std": 1}}
    for invalid, error in (("stop", ModelError), ("no-event", InputError)):
        scenario = deck(write, "PEAK = {{c:6.3f}}", far, invalid=invalid)
        scenario["question"] = [{"above": 101, "method": "importance", "options": {"shift": 5}}]
        with pytest.raises(error, match="overflows"):
            solve(scenario, budget=200)


def test_counts_are_written_without_a_decimal_point(write):
    inputs = {"n": 40, "r": 40.0, "on": {"distribution": "bernoulli", "p": 0.5}}
    model = load(deck(write, "{{n:5d}}|{{n}}|{{r}}|{{n:6.1f}}|{{on}}|{{x:1.4e}}", inputs)).model
    values = {"n": 40.0, "r": 40.0, "on": 1.0, "x": -2.0}
    assert model.templates["in.txt"].render(values) == "   40|40|40.0|  40.0|1|-2.0000e+00"


def test_what_a_deck_leaves_out_or_rounds_is_reported(write):
    result = solve(deck(write, "{{ y z }}\nPEAK = {{x:5.2f}}", {"y": NORMAL | {"std": 0.5}}))
    assert {"unused-inputs", "unused-slot"} <= set(codes(result))
    assert "coarse-field" in codes(
        solve(deck(write, "PEAK = {{c:5.2f}}", {"c": NORMAL | {"std": 0.5}}))
    )
