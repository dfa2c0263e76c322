"""What was written against release 0.1.0, or stored by it, still works.

That release wrote or ran every file in `released/`. They are never edited to suit a later one.
"""

import json
import shutil

import pytest
from scipy import stats

from helpers import ROOT, agrees, process
from released.surface import surface

RELEASED = ROOT / "tests" / "released"
THEN = json.loads((RELEASED / "surface.json").read_text())


@pytest.fixture
def package(tmp_path):
    return shutil.copytree(RELEASED / "package", tmp_path / "package")


@pytest.fixture
def assess(installed, tmp_path):
    """Runs the command with the released plugins installed, and gives its first result."""
    shutil.copytree(RELEASED / "released_example", tmp_path / "released_example")
    env = installed(
        protocols=(RELEASED / "released_protocols.py").read_text(),
        example="from released_example import risk_estimators, risk_models",
    )

    def assess(*words, **more):
        done = process("assess", *words, "--json", env=env | more)
        assert done.stdout, done.stderr
        return json.loads(done.stdout)["results"][0]

    return assess


def test_every_name_flag_key_and_hook_is_still_there():
    assert set(THEN["names"]) - set(surface()["names"]) == set()


def test_every_call_is_still_valid():
    now = surface()
    for name, before in THEN["calls"].items():
        kept, added = now["calls"][name][: len(before)], now["calls"][name][len(before) :]
        assert [each[:2] for each in kept] == [each[:2] for each in before], name
        assert all(new[2] >= old[2] for new, old in zip(kept, before, strict=True)), name
        assert all(optional for _, _, optional in added), name
    for name, before in THEN["abstract"].items():
        assert set(now["abstract"][name]) <= set(before), name


def test_the_example_plugin(assess):
    crack = RELEASED / "released_example" / "crack.toml"
    ours = assess(crack, "--set", "question.0.below=120000")
    theirs = assess(crack, "--set", "question.0.below=120000", "--method", "latin-hypercube")
    assert ours["reliable"] and theirs["reliable"] and agrees(theirs, ours["estimate"], 0.01)


@pytest.mark.parametrize(
    ("kind", "size", "question", "method", "truth"),
    [
        ("walls", ", size = 2", "above = 0", "aloe", 2 * stats.norm.sf(5)),
        ("walk", "", 'above = 12\nmethod = "particle-filter"', "particle-filter", stats.norm.sf(4)),
    ],
)
def test_structure_by_attributes_alone(assess, write, kind, size, question, method, truth):
    law = f'{{ distribution = "normal", mean = 0, std = 1{size} }}'
    text = f'[model]\nkind = "{kind}"\n[inputs]\nz = {law}\n[[question]]\n{question}'
    result = assess(write("s.toml", text))
    assert result["method"] == method and result["reliable"] and agrees(result, truth)


def test_a_journal_is_replayed(assess, package):
    result = assess(package / "journaled.toml", "--out", package, REPLAY_ONLY="1")
    assert (result["estimate"], result["reliable"]) == (0.15, True)
    assert len(list(package.glob("journal-*.sqlite"))) == 1


def test_a_result_opens_and_keeps_its_meaning(risk, package):
    done = risk("verify", package / "result.json", "--scenario", package / "questions.toml")
    assert done.exit_code == 0 and "intervals" in done.stdout, done.stdout


@pytest.mark.long
def test_a_result_keeps_its_keys(risk, package):
    stored = json.loads((package / "result.json").read_text())
    fresh = json.loads(risk("assess", package / "questions.toml", "--json").stdout)
    assert stored.keys() <= fresh.keys() and stored["format"] == fresh["format"]
    for old, new in zip(stored["results"], fresh["results"], strict=True):
        assert old.keys() <= new.keys() and old["details"].keys() <= new["details"].keys()
