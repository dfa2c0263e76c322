"""Every command keeps the same rule for its output folder."""

import json
import subprocess

import pytest

import aerorisk
from helpers import SCENARIOS, TOML
from orbits import element_set

PAIR = [element_set(n, 15, 1e-3, 53, 10, 20, 30 + n / 100, 1e-4) for n in (1, 2)]


@pytest.fixture
def commands(write):
    scenario, catalogue = write("s.toml", TOML), write("catalogue", json.dumps(PAIR))
    return {
        "assess": ["assess", scenario, "--budget=100"],
        "files": ["assess", scenario, write("t.toml", TOML), "--budget=100"],
        "sweep": ["sweep", scenario, "--vary=inputs.x.mean=0,1", "--budget=100"],
        "compare": ["compare", scenario, "--repeat=2", "--budget=100"],
        "screen": ["screen", catalogue, "--start=2026-03-11T00:00", "--hours=3", "--within-km=50"],
        "triage": ["triage", SCENARIOS / "example.cdm"],
    }


def names(folder):
    return {path.name for path in folder.iterdir() if not path.name.startswith(".")}


@pytest.mark.parametrize("name", ["assess", "files", "sweep", "compare", "screen", "triage"])
def test_a_second_run_is_refused(risk, commands, tmp_path, name):
    with aerorisk.output_folder(tmp_path / "out"):
        done = risk(*commands[name], "--out", tmp_path / "out")
    assert done.exit_code == 1 and "another run is using" in done.stderr


def test_another_command_leaves_no_stale_file_and_loses_no_edit(risk, commands, tmp_path):
    out = tmp_path / "out"
    risk(*commands["assess"], "--out", out)
    (out / "report.html").write_text("signed")
    (out / "results.csv").write_text("annotated")
    (out / "notes.txt").write_text("mine")
    risk(*commands["triage"], "--out", out)
    risk(*commands["triage"], "--out", tmp_path / "clean")
    (kept,) = out.glob("report-kept-*.html")
    assert kept.read_text() == "signed" and (out / "results.csv").read_text() == "annotated"
    others = {kept.name, "results.csv", "notes.txt", "calls.csv"}
    assert names(out) == names(tmp_path / "clean") | others
    assert not subprocess.run(["sha256sum", "--quiet", "-c", "SHA256SUMS"], cwd=out).returncode


def test_an_edited_scenario_keeps_its_name_and_its_data(risk, commands, tmp_path):
    out = tmp_path / "out"
    risk(*commands["screen"], "--out", out)
    edited, *unedited = sorted(out.glob("*.toml"))
    edited.write_text(text := edited.read_text().replace("limit = 1e-4", "limit = 1e-5"))
    risk(*commands["screen"], "--out", out)
    assert edited.read_text() == text and edited.with_stem(f"{edited.stem}-new").exists()

    risk(*commands["sweep"], "--out", out)
    assert unedited and list(out.glob("*.toml")) == [edited]
    assert risk("check", edited).exit_code == 0


def test_the_files_of_a_run_that_was_stopped_are_not_taken_for_edits(tmp_path):
    with pytest.raises(KeyboardInterrupt), aerorisk.output_folder(tmp_path) as folder:
        folder.write("a.csv", "first")
        folder.write("b.csv", "first")
        raise KeyboardInterrupt
    with aerorisk.output_folder(tmp_path) as folder, folder.open("a.csv") as file:
        file.write("second")
    assert names(tmp_path) == {"a.csv", "SHA256SUMS"}


def test_a_name_cannot_leave_the_folder(tmp_path):
    with pytest.raises(aerorisk.RiskError), aerorisk.output_folder(tmp_path / "out") as folder:
        folder.write("../a.csv", "")
