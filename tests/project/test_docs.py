"""The manual's examples run, and nothing that a user can write is left out of it."""

import json
import os
import re
import runpy
import shlex
import shutil
import tomllib
from typing import get_args

import jsonschema
import numpy as np
import pytest
from scipy import stats

import aerorisk
from aerorisk.cli import risk as command
from aerorisk.scenario.build import InputKeys, ModelKeys
from aerorisk.scenario.document import Document
from aerorisk.scenario.registry import registry
from helpers import ROOT, SCENARIOS, agrees, process, solve

PAGES = {
    path.name: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
}
GENERATED = {
    path.name: path.read_text(encoding="utf-8") for path in (ROOT / "docs/reference").glob("*.md")
}
EVERYTHING = "".join([*PAGES.values(), *GENERATED.values()])
QUOTED = set(
    re.findall(
        r"[\w-]+",
        " ".join(re.findall(r"`([^`]+)`", re.sub(r"(?s)```.*?```", "", EVERYTHING))),
    )
)
FILES = sorted(path for path in SCENARIOS.iterdir() if path.is_file())
LONG = {
    "two-gaussians-filter",
    "parabolas",
    "island",
    "apollo-11",
    "booster",
    "launch",
    "heat-shield",
    "tardos",
    "python.md",
    "plugins.md",
    "heat-shield-deck",
    "rayleigh-20",
    "operations.md",
    "review.md",
    "what-if.md",
    "validation.md",
}
ANSWERS = {
    "rayleigh-2": 1e-5,
    "rayleigh-20": 1e-5,
    "watermark": 4.70395e-11,
    "two-gaussians": 1.876759e-8,
    "polygon": 1.522302e-8,
}


def keys(kind):
    if isinstance(kind, type) and issubclass(kind, aerorisk.Settings):
        for name, field in kind.model_fields.items():
            yield from (name, *keys(field.annotation))
    elif isinstance(kind, str):
        yield kind
    else:
        for inner in get_args(kind):
            yield from keys(inner)


def test_every_key_option_and_public_name_is_documented():
    offered = {
        name: kind
        for what in ("models", "estimators", "distributions", "questions")
        for name, kind in registry().offered(what).items()
    }
    kinds = [*offered.values(), Document, ModelKeys, InputKeys]
    commands = command.commands | registry().commands()
    flags = [
        flag
        for each in commands.values()
        for option in each.params
        for flag in option.opts
        if flag.startswith("--")
    ]
    hooks = [name for name in vars(registry().manager.hook) if name.startswith("risk_")]
    names = {
        *offered,
        *commands,
        *flags,
        *hooks,
        *aerorisk.__all__,
        *(key for kind in kinds for key in keys(kind)),
    }
    assert names - QUOTED == set()


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    home = ROOT if page == "README.md" else ROOT / "docs"
    assert all((home / link).exists() for link in re.findall(r"\]\(([^)#]+)", PAGES[page]))


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.long] * (page in LONG)) for page in PAGES],
)
def test_examples_run(page, risk, tmp_path, monkeypatch):
    shutil.copytree(SCENARIOS, tmp_path / "scenarios")
    monkeypatch.chdir(tmp_path)
    for language, text in re.findall(r"(?s)```(\w+)\n(.*?)```", PAGES[page]):
        if language == "python":
            exec(text, {"__name__": "__main__"})
        elif language == "toml":
            name = [*re.findall(r"Save this as `(.*?)`", PAGES[page]), "bracket.toml"][0]
            (tmp_path / name).write_text(text)
            assert all(result.reliable for result in aerorisk.assess(name).results)
        elif language == "sh":
            # Lines that need a shell run in `test_install`.
            for line in re.findall(r"^risk ([^>\n]*)$", text, re.MULTILINE):
                status = 3 if "fails" in line.partition("#")[2] else 0
                assert risk(*shlex.split(line, comments=True)).exit_code == status, line


