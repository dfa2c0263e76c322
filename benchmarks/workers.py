"""How well workers are used, and what the journal costs."""

import tempfile
import time
from pathlib import Path

import numpy as np

import aerorisk
from common import NORMAL, figure, main

MODEL = """
import os, time
LOG = os.path.join(os.path.dirname(__file__), "busy.log")

def busy(x):
    end = time.thread_time() + 0.01
    while time.thread_time() < end:
        pass
    return x.sum()

def asleep(x):
    start = time.time()
    time.sleep(0.05)
    with open(LOG, "a") as log:
        log.write(f"{start} {time.time()}\\n")
    return x.sum()
"""


def timed(folder, function, **keys):
    (folder / "model.py").write_text(MODEL)
    model = {"kind": "python", "function": f"{folder / 'model.py'}:{function}", "vectorized": False}
    start = time.perf_counter()
    # On these budgets `auto` would learn a surrogate, and stop after a few hundred calls.
    question = {"above": 9, "method": "mixture"}
    found = aerorisk.assess(
        {"model": model, "inputs": {"x": NORMAL | {"size": 4}}, "question": [question]}, **keys
    )
    # The report is written with the journal on, but is no part of its cost.
    return (
        found.provenance["seconds"]["probability"] if "out" in keys else time.perf_counter() - start
    )


def two_workers():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        timed(folder, "busy", budget=300)
        one = timed(folder, "busy", budget=4000)
        figure(
            "2 workers over 1, on 10 ms calls, start-up included",
            one / timed(folder, "busy", budget=4000, workers=2),
            at_least=1.8,
        )
        figure(
            "the journal's cost, %",
            100 * (timed(folder, "busy", budget=4000, out=folder / "out") / one - 1),
            at_most=3,
        )


def many_workers(workers=32):
    with tempfile.TemporaryDirectory() as name:
        timed(Path(name), "asleep", workers=workers)
        starts, ends = np.loadtxt(Path(name) / "busy.log").T
    figure(
        f"{workers} workers on 50 ms calls, share busy",
        (ends - starts).sum() / (ends.max() - starts.min()) / workers,
        at_least=0.8,
    )


if __name__ == "__main__":
    main(two=two_workers, many=many_workers)
