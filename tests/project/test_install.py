import json
import os
import re
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from helpers import ROOT, SCENARIOS, agrees, solve


def check(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """A new environment with our wheel in it. It borrows the dependencies, but not our source."""
    home = tmp_path_factory.mktemp("environment")
    pip = [sys.executable, "-m", "pip"]
    check(*pip, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", home / "wheels", ROOT)
    venv.create(home, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": home, "platbase": home})
    borrowed = home / "borrowed"
    borrowed.mkdir()
    for folder in site.getsitepackages():
        for entry in Path(folder).glob("*"):
            if "aerorisk" not in entry.name and not (borrowed / entry.name).exists():
                (borrowed / entry.name).symlink_to(entry)
    (Path(paths["purelib"]) / "borrowed.pth").write_text(str(borrowed))
    scripts = Path(paths["scripts"])
    check(scripts / "python", "-m", "pip", "install", "--no-deps", *(home / "wheels").glob("*.whl"))
    return scripts


def test_the_wheel_runs_the_same_job_outside_the_checkout(environment, tmp_path):
    where = check(
        environment / "python", "-c", "import aerorisk; print(aerorisk.__file__)", cwd=tmp_path
    )
    assert Path(where.strip()).is_relative_to(environment.parent)
    assert Path(where.strip()).with_name("py.typed").exists()
    (tmp_path / "event.cdm").write_bytes((SCENARIOS / "example.cdm").read_bytes())
    printed = check(environment / "risk", "assess", "event.cdm", "--json", cwd=tmp_path)
    assert json.loads(printed)["results"] == [solve(SCENARIOS / "example.cdm").to_dict()]


@pytest.mark.long
def test_the_readmes_examples_run_from_the_wheel(environment, tmp_path):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    blocks = dict(re.findall(r"(?s)```(python|toml)\n(.*?)```", readme))
    printed = check(environment / "python", "-c", blocks["python"], cwd=tmp_path)
    assert 0 < float(printed.split()[0]) < 1e-6
    (tmp_path / "margin.toml").write_text(blocks["toml"])
    commands = re.findall(r"(?m)^risk .*", readme)
    assert len(commands) > 2
    for command in commands:
        done = subprocess.run(
            command, shell=True, cwd=tmp_path, env={"PATH": str(environment)}, capture_output=True
        )
        assert done.returncode == 0, (command, done.stderr)
    assert (tmp_path / "report" / "report.html").exists()


@pytest.mark.long
def test_the_example_plugin_beside_the_wheel(environment, tmp_path):
    build = [
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "--no-deps",
        "--no-build-isolation",
        "--wheel-dir",
        tmp_path,
    ]
    check(*build, ROOT / "plugins" / "aerorisk-example")
    check(environment / "python", "-m", "pip", "install", "--no-deps", *tmp_path.glob("*.whl"))

    def assess(kind, *words):
        (tmp_path / "s.toml").write_text(check(environment / "risk", "new", kind), encoding="utf-8")
        return json.loads(
            check(environment / "risk", "assess", "s.toml", "--json", *words, cwd=tmp_path)
        )["results"][0]

    # With a toughness too large to matter, the log of the life is linear in normal inputs.
    variances = np.log1p(np.square([0.3, 5 / 90, 0.2]))
    median = 2 / np.prod(
        (np.array([1e-3, 90 * np.pi**0.5, 5e-11]) / np.exp(variances / 2)) ** [0.5, 3, 1]
    )
    truth = stats.norm.cdf(np.log(60_000 / median) / np.sqrt(variances @ [0.25, 9, 1]))
    assert agrees(assess("crack", "--set", "model.toughness_mpa_root_m=1e9", "--out", "out"), truth)
    assert (tmp_path / "out" / "report.html").exists()
    theirs = assess(
        "halfspaces",
        "--method",
        "latin-hypercube",
        "--set",
        "model.offsets=[2, 99, 99]",
        "--limit=0.5",
    )
    assert agrees(theirs, stats.norm.sf(2))
    checks = (
        "from aerorisk.testing import *; import aerorisk_example as e; "
        "check_estimator(e.LatinHypercube()); check_model(e.CrackSpec.template)"
    )
    check(environment / "python", "-c", checks, cwd=tmp_path)
