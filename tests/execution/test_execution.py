"""Workers, the journal and the lock, with real processes and a Dask cluster on loopback."""

import json
import random
import resource
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest
from scipy import stats

import aerorisk
from aerorisk.execution.locking import lock_folder
from helpers import SCENARIOS, agrees, process
from processes import free_port, start, until
from solvers import SCENARIO, SOLVER

MODEL = """
import pathlib, time
LOG = pathlib.Path(__file__).with_name("calls.log")

def f(x, y):
    with LOG.open("a") as log:
        log.write(f"{x!r} {y!r}\\n")
    time.sleep(0.0005)
    print("chatter")
    return x + y * y
"""
PYTHON = """
[model]
kind = "python"
function = "model.py:f"
vectorized = false

[inputs]
x = { distribution = "normal", mean = 0, std = 1 }
y = { distribution = "normal", mean = 0, std = 1 }

[[question]]
above = 9
budget = 1200
method = "mixture"
"""


@pytest.fixture
def scenario(write):
    write("model.py", MODEL)
    return write("s.toml", PYTHON)


def calls(path, name="calls.log"):
    log = path.with_name(name)
    return log.read_text().splitlines() if log.exists() else []


def results(*words):
    done = process("assess", *words, "--json")
    assert done.returncode == 0, done.stderr
    return [json.loads(line)["results"] for line in done.stdout.splitlines()]


