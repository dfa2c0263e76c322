"""Reviews: the compliance matrix, totals, baselines, JUnit and the package."""

import json
import shutil
from xml.etree import ElementTree

import pytest
from scipy import stats

import aerorisk
from helpers import ROOT, SCENARIOS


def scenario(requirement, above=4, limit=1e-4, more=""):
    return f"""
        [model]
        kind = "expression"
        expression = "x"
        [inputs]
        x = {{ distribution = "normal", mean = 0, std = 1 }}
        [[question]]
        requirement = {json.dumps(requirement)}
        name = "exceeds"
        above = {above}
        limit = {limit}
        budget = 4000
        {more}
    """


@pytest.fixture
def plan(write):
    """Write scenarios and a review of them, with a total if `total` lists its parts."""

    def make(total=(), limit=1e-3, **scenarios):
        for name, text in scenarios.items():
            write(f"{name}.toml", text)
        text = f"scenarios = {json.dumps([f'{name}.toml' for name in scenarios])}\n"
        if total:
            text += f'[[total]]\nrequirement = "SUM"\nsum = {json.dumps(total)}\nlimit = {limit}\n'
        return write("review.toml", text)

    return make


def test_the_worst_comes_first_and_a_total_holds_the_exact_sum(plan):
    found = aerorisk.review(plan(["A", "B"], 2e-3, a=scenario("A"), b=scenario("B", above=3)))
    verdicts = [(row["requirement"], row["verdict"]) for row in found.requirements]
    assert verdicts == [("B", "fail"), ("SUM", "pass"), ("A", "pass")]
    low, high = found["SUM"]["interval"]
    assert low <= stats.norm.sf(4) + stats.norm.sf(3) <= high < 1.1 * low
    assert found.exit_status == 3


@pytest.mark.long
def test_parts_that_pass_can_exceed_their_budget(plan):
    found = aerorisk.review(plan(["A", "B"], 5e-5, a=scenario("A"), b=scenario("B")))
    assert [row["verdict"] for row in found.requirements] == ["fail", "pass", "pass"]


def test_a_total_with_an_unreliable_part_cannot_pass(plan):
    unreliable = scenario("B", more='method = "subset"').replace("4000", "300")
    found = aerorisk.review(plan(["A", "B"], 0.5, a=scenario("A"), b=unreliable))
    assert not found["B"]["reliable"]
    assert found["SUM"]["verdict"] == "inconclusive"


def test_a_broken_scenario_is_a_row_and_does_not_stop_the_rest(plan, risk, tmp_path):
    path = plan(["A", "B"], a=scenario("A"), b=scenario("B").replace("std", "sdt"))
    done = risk("review", path, "--json", "--junit", tmp_path / "junit.xml")
    rows = {row["requirement"]: row for row in json.loads(done.stdout)["requirements"]}
    assert done.exit_code == 2 and "sdt" in rows["B"]["error"]
    assert [rows[name]["verdict"] for name in ("A", "B", "SUM")] == ["pass", *["inconclusive"] * 2]
    cases = ElementTree.parse(tmp_path / "junit.xml").iter("testcase")
    assert sum(any(each.tag in ("error", "failure") for each in case) for case in cases) == 2


@pytest.mark.long
def test_only_a_changed_scenario_is_run_again_and_the_baseline_names_it(plan, tmp_path):
    out, old = tmp_path / "out", tmp_path / "old"
    aerorisk.review(
        plan(a=scenario("A"), b=scenario("B"), c=scenario("C"), d=scenario("D")), out=out
    )
    shutil.copytree(out, old)
    wider = scenario("B").replace("std = 1", "std = 1.2")
    path = plan(a=scenario("A"), b=wider, c=scenario("C", limit=1e-3), e=scenario("E"))
    found = aerorisk.review(path, out=out, baseline=old)
    assert found.reused == 1 and not (out / "d" / "result.json").exists()
    assert [found[name]["status"] for name in "ABCE"] == ["same", "same", "relaxed", "added"]
    assert found["B"]["moved"] and found["B"]["changed"] == ["inputs.x.std"]
    assert (found["B"]["previous"]["verdict"], found["B"]["verdict"]) == ("pass", "fail")
    assert [row["requirement"] for row in found.record["removed"]] == ["D"]


def test_a_part_without_a_limit_cannot_hide_its_crashed_runs(plan, write):
    write(
        "runs.csv",
        "x\n" + "\n".join("nan" if n % 10 == 0 else str(n * 37 % 500) for n in range(500)),
    )
    part = """
        model = { kind = "runs", file = "runs.csv", invalid = "no-event" }
        question = [{ requirement = "A", above = 1000 }]
    """
    assert aerorisk.review(plan(["A"], 0.02, a=part))["SUM"]["verdict"] == "inconclusive"


@pytest.mark.long
def test_a_file_that_appears_is_a_change(plan, write, tmp_path):
    text = scenario("A").replace('"expression"', '"python"')
    path = plan(a=text.replace('expression = "x"', 'function = "model.py:f"'))
    source = """from pathlib import Path
def f(x):
    try:
        return x + float(Path(__file__).with_name("shift.txt").read_text())
    except FileNotFoundError:
        return x
"""
    write("model.py", source)
    assert aerorisk.review(path, out=tmp_path / "out").verdict == "pass"
    assert aerorisk.review(path, out=tmp_path / "out").reused == 1
    write("shift.txt", "3")
    assert aerorisk.review(path, out=tmp_path / "out").verdict == "fail"


