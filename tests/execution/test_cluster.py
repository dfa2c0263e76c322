"""Dask as its users run it, with a real scheduler and workers on the loopback address."""

import json
import subprocess
import sys

import psutil
import pytest

from helpers import RISK, process
from processes import free_port, until

pytest.importorskip("distributed")
pytestmark = pytest.mark.long

LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# This starts Dask in an interpreter that cannot import aerorisk.
WITHOUT_AERORISK = [
    "-c",
    "import sys; sys.modules['aerorisk'] = None; from dask.__main__ import main; main()",
]
STATEFUL = """
import time
case = {}
def f(x):
    case["x"] = x
    time.sleep(0.0003)
    return case["x"]
"""
SCENARIO = """
model = { kind = "python", function = "model.py:f", vectorized = false }
inputs.x = { distribution = "normal", mean = 0, std = 1 }
question = [{ above = 3.6, budget = 1500, method = "mixture" }]
"""


class Dask:
    def __init__(self, folder):
        port = free_port()
        self.address, self.folder, self.started = f"tcp://127.0.0.1:{port}", folder, []
        self.start(*WITHOUT_AERORISK, "scheduler", "--port", str(port))
        until(lambda: any(c.laddr.port == port for c in self.listening(self.started[0])))

    @staticmethod
    def listening(started):
        return psutil.Process(started.pid).net_connections()

    def start(self, *words):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.started.append(
            subprocess.Popen([sys.executable, *words, *LOCAL], cwd=self.folder, **quiet)
        )
        return self.started[-1]

    def worker(self, threads=1, launcher=("-m", "dask")):
        return self.start(*launcher, "worker", self.address, f"--nthreads={threads}", "--no-nanny")

    def assess(self, *words):
        command = [*RISK, "assess", *map(str, words), "--scheduler", self.address, "--json"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.started.append(subprocess.Popen(command, text=True, **pipes))
        return self.started[-1]


@pytest.fixture
def dask(tmp_path):
    cluster = Dask(tmp_path)
    yield cluster
    for each in cluster.started:
        each.kill()
        each.communicate()


@pytest.fixture
def scenario(write):
    write("model.py", STATEFUL)
    return write("s.toml", SCENARIO)


def test_a_run_waits_for_a_worker_whose_threads_then_give_the_serial_answer(dask, scenario):
    running = dask.assess(scenario)
    assert "waiting" in running.stderr.readline()
    dask.worker(threads=4)
    serial = json.loads(process("assess", scenario, "--json").stdout)
    assert json.loads(running.stdout.read())["results"] == serial["results"]


def test_a_worker_without_aerorisk_is_reported(dask, scenario):
    dask.worker(launcher=WITHOUT_AERORISK)
    errors = dask.assess(scenario).communicate(timeout=90)[1]
    assert "install the same aerorisk" in errors and "Traceback" not in errors


def test_a_dead_node_leaves_no_program_running_and_its_file_is_retried(dask, write, tmp_path):
    write(
        "solver.py",
        "import os, pathlib, sys, time\n"
        "marker = pathlib.Path('pid')\n"
        "if not marker.exists():\n"
        "    marker.write_text(str(os.getpid()))\n"
        "    time.sleep(600)\n"
        "print('value', *sys.stdin.read().split()[1:], sep='\\n')\n",
    )
    text = (
        'model = { kind = "command", command = ["{python}", "solver.py"] }\n'
        'inputs.x = { distribution = "normal", mean = 0, std = 1 }\n'
        'question = [{ above = 0, budget = 100, method = "monte-carlo" }]\n'
    )
    first = dask.worker()
    running = dask.assess(write("a.toml", text), write("b.toml", text), "--out", tmp_path / "out")
    until(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text())
    solver = psutil.Process(int((tmp_path / "pid").read_text()))
    first.kill()
    until(lambda: not solver.is_running() or solver.status() == psutil.STATUS_ZOMBIE)
    dask.worker()
    assert len(running.communicate(timeout=120)[0].splitlines()) == 2 and running.returncode == 0


def test_tls_without_certificates_is_reported(scenario):
    done = process("assess", scenario, "--scheduler", f"tls://127.0.0.1:{free_port()}")
    assert done.returncode == 1 and "certificates" in done.stderr and "Traceback" not in done.stderr
