"""Robustness to faulty third-party plugins, threads, forks and a missing compiler cache."""

import json
import os
import subprocess
import sys

import pytest

from helpers import SCENARIOS, TOML, process

HEAD = "import aerorisk, numpy as np\n"
MISTAKES = {
    "misspelt": "@aerorisk.hookimpl\ndef risk_model(): return {}",
    "plain": """
class Mine(aerorisk.Estimator):
    def obstacle(self, model, goal): return None
    def run(self, problem, rng): ...
@aerorisk.hookimpl
def risk_estimators(): return {"mine": Mine}
""",
    "unfit": """
class Mine(aerorisk.Estimator):
    @classmethod
    def fitness(cls, model, goal): return model.nothing
    def run(self, problem, rng): ...
@aerorisk.hookimpl
def risk_estimators(): return {"unfit": Mine, "splitting": Mine}
""",
    "raising": "@aerorisk.hookimpl\ndef risk_report_sections(result): yield 1 / 0",
    "drawing": """
@aerorisk.hookimpl
def risk_report_sections(): return [aerorisk.Section("drawing", draw=lambda axes: 1 / 0)]
""",
    "reading": "@aerorisk.hookimpl\ndef risk_read_scenario(path): return path.nothing",
    "refusing": "@aerorisk.hookimpl\ndef risk_split_file(): raise aerorisk.InputError('not mine')",
    "undecorated": "def risk_models(): return {}",
    "rows": """
@aerorisk.hookimpl
def risk_report_sections(result):
    result.details.clear()
    return [aerorisk.Section("rows", rows=[["a", 1]])]
""",
    "half": "@aerorisk.hookimpl\ndef risk_models(): return {}\ndef risk_questions(): return {}",
    "untitled": "@aerorisk.hookimpl\ndef risk_report_sections(): return [aerorisk.Section(None)]",
    "unready": """
class Abstract(aerorisk.Estimator):
    @classmethod
    def fitness(cls, model, goal): return 50
class Needy(Abstract):
    designs: int
    def run(self, problem, rng): ...
class Plain(Needy):
    designs: int = 1
    def memory(self, model, budget): return 8
@aerorisk.hookimpl
def risk_estimators(): return {"unready": Abstract, "needy": Needy, "bound": Plain}
""",
    "exiting": """
class Mine(aerorisk.Estimator):
    @classmethod
    def fitness(cls, model, goal): raise SystemExit(0)
    def run(self, problem, rng): ...
@aerorisk.hookimpl
def risk_estimators(): return {"exiting": Mine}
""",
    "commanding": "@aerorisk.hookimpl\ndef risk_commands(): return [3]",
}


def test_a_faulty_plugin_is_named_and_does_not_stop_the_run(installed, write, tmp_path):
    env = installed(**{name: HEAD + text for name, text in MISTAKES.items()})
    scenario = write("scenario.txt", TOML.replace("monte-carlo", "auto"))
    done = process("assess", scenario, "--budget", 10_000, "--out", tmp_path / "out", env=env)
    helped = process("--help", env=env)
    assert done.returncode == helped.returncode == 0 and "screen" in helped.stdout
    assert all(name in done.stderr + helped.stderr for name in MISTAKES)
    assert "'risk_models'?" in done.stderr
    assert "part of this report is missing" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_plugins_table_keeps_its_columns_and_overwrites_no_built_in_file(
    installed, write, tmp_path
):
    env = installed(
        mine=HEAD
        + """
print("loading")
np.seterr(all="raise")
@aerorisk.hookimpl
def risk_report_sections():
    rows = [{"mass": 1, "load": 200}, {"load": 300, "mass": 2}, {"load": np.geterr()["under"]}]
    return [aerorisk.Section("Curve", rows=iter(rows))]
"""
    )
    done = process("assess", write("s.toml", TOML), "--json", "--out", tmp_path / "out", env=env)
    assert json.loads(done.stdout)["results"] and done.returncode == 0
    ours, theirs = sorted((tmp_path / "out").glob("*curve.csv"), reverse=True)
    assert ours.read_text().startswith("threshold")
    assert theirs.read_text().split() == ["mass,load", "1,200", "2,300", ",ignore"]


def test_a_plugins_distribution_reads_files_relative_to_the_scenario(installed, write):
    env = installed(
        mine=HEAD
        + """
class Shifted(aerorisk.Distribution):
    file: str
    def from_normal(self, u): return u + np.loadtxt(self.file)
@aerorisk.hookimpl
def risk_distributions(): return {"shifted": Shifted}
"""
    )
    write("case/shift.txt", "3")
    text = TOML.replace('"normal", mean = 0, std = 1', '"shifted", file = "shift.txt"', 1)
    found = json.loads(process("assess", write("case/s.toml", text), "--json", env=env).stdout)
    assert found["results"][0]["estimate"] == pytest.approx(0.5, abs=0.01)
    assert "shift.txt" in found["provenance"]["files"]


def run(code, **env):
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | env,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    return done


def test_threads_and_a_fork_give_the_same_answer():
    run(f"""
import aerorisk, multiprocessing, sys
from concurrent.futures import ThreadPoolExecutor
def answer(method):
    path = {str(SCENARIOS / "example.cdm")!r}
    return aerorisk.assess(path, method=method, budget=20_000).results[0].interval
answer("auto")
assert "numba" not in sys.modules
methods = ["auto", "monte-carlo"] * 2
with ThreadPoolExecutor(4) as pool:
    found = list(pool.map(answer, methods))
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.map(answer, methods[:2]) == found[:2] == found[2:]
""")


def test_compiling_is_announced_and_needs_no_cache():
    """Code that has no file has nowhere to keep its cache, like code in a read-only folder."""
    done = run("import aerorisk; assert aerorisk.compiled(lambda x: x + 1)(1) == 2")
    assert "compiling" in done.stderr and "NUMBA_CACHE_DIR" in done.stderr


def test_blas_has_one_thread_on_any_workers(write):
    write(
        "m.py",
        "from threadpoolctl import threadpool_info\ndef f(x, y):\n"
        "    return x + y + 9 * any(p['num_threads'] > 1 for p in threadpool_info()"
        " if p['user_api'] == 'blas')",
    )
    text = TOML.replace('"expression"\nexpression = "x + y"', '"python"\nfunction = "m.py:f"')
    words = "assess", write("s.toml", text), "--budget", 200, "--workers", 2, "--json"
    done = process(*words, env=os.environ | {"OMP_NUM_THREADS": "2"})
    assert json.loads(done.stdout)["results"][0]["estimate"] < 0.1