@pytest.mark.long
def test_an_easier_threshold_is_marked_against_either_kind_of_baseline(plan, tmp_path):
    aerorisk.review(plan(["A"], a=scenario("A", above=3.5)), out=tmp_path / "old")
    path = plan(["A"], a=scenario("A"))
    found = aerorisk.review(path, baseline=tmp_path / "old")
    assert found["A"]["status"] == found["SUM"]["status"] == "relaxed"
    assert aerorisk.review(path, baseline=tmp_path / "old" / "a")["A"]["status"] == "redefined"


@pytest.mark.long
def test_a_changed_function_is_run_again(plan, write, tmp_path):
    text = scenario("A").replace('"expression"', '"python"')
    path = plan(a=text.replace('expression = "x"', 'function = "model.py:f"'))
    write("model.py", "def f(x):\n    return x\n")
    assert aerorisk.review(path, out=tmp_path / "out").verdict == "pass"
    write("model.py", "def f(x):\n    return 2 * x\n")
    assert aerorisk.review(path, out=tmp_path / "out").verdict == "fail"


@pytest.mark.long
def test_a_released_package_is_a_baseline(write, tmp_path):
    old = ROOT / "tests" / "released" / "0.2.0" / "review"
    for name in ("review.toml", "model.py"):
        shutil.copy(old / name, tmp_path)
    found = aerorisk.review(write("all.toml", 'scenarios = ["review.toml"]'), baseline=old)
    stored = json.loads((old / "result.json").read_text())["results"]
    before = {row["name"]: row["previous"]["estimate"] for row in found.requirements}
    assert before == {result["name"]: result["estimate"] for result in stored}
    assert not any(row["moved"] for row in found.requirements)


@pytest.mark.long
def test_an_edit_to_any_file_fails_verification(plan, tmp_path):
    out = tmp_path / "out"
    aerorisk.review(plan(["A"], a=scenario("A")), out=out, junit=out / "junit.xml")
    assert not aerorisk.verify(out).faults
    files = [path for path in out.rglob("*") if path.is_file() and path.name != ".lock"]
    assert {"report.html", "junit.xml", "SHA256SUMS"} <= {path.name for path in files}
    for path in files:
        original = path.read_bytes()
        path.write_bytes(original + b" 0\n")
        try:
            faults = aerorisk.verify(out).faults
        except aerorisk.InputError as error:
            faults = [error]
        assert faults, path
        path.write_bytes(original)


METRES = scenario("B").replace("above = 4", 'kind = "expectation"') + '[labels]\ny = { unit = "m" }'
METRES = METRES.replace('expression = "x"', 'outputs = { y = "x**2" }')


@pytest.mark.parametrize(
    ("second", "total", "message"),
    [
        (scenario("A"), (), "the requirement A is both in a.toml and in b.toml"),
        (scenario("B"), ["A", "BB"], "total SUM: unknown requirement 'BB'"),
        (METRES, ["A", "B"], "adds different units: A is a pure number, and B is in m"),
        (None, (), "the scenario b.toml does not exist"),
    ],
    ids=["twice", "missing part", "units", "missing file"],
)
def test_a_mistake_in_a_review_gets_one_message(plan, risk, tmp_path, second, total, message):
    path = plan(total, a=scenario("A"), b=second or "")
    if not second:
        (tmp_path / "b.toml").unlink()
    done = risk("review", path)
    assert done.exit_code == 2 and message in done.stderr
    assert len(done.stderr.strip().splitlines()) == 1


def test_users_text_stays_text(plan, tmp_path):
    name, out = '=<script>a&b"</script>]]>', tmp_path / "out"
    aerorisk.review(plan([name], a=scenario(name)), out=out, junit=out / "junit.xml")
    assert not any("<script>" in page.read_text() for page in out.rglob("report.html"))
    cases = ElementTree.parse(out / "junit.xml").iter("testcase")
    assert any(case.get("name").startswith(name) for case in cases)
    for table in out.glob("*.csv"):
        assert not any(line.lstrip('"').startswith("=") for line in table.read_text().splitlines())


@pytest.mark.long
def test_workers_do_not_change_the_example_review():
    alone, shared = (
        aerorisk.review(SCENARIOS / "review" / "review.toml", workers=count) for count in (1, 2)
    )
    assert alone.verdict == "pass" and alone.requirements == shared.requirements


@pytest.mark.long
@pytest.mark.parametrize(
    "command",
    [
        "sweep bracket.toml --vary inputs.area_mm2=48,52 --budget 10000",
        "triage inbox --now 2026-03-10T20:00",
        "screen data/catalogue.csv --start 2026-03-11 --hours 24 --within-km 5",
        "avoid inbox --object 90001 --earliest 2026-03-11T02:00 --latest 2026-03-11T12:00",
    ],
    ids=lambda command: command.split()[0],
)
def test_every_command_writes_a_package_that_verifies(risk, tmp_path, monkeypatch, command):
    monkeypatch.chdir(SCENARIOS)
    out = tmp_path / "out"
    identity = "--set=document.id=DOC-7" if "sweep" in command else "--document=id=DOC-7"
    risk(*command.split(), "--out", out, identity)
    assert "DOC-7" in (out / "report.html").read_text()
    assert risk("verify", out).exit_code == 0
    (out / "report.html").write_text("pass")
    assert risk("verify", out).exit_code != 0