def test_the_manuals_plugin_works_when_installed(installed, write):
    source = re.search(r"(?s)```python\n(.*?)```", PAGES["plugins.md"])[1]
    scenario = """
        [model]
        kind = "beam"
        area_mm2 = 10
        [inputs]
        load_n = { distribution = "normal", mean = 1000, std = 100 }
        [[question]]
        kind = "return-period"
        method = "wide"
        level = 140
        limit = 10000
    """
    done = process("assess", write("s.toml", scenario), "--json", env=installed(beam=source))
    (result,) = json.loads(done.stdout)["results"]
    assert result["verdict"] == "pass" and agrees(result, 1 / stats.norm.sf(4))
    assert result["details"]["checks"][-1]["name"] == "tension"


def test_the_reference_is_that_of_the_code():
    pages = runpy.run_path(str(ROOT / "tools" / "reference.py"))["pages"]()
    assert pages == GENERATED, "run `make reference`"
    assert not re.search(r"(?m)\| +\|$", "".join(pages.values())), "a docstring is missing"


def test_the_readme_shows_a_real_result():
    row = re.search(r"^yields .*", PAGES["README.md"], re.MULTILINE)[0].split()
    scenario = tomllib.loads(re.search(r"(?s)```toml\n(.*?)```", PAGES["README.md"])[1])
    assert float(row[1]) == pytest.approx(solve(scenario).estimate, rel=0.005)


@pytest.mark.parametrize(
    "path",
    [pytest.param(path, marks=[pytest.mark.long] * (path.stem in LONG)) for path in FILES],
    ids=lambda path: path.name,
)
def test_every_scenario_runs(path):
    assessment = aerorisk.assess(path)
    assert all(result.reliable for result in assessment.results)
    assert assessment.verdict in (None, "pass")
    if path.stem in ANSWERS:
        assert agrees(assessment.results[0], ANSWERS[path.stem], 1e-5)


@pytest.mark.long
def test_tardos_against_convolution():
    sixths, lowest = np.ones(1), 0
    for law in tomllib.loads((SCENARIOS / "tardos.toml").read_text(encoding="utf-8"))[
        "inputs"
    ].values():
        p, count = law["p"], law["size"]
        gain, loss = round(6 * ((1 - p) / p) ** 0.5), round(6 * (p / (1 - p)) ** 0.5)
        scores = np.zeros(count * (gain + loss) + 1)
        scores[:: gain + loss] = stats.binom.pmf(range(count + 1), count, p)
        sixths, lowest = np.convolve(sixths, scores), lowest - count * loss
    assert agrees(
        solve(SCENARIOS / "tardos.toml"), sixths[(lowest + np.arange(len(sixths))) / 6 > 60.1].sum()
    )


@pytest.mark.parametrize("kind", registry().offered("models"))
def test_new_scenarios_run_as_written(risk, write, kind):
    done = risk("assess", write("s.toml", risk("new", kind).stdout_bytes), "--json")
    assert done.exit_code == 0 and all(
        result["reliable"] for result in json.loads(done.stdout)["results"]
    )


def test_the_schema_takes_every_scenario_and_no_typo(risk):
    printed = json.loads(risk("schema").stdout)
    jsonschema.Draft202012Validator.check_schema(printed)
    validator = jsonschema.Draft202012Validator(printed)
    for path in [
        *SCENARIOS.glob("*.toml"),
        *(kind.template for kind in registry().offered("models").values()),
    ]:
        validator.validate(tomllib.loads(path.read_text(encoding="utf-8")))
    text = (SCENARIOS / "rayleigh-2.toml").read_text()
    assert not any(
        validator.is_valid(tomllib.loads(text.replace(word, "typo")))
        for word in ("above", "std", "normal", "title")
    )


def test_version_and_completion():
    assert process("--version").stdout.startswith("aerorisk, version 0.")
    asking = {
        "_RISK_COMPLETE": "bash_complete",
        "COMP_WORDS": "risk assess --method mi",
        "COMP_CWORD": "3",
    }
    assert process(env=os.environ | asking).stdout.strip() == "plain,mixture"
