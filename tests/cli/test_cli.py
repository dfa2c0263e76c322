import json
import subprocess
import sys

import pytest

from helpers import SCENARIOS, TOML

CDM = (SCENARIOS / "example.cdm").read_text()
CORRELATED = TOML.replace(
    "[[q", 'z = { distribution = "normal", mean = 0, std = 1 }\n[[q'
) + "".join(
    f'[[correlation]]\nbetween = ["{a}", "{b}"]\nvalue = -0.9\n' for a, b in ("xy", "yz", "xz")
)


@pytest.mark.parametrize(
    ("limit", "status", "verdict"),
    [(None, 0, None), (0.1, 0, "pass"), (1e-3, 3, "fail"), (0.017, 4, "inconclusive")],
)
def test_verdicts_and_exit_statuses(risk, write, limit, status, verdict):
    done = risk("assess", write("s.toml", TOML), "--json", *(["--limit", limit] if limit else []))
    record = json.loads(done.stdout)
    assert (done.exit_code, record["verdict"], record["format"]) == (status, verdict, 1)
    assert list(record["results"][0]) == [
        "name", "kind", "method", "calls", "estimate", "interval", "confidence", "reliable",
        "limit", "verdict", "warnings", "details",
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.toml", TOML.replace("]\n", "\n", 1), "line 1"),
        (
            "s.toml",
            TOML.replace("above", "abov"),
            "question[0]: unknown key 'abov'; did you mean 'above'",
        ),
        ("s.toml", TOML.replace("expression =", "invalide = 1\nexpression ="), "mean 'invalid'"),
        (
            "s.toml",
            TOML.replace('"normal"', '"norml"'),
            "inputs.x.distribution: unknown distribution",
        ),
        ("s.toml", TOML.replace("std = 1", "std = -3"), "inputs.x.std must be positive (got -3)"),
        ("s.toml", TOML.replace(", std = 1", ""), "inputs.x.std is missing"),
        ("s.toml", TOML.replace("std = 1", "std = nan"), "inputs.x.std must be"),
        ("s.toml", TOML.replace("std = 1", "std = 1, size = 999999999"), "limit of 10,000"),
        (
            "s.toml",
            TOML.replace("x + y", "x.__class__"),
            "model.expression: 'x.__class__' is not allowed",
        ),
        ("s.toml", TOML + "budget = 1e30", "question[0].budget"),
        ("s.toml", TOML + "options = { a = 1 }", "options: unknown key 'a'"),
        ("s.toml", TOML.replace("monte-carlo", "encounter"), "only gives the probability"),
        ("s.toml", CORRELATED, "correlation: these values are inconsistent"),
        ("s.toml", "", "is empty"),
        ("s.toml", b"\x89PNG\0\0\0\rIHDR\x81", "text"),
        ("e.cdm", CDM[:3000], "cut short"),
        ("e.cdm", CDM[: CDM.rindex("e-") + 3], "CNDOT_NDOT: the file is cut short"),
        ("e.cdm", CDM.replace("COMMENT HBR", "COMMENT"), "model.hard_body_radius_m"),
        ("e.cdm", CDM.replace("[km]", "[ft]"), "line 19, X: the unit must be km"),
    ],
    ids=range(19),
)
def test_bad_input_gets_one_message(risk, write, name, text, message):
    done = risk("assess", write(name, text))
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert done.stderr.count(f"{name}: ") == 1 and message in done.stderr


def test_a_failed_model_exits_with_one(risk, write):
    done = risk("assess", write("s.toml", TOML.replace("x + y", "sqrt(x) + y")))
    assert done.exit_code == 1 and "failed at x = -" in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text"), [("s.toml", "# é\n" + TOML), ("e.cdm", CDM)], ids=["toml", "cdm"]
)
def test_common_encodings_and_line_endings_are_read(risk, write, encoding, name, text):
    clean = risk("check", write(name, text), "--json")
    saved = risk("check", write(name, text.replace("\n", "\r\n\r\n").encode(encoding)), "--json")
    assert saved.stdout == clean.stdout != ""


def test_check_runs_the_model_at_the_median(risk, write):
    done = risk("check", write("s.toml", TOML), "--json", "--set", "inputs.x.mean=2")
    record = json.loads(done.stdout)
    assert (record["inputs"], record["outputs"]) == ({"x": 2, "y": 0}, {"value": 2})


def test_a_title_cannot_send_control_codes_to_the_terminal(risk, write):
    done = risk("assess", write("s.toml", 'title = "[red]a\\u001b[2J[/x]"\n' + TOML))
    assert done.stdout.startswith("[red]a?[2J[/x]")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "aerorisk", "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "aerorisk.cli" in imported
    assert not [name for name in ("numba", "sklearn", "matplotlib") if name in imported]
