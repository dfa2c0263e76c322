import re
import subprocess
import sys
from pathlib import Path

import aerorisk

ROOT = Path(__file__).parents[2]
SCENARIOS = ROOT / "scenarios"
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
RISK = [sys.executable, "-m", "aerorisk"]

TOML = """\
[model]
kind = "expression"
expression = "x + y"

[inputs]
x = { distribution = "normal", mean = 0, std = 1 }
y = { distribution = "normal", mean = 0, std = 1 }

[[question]]
kind = "probability"
above = 3
method = "monte-carlo"
"""


def formula(expression, inputs=None, invalid="stop", **question):
    key = "outputs" if isinstance(expression, dict) else "expression"
    model = {"kind": "expression", key: expression, "invalid": invalid}
    return {"model": model, "inputs": inputs or {"x": NORMAL}, "question": [question]}


def solve(scenario, **overrides):
    return aerorisk.assess(scenario, **overrides).results[0]


def agrees(result, truth, slack=1e-6):
    """Whether the truth is in twice the 95% interval, about 4σ. `slack` is its own error."""
    value, (low, high) = result["estimate"], result["interval"]
    margin = slack * abs(truth)
    top = high * (high / value) if 0 < value < high and low > 0 else 2 * high - value
    return 2 * low - value - margin <= truth <= top + margin


def half_width(result):
    low, high = result["interval"]
    return (high - low) / 2 / abs(result["estimate"])


def codes(result):
    return [warning.code for warning in result.warnings]


def process(*words, **options):
    command = [*RISK, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, **options)


def report_html(folder):
    """Return the report in a folder, without the markup that keeps each number on one line."""
    page = (folder / "report.html").read_text(encoding="utf-8")
    return re.sub(r'<span class="short">([^<]*)</span>', r"\1", page)
