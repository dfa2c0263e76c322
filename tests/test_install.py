import json
import os
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from helpers import ROOT, SCENARIOS, solve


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
    (tmp_path / "event.cdm").write_bytes((SCENARIOS / "example.cdm").read_bytes())
    printed = check(environment / "risk", "assess", "event.cdm", "--json", cwd=tmp_path)
    assert json.loads(printed)["results"] == [solve(SCENARIOS / "example.cdm").to_dict()]
