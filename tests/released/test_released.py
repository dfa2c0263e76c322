"""What was written against a release, or stored by it, still works.

Each release wrote or ran every file in its folder here. They are never edited to suit a later one.
"""

import json
import shutil

import pytest
from scipy import stats
from surface import surface

from aerorisk.core.evaluator import Evaluator
from aerorisk.scenario.load import load
from helpers import ROOT, TOML, agrees, process

RELEASED = ROOT / "tests" / "released"
# Members through which validation passed its private search to the built-in methods. The manual
# never described them, and their types were not exported.
NEVER_PUBLIC = {"search", "lender", "validation"}


@pytest.fixture(params=["0.1.0", "0.2.0"])
def release(request):
    return RELEASED / request.param


@pytest.fixture
def released_surface(release):
    return json.loads((release / "surface.json").read_text())


@pytest.fixture
def package(release, tmp_path):
    return shutil.copytree(release / "package", tmp_path / "package")


@pytest.fixture
def assess(release, installed, tmp_path):
    """Runs the command with the released plugins installed, and gives its first result."""
    shutil.copytree(release / "released_example", tmp_path / "released_example")
    env = installed(
        protocols=(RELEASED / "0.1.0" / "released_protocols.py").read_text(),
        interface=(RELEASED / "0.2.0" / "released_interface.py").read_text(),
        example="from released_example import risk_estimators, risk_models",
    )

    def assess(*words, **more):
        done = process("assess", *words, "--json", env=env | more)
        assert done.stdout, done.stderr
        return json.loads(done.stdout)["results"][0]

    return assess


def test_every_name_flag_key_and_hook_is_still_there(released_surface):
    private = {f"Problem.{name}" for name in NEVER_PUBLIC}
    assert set(released_surface["names"]) - set(surface()["names"]) - private == set()


def test_every_call_is_still_valid(released_surface):
    now = surface()
    for name, before in released_surface["calls"].items():
        current = now["calls"][name]
        if name == "Problem.__init__":
            before, current = (
                [each for each in parameters if each[0] not in NEVER_PUBLIC]
                for parameters in (before, current)
            )
        # A keyword that is now named was accepted before, and any other is still accepted.
        if before and before[-1][1] == "VAR_KEYWORD":
            assert current[-1][1] == "VAR_KEYWORD", name
            before, current = before[:-1], current[:-1]
        kept, added = current[: len(before)], current[len(before) :]
        assert [each[:2] for each in kept] == [each[:2] for each in before], name
        assert all(new[2] >= old[2] for new, old in zip(kept, before, strict=True)), name
        assert all(optional for _, _, optional in added), name
    for name, before in released_surface["abstract"].items():
        assert set(now["abstract"][name]) <= set(before), name


def test_a_method_reads_its_budget_as_numbers(write):
    scenario = load(write("s.toml", TOML))
    evaluator = Evaluator(scenario.model, 100)
    evaluator.charge(30)
    assert (evaluator.budget, evaluator.calls, evaluator.reserved) == (100, 30, 0)


def test_the_example_plugin(release, assess):
    crack = release / "released_example" / "crack.toml"
    ours = assess(crack, "--set", "question.0.below=120000")
    theirs = assess(crack, "--set", "question.0.below=120000", "--method", "latin-hypercube")
    assert ours["reliable"] and theirs["reliable"] and agrees(theirs, ours["estimate"], 0.01)


@pytest.mark.parametrize("release", [RELEASED / "0.1.0"])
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


@pytest.mark.parametrize("release", [RELEASED / "0.2.0"])
def test_a_question_with_its_own_goal_and_a_method_with_its_own_check(assess, write):
    text = TOML.replace('"probability"', '"tail"').replace("above", "level")
    result = assess(write("s.toml", text), "--method", "checked")
    assert result["reliable"] and agrees(result, stats.norm.sf(3 / 2**0.5))
    assert [check["name"] for check in result["details"]["checks"]].count("finite") == 1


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


@pytest.mark.long
def test_a_review_package_is_verified_and_its_calls_are_reused(risk, tmp_path):
    review = shutil.copytree(RELEASED / "0.2.0" / "review", tmp_path / "review")
    done = risk("verify", review / "result.json")
    assert done.exit_code == 0 and "match their hashes" in done.stdout, done.stdout
    changes = ["--set", "model.earlier_calls=calls.csv", "--set", "inputs.x.mean=0.25"]
    done = risk("assess", review / "review.toml", *changes, "--json")
    result = json.loads(done.stdout)["results"][0]
    assert result["details"]["earlier_calls"] > 0 and agrees(result, stats.norm.sf(3.75))