@pytest.fixture
def cluster(tmp_path):
    distributed, port = pytest.importorskip("distributed"), free_port()
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local]
    commands = [[*dask, "scheduler", "--port", str(port), *local], worker, worker]
    started = [
        subprocess.Popen(each, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        for each in commands
    ]
    try:
        with distributed.Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, started[1:]
    finally:
        for each in started:
            each.kill()
            each.wait()


@pytest.mark.long
def test_results_are_the_same_on_every_executor_even_if_a_worker_is_lost(scenario, cluster):
    address, workers = cluster
    alone, files = results(scenario), [scenario, SCENARIOS / "rayleigh-2.toml"]
    assert results(scenario, "--workers", 2) == alone
    assert (
        results(*files, "--workers", 2)
        == results(*files, "--scheduler", address)
        == [*alone, *results(files[1])]
    )
    before, running = len(calls(scenario)), start(scenario, "--scheduler", address, "--json")
    until(lambda: len(calls(scenario)) > before + 400)
    workers[0].kill()
    assert [json.loads(running.communicate(timeout=120)[0])["results"]] == alone


@pytest.mark.long
def test_long_lived_workers_run_the_edited_code(write, cluster):
    write("model.py", "def f(x, y):\n    import physics\n    return x + physics.SHIFT")
    text = PYTHON.replace("vectorized = false", "").replace("above = 9", "above = 5")
    for shift in (0.0, 2.5):
        write("physics.py", f"SHIFT = {shift}")
        found = aerorisk.assess(write("s.toml", text), scheduler=cluster[0])
        assert agrees(found.results[0], stats.norm.sf(5 - shift))
        assert "physics.py" in found.provenance["files"]


@pytest.mark.long
def test_compare_spreads_its_repeats():
    words = ["compare", SCENARIOS / "rayleigh-2.toml", "--repeat=4", "--budget=10000", "--json"]
    one, two = (json.loads(process(*words, f"--workers={n}").stdout)["rows"][0] for n in (1, 2))
    assert one["mean"] == two["mean"]


def test_a_scheduler_that_does_not_answer_is_reported(risk, scenario, monkeypatch):
    monkeypatch.setattr("aerorisk.execution.cluster.CONNECT_TIMEOUT_S", 0.5)
    done = risk("assess", scenario, "--scheduler", f"tcp://127.0.0.1:{free_port()}")
    assert done.exit_code == 1 and "no Dask scheduler answers" in done.stderr


@pytest.mark.first(1)
@pytest.mark.parametrize("kills", [2, 20])
def test_a_killed_run_resumes_to_the_same_result(scenario, tmp_path, kills):
    rng, out = random.Random(0), tmp_path / "out"
    for moment in sorted(rng.sample(range(1, 1000), kills)):
        least, running = max(moment, len(calls(scenario)) + 1), start(scenario, "--out", out)
        until(lambda least=least: len(calls(scenario)) >= least)
        time.sleep(0.005 * rng.random())
        running.kill()
        running.communicate()
    resumed, made = results(scenario, "--out", out), calls(scenario)
    # Each kill may cost the one piece of four calls that was in flight.
    assert len(made) <= resumed[0][0]["calls"] + kills * 4
    assert resumed == results(scenario)


def test_a_change_begins_a_new_journal_and_keeps_the_old(write, tmp_path):
    script, out = write("solver.py", SOLVER), tmp_path / "out"
    text = SCENARIO.format(mode="plain", keys="", folder=tmp_path)
    path = write("s.toml", text)

    def new_calls():
        before = len(calls(path, "calls.txt"))
        aerorisk.assess(path, out=out)
        return len(calls(path, "calls.txt")) - before

    assert [new_calls(), new_calls()] == [100, 0]
    script.write_text(SOLVER + "# changed")
    assert new_calls() == 100
    script.write_text(SOLVER)
    assert new_calls() == 0
    path.write_text(text.replace("unused = 3", "unused = 4"))
    # Another constant needs new calls, but they belong in the same journal.
    assert new_calls() == 100 and len(list(out.glob("journal-*.sqlite"))) == 2


@pytest.mark.long
def test_calls_before_a_failure_are_replayed_under_another_invalid_policy(write, tmp_path):
    write("solver.py", SOLVER)
    keys = {"mode": "crash", "folder": tmp_path}
    path = write("s.toml", SCENARIO.format(keys="batch_size = 1\nretries = 0", **keys))
    with pytest.raises(aerorisk.ModelError):
        aerorisk.assess(path, out=tmp_path / "out")
    path.write_text(SCENARIO.format(keys='batch_size = 1\nretries = 0\ninvalid = "event"', **keys))
    first, again = (aerorisk.assess(path, out=tmp_path / "out").results for _ in range(2))
    assert first == again and len(calls(path, "calls.txt")) == 101


def test_a_second_run_into_one_folder_is_refused(scenario, tmp_path):
    with lock_folder(tmp_path / "out"):
        done = process("assess", scenario, "--out", tmp_path / "out")
    assert done.returncode == 1 and "another run is using" in done.stderr and not calls(scenario)


def test_a_second_lock_in_one_process_is_refused_until_the_first_is_released(tmp_path):
    with (
        lock_folder(tmp_path),
        pytest.raises(aerorisk.RiskError, match="another run is using"),
        lock_folder(tmp_path),
    ):
        pass
    with lock_folder(tmp_path):
        pass


@pytest.mark.long
def test_a_full_disk_damages_nothing(scenario, tmp_path):
    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    done = process("assess", scenario, "--out", tmp_path / "out", preexec_fn=small_files)
    assert done.returncode == 1 and "disk is full" in done.stderr and "Traceback" not in done.stderr
    resumed, made = results(scenario, "--out", tmp_path / "out"), calls(scenario)
    assert len(made) <= resumed[0][0]["calls"] + 4 and resumed == results(scenario)


def test_a_journal_from_a_later_release_is_left_alone(scenario, tmp_path):
    aerorisk.assess(scenario, budget=300, out=tmp_path / "out")
    (path,) = (tmp_path / "out").glob("*.sqlite")
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 2")
    with pytest.raises(aerorisk.RiskError, match="later aerorisk"):
        aerorisk.assess(scenario, budget=300, out=tmp_path / "out")


@pytest.mark.parametrize(
    ("workers", "how"), [(1, signal.SIGINT), (2, signal.SIGINT), (2, signal.SIGKILL)]
)
@pytest.mark.first(1)
def test_an_interrupt_leaves_no_child_process(write, tmp_path, workers, how):
    write("solver.py", SOLVER)
    running = start(
        write("s.toml", SCENARIO.format(mode="hang", keys="", folder=tmp_path)),
        "--workers",
        workers,
    )
    parent = psutil.Process(running.pid)
    until(
        lambda: any(
            "time.sleep(100)" in " ".join(each.info["cmdline"] or ())
            and str(tmp_path) in each.info["cmdline"]
            for each in psutil.process_iter(["cmdline"])
        )
    )
    children = parent.children(recursive=True)
    running.send_signal(how)
    assert running.wait(30) == (130 if how == signal.SIGINT else -how)
    until(
        lambda: (
            not {
                each.pid
                for each in psutil.process_iter(["status"])
                if each.info["status"] != "zombie"
            }
            & {each.pid for each in children}
        )
    )
