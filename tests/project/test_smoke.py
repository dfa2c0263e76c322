"""A short run through every dependency. CI also runs it at their lowest versions."""

import json

import pytest
from scipy import stats

from helpers import SCENARIOS, agrees, formula, solve


def test_the_commands_start(risk):
    assert "triage" in risk("--help").stdout and "--within-km" in risk("screen", "--help").stdout
    assert json.loads(risk("schema").stdout)["title"] == "aerorisk scenario"


@pytest.mark.parametrize(
    ("method", "budget"), [("mixture", 5000), ("kriging", 40), ("anais", 5000)]
)
def test_methods_on_workers(method, budget):
    workers = 2 if method == "anais" else 1
    result = solve(formula("x", above=3), method=method, budget=budget, workers=workers)
    assert agrees(result, stats.norm.sf(3), 0.01)


@pytest.mark.parametrize("name", ["iridium-cosmos.toml", "island.toml"])
@pytest.mark.first(1)
def test_a_package_is_written_and_verified(risk, tmp_path, name):
    assert risk("assess", SCENARIOS / name, "--budget", 10_000, "--out", tmp_path).exit_code in (
        0,
        4,
    )
    assert "could not be drawn" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert risk("verify", tmp_path).stdout.startswith("The result reproduces")


def test_an_inbox(risk):
    assert risk("triage", SCENARIOS / "inbox").exit_code == 3
