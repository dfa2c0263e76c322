"""The cost of a review over that of its scenarios alone, and of a rerun."""

import json
import tempfile
import time
from pathlib import Path

import aerorisk
from common import RISK, cost, figure, main

SCENARIO = """
[model]
kind = "expression"
expression = "a + b * c"
[inputs]
a = {{ distribution = "normal", mean = 0, std = 1 }}
b = {{ distribution = "lognormal", mean = 1, cov = 0.1 }}
c = {{ distribution = "normal", mean = 0, std = 1 }}
[[question]]
requirement = "R-{number}"
above = {threshold}
limit = 1e-3
"""


def _write_review(folder, count):
    names = [f"part-{number}.toml" for number in range(count)]
    for number, name in enumerate(names):
        (folder / name).write_text(SCENARIO.format(number=number, threshold=6 + number / 100))
    path = folder / f"review-{count}.toml"
    path.write_text(f"scenarios = {json.dumps(names)}")
    return path, [folder / name for name in names]


def hundred():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path, scenarios = _write_review(folder, 100)
        aerorisk.assess(scenarios[0], out=folder / "warm")
        start = time.process_time()
        for scenario in scenarios:
            aerorisk.assess(scenario, out=folder / "alone" / scenario.stem)
        alone = time.process_time() - start
        aerorisk.review(path, out=folder / "out")
        whole = time.process_time() - start - alone
        scenarios[0].write_text(SCENARIO.format(number=0, threshold=5.5))
        aerorisk.review(path, out=folder / "out")
        again = time.process_time() - start - alone - whole
    figure("CPU time of a review over that of its runs alone", whole / alone, at_most=1.2)
    figure("CPU time of a rerun with one change, as a share", again / whole, at_most=0.1)


def memory():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        few, many = (
            cost([*RISK, "review", _write_review(folder, count)[0], "--out", folder / str(count)])[
                1
            ]
            for count in (10, 100)
        )
    figure("peak memory with 100 scenarios over that with 10", many / few, at_most=1.15)


if __name__ == "__main__":
    main(hundred=hundred, memory=memory)
